/*
 * A multirange ends with its finite bounds, in order. For int8 these are eight bytes each, and each
 * range includes its first and leaves out its last: just the array that the core wants. The layout
 * is that of stored data, which pg_upgrade obliges every major to keep, and its size is checked.
 *
 * So a plain value needs no cache. A toasted one is known by its stored bytes: the pointer, which
 * names one content for good, or the compressed data, which fits in a page.
 */
#include "common/moc_value.h"

#include "access/detoast.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/multirangetypes.h"

/* The cache is emptied past the first. Each time that proves a loss, it doubles, up to the second.
 */
#define LEAST_CACHE_BYTES ((Size)64 << 20)
#define MOST_CACHE_BYTES ((Size)1 << 30)

Datum pghtm_moc_datum(const HtmMoc *moc)
{
    TypeCacheEntry *type = lookup_type_cache(INT8RANGEOID, TYPECACHE_RANGE_INFO);
    int32 count = moc->bound_count / 2;
    MemoryContext parts =
        AllocSetContextCreate(CurrentMemoryContext, "htm moc ranges", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(parts);
    RangeType **ranges = palloc(count * sizeof(RangeType *));
    for (int32 i = 0; i < count; i++) {
        RangeBound first = {Int64GetDatum(moc->bounds[2 * i]), false, true, true};
        RangeBound end = {Int64GetDatum(moc->bounds[2 * i + 1]), false, false, false};
#if PG_VERSION_NUM >= 160000
        ranges[i] = range_serialize(type, &first, &end, false, NULL);
#else
        ranges[i] = range_serialize(type, &first, &end, false);
#endif
        CHECK_FOR_INTERRUPTS();
    }
    MemoryContextSwitchTo(caller);
    MultirangeType *value = make_multirange(INT8MULTIRANGEOID, type, count, ranges);
    MemoryContextDelete(parts);
    return MultirangeTypePGetDatum(value);
}

static inline HtmMoc view_of(MultirangeType *value)
{
    Size count = value->rangeCount;
    if (count == 0)
        return (HtmMoc){NULL, 0, false};
    Size flags_start = sizeof(MultirangeType) + (count - 1) * sizeof(uint32);
    const uint8 *flags = (uint8 *)value + flags_start;
    bool starts_inside = flags[0] & RANGE_LB_INF;
    Size bound_count = 2 * count - starts_inside - !!(flags[count - 1] & RANGE_UB_INF);
    Size bounds_start = DOUBLEALIGN(flags_start + count);
    if (unlikely(VARSIZE(value) != bounds_start + bound_count * sizeof(int64)))
        elog(ERROR, "an int8multirange has an unknown layout");
    return (HtmMoc){(int64_t *)((char *)value + bounds_start), (int32)bound_count, starts_inside};
}

HtmMoc pghtm_moc_read(Datum value)
{
    return view_of(DatumGetMultirangeTypeP(value));
}

typedef struct Entry {
    uint64 hash; /* of the stored bytes */
    uint64 era;  /* the rest is good only in the cache's present one */
    struct varlena *stored;
    PgHtmCachedMoc cached;
} Entry;

struct PgHtmMocCache {
    MemoryContext parent;
    bool is_fixed;
    Datum last_value;
    PgHtmCachedMoc *last;

    PgHtmCachedMoc plain;

    HTAB *entries;
    Entry *last_entry;
    MemoryContext toasted_memory;
    uint64 era;
    Size limit_bytes;
    bool has_grown; /* in this era */
};

PgHtmMocCache *pghtm_moc_cache_create(MemoryContext parent, bool is_fixed)
{
    PgHtmMocCache *cache = MemoryContextAlloc(parent, sizeof *cache);
    *cache = (PgHtmMocCache){
        .parent = parent,
        .is_fixed = is_fixed,
        .plain = {.is_lasting = is_fixed,
                  .memory = AllocSetContextCreate(parent, "htm moc", ALLOCSET_DEFAULT_SIZES)},
        .era = 1,
        .limit_bytes = Max(LEAST_CACHE_BYTES, (Size)work_mem * 1024)};
    return cache;
}

static bool holds_value(const PgHtmMocCache *cache, const Entry *entry, struct varlena *stored)
{
    return entry != NULL && entry->era == cache->era &&
           VARSIZE_ANY(entry->stored) == VARSIZE_ANY(stored) &&
           memcmp(entry->stored, stored, VARSIZE_ANY(stored)) == 0;
}

static void make_room(PgHtmMocCache *cache, bool was_forgotten)
{
    if (was_forgotten && !cache->has_grown && cache->limit_bytes < MOST_CACHE_BYTES) {
        cache->limit_bytes *= 2;
        cache->has_grown = true;
    }
    if (MemoryContextMemAllocated(cache->toasted_memory, true) > cache->limit_bytes) {
        cache->era++;
        cache->has_grown = false;
        MemoryContextReset(cache->toasted_memory);
    }
}

static PgHtmCachedMoc *get_toasted(PgHtmMocCache *cache, struct varlena *stored)
{
    if (holds_value(cache, cache->last_entry, stored))
        return &cache->last_entry->cached;
    if (cache->entries == NULL) {
        HASHCTL options = {
            .keysize = sizeof(uint64), .entrysize = sizeof(Entry), .hcxt = cache->parent};
        cache->toasted_memory =
            AllocSetContextCreate(cache->parent, "htm toasted mocs", ALLOCSET_DEFAULT_SIZES);
        cache->entries =
            hash_create("htm mocs", 16, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    }
    uint64 hash = hash_bytes_extended((unsigned char *)stored, (int)VARSIZE_ANY(stored), 0);
    bool is_known;
    Entry *entry = hash_search(cache->entries, &hash, HASH_ENTER, &is_known);
    if (!is_known || !holds_value(cache, entry, stored)) {
        entry->era = 0;
        make_room(cache, is_known);
        MemoryContext caller = MemoryContextSwitchTo(cache->toasted_memory);
        entry->stored = memcpy(palloc(VARSIZE_ANY(stored)), stored, VARSIZE_ANY(stored));
        entry->cached = (PgHtmCachedMoc){
            {pghtm_moc_read(PointerGetDatum(stored)), 0}, true, cache->toasted_memory, NULL};
        MemoryContextSwitchTo(caller);
        entry->era = cache->era;
    }
    cache->last_entry = entry;
    return &entry->cached;
}

static PgHtmCachedMoc *get_plain(PgHtmMocCache *cache, Datum value, bool copies)
{
    cache->plain.derived = NULL;
    MemoryContextReset(cache->plain.memory);
    MemoryContext caller = MemoryContextSwitchTo(cache->plain.memory);
    cache->plain.probe.hint = 0;
    cache->plain.probe.moc =
        view_of(copies ? DatumGetMultirangeTypePCopy(value) : DatumGetMultirangeTypeP(value));
    MemoryContextSwitchTo(caller);
    return &cache->plain;
}

PgHtmCachedMoc *pghtm_moc_cache_get(PgHtmMocCache *cache, Datum value, bool copies)
{
    if (cache->is_fixed && cache->last != NULL && value == cache->last_value)
        return cache->last;
    struct varlena *stored = (struct varlena *)DatumGetPointer(value);
    cache->last = NULL;
    cache->last = VARATT_IS_EXTERNAL_ONDISK(stored) || VARATT_IS_COMPRESSED(stored)
                      ? get_toasted(cache, stored)
                      : get_plain(cache, value, copies);
    cache->last_value = value;
    return cache->last;
}

/* PL/pgSQL keeps a call that reads no table from one run to the next, while its variables change.
 */
static bool is_last_argument_fixed(const FuncExpr *call)
{
    if (call == NULL || !IsA(call, FuncExpr))
        return false;
    const Param *last = llast(call->args);
    return IsA(last, Const) || (IsA(last, Param) && last->paramkind == PARAM_EXTERN &&
                                contain_var_clause((Node *)call->args));
}

PgHtmCachedMoc *pghtm_moc_arg(FunctionCallInfo fcinfo)
{
    FmgrInfo *site = fcinfo->flinfo;
    if (unlikely(site->fn_extra == NULL))
        site->fn_extra = pghtm_moc_cache_create(site->fn_mcxt,
                                                is_last_argument_fixed((FuncExpr *)site->fn_expr));
    return pghtm_moc_cache_get(site->fn_extra, PG_GETARG_DATUM(PG_NARGS() - 1), false);
}
