/* MOCs as values of int8multirange: making them, and reading them where they lie. */
#ifndef PGHTM_COMMON_MOC_VALUE_H
#define PGHTM_COMMON_MOC_VALUE_H

#include "common/glue.h"

#include "healpix/relate.h"

/* A new value in the current memory context, from a MOC that the core made. */
Datum pghtm_moc_datum(const HtmMoc *moc);

/* Points into the value, or if that is toasted into a copy in the current memory context. */
HtmMoc pghtm_moc_read(Datum value);

/* Spares a toasted value from being fetched twice. Any other is read in place, at a fixed cost. */
typedef struct PgHtmMocCache PgHtmMocCache;

typedef struct PgHtmCachedMoc {
    HtmMocProbe probe;
    bool is_lasting;      /* the same value will give this entry again */
    MemoryContext memory; /* lives as long as the entry */
    void *derived;        /* NULL at first; for what the caller works out, kept in `memory` */
} PgHtmCachedMoc;

/* `is_fixed` promises that every value will be the same, and will stay where it is. */
PgHtmMocCache *pghtm_moc_cache_create(MemoryContext parent, bool is_fixed);

/* The result is good until the next call, and unless `copies` no longer than the value is. */
PgHtmCachedMoc *pghtm_moc_cache_get(PgHtmMocCache *cache, Datum value, bool copies);

/* A function's last argument, through a cache in fn_extra. */
PgHtmCachedMoc *pghtm_moc_arg(FunctionCallInfo fcinfo);

#endif
