/*
 * The phases from 0 to pi are halved until a circle through three points of the curve keeps close
 * to it. That makes some 170 slices, but the one at a given point is found in a few steps.
 *
 * In the gnomonic projection about its centre, a spherical ellipse is a plane one, with the
 * tangents of its semi-axes. Scaled by those it is the unit circle, and great circles are still
 * lines. All that is not within a hair of the curve is settled there.
 */
#include "region/primitives/ellipse_slices.h"

#include "region/primitives/arc.h"
#include "region/primitives/circle.h"

/* Of the semi-minor axis. The stated tolerance is twice this, as the error is only sampled. */
#define SAMPLED_TOLERANCE 5e-7
#define MAX_HALVINGS 40

/* As a share of the unit circle: far more than the slices stray, with the point test's slack. */
#define HAIR 1e-4

#define PARTING_TRIALS 16

/* Phase 0 is the end of the major axis; its sign picks the side. */
static HtmVec point_at(const HtmSlicedEllipse *e, double phase)
{
    double c = cos(phase), s = sin(phase);
    HtmVec offset = htm_add(htm_scale(e->frame.along, e->sin_major * c),
                            htm_scale(e->frame.across, e->sin_minor * s));
    return htm_add(htm_scale(e->frame.center, hypot(e->cos_major * c, e->cos_minor * s)), offset);
}

/* The side towards phase pi of the great circle across the major axis at a phase. */
static HtmCap wall_at(const HtmSlicedEllipse *e, double phase)
{
    double height = hypot(e->cos_major * cos(phase), e->cos_minor * sin(phase));
    return htm_cap_short_of(e->frame.center, e->frame.along,
                            atan2(e->sin_major * cos(phase), height));
}

/* The cap whose circle meets the curve at two phases and midway, and whether it keeps close. */
static bool fit_cap(const HtmSlicedEllipse *e, double from, double to, HtmCap *cap)
{
    HtmVec middle = point_at(e, 0.5 * (from + to));
    HtmVec start = point_at(e, from), end = point_at(e, to);
    HtmVec axis = htm_circle_axis_through(end, middle, start);
    if (!htm_xyz_to_vec(axis.x, axis.y, axis.z, &axis))
        axis = middle;
    *cap = htm_cap_through(axis, middle);
    for (int i = 0; i < 2; i++) {
        HtmVec point = point_at(e, from + (to - from) * (i == 0 ? 0.2 : 0.8));
        if (fabs(htm_cap_excess(cap, point)) > e->tolerance_rad * cap->sine)
            return false;
    }
    return true;
}

/* Fits the slice's circle on one side, or on both, and says whether it needs no more halving. */
static bool fit_slice(const HtmSlicedEllipse *e, double from, double to, int halvings,
                      bool has_both_sides, HtmCap *caps, int32_t *count)
{
    if (halvings < 3)
        return false;
    bool is_close;
    *count = 1;
    if (from == 0)
        is_close = fit_cap(e, -to, to, caps);
    else if (to == HTM_PI)
        is_close = fit_cap(e, from, 2 * HTM_PI - from, caps);
    else
        is_close = fit_cap(e, from, to, caps) &&
                   (!has_both_sides || fit_cap(e, -to, -from, &caps[(*count)++]));
    return is_close || halvings >= MAX_HALVINGS;
}

static HtmStatus visit_between(const HtmSlicedEllipse *e, double from, double to, int halvings,
                               HtmSliceVisitor *visit, void *user)
{
    HtmCap caps[4];
    int32_t count;
    if (!fit_slice(e, from, to, halvings, true, caps, &count)) {
        HTM_TRY(visit_between(e, from, 0.5 * (from + to), halvings + 1, visit, user));
        return visit_between(e, 0.5 * (from + to), to, halvings + 1, visit, user);
    }
    if (from != 0)
        caps[count++] = wall_at(e, from);
    if (to != HTM_PI)
        caps[count++] = htm_cap_complement(wall_at(e, to));
    return visit(user, caps, count);
}

HtmStatus htm_ellipse_visit_slices(const HtmSlicedEllipse *e, HtmSliceVisitor *visit, void *user)
{
    return visit_between(e, 0, HTM_PI, 0, visit, user);
}

HtmStatus htm_ellipse_prepare(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                              double semi_minor_deg, double angle_deg, HtmSlicedEllipse *result)
{
    HtmLocalFrame frame;
    HTM_TRY(htm_local_frame(ctx, ra_deg, dec_deg, angle_deg, &frame));
    if (!(semi_minor_deg >= 0 && semi_minor_deg <= semi_major_deg && semi_major_deg < 90))
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "an ellipse needs 0 <= semi-minor axis <= semi-major axis < 90 degrees, "
                        "and these are %g and %g",
                        semi_minor_deg, semi_major_deg);
    double major = semi_major_deg * HTM_RAD_PER_DEG, minor = semi_minor_deg * HTM_RAD_PER_DEG;
    *result = (HtmSlicedEllipse){.bound = {frame.center, fmin(major * (1 + HAIR), 2)},
                                 .frame = frame,
                                 .sin_major = sin(major),
                                 .cos_major = cos(major),
                                 .sin_minor = sin(minor),
                                 .cos_minor = cos(minor),
                                 .tolerance_rad = fmax(SAMPLED_TOLERANCE * minor, HTM_SNAP_RAD)};
    return HTM_OK;
}

