/* Recognising a search in a query, however it is spelled. */
#ifndef PGHTM_SEARCH_SPELLING_H
#define PGHTM_SEARCH_SPELLING_H

#include "search/search.h"

/* False if no part of the clause tests a point against a shape. */
bool pghtm_read_search(Expr *clause, Search *search);

/*
 * Reads an expression that rises with a distance, as a search whose shape has no radius yet.
 * It is that distance in degrees times `scale`.
 */
bool pghtm_read_distance(Expr *expression, Search *search, double *scale);

/* Reads a bounded search of `rel`. */
static inline bool pghtm_read_search_of(PlannerInfo *root, RelOptInfo *rel, Expr *clause,
                                        Search *search)
{
    return pghtm_read_search(clause, search) && pghtm_orient_search(root, rel->relids, search) &&
           pghtm_is_bounded(search);
}

/* A clause that is always true, and reads as this bounded search. See planner/barrier.c. */
Expr *pghtm_make_hint(const Search *search);

bool pghtm_is_hint(Expr *clause);

#endif
