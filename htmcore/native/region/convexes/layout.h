/* A region in memory, for the core's own layers. region.c defines the functions. */
#ifndef HTM_REGION_CONVEXES_LAYOUT_H
#define HTM_REGION_CONVEXES_LAYOUT_H

#include "region/primitives/ball.h"
#include "region/primitives/cap_inline.h"
#include "region/primitives/ellipse_slices.h"

typedef struct HtmConvex {
    HtmBall bound; /* holds every point that the point test accepts */
    double area_sr;
    int32_t first_cap;
    int32_t cap_count;
} HtmConvex;

/* Ellipses that a compact region keeps whole: see derived/compact.h. They may overlap. */
typedef struct HtmWholeEllipses {
    int32_t count;
    bool are_holes;           /* they are taken from the convexes, and not added to them */
    double (*numbers_deg)[5]; /* each one's arguments to htm_shape_ellipse() */
    HtmSlicedEllipse *items;
    HtmBallTree tree;

    /* Of the whole region. The region's own fields are those of its convexes alone. */
    HtmBall bound;
    double area_sr;          /* NaN until it is measured */
    int32_t convex_estimate; /* of its expansion; measured along with the area */
} HtmWholeEllipses;

typedef struct HtmRegion {
    HtmConvex *convexes;
    HtmCap *caps;
    int32_t convex_count;
    int32_t cap_count;
    bool is_simplified;
    double area_sr;             /* NaN unless simplified */
    HtmBall bound;              /* of the whole region */
    HtmBallTree tree;           /* over the convexes' bounds */
    HtmWholeEllipses *ellipses; /* NULL unless the region is compact */
} HtmRegion;

/* A view of the region without its whole ellipses. */
static inline HtmRegion htm_region_convexes_only(const HtmRegion *region)
{
    HtmRegion view = *region;
    view.ellipses = NULL;
    return view;
}

/* False only when the convex, whose caps are at `caps + convex->first_cap`, misses the ball. */
static inline bool htm_convex_may_meet_ball(const HtmConvex *convex, const HtmCap *caps,
                                            const HtmBall *ball)
{
    if (!htm_balls_may_meet(&convex->bound, ball))
        return false;
    for (int32_t i = convex->first_cap; i < convex->first_cap + convex->cap_count; i++)
        if (!htm_cap_may_meet_ball(&caps[i], ball))
            return false;
    return true;
}

/* The same for any of a region's convexes. */
bool htm_region_may_meet_ball(const HtmRegion *region, const HtmBall *ball);

/* Refuses a region past HTM_MAX_CONVEXES or HTM_MAX_CAPS. */
HtmStatus htm_region_check_counts(HtmContext *ctx, int64_t convex_count, int64_t cap_count);

double htm_convexes_area_sr(const HtmConvex *convexes, int32_t count);

/* Room for the convexes and their caps, to be filled in before htm_region_index(). */
HtmStatus htm_region_allocate(HtmContext *ctx, int64_t convex_count, int64_t cap_count,
                              HtmRegion **result);

/* Builds the tree afresh, and sets the bound and the area from the convexes. */
HtmStatus htm_region_index(HtmContext *ctx, HtmRegion *region, bool is_simplified);

/*
 * The point test for a point that some cap holds only by its slack. The slacks of two caps overlap
 * far beyond a sharp corner, where the point is nowhere near the convex.
 */
bool htm_convex_nearly_holds(const HtmRegion *region, int32_t convex, HtmVec point);

/* The same, but for the convex's ball. */
bool htm_convex_caps_nearly_hold(const HtmRegion *region, int32_t convex, HtmVec point);

#endif
