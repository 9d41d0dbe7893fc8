/* Operations that make regions from regions, and the relations between them. */
#ifndef HTM_REGION_ALGEBRA_H
#define HTM_REGION_ALGEBRA_H

#include "region/convexes/region.h"

/* The steps of simplification. The result counts as simplified only with HTM_STEP_DISJOIN. */
#define HTM_STEP_PRUNE 1     /* drop needless caps and empty convexes; the others imply it */
#define HTM_STEP_ELIMINATE 2 /* drop convexes that lie within another */
#define HTM_STEP_DISJOIN 4   /* cut overlapping convexes apart */
#define HTM_STEP_STITCH 8    /* join neighbours whose union is a convex */
#define HTM_STEP_ALL 15

#define HTM_MAX_IGLOO_LEVEL 20

HtmStatus htm_region_simplify(HtmContext *ctx, const HtmRegion *region, int steps,
                              HtmRegion **result);

/* Convexes of one simplified operand are only worked on where the other operand is near. */
HtmStatus htm_region_union(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b, bool stitch,
                           HtmRegion **result);
HtmStatus htm_region_intersection(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                  bool stitch, HtmRegion **result);
HtmStatus htm_region_difference(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                bool stitch, HtmRegion **result);
HtmStatus htm_region_complement(HtmContext *ctx, const HtmRegion *region, HtmRegion **result);

/* The union of many regions, in near-linear time. */
HtmStatus htm_region_union_all(HtmContext *ctx, const HtmRegion *const *regions,
                               int32_t region_count, bool stitch, HtmRegion **result);

/* The points that at least `min_depth` of the regions hold. */
HtmStatus htm_region_at_depth(HtmContext *ctx, const HtmRegion *const *regions,
                              int32_t region_count, int32_t min_depth, HtmRegion **result);

/* The points whose last convex in `layers` has its flag set: later convexes paint over earlier. */
HtmStatus htm_region_paint(HtmContext *ctx, const HtmRegion *layers, const bool *is_kept,
                           HtmRegion **result);

/* Whether the regions share any area. Touching along an edge or at a corner is not overlap. */
HtmStatus htm_region_overlaps(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                              bool *result);

/* Whether `inner` has no area outside `outer`. Every region holds the empty one. */
HtmStatus htm_region_holds(HtmContext *ctx, const HtmRegion *outer, const HtmRegion *inner,
                           bool *result);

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

/*
 * Rebuilds the region from Igloo (3:0:3) pixels down to `level`, or to a level that suits its
 * convexes if that is negative. Covered pixels merge into a few large convexes. With `min_fill`
 * 1 the result is the same set. With less, a pixel covered to that fraction is taken whole, and
 * `mask` gets what that adds: the region is the result minus the mask. `mask` may be NULL.
 */
HtmStatus htm_region_igloo(HtmContext *ctx, const HtmRegion *region, int level, double min_fill,
                           HtmRegion **result, HtmRegion **mask);

#endif
