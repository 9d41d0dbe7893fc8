/* A region in memory, for the core's own layers. */
#ifndef HTM_REGION_LAYOUT_H
#define HTM_REGION_LAYOUT_H

#include "region/primitives/ball.h"
#include "region/primitives/cap_inline.h"
#include "region/convexes/region.h"

typedef struct HtmConvex {
    HtmBall bound; /* holds every point that the point test accepts */
    double area_sr;
    int32_t first_cap;
    int32_t cap_count;
} HtmConvex;

struct HtmRegion {
    HtmConvex *convexes;
    HtmCap *caps;
    int32_t convex_count;
    int32_t cap_count;
    bool is_simplified;
    double area_sr;   /* NaN unless simplified */
    HtmBall bound;    /* of the whole region */
    HtmBallTree tree; /* over the convexes' bounds */
};

/* Room for the convexes and their caps, to be filled in before htm_region_index(). */
HtmStatus htm_region_allocate(HtmContext *ctx, int64_t convex_count, int64_t cap_count,
                              HtmRegion **result);

/* Builds the tree afresh, and sets the bound and the area from the convexes. */
HtmStatus htm_region_index(HtmContext *ctx, HtmRegion *region, bool is_simplified);

#endif
