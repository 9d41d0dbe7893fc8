/*
 * Slabs: a second bound for long, thin convexes such as scan stripes and trails. Their balls all
 * meet, so balls alone would compare every pair. Slabs are worked out from the caps, and not
 * stored.
 */
#ifndef HTM_REGION_CONVEXES_SLAB_H
#define HTM_REGION_CONVEXES_SLAB_H

#include "region/convexes/layout.h"

/* Gives the region's tree its slabs, if enough of its convexes are thin. */
HtmStatus htm_region_add_slabs(HtmContext *ctx, HtmRegion *region);

/*
 * Appends the convexes of `region` that may meet one convex of `other`, and stops when the list has
 * `max_count`. With `is_marked`, it gives only those under marked nodes.
 */
HtmStatus htm_region_find_marked(HtmContext *ctx, const HtmRegion *region, const bool *is_marked,
                                 const HtmRegion *other, int32_t convex, int32_t max_count,
                                 HtmIndexList *found);

static inline HtmStatus htm_region_find_near(HtmContext *ctx, const HtmRegion *region,
                                             const HtmRegion *other, int32_t convex,
                                             HtmIndexList *found)
{
    return htm_region_find_marked(ctx, region, NULL, other, convex, INT32_MAX, found);
}

#endif
