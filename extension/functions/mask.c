/* Weighted masks: the composite type htm_mask, which pairs each convex with an id and a weight. */
#include "common/region_value.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "codec/mangle.h"
#include "codec/mask_builder.h"
#include "region/algebra/algebra.h"
#include "region/derived/locator.h"

enum { POLYGONS_FIELD, IDS_FIELD, WEIGHTS_FIELD, FIELD_COUNT };

/* A join may alternate between this many stored masks without fetching them again. */
#define CACHED_MASKS 8

/* A mask that points into its value and its call site's cache. */
typedef struct Mask {
    PgHtmCachedRegion *cached;
    const HtmRegion *polygons;
    const int64 *ids;
    const float8 *weights;
    int32 count;
    bool has_copies; /* of its arrays, in memory that lasts for this row only */
} Mask;

/* A stored mask arrives as a toast pointer or a few compressed kilobytes, which name it. */
typedef struct FetchedMask {
    struct varlena *stored;
    struct varlena *value;
} FetchedMask;

typedef struct MaskCache {
    PgHtmRegionCache *regions;
    TupleDesc fields;
    FetchedMask fetched[CACHED_MASKS];
    int next_slot;
    const struct varlena *last_value; /* the fetched value that `last` points into, if any */
    Mask last;
} MaskCache;

/* What is kept beside a mask's polygons: a locator, once enough points have come to repay it. */
typedef struct LookUps {
    int64 count;
    HtmLocator *locator;
} LookUps;

static void refuse_mask(void)
{
    ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("a mask needs one id and one weight for each convex of its polygons"),
                    errhint("Make masks with htm_from_mangle or htm_mask_agg.")));
}

static const void *array_items(Datum value, int32 count)
{
    ArrayType *array = DatumGetArrayTypeP(value);
    if (ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) != count || array_contains_nulls(array))
        refuse_mask();
    return ARR_DATA_PTR(array);
}

static Mask unpack(MaskCache *cache, Datum value)
{
    HeapTupleHeader header = DatumGetHeapTupleHeader(value);
    HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(header), .t_data = header};
    Datum fields[FIELD_COUNT];
    bool is_null[FIELD_COUNT];
    heap_deform_tuple(&tuple, cache->fields, fields, is_null);
    if (is_null[POLYGONS_FIELD] || is_null[IDS_FIELD] || is_null[WEIGHTS_FIELD])
        refuse_mask();

    Mask mask;
    mask.cached = pghtm_cache_get(cache->regions, fields[POLYGONS_FIELD]);
    mask.polygons = pghtm_cached_convexes(mask.cached);
    mask.count = htm_region_summary(mask.polygons).convex_count;
    mask.ids = array_items(fields[IDS_FIELD], mask.count);
    mask.weights = array_items(fields[WEIGHTS_FIELD], mask.count);
    mask.has_copies = VARATT_IS_EXTENDED(DatumGetPointer(fields[IDS_FIELD])) ||
                      VARATT_IS_EXTENDED(DatumGetPointer(fields[WEIGHTS_FIELD]));
    return mask;
}

/* The owner of the type could alter it, and its fields are read here without a second look. */
static void check_fields(FunctionCallInfo fcinfo, TupleDesc fields)
{
    Oid region_type = GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("htm_region"),
                                      ObjectIdGetDatum(get_func_namespace(fcinfo->flinfo->fn_oid)));
    if (fields->natts != FIELD_COUNT ||
        TupleDescAttr(fields, POLYGONS_FIELD)->atttypid != region_type ||
        TupleDescAttr(fields, IDS_FIELD)->atttypid != INT8ARRAYOID ||
        TupleDescAttr(fields, WEIGHTS_FIELD)->atttypid != FLOAT8ARRAYOID)
        ereport(ERROR,
                (errcode(ERRCODE_DATATYPE_MISMATCH), errmsg("the type htm_mask was altered")));
}

static MaskCache *create_cache(FunctionCallInfo fcinfo, int argument)
{
    FmgrInfo *function = fcinfo->flinfo;
    MemoryContext caller = MemoryContextSwitchTo(function->fn_mcxt);
    MaskCache *cache = palloc0(sizeof *cache);
    Oid *types;
    int type_count;
    get_func_signature(function->fn_oid, &types, &type_count);
    cache->fields = lookup_rowtype_tupdesc_copy(types[argument], -1);
    check_fields(fcinfo, cache->fields);
    cache->regions = pghtm_cache_create(function->fn_mcxt);
    MemoryContextSwitchTo(caller);
    return cache;
}

