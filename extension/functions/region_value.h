/* Values of the type htm_region: making them, reading them, and not reading them twice. */
#ifndef PGHTM_FUNCTIONS_REGION_VALUE_H
#define PGHTM_FUNCTIONS_REGION_VALUE_H

#include "functions/glue.h"

#include "region/region.h"

/* A new value in the current memory context. */
Datum pghtm_region_datum(const HtmRegion *region);

/* The same for the SkyServer tier, whose empty region is NULL: `return` it from an entry point. */
Datum pghtm_return_null_if_empty(FunctionCallInfo fcinfo, const HtmRegion *region);

/* Detoasts and decodes a value into the context. */
HtmRegion *pghtm_region_read(HtmContext *ctx, Datum value);

/* Counts, area and bounding cap, from the first bytes of a value however big it is. */
HtmRegionSummary pghtm_region_summary(Datum value);

/* The value's portable bytes (codec/binary.h), which may point into the value. */
const uint8_t *pghtm_region_bytes(Datum value, size_t *size);

/* Parses a region string, which it simplifies, or the lossless text. */
HtmRegion *pghtm_region_from_text(HtmContext *ctx, const text *source);

/*
 * A cache of decoded regions. It keeps the last one and, within work_mem, other big ones, so that
 * a join which cycles through a few decodes each once. A hit costs the same for any size.
 */
typedef struct PgHtmRegionCache PgHtmRegionCache;

typedef struct PgHtmCachedRegion {
    const HtmRegion *region;
    MemoryContext memory; /* lives as long as the region */
    void *derived;        /* NULL at first; for what the caller works out, kept in `memory` */
} PgHtmCachedRegion;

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
    return pghtm_cached_arg(fcinfo, argument)->region;
}

#endif
