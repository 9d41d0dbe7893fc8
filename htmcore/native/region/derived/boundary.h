/* The edges of a region, and the measures that come from them. */
#ifndef HTM_REGION_DERIVED_BOUNDARY_H
#define HTM_REGION_DERIVED_BOUNDARY_H

#include "region/convexes/region.h"
#include "region/primitives/arc.h"

/* A closed chain of arcs. */
typedef struct HtmLoop {
    int32_t convex; /* the convex that it bounds, or -1 in an outline */
    int32_t first_arc;
    int32_t arc_count;
    double area_sr; /* of its smaller side; negative when that side is outside: a hole */
    HtmCap bound;   /* the smallest circle round the smaller side */
} HtmLoop;

typedef struct HtmBoundary {
    HtmArc *arcs;
    HtmLoop *loops;
    int32_t arc_count;
    int32_t loop_count;
} HtmBoundary;

/* The patches: every convex's own loops, in the order of the convexes. */
HtmStatus htm_region_patches(HtmContext *ctx, const HtmRegion *region, HtmBoundary *result);

/* The outline: the loops left when edges shared by convexes cancel. */
HtmStatus htm_region_outline(HtmContext *ctx, const HtmRegion *region, HtmBoundary *result);

/* The outline's arcs, unchained and without loops: cheaper, and all that a cover needs. */
HtmStatus htm_region_outline_arcs(HtmContext *ctx, const HtmRegion *region, HtmBoundary *result);

void htm_boundary_free(HtmContext *ctx, HtmBoundary *boundary);

HtmStatus htm_region_perimeter_rad(HtmContext *ctx, const HtmRegion *region, double *result);

/* The direction of the centre of mass. An empty or balanced region has none. */
HtmStatus htm_region_centroid(HtmContext *ctx, const HtmRegion *region, bool *exists,
                              HtmVec *result);

/*
 * A cap round the region: the smallest one if the region lies within a hemisphere, and otherwise
 * a close one. The empty region has none.
 */
HtmStatus htm_region_bounding_cap(HtmContext *ctx, const HtmRegion *region, bool *exists,
                                  HtmCap *result);

/*
 * The convex hull of a region within an open hemisphere. It is exact for great-circle edges.
 * Round edges become polygons that overshoot by at most a millionth of their radius.
 */
HtmStatus htm_region_hull(HtmContext *ctx, const HtmRegion *region, HtmRegion **result);

#endif
