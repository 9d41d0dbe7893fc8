/* The hull of points, for callers that know a hemisphere that holds them. */
#ifndef HTM_REGION_SHAPES_HULL_H
#define HTM_REGION_SHAPES_HULL_H

#include "region/convexes/region.h"

/* The points lie under 90 degrees from `center`. On one great circle they give the empty region. */
HtmStatus htm_hull_about(HtmContext *ctx, const HtmVec *points, int32_t count, HtmVec center,
                         HtmRegion **result);

#endif