/* Of the sector from the centre to the arcs of one side. */
static double sector_area_sr(const HtmSlicedEllipse *e, double from, double to, int halvings,
                             int32_t *slice_count)
{
    HtmArc arc;
    int32_t count;
    if (!fit_slice(e, from, to, halvings, false, &arc.cap, &count))
        return sector_area_sr(e, from, 0.5 * (from + to), halvings + 1, slice_count) +
               sector_area_sr(e, 0.5 * (from + to), to, halvings + 1, slice_count);
    ++*slice_count;
    arc.start = point_at(e, to);
    arc.end = point_at(e, from);
    arc.sweep_rad = htm_arc_sweep_between(&arc, arc.start, arc.end);
    return htm_triangle_area_sr(e->frame.center, arc.start, arc.end) +
           htm_arc_segment_area_sr(&arc);
}

double htm_ellipse_area_sr(const HtmSlicedEllipse *e, int32_t *slice_count)
{
    *slice_count = 0;
    double quarter_sr = sector_area_sr(e, 0, HTM_PI / 2, 1, slice_count);
    *slice_count *= 2;
    return 4 * quarter_sr;
}

/* Whether the point is within the projected ellipse, scaled about its centre. */
static bool is_within(const HtmSlicedEllipse *e, HtmVec point, double scale)
{
    HtmVec offset = htm_sub(point, e->frame.center);
    double x = htm_dot(offset, e->frame.along) * e->cos_major / e->sin_major;
    double y = htm_dot(offset, e->frame.across) * e->cos_minor / e->sin_minor;
    double z = htm_dot(point, e->frame.center) * scale;
    return z > 0 && x * x + y * y <= z * z;
}

bool htm_ellipse_reaches(const HtmSlicedEllipse *e, HtmVec point, double reach_rad)
{
    if (!is_within(e, point, 1 + HAIR))
        return false;
    if (is_within(e, point, 1 - HAIR))
        return true;
    HtmCap caps[2];
    int32_t count;
    double from = 0, to = HTM_PI;
    for (int halvings = 0; !fit_slice(e, from, to, halvings, true, caps, &count); halvings++) {
        double middle = 0.5 * (from + to);
        HtmCap wall = wall_at(e, middle);
        *(htm_cap_overshoot(&wall, point) <= 0 ? &from : &to) = middle;
    }
    for (int32_t i = 0; i < count; i++)
        if (htm_cap_overshoot(&caps[i], point) > reach_rad * caps[i].sine)
            return false;
    return true;
}

/* By how much of itself to scale the ellipse, to move its edge by a hair and at least the pad. */
static double margin_for(const HtmSlicedEllipse *e, double pad_rad)
{
    return HAIR + 1.1 * pad_rad / e->sin_minor;
}

/* How far the projected ellipse, with its margin, extends along a vector. */
static double extent_along(const HtmSlicedEllipse *e, HtmVec direction, double pad_rad)
{
    return (1 + margin_for(e, pad_rad)) *
           hypot(htm_dot(direction, e->frame.along) * e->sin_major / e->cos_major,
                 htm_dot(direction, e->frame.across) * e->sin_minor / e->cos_minor);
}

/* Whether the whole ellipse is on the side of a great circle that the normal points away from. */
static bool is_behind(const HtmSlicedEllipse *e, HtmVec normal, double pad_rad)
{
    return htm_dot(normal, e->frame.center) + extent_along(e, normal, pad_rad) < 0;
}

/* Whether a tangent to the ellipse, square to a direction, has all the corners beyond it. */
static bool are_beyond(const HtmSlicedEllipse *e, HtmVec direction, const HtmVec *corners,
                       double pad_rad)
{
    double extent = extent_along(e, direction, pad_rad);
    for (int i = 0; i < 3; i++)
        if (!(htm_dot(htm_sub(corners[i], e->frame.center), direction) >
              extent * htm_dot(corners[i], e->frame.center)))
            return false;
    return true;
}

/* The outward normal of the curve where the line from the centre to a point meets it. */
static HtmVec normal_toward(const HtmSlicedEllipse *e, HtmVec point)
{
    HtmVec offset = htm_sub(point, e->frame.center);
    double ratio = e->sin_minor * e->cos_major / (e->sin_major * e->cos_minor);
    return htm_add(htm_scale(e->frame.along, htm_dot(offset, e->frame.along) * ratio * ratio),
                   htm_scale(e->frame.across, htm_dot(offset, e->frame.across)));
}

bool htm_ellipses_may_meet(const HtmSlicedEllipse *a, const HtmSlicedEllipse *b)
{
    if (!htm_balls_may_meet(&a->bound, &b->bound))
        return false;
    for (int i = 0; i < PARTING_TRIALS; i++) {
        double turn = 2 * HTM_PI * i / PARTING_TRIALS;
        HtmVec direction =
            htm_add(htm_scale(a->frame.along, cos(turn)), htm_scale(a->frame.across, sin(turn)));
        if (is_behind(b,
                      htm_sub(htm_scale(a->frame.center, extent_along(a, direction, 0)), direction),
                      0))
            return false;
    }
    return true;
}

bool htm_ellipse_holds_triangle(const HtmSlicedEllipse *e, const HtmVec *corners, double pad_rad)
{
    double scale = 1 - margin_for(e, pad_rad);
    return is_within(e, corners[0], scale) && is_within(e, corners[1], scale) &&
           is_within(e, corners[2], scale);
}

/* A triangle and a circle that are apart are parted by an edge, or by the tangent facing a corner.
 */
bool htm_ellipse_may_meet_triangle(const HtmSlicedEllipse *e, const HtmVec *corners, double pad_rad)
{
    for (int i = 0; i < 3; i++) {
        HtmVec from = corners[i], to = corners[(i + 1) % 3];
        if (is_behind(e, htm_cross(htm_add(from, to), htm_sub(to, from)), pad_rad) ||
            are_beyond(e, normal_toward(e, from), corners, pad_rad))
            return false;
    }
    return true;
}
