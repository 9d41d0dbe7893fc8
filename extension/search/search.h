/*
 * A search: a clause read as "this point lies in that shape", or as a tree of such tests.
 *
 * spelling.h reads one from a clause. Its leaves may then speak of any points, and orienting it for
 * a table leaves one point, which that table gives, and shapes that stay fixed while it is scanned.
 */
#ifndef PGHTM_SEARCH_SEARCH_H
#define PGHTM_SEARCH_SEARCH_H

#include "common/symbols.h"

#include "nodes/pathnodes.h"

typedef enum SearchKind {
    SEARCH_CIRCLE,
    SEARCH_NEARER,      /* htm_distance(...) < r */
    SEARCH_NO_FARTHER,  /* htm_distance(...) <= r */
    SEARCH_OPEN_CIRCLE, /* Q3C's: a radius that is not positive holds nothing */
    SEARCH_ELLIPSE,
    SEARCH_REGION,
    SEARCH_MOC,
    SEARCH_ANY_REGION, /* of an array */

    SEARCH_ALL_OF,
    SEARCH_ANY_OF,
    SEARCH_NOT,  /* always straight above a leaf; it may or may not pass where that is NULL */
    SEARCH_OTHER /* a condition that says nothing of the point */
} SearchKind;

/* How a leaf's shape stands to its condition. */
typedef enum SearchFit {
    FIT_EXACT,
    FIT_ROUNDED, /* they differ only within rounding of the edge */
    FIT_LOOSE    /* the shape holds every point that passes, and others too */
} SearchFit;

/* Positions in Search.shape. A region, an array of them or a MOC is alone in its list. */
enum { SHAPE_RA, SHAPE_DEC, SHAPE_RADIUS, SHAPE_SEMI_MINOR, SHAPE_ANGLE };

typedef struct Search {
    SearchKind kind;
    Expr *clause;
    List *point;      /* ra and dec */
    Expr *leading_id; /* the argument, or NULL */
    bool is_hint;     /* see planner/barrier.c */
    List *children;   /* of Search */

    /* Of a leaf. */
    SearchFit fit;
    List *shape;
    bool is_reversed; /* the point is the clause's second, which the leading id does not describe */
    bool is_lenient;  /* an impossible centre is never an error */
    bool is_q3c;      /* an ellipse gives its axes' ratio, and an impossible distance is NaN */
} Search;

static inline bool pghtm_is_leaf(SearchKind kind)
{
    return kind < SEARCH_ALL_OF;
}

static inline bool pghtm_is_comparison(SearchKind kind)
{
    return kind == SEARCH_NEARER || kind == SEARCH_NO_FARTHER;
}

/* Whether the shape starts with a centre and a radius. */
static inline bool pghtm_has_center(SearchKind kind)
{
    return kind < SEARCH_REGION;
}

/* Whether pghtm_shape_holds can stand in for the clause, given that no leading id is NULL. */
static inline bool pghtm_is_plain(const Search *search)
{
    return search->kind < SEARCH_ANY_REGION && search->fit == FIT_EXACT && !search->is_hint;
}

/* Whether every row that passes lies in one of the shapes, and so has a position and an id. */
bool pghtm_is_bounded(const Search *search);

Search *pghtm_copy_search(const Search *search);

/* The numeric of which a coordinate is the cast, or else the coordinate itself. */
Expr *pghtm_uncast(Expr *coordinate);

/* Whether the lists start with the same ra and dec, however these are cast from numeric. */
bool pghtm_is_same_point(List *a, List *b);

/* Swaps the point with the centre. False where there is none. */
bool pghtm_reverse_search(Search *search);

/*
 * Leaves a search of one point, which comes from `tables` alone, in shapes that do not. Other
 * leaves become SEARCH_OTHER. False if what remains could rule out no row.
 */
bool pghtm_orient_search(PlannerInfo *root, Relids tables, Search *search);

/* The search for rows that pass all of these, which are oriented and have one point. */
Search pghtm_all_of(List *searches);

/* An oriented search's tree and shapes as a list of expressions, such as a plan can hold. */
List *pghtm_encode_search(const Search *search);

/* The inverse, less the clause, the point and the leading id. */
Search *pghtm_decode_search(List *encoded);

#endif
