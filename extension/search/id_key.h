/* Finding the column or expression that holds the id of a searched point, and its indexes. */
#ifndef PGHTM_SEARCH_ID_KEY_H
#define PGHTM_SEARCH_ID_KEY_H

#include "search/search.h"

#include "nodes/plannodes.h"
#include "utils/snapshot.h"

typedef enum IdTie {
    ID_UNRELATED,
    ID_CLAIMED, /* the query's leading argument says that this is the point's id */
    ID_PROVEN   /* an expression, a generated column or a validated constraint makes it so */
} IdTie;

typedef struct IdIndex {
    IndexOptInfo *index;
    Expr *key;
    IdTie tie;
    bool is_ordered; /* an ascending B-tree; any other kind yields only pages */
} IdIndex;

/* How a key of the table `rel` relates to the search's point. */
IdTie pghtm_id_tie(PlannerInfo *root, RelOptInfo *rel, const Search *search, Expr *key);

/* Raises an error if a cached plan meets a snapshot from before a check that it leans on. */
void pghtm_require_checks_hold(const PlannedStmt *plan, Snapshot snapshot);

/* The usable indexes on the point's id, as a list of IdIndex. */
List *pghtm_id_indexes(PlannerInfo *root, RelOptInfo *rel, const Search *search);

/* The first of those that is ordered and has at least this tie, or NULL. */
IdIndex *pghtm_ordered_id_index(PlannerInfo *root, RelOptInfo *rel, const Search *search,
                                IdTie least_tie);

/* Any key for the point's id, with or without an index, or NULL. */
Expr *pghtm_any_id_key(PlannerInfo *root, RelOptInfo *rel, const Search *search);

#endif
