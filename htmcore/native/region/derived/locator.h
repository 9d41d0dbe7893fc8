/*
 * A faster way to find the convex that holds a point, for when there are many points to ask about.
 * It gives exactly the answers of htm_region_locate().
 */
#ifndef HTM_REGION_DERIVED_LOCATOR_H
#define HTM_REGION_DERIVED_LOCATOR_H

#include "region/convexes/region.h"

/* Building one costs about as much as this many plain look-ups for each convex. */
#define HTM_LOCATOR_LOOK_UPS_PER_CONVEX 8

typedef struct HtmLocator HtmLocator;

/* The region must outlive the locator, which is immutable and belongs to the context. */
HtmStatus htm_locator_build(HtmContext *ctx, const HtmRegion *region, HtmLocator **result);

int32_t htm_locator_find(const HtmLocator *locator, HtmVec point);

HtmStatus htm_locator_find_radec(HtmContext *ctx, const HtmLocator *locator, const double *ra_deg,
                                 const double *dec_deg, size_t count, int32_t *convex);

#endif
