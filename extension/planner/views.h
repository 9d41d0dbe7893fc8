/*
 * Views that the planner keeps as subqueries, as it does those with security_barrier. Where such a
 * view only filters and projects one table, a join or an ordering may use that table's index.
 */
#ifndef PGHTM_PLANNER_VIEWS_H
#define PGHTM_PLANNER_VIEWS_H

#include "search/search.h"

/* The one table, or family of tables, of a planned view of that kind. Otherwise NULL. */
RelOptInfo *pghtm_table_behind(RelOptInfo *view);

/* The expression with the view's columns replaced by their definitions. NULL if it cannot be. */
Node *pghtm_inside_view(Node *expression, Index view, List *definitions);

/* A scan of the view that takes its rows from a path of that table, which gives its columns. */
Path *pghtm_view_path(PlannerInfo *root, RelOptInfo *view, Path *rows);

/* Before a barrier view is planned: has it order its rows, if the query wants the nearest few. */
void pghtm_order_view(PlannerInfo *root);

/* For each table, as its query is planned: in such a view, the first rows are what counts. */
void pghtm_want_first_rows(PlannerInfo *root, RelOptInfo *rel);

/* After it is planned: tells the query of that order. */
void pghtm_note_view_order(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *entry);

#endif
