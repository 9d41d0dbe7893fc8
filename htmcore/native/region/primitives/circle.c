#include "region/primitives/circle.h"

#include "base/double_double.h"

#include <float.h>

HtmVec htm_perpendicular(HtmVec unit)
{
    bool is_clear = fabs(htm_dot(unit, HTM_SKEW)) < 0.8;
    return htm_normalize(htm_cross(unit, is_clear ? HTM_SKEW : HTM_OTHER_SKEW));
}

HtmCircle htm_circle_of(const HtmCap *cap)
{
    HtmVec u = htm_perpendicular(cap->axis);
    return (HtmCircle){*cap, u, htm_cross(cap->axis, u)};
}

HtmCap htm_cap_left_of(HtmVec a, HtmVec b)
{
    /* Unlike a x b, this keeps its digits on a short edge. Swapping a and b negates it exactly. */
    return htm_cap_from_versine(htm_normalize(htm_cross(htm_add(a, b), htm_sub(b, a))), 1, false);
}

/* The pole of the great circle midway between two points, free of their errors of length. */
static HtmVec bisector(HtmVec a, HtmVec b)
{
    HtmVec middle = htm_normalize(htm_add(a, b)), step = htm_sub(b, a);
    return htm_sub(step, htm_scale(middle, htm_dot(step, middle)));
}

HtmVec htm_circle_axis_through(HtmVec a, HtmVec b, HtmVec c)
{
    return htm_cross(bisector(a, b), bisector(b, c));
}

HtmCap htm_cap_through(HtmVec center, HtmVec point)
{
    bool is_large = htm_dot(center, point) < 0;
    HtmVec axis = is_large ? htm_negate(center) : center;
    return htm_cap_from_versine(axis, 0.5 * htm_chord2(axis, point), is_large);
}

HtmCap htm_cap_grown(const HtmCap *cap, double angle_rad)
{
    double radius = atan2(cap->sine, 1 - cap->versine);
    radius += cap->is_complement ? -angle_rad : angle_rad;
    bool is_large = radius > HTM_PI / 2;
    double half_sine = sin(0.5 * fmax(is_large ? HTM_PI - radius : radius, 0));
    return htm_cap_from_versine(is_large ? htm_negate(cap->axis) : cap->axis,
                                fmin(2 * half_sine * half_sine, 1), is_large != cap->is_complement);
}

typedef struct DdVec {
    HtmDd x, y, z;
} DdVec;

static HtmDd dd_dot(DdVec a, DdVec b)
{
    return htm_dd_add(htm_dd_add(htm_dd_mul(a.x, b.x), htm_dd_mul(a.y, b.y)), htm_dd_mul(a.z, b.z));
}

static HtmDd exact_dot(HtmVec a, HtmVec b)
{
    return htm_dd_add(htm_dd_add(htm_two_product(a.x, b.x), htm_two_product(a.y, b.y)),
                      htm_two_product(a.z, b.z));
}

/* The circle is axis . p = this. The factor allows for an axis whose length is not quite 1. */
static HtmDd plane_offset(const HtmCap *cap, HtmDd axis_length2)
{
    HtmDd length = htm_dd_scale(htm_dd_add(axis_length2, (HtmDd){1, 0}), 0.5);
    return htm_dd_mul(htm_two_sum(1, -cap->versine), length);
}

/*
 * Circles that nearly touch or nearly coincide. The planes a . p = c and b . p = k meet the sphere
 * at (g x n +- n sqrt(n.n - g.g)) / n.n, where n = a x b and g = c b - k a. Both are formed from
 * the exact difference of the axes, so they stay accurate as the circles close in.
 */
