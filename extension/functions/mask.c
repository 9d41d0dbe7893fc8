/* Weighted masks: the composite type htm_mask, which pairs each convex with an id and a weight. */
#include "common/region_value.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "codec/mangle.h"
#include "codec/mask_builder.h"
#include "region/algebra/algebra.h"
#include "region/derived/layers.h"
#include "region/derived/locator.h"
#include "region/derived/sectors.h"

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

static Datum convex_datum(HtmContext *ctx, const HtmRegion *convexes, int32 index)
{
    int32_t cap_count;
    const HtmCap *caps = htm_region_convex_caps(convexes, index, &cap_count);
    HtmRegion *region;
    pghtm_check(ctx, htm_region_from_caps(ctx, caps, cap_count, &region));
    Datum value = pghtm_region_datum(region);
    htm_region_free(ctx, region);
    return value;
}

PGHTM_FUNCTION(pghtm_mask_polygons)
{
    Mask mask = mask_arg(fcinfo, 0);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    for (int32 i = 0; i < mask.count; i++) {
        CHECK_FOR_INTERRUPTS();
        Datum values[] = {Int32GetDatum(i + 1), Int64GetDatum(mask.ids[i]),
                          Float8GetDatum(mask.weights[i]), convex_datum(&ctx, mask.polygons, i)};
        pghtm_rows_add(&rows, values, NULL);
        pfree(DatumGetPointer(values[3]));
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

static Datum cut(FunctionCallInfo fcinfo, bool keeps_inside)
{
    Mask mask = mask_arg(fcinfo, 0);
    HtmContext ctx;
    HtmLayerParts parts;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx,
                htm_layers_cut(&ctx, mask.polygons, pghtm_region_read(&ctx, PG_GETARG_DATUM(1)),
                               keeps_inside, &parts));
    int32 count = htm_region_summary(parts.convexes).convex_count;
    HtmMask result = {parts.convexes, palloc(sizeof(int64) * count), palloc(sizeof(float8) * count),
                      count};
    for (int32 i = 0; i < count; i++) {
        result.ids[i] = mask.ids[parts.parents[i]];
        result.weights[i] = mask.weights[parts.parents[i]];
    }
    return mask_datum(fcinfo, &result);
}

PGHTM_FUNCTION(pghtm_mask_intersection)
{
    return cut(fcinfo, true);
}

PGHTM_FUNCTION(pghtm_mask_difference)
{
    return cut(fcinfo, false);
}

PGHTM_FUNCTION(pghtm_mask_random_points)
{
    Mask mask = mask_arg(fcinfo, 0);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    int64 count = PG_GETARG_INT64(1);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    double *ra_deg = pghtm_room_for_points(&ctx, count), *dec_deg = ra_deg + count;
    pghtm_check(&ctx, htm_layers_random_points(&ctx, mask.polygons, mask.weights,
                                               (uint64_t)PG_GETARG_INT64(2), (size_t)count, ra_deg,
                                               dec_deg));
    pghtm_rows_add_points(&rows, ra_deg, dec_deg, count);
    return (Datum)0;
}

/* An array with an item of 8 bytes for each region, or NULL if it is empty. */
static const void *one_for_each(ArrayType *array, int region_count, const char *name)
{
    int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    if ((count != 0 && count != region_count) || array_contains_nulls(array))
        pghtm_refuse("%s must be %d numbers, one for each region, and not null", name,
                     region_count);
    return count != 0 ? ARR_DATA_PTR(array) : NULL;
}

/* The sectors of the regions in the first argument, and the items of the second. NULLs are empty.
 */
static HtmSectors sectors_of_arguments(FunctionCallInfo fcinfo, HtmContext *ctx, const char *name,
                                       const void **items, int *region_count)
{
    ArrayType *array = PG_GETARG_ARRAYTYPE_P(0);
    int16 length;
    bool is_by_value, *is_null;
    char alignment;
    Datum *values;
    get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &is_by_value, &alignment);
    deconstruct_array(array, ARR_ELEMTYPE(array), length, is_by_value, alignment, &values, &is_null,
                      region_count);
    *items = one_for_each(PG_GETARG_ARRAYTYPE_P(1), *region_count, name);

    HtmRegion *empty;
    pghtm_check(ctx, htm_region_empty(ctx, &empty));
    const HtmRegion **regions = palloc(sizeof *regions * *region_count);
    for (int i = 0; i < *region_count; i++) {
        CHECK_FOR_INTERRUPTS();
        regions[i] = is_null[i] ? empty : pghtm_region_read(ctx, values[i]);
    }
    HtmSectors sectors;
    pghtm_check(ctx, htm_sectors_build(ctx, regions, *region_count, &sectors));
    return sectors;
}

PGHTM_FUNCTION(pghtm_mask_from_overlaps)
{
    HtmContext ctx;
    HtmCombine combine;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_require_combine(&ctx, text_to_cstring(PG_GETARG_TEXT_PP(2)), &combine));
    const void *given;
    int region_count;
    HtmSectors sectors = sectors_of_arguments(fcinfo, &ctx, "weights", &given, &region_count);
    double *weights = palloc(sizeof(double) * region_count);
    for (int i = 0; i < region_count; i++) {
        weights[i] = given != NULL ? ((const float8 *)given)[i] : 1;
        if (!isfinite(weights[i]))
            pghtm_refuse("a mask's weights must be finite");
    }
    int32 count = htm_region_summary(sectors.convexes).convex_count;
    HtmMask mask = {sectors.convexes, palloc(sizeof(int64) * count), palloc(sizeof(float8) * count),
                    count};
    for (int32 i = 0; i < count; i++)
        mask.ids[i] = i;
    pghtm_check(&ctx, htm_sectors_weigh(&ctx, &sectors, weights, combine, mask.weights));
    return mask_datum(fcinfo, &mask);
}

PGHTM_FUNCTION(pghtm_sectors)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const void *ids;
    int region_count;
    HtmSectors sectors = sectors_of_arguments(fcinfo, &ctx, "ids", &ids, &region_count);
    Datum *members = palloc(sizeof(Datum) * region_count);
    for (int32 i = 0, count = htm_region_summary(sectors.convexes).convex_count; i < count; i++) {
        CHECK_FOR_INTERRUPTS();
        int32 depth = sectors.first_member[i + 1] - sectors.first_member[i];
        for (int32 k = 0; k < depth; k++) {
            int32 member = sectors.members[sectors.first_member[i] + k];
            members[k] = Int64GetDatum(ids != NULL ? ((const int64 *)ids)[member] : member + 1);
        }
        Datum values[] = {Int64GetDatum(i),
                          PointerGetDatum(construct_array(members, depth, INT8OID, 8,
                                                          FLOAT8PASSBYVAL, TYPALIGN_DOUBLE)),
                          convex_datum(&ctx, sectors.convexes, i)};
        pghtm_rows_add(&rows, values, NULL);
        pfree(DatumGetPointer(values[1]));
        pfree(DatumGetPointer(values[2]));
    }
    return (Datum)0;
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