static struct varlena *fetch(MaskCache *cache, MemoryContext memory, struct varlena *stored)
{
    size_t size = VARSIZE_ANY(stored);
    for (int i = 0; i < CACHED_MASKS; i++) {
        const struct varlena *known = cache->fetched[i].stored;
        if (known != NULL && VARSIZE_ANY(known) == size && memcmp(known, stored, size) == 0)
            return cache->fetched[i].value;
    }
    cache->last_value = NULL;
    MemoryContext caller = MemoryContextSwitchTo(memory);
    FetchedMask fetched = {memcpy(palloc(size), stored, size), pg_detoast_datum(stored)};
    MemoryContextSwitchTo(caller);

    FetchedMask *slot = &cache->fetched[cache->next_slot];
    cache->next_slot = (cache->next_slot + 1) % CACHED_MASKS;
    if (slot->stored != NULL) {
        pfree(slot->stored);
        pfree(slot->value);
    }
    *slot = fetched;
    return fetched.value;
}

static Mask mask_arg(FunctionCallInfo fcinfo, int argument)
{
    FmgrInfo *function = fcinfo->flinfo;
    if (function->fn_extra == NULL)
        function->fn_extra = create_cache(fcinfo, argument);
    MaskCache *cache = function->fn_extra;
    struct varlena *value = (struct varlena *)PG_GETARG_POINTER(argument);
    bool is_fetched = VARATT_IS_EXTERNAL_ONDISK(value) || VARATT_IS_COMPRESSED(value);
    if (is_fetched)
        value = fetch(cache, function->fn_mcxt, value);
    if (value != cache->last_value) {
        cache->last_value = NULL;
        cache->last = unpack(cache, PointerGetDatum(value));
        cache->last_value = is_fetched && !cache->last.has_copies ? value : NULL;
    }
    return cache->last;
}

static const HtmLocator *optional_locator(const Mask *mask)
{
    PgHtmCachedRegion *cached = mask->cached;
    if (cached->derived == NULL)
        cached->derived = MemoryContextAllocZero(cached->memory, sizeof(LookUps));
    LookUps *look_ups = cached->derived;
    if (look_ups->count++ == HTM_LOCATOR_LOOK_UPS_PER_CONVEX * (int64)mask->count) {
        MemoryContext caller = MemoryContextSwitchTo(cached->memory);
        HtmContext ctx;
        pghtm_context_init(&ctx);
        MemoryContextSwitchTo(caller);
        /* Where htm.memory_limit leaves no room for it, look-ups go on without one. */
        HtmStatus status = htm_locator_build(&ctx, mask->polygons, &look_ups->locator);
        if (status == HTM_ERR_LIMIT)
            htm_context_release(&ctx);
        else
            pghtm_check(&ctx, status);
    }
    return look_ups->locator;
}

static int32 locate(FunctionCallInfo fcinfo, const Mask *mask)
{
    HtmVec point;
    if (!htm_radec_to_vec(PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1), &point))
        return -1;
    const HtmLocator *locator = optional_locator(mask);
    return locator != NULL ? htm_locator_find(locator, point)
                           : htm_region_locate(mask->polygons, point);
}

PGHTM_FUNCTION(pghtm_mask_polygon)
{
    Mask mask = mask_arg(fcinfo, 2);
    int32 convex = locate(fcinfo, &mask);
    if (convex < 0)
        PG_RETURN_NULL();
    PG_RETURN_INT64(mask.ids[convex]);
}

PGHTM_FUNCTION(pghtm_mask_weight)
{
    Mask mask = mask_arg(fcinfo, 2);
    int32 convex = locate(fcinfo, &mask);
    PG_RETURN_FLOAT8(convex < 0 ? 0 : mask.weights[convex]);
}

PGHTM_FUNCTION(pghtm_mask_region)
{
    Mask mask = mask_arg(fcinfo, 0);
    bool *is_kept = palloc(sizeof(bool) * mask.count);
    for (int32 i = 0; i < mask.count; i++)
        is_kept[i] = PG_NARGS() > 1 ? mask.weights[i] >= PG_GETARG_FLOAT8(1) : mask.weights[i] != 0;
    HtmContext ctx;
    HtmRegion *region;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_region_paint(&ctx, mask.polygons, is_kept, &region));
    return pghtm_region_datum(region);
}