static void cross_precisely(const HtmCap *first, const HtmCap *second, HtmCrossing *crossing)
{
    HtmVec a = first->axis, b = second->axis;
    HtmDd a2 = exact_dot(a, a), b2 = exact_dot(b, b), ab = exact_dot(a, b);
    HtmDd c = plane_offset(first, a2), k = plane_offset(second, b2);
    crossing->a_is_mostly_near_b = htm_dd_sub(htm_dd_mul(c, ab), htm_dd_mul(k, a2)).hi > 0;
    crossing->b_is_mostly_near_a = htm_dd_sub(htm_dd_mul(k, ab), htm_dd_mul(c, b2)).hi > 0;

    double flip = ab.hi < 0 ? -1 : 1; /* (-b, -k) is the same plane */
    DdVec d = {htm_two_sum(flip * b.x, -a.x), htm_two_sum(flip * b.y, -a.y),
               htm_two_sum(flip * b.z, -a.z)};
    HtmDd rise = htm_dd_sub((HtmDd){flip * k.hi, flip * k.lo}, c);
    DdVec n = {htm_dd_sub(htm_dd_scale(d.z, a.y), htm_dd_scale(d.y, a.z)),
               htm_dd_sub(htm_dd_scale(d.x, a.z), htm_dd_scale(d.z, a.x)),
               htm_dd_sub(htm_dd_scale(d.y, a.x), htm_dd_scale(d.x, a.y))};
    DdVec g = {htm_dd_sub(htm_dd_mul(c, d.x), htm_dd_scale(rise, a.x)),
               htm_dd_sub(htm_dd_mul(c, d.y), htm_dd_scale(rise, a.y)),
               htm_dd_sub(htm_dd_mul(c, d.z), htm_dd_scale(rise, a.z))};
    HtmDd n2 = dd_dot(n, n);
    double discriminant = htm_dd_sub(n2, dd_dot(g, g)).hi;
    crossing->crosses = discriminant > 0 && n2.hi > 1e-200;
    if (!crossing->crosses)
        return;

    HtmVec normal = {n.x.hi, n.y.hi, n.z.hi};
    HtmVec middle = htm_cross((HtmVec){g.x.hi, g.y.hi, g.z.hi}, normal);
    HtmVec half = htm_scale(normal, flip * sqrt(discriminant));
    crossing->enter = htm_normalize(htm_sub(middle, half));
    crossing->leave = htm_normalize(htm_add(middle, half));
}

/* Works about a's axis, so a must be the smaller circle. */
static void cross_from_smaller(const HtmCap *a, const HtmCap *b, HtmCrossing *crossing)
{
    HtmVec normal = htm_cross(a->axis, htm_offset_from_axis(a->axis, b->axis));
    double normal2 = htm_dot(normal, normal);
    if (htm_cap_is_great(a) && normal2 > 1e-200) {
        /* Each half of one great circle lies on one side of another, so "mostly" is moot. */
        HtmVec pole = htm_scale(normal, 1 / sqrt(normal2));
        *crossing = (HtmCrossing){true, false, false, htm_negate(pole), pole};
        return;
    }

    /* Round circle a, b's excess is mean - swing cos(angle from the direction of b). */
    double apart = 0.5 * htm_chord2(a->axis, b->axis);
    double mean = apart * (1 - a->versine) + (a->versine - b->versine);
    double sine_apart = sqrt(normal2), swing = a->sine * sine_apart;
    double scale = (apart > b->versine ? apart : b->versine) + swing; /* of the rounding errors */
    crossing->a_is_mostly_near_b = mean < 0;
    crossing->b_is_mostly_near_a = apart * (1 - b->versine) + (b->versine - a->versine) < 0;
    crossing->crosses = fabs(mean) < swing;
    if (fabs(mean) > swing + 16 * DBL_EPSILON * scale)
        return;

    /* The points slide along the circle by about epsilon * scale * sine / root. */
    double root = crossing->crosses ? sqrt((swing - mean) * (swing + mean)) : 0;
    if (scale * a->sine >= 4 * root || root < 1e-6 * scale) {
        cross_precisely(a, b, crossing);
        return;
    }
    HtmVec toward = htm_scale(htm_cross(normal, a->axis), mean / normal2);
    HtmVec middle = htm_sub(toward, htm_scale(a->axis, a->versine));
    HtmVec half = htm_scale(normal, root / normal2);
    crossing->enter = htm_add(a->axis, htm_sub(middle, half));
    crossing->leave = htm_add(a->axis, htm_add(middle, half));
}

void htm_circles_cross(const HtmCap *a, const HtmCap *b, HtmCrossing *crossing)
{
    if (a->versine <= b->versine) {
        cross_from_smaller(a, b, crossing);
        return;
    }
    HtmCrossing swapped = {0};
    cross_from_smaller(b, a, &swapped);
    *crossing = (HtmCrossing){swapped.crosses, swapped.b_is_mostly_near_a,
                              swapped.a_is_mostly_near_b, swapped.leave, swapped.enter};
}
