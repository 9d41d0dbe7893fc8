/* Operations that make regions from regions, and the relations between them. */
#ifndef HTM_REGION_ALGEBRA_ALGEBRA_H
#define HTM_REGION_ALGEBRA_ALGEBRA_H

#include "region/algebra/simplify.h"
#include "region/convexes/from_caps.h"

/* Convexes of one simplified operand are only worked on where the other operand is near. */
HtmStatus htm_region_union(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b, bool stitch,
                           HtmRegion **result);
HtmStatus htm_region_intersection(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                  bool stitch, HtmRegion **result);
HtmStatus htm_region_difference(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                bool stitch, HtmRegion **result);
HtmStatus htm_region_complement(HtmContext *ctx, const HtmRegion *region, HtmRegion **result);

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

#endif
