/*
 * Keeps a search away from the partitions that its cover does not touch.
 *
 * PostgreSQL prunes by conditions on the partition key. So a table that is partitioned by ranges
 * of ids is given such conditions, which the search implies, just while they serve for pruning.
 */
#ifndef PGHTM_PLANNER_PRUNING_H
#define PGHTM_PLANNER_PRUNING_H

#include "search/search.h"

/* For constant shapes. Call it for each table as the planner first meets it. */
void pghtm_prune_while_planning(PlannerInfo *root, RelOptInfo *rel);

/* For the other shapes. Call it for a parent once its children have their paths. */
void pghtm_prune_while_running(PlannerInfo *root, RelOptInfo *top);

/* Narrows a range to the ids of the parent's point that a partition can hold, if that is known. */
void pghtm_narrow_to_partition(PlannerInfo *root, RelOptInfo *parent, RelOptInfo *part,
                               const Search *search, int64 *lo, int64 *hi);

#endif
