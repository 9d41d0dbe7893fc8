/*
 * Regions: unions of convexes, each the intersection of its caps.
 *
 * A region is immutable, carries its own index, and may be read from several threads. It is
 * "simplified" when its convexes are disjoint, non-empty and free of needless caps. Every
 * function accepts either kind, and gives simplified results unless it says otherwise.
 * Each region returned is new, and belongs to the context of the call.
 */
#ifndef HTM_REGION_CONVEXES_REGION_H
#define HTM_REGION_CONVEXES_REGION_H

#include "region/primitives/cap.h"

#define HTM_MAX_CONVEXES 4000000
#define HTM_MAX_CAPS 20000000

typedef struct HtmRegion HtmRegion;

typedef struct HtmRegionSummary {
    int32_t convex_count; /* 0 in a simplified region means empty */
    int32_t cap_count;
    bool is_simplified;
    double area_sr; /* NaN unless simplified */
    HtmCap bound;   /* holds the whole region; cheap, and not the smallest */
    int32_t
        ellipse_count; /* 0 unless the region is compact, and then convex_count is an estimate */
} HtmRegionSummary;

HtmStatus htm_region_empty(HtmContext *ctx, HtmRegion **result);
HtmStatus htm_region_copy(HtmContext *ctx, const HtmRegion *region, HtmRegion **result);
void htm_region_free(HtmContext *ctx, HtmRegion *region);

/* The unsimplified region that lists the convexes of all the regions, in order. */
HtmStatus htm_region_concatenate(HtmContext *ctx, const HtmRegion *const *regions,
                                 int32_t region_count, HtmRegion **result);

HtmRegionSummary htm_region_summary(const HtmRegion *region);

/* The caps of one convex. They live as long as the region. */
const HtmCap *htm_region_convex_caps(const HtmRegion *region, int32_t convex, int32_t *cap_count);

/* The area of one convex, whether or not others overlap it. */
double htm_region_convex_area_sr(const HtmRegion *region, int32_t convex);

/* The boundary counts as inside. */
bool htm_region_contains(const HtmRegion *region, HtmVec point);

/* The last convex that holds the point, or -1. */
int32_t htm_region_locate(const HtmRegion *region, HtmVec point);

/* The same tests over arrays of positions. An impossible position is in no convex. */
HtmStatus htm_region_contains_radec(HtmContext *ctx, const HtmRegion *region, const double *ra_deg,
                                    const double *dec_deg, size_t count, bool *is_inside);
HtmStatus htm_region_locate_radec(HtmContext *ctx, const HtmRegion *region, const double *ra_deg,
                                  const double *dec_deg, size_t count, int32_t *convex);

#endif
