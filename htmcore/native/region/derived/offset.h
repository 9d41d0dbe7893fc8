/* Regions moved as a whole: rotated, grown cap by cap, or buffered. */
#ifndef HTM_REGION_DERIVED_OFFSET_H
#define HTM_REGION_DERIVED_OFFSET_H

#include "region/convexes/region.h"

/* The region turned by a rotation matrix, given row by row: p becomes matrix p. */
HtmStatus htm_region_rotate(HtmContext *ctx, const HtmRegion *region, const double *matrix,
                            HtmRegion **result);

/* SkyServer's fGrow: each cap's radius changes by the angle, so corners stay sharp. */
HtmStatus htm_region_grow(HtmContext *ctx, const HtmRegion *region, double angle_deg, int steps,
                          HtmRegion **result);

/* The points within the angle of the region; if it is negative, those at least that deep in it. */
HtmStatus htm_region_buffer(HtmContext *ctx, const HtmRegion *region, double angle_deg,
                            HtmRegion **result);

/* The points within the angle of the circular arc that runs through three points. */
HtmStatus htm_region_around_arc(HtmContext *ctx, HtmVec start, HtmVec middle, HtmVec end,
                                double angle_deg, HtmRegion **result);

#endif
