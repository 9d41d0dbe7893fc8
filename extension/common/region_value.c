/*
 * A value is a fingerprint followed by the core's bytes. The fingerprint, a hash of those bytes,
 * lets a cache recognise a big value from its first few. It never leaves the server, and is
 * computed afresh for all input.
 */
#include "common/region_value.h"

#include "access/detoast.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "codec/region_string.h"
#include "region/algebra/algebra.h"
#include "region/derived/compact.h"

#define FINGERPRINT_BYTES sizeof(uint64)
#define HEAD_BYTES (FINGERPRINT_BYTES + HTM_BINARY_HEADER_BYTES)

/* A value's text must fit in the server's 1 GB, or it could be stored and never dumped. */
#define MAX_VALUE_MB 500

/* Up to this size, decoding a value costs little more than finding it in a table. */
#define SMALL_VALUE_BYTES 1024

/* A cache forgets its big regions when they pass this or work_mem, whichever is more. */
#define MIN_CACHE_KB (64 * 1024)

#define MAX_CACHED_ARGUMENTS 8

Datum pghtm_region_datum(const HtmRegion *region)
{
    size_t size = htm_binary_size(region);
    if (size > (size_t)MAX_VALUE_MB << 20)
        ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                        errmsg("the region is larger than the limit of %d MB", MAX_VALUE_MB)));
    struct varlena *value = palloc(VARHDRSZ + FINGERPRINT_BYTES + size);
    SET_VARSIZE(value, VARHDRSZ + FINGERPRINT_BYTES + size);
    uint8_t *bytes = (uint8_t *)VARDATA(value) + FINGERPRINT_BYTES;
    htm_binary_write(region, bytes);
    uint64 fingerprint = hash_bytes_extended(bytes, (int)size, 0);
    memcpy(VARDATA(value), &fingerprint, FINGERPRINT_BYTES);
    return PointerGetDatum(value);
}

Datum pghtm_return_null_if_empty(FunctionCallInfo fcinfo, const HtmRegion *region)
{
    if (htm_region_summary(region).convex_count == 0)
        PG_RETURN_NULL();
    return pghtm_region_datum(region);
}

static const uint8_t *bytes_of(const struct varlena *plain, size_t *size)
{
    size_t stored_size = VARSIZE_ANY_EXHDR(plain);
    *size = stored_size > FINGERPRINT_BYTES ? stored_size - FINGERPRINT_BYTES : 0;
    return (const uint8_t *)VARDATA_ANY(plain) + FINGERPRINT_BYTES;
}

static void free_if_copy(struct varlena *plain, Datum value)
{
    if ((Pointer)plain != DatumGetPointer(value))
        pfree(plain);
}

static bool is_plain(Datum value)
{
    return !VARATT_IS_EXTERNAL(DatumGetPointer(value)) &&
           !VARATT_IS_COMPRESSED(DatumGetPointer(value));
}

/* The value itself, or a copy of at least its head. */
static struct varlena *fetch_head(Datum value)
{
    return is_plain(value) ? (struct varlena *)DatumGetPointer(value)
                           : PG_DETOAST_DATUM_SLICE(value, 0, HEAD_BYTES);
}

const uint8_t *pghtm_region_bytes(Datum value, size_t *size)
{
    return bytes_of(PG_DETOAST_DATUM_PACKED(value), size);
}

HtmRegion *pghtm_region_read_compact(HtmContext *ctx, Datum value)
{
    struct varlena *plain = PG_DETOAST_DATUM_PACKED(value);
    size_t size;
    const uint8_t *bytes = bytes_of(plain, &size);
    HtmRegion *region;
    pghtm_check(ctx, htm_binary_read_compact(ctx, bytes, size, &region));
    free_if_copy(plain, value);
    return region;
}

HtmRegion *pghtm_region_read(HtmContext *ctx, Datum value)
{
    HtmRegion *stored = pghtm_region_read_compact(ctx, value), *expanded;
    if (htm_region_summary(stored).ellipse_count == 0)
        return stored;
    pghtm_check(ctx, htm_compact_expand(ctx, stored, &expanded));
    htm_region_free(ctx, stored);
    return expanded;
}

HtmRegionSummary pghtm_region_summary(Datum value)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    struct varlena *head = fetch_head(value);
    size_t size;
    const uint8_t *bytes = bytes_of(head, &size);
    HtmRegionSummary summary;
    pghtm_check(&ctx, htm_binary_summary(&ctx, bytes, size, &summary));
    free_if_copy(head, value);
    return summary;
}

HtmRegionSummary pghtm_region_simplified_summary(Datum value)
{
    HtmRegionSummary summary = pghtm_region_summary(value);
    if (summary.is_simplified)
        return summary;
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *simplified;
    pghtm_check(
        &ctx, htm_region_simplify(&ctx, pghtm_region_read(&ctx, value), HTM_STEP_ALL, &simplified));
    summary = htm_region_summary(simplified);
    htm_context_release(&ctx);
    return summary;
}

PgHtmRegionIdentity pghtm_region_identity(Datum value)
{
    PgHtmRegionIdentity key = {0};
    if (VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(value))) {
        memcpy(key.bytes, VARDATA_EXTERNAL(DatumGetPointer(value)), sizeof(struct varatt_external));
        return key;
    }
    struct varlena *head = fetch_head(value);
    key.size = toast_raw_datum_size(value);
    memcpy(key.bytes, VARDATA_ANY(head), Min(VARSIZE_ANY_EXHDR(head), HEAD_BYTES));
    free_if_copy(head, value);
    return key;
}

