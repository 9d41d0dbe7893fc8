/*
 * Index searches with no hints: hooks that offer the planner three plan nodes.
 *
 *   HtmScan     the rows of one table in one shape          scan_path.c, scan.c
 *   HtmJoin     a crossmatch in sorted batches              join_path.c, join.c
 *   HtmNearest  the rows of one table in order of distance  nearest_path.c, nearest.c
 */
#ifndef PGHTM_PLANNER_PLANNER_H
#define PGHTM_PLANNER_PLANNER_H

/* Defines htm.enable_scan and installs the hooks. */
void pghtm_planner_init(void);

#endif
