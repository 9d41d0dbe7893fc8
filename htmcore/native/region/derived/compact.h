/*
 * Compact regions. An ellipse takes some 170 convexes and a hole of that shape twice as many, so a
 * mask of 100,000 galaxies cannot be held as convexes. A compact region is a simplified one with
 * whole ellipses added to it or taken from it, and stands for the region that those operations
 * would give: its expansion.
 *
 * Only the functions here, the point test, the summary, the covers and the stored form understand
 * one. No other may be given one, so none is made unless a caller asks for it by name.
 */
#ifndef HTM_REGION_DERIVED_COMPACT_H
#define HTM_REGION_DERIVED_COMPACT_H

#include "region/convexes/region.h"

/* Fewer ellipses than this are better expanded. */
#define HTM_COMPACT_MIN_ELLIPSES 256
#define HTM_COMPACT_MAX_ELLIPSES 4000000

/* As htm_shape_ellipse(), but compact unless it is round, or very large, small or thin. */
HtmStatus htm_compact_ellipse(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                              double semi_minor_deg, double angle_deg, HtmRegion **result);

/*
 * Takes over a simplified region, and gives it the ellipses: five arguments of htm_shape_ellipse()
 * for each, of a kind that htm_compact_ellipse() keeps whole.
 */
HtmStatus htm_compact_attach(HtmContext *ctx, HtmRegion *region, const double *numbers_deg,
                             int32_t count, bool are_holes);

/*
 * These take regions of either kind. The result is compact if it can be, and has enough ellipses
 * that matter. Otherwise they expand what they must.
 */
HtmStatus htm_compact_union_all(HtmContext *ctx, const HtmRegion *const *regions,
                                int32_t region_count, HtmRegion **result);
HtmStatus htm_compact_union(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                            HtmRegion **result);
HtmStatus htm_compact_intersection(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                   HtmRegion **result);
HtmStatus htm_compact_difference(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                 HtmRegion **result);
HtmStatus htm_compact_complement(HtmContext *ctx, const HtmRegion *region, HtmRegion **result);

/* The ordinary region. One that would have too many convexes is refused before it is begun. */
HtmStatus htm_compact_expand(HtmContext *ctx, const HtmRegion *region, HtmRegion **result);

/* The union of some of a compact region's ellipses, unstitched; or with no list, of them all. */
HtmStatus htm_compact_unite_ellipses(HtmContext *ctx, const HtmRegion *region,
                                     const int32_t *chosen, int32_t count, HtmRegion **result);

#endif
