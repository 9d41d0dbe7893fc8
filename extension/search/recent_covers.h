/* The covers of the MOCs that this connection has lately searched with. */
#ifndef PGHTM_SEARCH_RECENT_COVERS_H
#define PGHTM_SEARCH_RECENT_COVERS_H

#include "common/glue.h"

#include "healpix/moc.h"

/* Exactly the ranges of htm_cover_moc, allocated in `memory`. */
HtmRange *pghtm_recent_moc_cover(const HtmMoc *moc, const HtmCoverLimits *limits,
                                 MemoryContext memory, int32 *range_count);

#endif
