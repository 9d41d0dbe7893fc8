/* Recognising the search functions in a query. */
#ifndef PGHTM_SEARCH_SEARCH_H
#define PGHTM_SEARCH_SEARCH_H

#include "common/glue.h"

#include "nodes/pathnodes.h"

typedef enum SearchKind {
    SEARCH_CIRCLE,
    SEARCH_NEARER,     /* htm_distance(...) < r */
    SEARCH_NO_FARTHER, /* htm_distance(...) <= r */
    SEARCH_ELLIPSE,
    SEARCH_REGION
} SearchKind;

/* Positions in Search.shape. A region is the only member of its list. */
enum { SHAPE_RA, SHAPE_DEC, SHAPE_RADIUS, SHAPE_SEMI_MINOR, SHAPE_ANGLE };

/* A clause, read as "this point lies in that shape". */
typedef struct Search {
    SearchKind kind;
    Expr *clause;
    Oid function;
    List *point; /* ra and dec */
    List *shape;
    Expr *leading_id; /* the argument, or NULL */
    bool is_reversed; /* the point is the clause's second, which the leading id does not describe */
} Search;

/* Whether the expression calls the C function with this symbol, under any SQL name. */
bool pghtm_is_call_of(Node *expression, const char *symbol);

/* False if the clause is not a search. */
bool pghtm_read_search(Expr *clause, Search *search);

/* Swaps the point with the centre. False for a region, which has none. */
bool pghtm_reverse_search(Search *search);

/*
 * Reverses the search if need be, so that the point comes from `rel` alone and the shape is fixed
 * during a scan of it. False if neither way round will do.
 */
bool pghtm_orient_search(PlannerInfo *root, RelOptInfo *rel, Search *search);

static inline bool pghtm_read_search_of(PlannerInfo *root, RelOptInfo *rel, Expr *clause,
                                        Search *search)
{
    return pghtm_read_search(clause, search) && pghtm_orient_search(root, rel, search);
}

static inline bool pghtm_is_comparison(SearchKind kind)
{
    return kind == SEARCH_NEARER || kind == SEARCH_NO_FARTHER;
}

#endif
