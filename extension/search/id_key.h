/* Finding the column or expression that holds the id of a searched point, and its indexes. */
#ifndef PGHTM_SEARCH_ID_KEY_H
#define PGHTM_SEARCH_ID_KEY_H

#include "search/search.h"

#include "utils/relcache.h"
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
    Oid check;       /* the constraint that proves the tie, if one does */
    bool is_ordered; /* an ascending B-tree; any other kind yields only pages */
} IdIndex;

/* How a key of the table `rel` relates to the search's point. `check` is as in IdIndex. */
IdTie pghtm_id_tie(PlannerInfo *root, RelOptInfo *rel, const Search *search, Expr *key, Oid *check);

/* Raises an error if a cached plan that relies on `check` meets a snapshot from before it held. */
void pghtm_require_check_holds(Relation table, Oid check, Snapshot snapshot);

/* The usable indexes on the point's id, as a list of IdIndex. */
List *pghtm_id_indexes(PlannerInfo *root, RelOptInfo *rel, const Search *search);

/* The first of those that is ordered and has at least this tie, or NULL. */
IdIndex *pghtm_ordered_id_index(PlannerInfo *root, RelOptInfo *rel, const Search *search,
                                IdTie least_tie);

/* Any key for the point's id, with or without an index, or NULL. */
Expr *pghtm_any_id_key(PlannerInfo *root, RelOptInfo *rel, const Search *search);

#endif