HtmRegion *pghtm_region_from_text(HtmContext *ctx, const text *source)
{
    HtmRegion *region;
    pghtm_check(ctx,
                htm_region_from_text(ctx, VARDATA_ANY(source), VARSIZE_ANY_EXHDR(source), &region));
    return region;
}

typedef struct BigEntry {
    PgHtmRegionIdentity key;
    PgHtmCachedRegion cached;
} BigEntry;

struct PgHtmRegionCache {
    MemoryContext parent;

    PgHtmCachedRegion small;
    size_t small_size; /* 0 when there is none */
    char small_bytes[SMALL_VALUE_BYTES];

    MemoryContext big_memory;
    HTAB *big_entries;
    BigEntry *last_big;
};

PgHtmRegionCache *pghtm_cache_create(MemoryContext parent)
{
    PgHtmRegionCache *cache = MemoryContextAllocZero(parent, sizeof *cache);
    cache->parent = parent;
    return cache;
}

/* A stored value is read whatever the memory limit: its size bounds what it needs. */
static PgHtmCachedRegion decode_into(MemoryContext memory, Datum value)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    ctx.user = memory;
    ctx.budget_bytes = 0;
    return (PgHtmCachedRegion){pghtm_region_read_compact(&ctx, value), memory, NULL};
}

const HtmRegion *pghtm_cached_convexes(PgHtmCachedRegion *cached)
{
    if (htm_region_summary(cached->region).ellipse_count > 0) {
        HtmContext ctx;
        pghtm_context_init(&ctx);
        ctx.user = cached->memory;
        HtmRegion *expanded;
        pghtm_check(&ctx, htm_compact_expand(&ctx, cached->region, &expanded));
        cached->region = expanded;
    }
    return cached->region;
}

static PgHtmCachedRegion *get_small(PgHtmRegionCache *cache, Datum value)
{
    const char *bytes = VARDATA_ANY(DatumGetPointer(value));
    size_t size = VARSIZE_ANY_EXHDR(DatumGetPointer(value));
    if (size == cache->small_size && size > 0 && memcmp(bytes, cache->small_bytes, size) == 0)
        return &cache->small;

    cache->small_size = 0;
    if (cache->small.memory == NULL)
        cache->small.memory =
            AllocSetContextCreate(cache->parent, "htm small region", ALLOCSET_DEFAULT_SIZES);
    else
        MemoryContextReset(cache->small.memory);
    cache->small = decode_into(cache->small.memory, value);
    memcpy(cache->small_bytes, bytes, size);
    cache->small_size = size;
    return &cache->small;
}

static void forget_big_regions(PgHtmRegionCache *cache)
{
    cache->big_entries = NULL;
    cache->last_big = NULL;
    if (cache->big_memory == NULL)
        cache->big_memory =
            AllocSetContextCreate(cache->parent, "htm big regions", ALLOCSET_DEFAULT_SIZES);
    else
        MemoryContextReset(cache->big_memory);
    HASHCTL options = {.keysize = sizeof(PgHtmRegionIdentity),
                       .entrysize = sizeof(BigEntry),
                       .hcxt = cache->big_memory};
    cache->big_entries =
        hash_create("htm big regions", 16, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static PgHtmCachedRegion *get_big(PgHtmRegionCache *cache, Datum value)
{
    PgHtmRegionIdentity key = pghtm_region_identity(value);
    BigEntry *entry = cache->last_big;
    if (entry != NULL && memcmp(&key, &entry->key, sizeof key) == 0)
        return &entry->cached;

    entry = cache->big_entries ? hash_search(cache->big_entries, &key, HASH_FIND, NULL) : NULL;
    if (entry == NULL) {
        if (cache->big_entries == NULL ||
            MemoryContextMemAllocated(cache->big_memory, true) / 1024 >
                (Size)Max(work_mem, MIN_CACHE_KB))
            forget_big_regions(cache);
        PgHtmCachedRegion cached = decode_into(cache->big_memory, value);
        entry = hash_search(cache->big_entries, &key, HASH_ENTER, NULL);
        entry->cached = cached;
    }
    cache->last_big = entry;
    return &entry->cached;
}

PgHtmCachedRegion *pghtm_cache_get(PgHtmRegionCache *cache, Datum value)
{
    if (is_plain(value) && VARSIZE_ANY_EXHDR(DatumGetPointer(value)) <= SMALL_VALUE_BYTES)
        return get_small(cache, value);
    return get_big(cache, value);
}

PgHtmCachedRegion *pghtm_cached_arg(FunctionCallInfo fcinfo, int argument)
{
    FmgrInfo *site = fcinfo->flinfo;
    if (argument >= MAX_CACHED_ARGUMENTS)
        elog(ERROR, "argument %d cannot be cached", argument);
    if (site->fn_extra == NULL)
        site->fn_extra = MemoryContextAllocZero(site->fn_mcxt,
                                                MAX_CACHED_ARGUMENTS * sizeof(PgHtmRegionCache *));
    PgHtmRegionCache **caches = site->fn_extra;
    if (caches[argument] == NULL)
        caches[argument] = pghtm_cache_create(site->fn_mcxt);
    return pghtm_cache_get(caches[argument], PG_GETARG_DATUM(argument));
}
