/* A region's outline, indexed to say quickly that it stays clear of a trixel. */
#ifndef HTM_COVER_OUTLINE_INDEX_H
#define HTM_COVER_OUTLINE_INDEX_H

#include "region/convexes/region.h"
#include "region/primitives/ball.h"

typedef struct HtmOutlinePiece HtmOutlinePiece;

typedef struct HtmOutlineIndex {
    HtmOutlinePiece *pieces;
    HtmBallTree tree;
} HtmOutlineIndex;

HtmStatus htm_outline_index_build(HtmContext *ctx, const HtmRegion *region,
                                  HtmOutlineIndex *outline);
void htm_outline_index_free(HtmContext *ctx, HtmOutlineIndex *outline);

/* False only when no arc comes within the pad of the trixel. */
bool htm_outline_index_may_meet(const HtmOutlineIndex *outline, const HtmVec *corners,
                                const double *edges);

#endif
