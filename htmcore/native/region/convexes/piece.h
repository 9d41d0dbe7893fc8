/*
 * A piece is a convex with its boundary worked out: the unit of all the algebra.
 *
 * Each circle keeps the intervals that the other caps allow, and a cut updates them in linear
 * time. Nothing depends on chaining edges into loops. NULL is the empty piece, and a piece with no
 * circles is the whole sky.
 */
#ifndef HTM_REGION_CONVEXES_PIECE_H
#define HTM_REGION_CONVEXES_PIECE_H

#include "region/convexes/region.h"
#include "region/primitives/arc.h"
#include "region/primitives/ball.h"
#include "region/primitives/circle.h"

/* Results are cut so that no convex has more caps than this, which bounds the cost of a step. */
#define HTM_PIECE_MAX_CAPS 128

/* The ends of a circle's range of places are no corner, and belong to no other circle. */
#define HTM_SEAM (-1)

/* An interval of places on a circle, anticlockwise about its axis whichever side is inside. */
typedef struct HtmEdge {
    double from, to;
    HtmVec start, end;
    int32_t circle;
    int32_t start_circle, end_circle; /* the circles that cut it there, or HTM_SEAM */
} HtmEdge;

typedef HTM_LIST(HtmEdge) HtmEdgeList;
typedef HTM_LIST(HtmArc) HtmArcList;
typedef HTM_LIST(HtmCap) HtmCapList;
typedef HTM_LIST(HtmVec) HtmVecList;

typedef struct HtmPiece {
    HTM_LIST(HtmCircle) circles;
    HtmEdgeList edges; /* by circle, then by place */
    struct HtmPiece *next_spare;
} HtmPiece;

/* Recycles pieces and scratch lists. Start it as {.ctx = ctx}. */
typedef struct HtmWorkspace {
    HtmContext *ctx;
    HtmPiece *spare;
    HtmEdgeList cut_edges[2];
    HtmIndexList indexes;
    HtmCapList caps;
    HtmArcList arcs;
    HtmVecList points;
} HtmWorkspace;

/* Which sides of a cap a piece reaches into, by more than HTM_SNAP_RAD. */
typedef enum HtmSides {
    HTM_SIDES_NONE = 0, /* the piece is a sliver along the circle, and counts as empty */
    HTM_SIDES_INSIDE = 1,
    HTM_SIDES_OUTSIDE = 2,
    HTM_SIDES_BOTH = 3
} HtmSides;

/* Every piece must have been released. */
void htm_workspace_free(HtmWorkspace *ws);

void htm_piece_release(HtmWorkspace *ws, HtmPiece *piece);
HtmStatus htm_piece_copy(HtmWorkspace *ws, const HtmPiece *piece, HtmPiece **copy);

/* The intersection of the caps. */
HtmStatus htm_piece_solve(HtmWorkspace *ws, const HtmCap *caps, int32_t count, HtmPiece **piece);

static inline HtmStatus htm_piece_of_convex(HtmWorkspace *ws, const HtmRegion *region,
                                            int32_t convex, HtmPiece **piece)
{
    int32_t count;
    const HtmCap *caps = htm_region_convex_caps(region, convex, &count);
    return htm_piece_solve(ws, caps, count, piece);
}

HtmSides htm_piece_sides(const HtmPiece *piece, const HtmCap *cap);

/* The parts on each side of a cap, which the piece must reach both of. `outside` may be NULL. */
HtmStatus htm_piece_split(HtmWorkspace *ws, const HtmPiece *piece, const HtmCap *cap,
                          HtmPiece **inside, HtmPiece **outside);

/* Replaces the piece by its part inside all the caps. */
HtmStatus htm_piece_clip(HtmWorkspace *ws, HtmPiece **piece, const HtmCap *caps, int32_t count);

/* Drops the caps that bound nothing, but for those that mask off another patch. */
HtmStatus htm_piece_prune(HtmWorkspace *ws, HtmPiece **piece);

/* Prunes only when idle caps have come to outnumber the others. */
HtmStatus htm_piece_tidy(HtmWorkspace *ws, HtmPiece **piece);

bool htm_piece_contains(const HtmPiece *piece, HtmVec point);

/* The point of an edge nearest to (sign 1) or farthest from (-1) a point, unless it is an end. */
static inline bool htm_edge_extreme(const HtmCircle *circle, const HtmEdge *edge, HtmVec point,
                                    double sign, HtmVec *extreme)
{
    HtmVec offset = htm_offset_from_axis(circle->cap.axis, point);
    double x = sign * htm_dot(offset, circle->u), y = sign * htm_dot(offset, circle->v);
    double place = htm_place_of_direction(x, y);
    if (!(place > edge->from && place < edge->to && fabs(x) + fabs(y) > 1e-100))
        return false;
    *extreme = htm_circle_toward(circle, x, y);
    return true;
}

#endif
