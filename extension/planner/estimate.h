/* How many rows a search finds. */
#ifndef PGHTM_PLANNER_ESTIMATE_H
#define PGHTM_PLANNER_ESTIMATE_H

#include "search/search.h"

/* The fraction of rows, or of pairs, that pass. `join` is NULL where there is none. */
Selectivity pghtm_search_selectivity(PlannerInfo *root, Search search, SpecialJoinInfo *join);

/* The area of the search's shape, or a typical one if that is not yet known. */
double pghtm_expected_area_sr(PlannerInfo *root, const Search *search);

/*
 * The planner asks an operator, and not its operand, for a selectivity. So this corrects what it
 * assumed of `htm_distance(...) < r` in the clauses of `rel`, and the row counts that followed.
 */
void pghtm_estimate_comparisons(PlannerInfo *root, RelOptInfo *rel, bool is_parent);

#endif
