/* Arcs of circles: points along them, and the areas and moments that they enclose. */
#ifndef HTM_REGION_PRIMITIVES_ARC_H
#define HTM_REGION_PRIMITIVES_ARC_H

#include "region/primitives/cap.h"

/*
 * A piece of a cap's circle. It runs anticlockwise about the cap's centre as seen from outside the
 * sphere, so the inside is on its left. A full circle has equal ends and a sweep of 2 pi.
 */
typedef struct HtmArc {
    HtmCap cap;
    HtmVec start;
    HtmVec end;
    double sweep_rad; /* the angle about the centre; the length is this times cap.sine */
} HtmArc;

/* The point at a fraction, 0 to 1, of the way along an arc. */
HtmVec htm_arc_point(const HtmArc *arc, double fraction);

/* The point of the arc that is nearest to `point`. */
HtmVec htm_arc_nearest(const HtmArc *arc, HtmVec point);

/* The same curve, run backwards as the edge of the other side. */
HtmArc htm_arc_reversed(const HtmArc *arc);

/* The unit direction of travel at a point of the arc. */
HtmVec htm_arc_heading(const HtmArc *arc, HtmVec point);

/* The angle, from -pi to pi, that the arc's circle sweeps from one point on to another. */
double htm_arc_sweep_between(const HtmArc *arc, HtmVec from, HtmVec to);

/* Part `index` of `count` equal parts. Neighbouring parts share their ends exactly. */
HtmArc htm_arc_part(const HtmArc *arc, int32_t index, int32_t count);

/* Over closed loops these sum to the integral of the position over the area on their left. */
HtmVec htm_arc_moment(const HtmArc *arc);

/* The signed area of a great-circle triangle: positive when it runs anticlockwise. */
double htm_triangle_area_sr(HtmVec a, HtmVec b, HtmVec c);

/* The signed area between an arc and the great circle through its ends. */
double htm_arc_segment_area_sr(const HtmArc *arc);

/*
 * The area on the left of arcs that form closed loops, in any order, as a fan of triangles from
 * `origin` plus each arc's segment. It is 4 pi short if the origin's antipode is on the left of the
 * chords. Long arcs are cut into `parts` chords, at least 4.
 */
double htm_arcs_fan_area_sr(const HtmArc *arcs, int32_t count, HtmVec origin, int32_t parts);

/* That area from a well-placed origin, give or take a multiple of 4 pi. */
double htm_arcs_area_mod_sky_sr(const HtmArc *arcs, int32_t count);

#endif
