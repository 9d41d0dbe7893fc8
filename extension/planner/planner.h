/*
 * Index searches with no hints: hooks that offer the planner these plan nodes.
 *
 *   HtmScan          the rows of one table that pass a search   scan_path.c
 *   HtmJoin          a crossmatch in the order of the ids       join_path.c
 *   HtmSweep         its one pass over an index                 join_sweeps.c
 *   HtmNearest       the rows of one table by distance          nearest_path.c
 *   HtmNearestMerge  the same, over partitions                  nearest_path.c
 */
#ifndef PGHTM_PLANNER_PLANNER_H
#define PGHTM_PLANNER_PLANNER_H

/* Defines htm.enable_scan and installs the hooks. */
void pghtm_planner_init(void);

#endif
