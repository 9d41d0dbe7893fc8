/* How many rows a search finds. */
#ifndef PGHTM_PLANNER_ESTIMATE_H
#define PGHTM_PLANNER_ESTIMATE_H

#include "search/search.h"

/* The fraction of rows, or of pairs, that pass. `join` is NULL where there is none. */
Selectivity pghtm_search_selectivity(PlannerInfo *root, Search search, SpecialJoinInfo *join);

/*
 * The rows of `rel` that one cover of the oriented search is expected to hold, and their density
 * there: see pghtm_shape_source_init. `clause` is the search's own, or NULL if it has several.
 */
double pghtm_expected_rows(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
                           const Search *search, int *log_density);

/*
 * The planner asks an operator, and not its operand, for a selectivity. So this corrects what it
 * assumed of such clauses of `rel` as `htm_distance(...) < r`, and the row counts that followed.
 */
void pghtm_correct_estimates(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *entry);

#endif
