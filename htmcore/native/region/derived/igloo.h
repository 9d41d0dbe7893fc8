/* Igloo pixels, which rebuild a region of many convexes from few. */
#ifndef HTM_REGION_DERIVED_IGLOO_H
#define HTM_REGION_DERIVED_IGLOO_H

#include "region/convexes/region.h"

#define HTM_MAX_IGLOO_LEVEL 20

/*
 * Rebuilds the region from Igloo (3:0:3) pixels down to `level`, or to a level that suits its
 * convexes if that is negative. Covered pixels merge into a few large convexes. With `min_fill`
 * 1 the result is the same set. With less, a pixel covered to that fraction is taken whole, and
 * `mask` gets what that adds: the region is the result minus the mask. `mask` may be NULL.
 */
HtmStatus htm_region_igloo(HtmContext *ctx, const HtmRegion *region, int level, double min_fill,
                           HtmRegion **result, HtmRegion **mask);

#endif
