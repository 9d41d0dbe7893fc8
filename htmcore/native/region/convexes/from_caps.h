/* Regions from lists of caps. */
#ifndef HTM_REGION_CONVEXES_FROM_CAPS_H
#define HTM_REGION_CONVEXES_FROM_CAPS_H

#include "region/convexes/region.h"

/*
 * An unsimplified region with exactly these caps, in this order. Convex i has the caps from
 * first_cap[i] up to first_cap[i + 1]. A convex with no caps is the whole sky.
 */
HtmStatus htm_region_from_convexes(HtmContext *ctx, const HtmCap *caps, const int32_t *first_cap,
                                   int32_t convex_count, HtmRegion **result);

/* The simplified intersection of the caps: one cap gives a circle, none the whole sky. */
HtmStatus htm_region_from_caps(HtmContext *ctx, const HtmCap *caps, int32_t cap_count,
                               HtmRegion **result);

#endif
