/* Adding conditions to a query that its own conditions imply. */
#ifndef PGHTM_PLANNER_IMPLIED_H
#define PGHTM_PLANNER_IMPLIED_H

#include "common/glue.h"

#include "nodes/pathnodes.h"

/* Returns conditions that hold wherever all of these do. */
typedef List *(*Implier)(PlannerInfo *root, List *conditions, void *argument);

/* Extends each list of conditions in a join tree, which must already be simplified. */
void pghtm_add_implied(PlannerInfo *root, Node *tree, Implier implier, void *argument);

#endif
