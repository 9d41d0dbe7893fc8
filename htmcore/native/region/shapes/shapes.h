/* Shapes from users' numbers. Each result is simplified. Angles run north through east. */
#ifndef HTM_REGION_SHAPES_SHAPES_H
#define HTM_REGION_SHAPES_SHAPES_H

#include "region/convexes/from_caps.h"

#define HTM_MAX_VERTICES 1000000

/* Refuses too few or too many points for a polygon or hull, which `shape` names. */
HtmStatus htm_check_vertex_count(HtmContext *ctx, const char *shape, int32_t count);

/*
 * Great-circle edges, convex or concave, in either winding: the smaller side is the inside.
 * Vertices may repeat. Edges that cross, and a ring that halves the sky, are errors.
 */
HtmStatus htm_shape_polygon(HtmContext *ctx, const HtmVec *vertices, int32_t vertex_count,
                            HtmRegion **result);

/* The convex hull of points that lie within one open hemisphere, and not on one great circle. */
HtmStatus htm_shape_hull(HtmContext *ctx, const HtmVec *points, int32_t point_count,
                         HtmRegion **result);

/*
 * Two meridians and two parallels. RA runs east from the first to the second, so 350 to 10 spans
 * 20 degrees and 0 to 360 all of them. The declinations may come in either order.
 */
HtmStatus htm_shape_radec_box(HtmContext *ctx, double ra_min_deg, double ra_max_deg,
                              double dec_min_deg, double dec_max_deg, HtmRegion **result);

/* Four great circles: the box of STC and ADQL, whose height lies along `angle_deg`. */
HtmStatus htm_shape_box(HtmContext *ctx, double ra_deg, double dec_deg, double width_deg,
                        double height_deg, double angle_deg, HtmRegion **result);

/*
 * The points whose distances to two foci sum to at most twice the semi-major axis, which is under
 * 90 degrees and lies along `angle_deg`. Circular arcs follow the curve to within a millionth of
 * the semi-minor axis.
 */
HtmStatus htm_shape_ellipse(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                            double semi_minor_deg, double angle_deg, HtmRegion **result);

#endif