PGHTM_FUNCTION(pghtm_mask_polygons)
{
    Mask mask = mask_arg(fcinfo, 0);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    for (int32 i = 0; i < mask.count; i++) {
        CHECK_FOR_INTERRUPTS();
        int32_t cap_count;
        const HtmCap *caps = htm_region_convex_caps(mask.polygons, i, &cap_count);
        HtmRegion *region;
        pghtm_check(&ctx, htm_region_from_caps(&ctx, caps, cap_count, &region));
        Datum values[] = {Int32GetDatum(i + 1), Int64GetDatum(mask.ids[i]),
                          Float8GetDatum(mask.weights[i]), pghtm_region_datum(region)};
        pghtm_rows_add(&rows, values, NULL);
        pfree(DatumGetPointer(values[3]));
        htm_region_free(&ctx, region);
    }
    return (Datum)0;
}

static Datum mask_datum(FunctionCallInfo fcinfo, const HtmMask *mask)
{
    TupleDesc fields = lookup_rowtype_tupdesc_copy(get_func_rettype(fcinfo->flinfo->fn_oid), -1);
    check_fields(fcinfo, fields);
    Datum *ids = palloc(sizeof(Datum) * mask->count);
    Datum *weights = palloc(sizeof(Datum) * mask->count);
    for (int32 i = 0; i < mask->count; i++) {
        ids[i] = Int64GetDatum(mask->ids[i]);
        weights[i] = Float8GetDatum(mask->weights[i]);
    }
    Datum values[] = {pghtm_region_datum(mask->polygons),
                      PointerGetDatum(construct_array(ids, mask->count, INT8OID, 8, FLOAT8PASSBYVAL,
                                                      TYPALIGN_DOUBLE)),
                      PointerGetDatum(construct_array(weights, mask->count, FLOAT8OID, 8,
                                                      FLOAT8PASSBYVAL, TYPALIGN_DOUBLE))};
    bool is_null[FIELD_COUNT] = {false};
    return HeapTupleGetDatum(heap_form_tuple(fields, values, is_null));
}

PGHTM_FUNCTION(pghtm_from_mangle)
{
    const text *source = PG_GETARG_TEXT_PP(0);
    HtmContext ctx;
    HtmMask mask;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx,
                htm_mangle_parse(&ctx, VARDATA_ANY(source), VARSIZE_ANY_EXHDR(source), &mask));
    return mask_datum(fcinfo, &mask);
}

typedef struct MaskState {
    HtmContext ctx;
    HtmMaskBuilder builder;
} MaskState;

PGHTM_FUNCTION(pghtm_mask_add)
{
    MemoryContext aggregate;
    if (!AggCheckCallContext(fcinfo, &aggregate))
        elog(ERROR, "_htm_mask_add was called outside an aggregate");
    MaskState *state = PG_ARGISNULL(0) ? NULL : (MaskState *)PG_GETARG_POINTER(0);
    if (state == NULL) {
        MemoryContext caller = MemoryContextSwitchTo(aggregate);
        state = palloc0(sizeof *state);
        pghtm_context_init(&state->ctx);
        MemoryContextSwitchTo(caller);
    }
    if (PG_ARGISNULL(1))
        PG_RETURN_POINTER(state);
    if (PG_ARGISNULL(2) || PG_ARGISNULL(3))
        ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                        errmsg("a mask's ids and weights must not be null")));
    HtmContext scratch;
    pghtm_context_init(&scratch);
    const HtmRegion *region = pghtm_region_read(&scratch, PG_GETARG_DATUM(1));
    pghtm_check(&state->ctx, htm_mask_add_region(&state->ctx, &state->builder, region,
                                                 PG_GETARG_INT64(2), PG_GETARG_FLOAT8(3)));
    PG_RETURN_POINTER(state);
}

PGHTM_FUNCTION(pghtm_mask_finish)
{
    if (!AggCheckCallContext(fcinfo, NULL))
        elog(ERROR, "_htm_mask_finish was called outside an aggregate");
    const MaskState *state = (MaskState *)PG_GETARG_POINTER(0);
    HtmContext ctx;
    HtmMask mask;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_mask_build(&ctx, &state->builder, &mask));
    return mask_datum(fcinfo, &mask);
}
