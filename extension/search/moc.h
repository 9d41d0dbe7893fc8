/* A MOC as a shape of a search: its area and its cover, each worked out once. */
#ifndef PGHTM_SEARCH_MOC_H
#define PGHTM_SEARCH_MOC_H

#include "common/moc_value.h"

#include "nodes/execnodes.h"

/* For the values that one argument takes in a plan node. */
PgHtmMocCache *pghtm_moc_source_create(const Expr *argument);

/* The result is good until the argument is next evaluated. */
PgHtmCachedMoc *pghtm_moc_source_get(PgHtmMocCache *source, const ExprState *argument, Datum value);

/* The area, or more if that would take long and might be asked again for each row of a join. */
double pghtm_moc_area_bound_sr(PgHtmCachedMoc *cached);

/* The ranges are good until the next call for this MOC. */
const HtmRange *pghtm_moc_cover(PgHtmCachedMoc *cached, const HtmCoverLimits *limits,
                                int32 *range_count);

#endif
