/* Simplification, which makes overlapping convexes disjoint and so also unites many regions. */
#ifndef HTM_REGION_ALGEBRA_SIMPLIFY_H
#define HTM_REGION_ALGEBRA_SIMPLIFY_H

#include "region/convexes/region.h"

/* The steps of simplification. The result counts as simplified only with HTM_STEP_DISJOIN. */
#define HTM_STEP_PRUNE 1     /* drop needless caps and empty convexes; the others imply it */
#define HTM_STEP_ELIMINATE 2 /* drop convexes that lie within another */
#define HTM_STEP_DISJOIN 4   /* cut overlapping convexes apart */
#define HTM_STEP_STITCH 8    /* join neighbours whose union is a convex */
#define HTM_STEP_ALL 15

HtmStatus htm_region_simplify(HtmContext *ctx, const HtmRegion *region, int steps,
                              HtmRegion **result);

/* The union of many regions, in near-linear time. */
HtmStatus htm_region_union_all(HtmContext *ctx, const HtmRegion *const *regions,
                               int32_t region_count, bool stitch, HtmRegion **result);

/*
 * Points *region at a simplified form of itself. That is new only if it had to be made, and then
 * *made is set too, for the caller to free. Otherwise *made is NULL.
 */
HtmStatus htm_region_need_simplified(HtmContext *ctx, const HtmRegion **region, HtmRegion **made);

#endif
