/*
 * Drivers prepare statements, and after five runs the server may switch to a generic plan, made
 * without the parameters' values. A shape can hold one row or all of them, so no guess is safe.
 *
 * Where the query is a lone search, the plan is the same for any guess, and is left to win by its
 * cost. Anywhere else its cost is raised once it is made, so that each run gets a custom plan.
 */
#ifndef PGHTM_PLANNER_GENERIC_PLANS_H
#define PGHTM_PLANNER_GENERIC_PLANS_H

#include "search/search.h"

void pghtm_generic_plans_init(void);

/* Whether the expression has a parameter with no value, in a query that is no lone search. */
bool pghtm_needs_custom_plan(PlannerInfo *root, Node *expression);

/* Call it for each table, when it has only the server's own paths. */
void pghtm_note_unknown_shapes(PlannerInfo *root, RelOptInfo *rel);

#endif
