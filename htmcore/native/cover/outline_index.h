/* A region's outline, indexed to say quickly that it stays clear of a trixel. */
#ifndef HTM_COVER_RIM_H
#define HTM_COVER_RIM_H

#include "region/primitives/ball.h"
#include "region/convexes/region.h"

typedef struct HtmRimPiece HtmRimPiece;

typedef struct HtmRim {
    HtmRimPiece *pieces;
    HtmBallTree tree;
} HtmRim;

HtmStatus htm_rim_build(HtmContext *ctx, const HtmRegion *region, HtmRim *rim);
void htm_rim_free(HtmContext *ctx, HtmRim *rim);

/* False only when no arc comes within the pad of the trixel. */
bool htm_rim_may_meet(const HtmRim *rim, const HtmVec *corners, const double *edges);

#endif
