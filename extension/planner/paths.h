/* The paths that this extension offers the planner, and what they share. */
#ifndef PGHTM_PLANNER_PATHS_H
#define PGHTM_PLANNER_PATHS_H

#include "executor/nodes.h"
#include "search/id_key.h"
#include "search/spelling.h"

/* Whether `rel` is a table that these nodes can read. If not, stock plans serve it. */
bool pghtm_may_scan(PlannerInfo *root, RelOptInfo *rel);

void pghtm_add_scan_paths(PlannerInfo *root, RelOptInfo *rel);

/* For such a table, or for a view of such tables. */
void pghtm_add_nearest_paths(PlannerInfo *root, RelOptInfo *rel);

/* Makes each merge of partitions by distance among these paths open only the near ones. */
void pghtm_merge_nearest_lazily(PlannerInfo *root, List *paths);

void pghtm_add_join_paths(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner,
                          JoinType type, List *clauses);

/* A path of `rel` with no costs yet, whose custom_private starts with the options. */
CustomPath *pghtm_new_path(RelOptInfo *rel, const CustomPathMethods *methods,
                           const int options[OPTION_COUNT]);

/* A plan node for the path. `parts` has a list for each NodePart. */
CustomScan *pghtm_new_plan(CustomPath *path, const CustomScanMethods *methods, List *targets,
                           List *filters, List *parts);

/* 1 when the table is stored in the order of its ids, and 0 when it is not or nobody knows. */
double pghtm_orderliness(PlannerInfo *root, Expr *key);

/* How a node goes from index hits to the table's rows. */
typedef struct TableReading {
    double order;         /* pghtm_orderliness */
    double fetched_share; /* of the hits; the others are only counted */
    bool is_gathered;     /* see pghtm_cursor_gather */
} TableReading;

/* As pghtm_page_cost, which is for a node that fetches every hit as it comes. */
Cost pghtm_reading_cost(PlannerInfo *root, RelOptInfo *rel, const IdIndex *index, double rows,
                        double searches, TableReading reading);

/* The cost of reading the pages of one search, when `searches` of them share the cache. */
Cost pghtm_page_cost(PlannerInfo *root, RelOptInfo *rel, const IdIndex *index, double rows,
                     double searches);

/* The cost of passing one row through the table's filters, less those that a scan enforces. */
Cost pghtm_row_cost(PlannerInfo *root, RelOptInfo *rel, List *enforced);

/* The share of a parallel plan's work that falls to one process is one over this. */
double pghtm_parallel_divisor(int workers);

#endif
