/* What the statistics of a footprint column tell the planner. */
#ifndef PGHTM_INDEX_STATISTICS_H
#define PGHTM_INDEX_STATISTICS_H

#include "common/glue.h"

#include "nodes/pathnodes.h"

/*
 * The fraction of a column's regions that hold a position, given as two float8 expressions that
 * need not be constant. False when `region` is not a column with statistics.
 */
bool pghtm_footprints_holding(PlannerInfo *root, Node *region, List *radec, double *fraction);

#endif
