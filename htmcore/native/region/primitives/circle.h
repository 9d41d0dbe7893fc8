/* The circle of a cap: places along it, and where it crosses another. */
#ifndef HTM_REGION_PRIMITIVES_CIRCLE_H
#define HTM_REGION_PRIMITIVES_CIRCLE_H

#include "region/primitives/cap_inline.h"

/*
 * The one tolerance of the algebra, 0.8 nanoarcseconds: a circle that cuts less deeply than this
 * into a shape does not cut it. It is twice the worst error of a corner plus that of a point test,
 * and less than half of HTM_BOUNDARY_SLACK_RAD, so what it shaves off still tests as inside.
 */
#define HTM_SNAP_RAD 4e-15

/* Two near-unit directions that no round position or symmetric shape lines up with. */
#define HTM_SKEW ((HtmVec){0.5477, 0.3162, 0.7746})
#define HTM_OTHER_SKEW ((HtmVec){0.8367, -0.4472, -0.3162})

/*
 * A cap with two unit vectors square to its axis. A "place" stands for the angle about the axis
 * from u towards v: it rises with that angle, from -2 to 2, and needs no trigonometry.
 */
typedef struct HtmCircle {
    HtmCap cap;
    HtmVec u, v;
} HtmCircle;

/* How two circles lie. A circle's "near side" is the side that holds its axis. */
typedef struct HtmCrossing {
    bool crosses;
    bool
        a_is_mostly_near_b; /* most of circle a, or all if they do not cross, is on b's near side */
    bool b_is_mostly_near_a;
    HtmVec enter; /* where a, going anticlockwise, enters b's near side, and b leaves a's */
    HtmVec leave;
} HtmCrossing;

HtmCircle htm_circle_of(const HtmCap *cap);

/*
 * The points are good to 2e-15 rad however shallow the crossing, so that three circles never
 * disagree about a stretch longer than that. The circles must not match (htm_circles_match).
 */
void htm_circles_cross(const HtmCap *a, const HtmCap *b, HtmCrossing *crossing);

/* A unit vector square to a unit vector. */
HtmVec htm_perpendicular(HtmVec unit);

/* The great circle through two distinct points, with its inside on the left from a to b. */
HtmCap htm_cap_left_of(HtmVec a, HtmVec b);

/*
 * A multiple of the point that three points go round anticlockwise, accurate on a tiny circle too.
 * The middle one must not be opposite to another.
 */
HtmVec htm_circle_axis_through(HtmVec a, HtmVec b, HtmVec c);

/* The cap about a centre whose circle passes through a point. */
HtmCap htm_cap_through(HtmVec center, HtmVec point);

/* The cap with its radius changed by an angle, and held to 0..pi. */
HtmCap htm_cap_grown(const HtmCap *cap, double angle_rad);

/* 1 for the same cap, -1 for the two sides of one circle, else 0; to within half the snap. */
static inline int htm_circles_match(const HtmCap *a, const HtmCap *b)
{
    const double near = 0.5 * HTM_SNAP_RAD;
    if (fabs(a->versine - b->versine) > 2 * near * a->sine)
        return 0;
    int sign = a->is_complement == b->is_complement ? 1 : -1;
    if (htm_chord2(a->axis, b->axis) <= near * near)
        return fabs(a->versine - b->versine) <= near * a->sine ? sign : 0;
    if (a->versine + b->versine >= 2 - near &&
        htm_chord2(a->axis, htm_negate(b->axis)) <= near * near)
        return -sign;
    return 0;
}

static inline bool htm_cap_is_great(const HtmCap *cap)
{
    return cap->versine == 1;
}

/* A vector whose part square to the axis is the point's, with its digits kept at either pole. */
static inline HtmVec htm_offset_from_axis(HtmVec axis, HtmVec point)
{
    return htm_dot(axis, point) < 0 ? htm_add(point, axis) : htm_sub(point, axis);
}

static inline double htm_place_of_direction(double x, double y)
{
    double size = fabs(x) + fabs(y);
    return size > 0 ? copysign(1 - x / size, y) : 0;
}

static inline double htm_circle_place(const HtmCircle *circle, HtmVec point)
{
    HtmVec offset = htm_sub(point, circle->cap.axis);
    return htm_place_of_direction(htm_dot(offset, circle->u), htm_dot(offset, circle->v));
}

/* The circle's point in the direction x u + y v, which must not be zero. */
static inline HtmVec htm_circle_toward(const HtmCircle *circle, double x, double y)
{
    double scale = circle->cap.sine / sqrt(x * x + y * y);
    HtmVec radial = htm_add(htm_scale(circle->u, x * scale), htm_scale(circle->v, y * scale));
    return htm_add(circle->cap.axis,
                   htm_sub(radial, htm_scale(circle->cap.axis, circle->cap.versine)));
}

static inline HtmVec htm_circle_at(const HtmCircle *circle, double place)
{
    double x = 1 - fabs(place);
    return htm_circle_toward(circle, x, copysign(1 - fabs(x), place));
}

#endif
