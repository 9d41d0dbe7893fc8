/* Values of the type htm_region: making them, reading them, and not reading them twice. */
#ifndef PGHTM_COMMON_REGION_VALUE_H
#define PGHTM_COMMON_REGION_VALUE_H

#include "common/glue.h"

#include "codec/binary.h"

/* A new value in the current memory context. */
Datum pghtm_region_datum(const HtmRegion *region);

/* The same for the SkyServer tier, whose empty region is NULL: `return` it from an entry point. */
Datum pghtm_return_null_if_empty(FunctionCallInfo fcinfo, const HtmRegion *region);

/* Detoasts and decodes a value into the context. */
HtmRegion *pghtm_region_read(HtmContext *ctx, Datum value);

/* The same, but a compact region stays so. Few functions take one: see region/derived/compact.h. */
HtmRegion *pghtm_region_read_compact(HtmContext *ctx, Datum value);

/* Counts, area and bounding cap, from the first bytes of a value however big it is. */
HtmRegionSummary pghtm_region_summary(Datum value);

/* The same for the simplified region, which takes more only if the value is not that already. */
HtmRegionSummary pghtm_region_simplified_summary(Datum value);

/* The area, or for an unsimplified region that of the cap round it. */
static inline double pghtm_region_area_bound_sr(const HtmRegionSummary *summary)
{
    return summary->is_simplified ? summary->area_sr : htm_cap_area_sr(&summary->bound);
}

/*
 * Tells values apart at a fixed cost, by a TOAST pointer, which names one content for good, or
 * else by the size, the fingerprint and the summary. Compare it with memcmp().
 */
typedef struct PgHtmRegionIdentity {
    uint64 size; /* 0 with a TOAST pointer */
    char bytes[sizeof(uint64) + HTM_BINARY_HEADER_BYTES];
} PgHtmRegionIdentity;

PgHtmRegionIdentity pghtm_region_identity(Datum value);

/* The value's portable bytes (codec/binary.h), which may point into the value. */
const uint8_t *pghtm_region_bytes(Datum value, size_t *size);

/* Parses a region string, which it simplifies, or the lossless text. */
HtmRegion *pghtm_region_from_text(HtmContext *ctx, const text *source);

/*
 * A cache of decoded regions. It keeps the last small one and many big ones, so that
 * a join which cycles through them decodes each once. A hit costs the same for any size.
 */
typedef struct PgHtmRegionCache PgHtmRegionCache;

typedef struct PgHtmCachedRegion {
    const HtmRegion *region; /* may be compact: only for point tests, covers and its summary */
    MemoryContext memory;    /* lives as long as the region */
    void *derived;           /* NULL at first; for what the caller works out, kept in `memory` */
} PgHtmCachedRegion;

/* The region in the form that any function takes. A compact one is replaced by its expansion. */
const HtmRegion *pghtm_cached_convexes(PgHtmCachedRegion *cached);

PgHtmRegionCache *pghtm_cache_create(MemoryContext parent);

/* The result is good until the next call on this cache. */
PgHtmCachedRegion *pghtm_cache_get(PgHtmRegionCache *cache, Datum value);

/*
 * An argument that is not NULL, through a cache of its own at this call site. It uses fn_extra;
 * a function that needs that for more keeps a PgHtmRegionCache in its own state.
 */
PgHtmCachedRegion *pghtm_cached_arg(FunctionCallInfo fcinfo, int argument);

static inline const HtmRegion *pghtm_region_arg(FunctionCallInfo fcinfo, int argument)
{
    return pghtm_cached_convexes(pghtm_cached_arg(fcinfo, argument));
}

/* For point tests and covers, which need no expansion. */
static inline const HtmRegion *pghtm_compact_arg(FunctionCallInfo fcinfo, int argument)
{
    return pghtm_cached_arg(fcinfo, argument)->region;
}

#endif
