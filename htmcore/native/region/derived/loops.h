/* Chains arcs into loops. */
#ifndef HTM_REGION_DERIVED_LOOPS_H
#define HTM_REGION_DERIVED_LOOPS_H

#include "region/convexes/piece.h"
#include "region/derived/boundary.h"

/*
 * Edges this close are one edge, and an arc or a gap this short is none. It is twice the widest
 * sliver that the algebra drops.
 */
#define HTM_JOIN_RAD 4e-14

/* Start it as {0}. Its lists become those of an HtmBoundary. */
typedef struct HtmLoopList {
    HtmArcList arcs;
    HTM_LIST(HtmLoop) loops;
} HtmLoopList;

static inline bool htm_arc_is_negligible(const HtmArc *arc)
{
    return arc->sweep_rad * arc->cap.sine <= HTM_JOIN_RAD;
}

/* Appends the loops that the arcs form, with consecutive arcs of one circle joined. */
HtmStatus htm_chain_loops(HtmContext *ctx, const HtmArc *arcs, int32_t count, int32_t convex,
                          HtmLoopList *list);

#endif
