/* An ellipse as slabs across its major axis, each closed by circles through points of the curve. */
#include "region/convexes/builder.h"
#include "region/convexes/stitch.h"
#include "region/shapes/boxes.h"
#include "region/shapes/shapes.h"

/* Of the semi-minor axis. The stated tolerance is twice this, as the error is only sampled. */
#define SAMPLED_TOLERANCE 5e-7
#define MAX_HALVINGS 40

typedef struct Ellipse {
    HtmLocalFrame frame;
    double sin_major, cos_major, sin_minor, cos_minor;
    double tolerance_rad;
    HtmBuilder *builder;
} Ellipse;

/* Phase 0 is the end of the major axis; its sign picks the side. */
static HtmVec point_at(const Ellipse *e, double phase)
{
    double c = cos(phase), s = sin(phase);
    HtmVec offset = htm_add(htm_scale(e->frame.along, e->sin_major * c),
                            htm_scale(e->frame.across, e->sin_minor * s));
    return htm_add(htm_scale(e->frame.center, hypot(e->cos_major * c, e->cos_minor * s)), offset);
}

/* The side towards phase pi of the great circle across the major axis at a phase. */
static HtmCap wall_at(const Ellipse *e, double phase)
{
    double height = hypot(e->cos_major * cos(phase), e->cos_minor * sin(phase));
    return htm_cap_short_of(e->frame.center, e->frame.along,
                            atan2(e->sin_major * cos(phase), height));
}

/* The cap whose circle meets the curve at two phases and midway, and whether it keeps close. */
static bool fit_cap(const Ellipse *e, double from, double to, HtmCap *cap)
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

static HtmStatus add_slabs(const Ellipse *e, double from, double to, int halvings)
{
    HtmCap caps[4];
    int32_t count = 0;
    bool is_close;
    if (from == 0 || to == HTM_PI) {
        is_close = from == 0 ? fit_cap(e, -to, to, &caps[count++])
                             : fit_cap(e, from, 2 * HTM_PI - from, &caps[count++]);
    } else {
        is_close = fit_cap(e, from, to, &caps[count++]) && fit_cap(e, -to, -from, &caps[count++]);
    }
    if ((!is_close || halvings < 3) && halvings < MAX_HALVINGS) {
        HTM_TRY(add_slabs(e, from, 0.5 * (from + to), halvings + 1));
        return add_slabs(e, 0.5 * (from + to), to, halvings + 1);
    }
    if (from != 0)
        caps[count++] = wall_at(e, from);
    if (to != HTM_PI)
        caps[count++] = htm_cap_complement(wall_at(e, to));
    return htm_builder_add_caps(e->builder, caps, count);
}

HtmStatus htm_shape_ellipse(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                            double semi_minor_deg, double angle_deg, HtmRegion **result)
{
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    double major = semi_major_deg * HTM_RAD_PER_DEG, minor = semi_minor_deg * HTM_RAD_PER_DEG;
    Ellipse ellipse = {.sin_major = sin(major),
                       .cos_major = cos(major),
                       .sin_minor = sin(minor),
                       .cos_minor = cos(minor),
                       .tolerance_rad = fmax(SAMPLED_TOLERANCE * minor, HTM_SNAP_RAD),
                       .builder = &builder};
    HTM_TRY(htm_local_frame(ctx, ra_deg, dec_deg, angle_deg, &ellipse.frame));
    if (!(semi_minor_deg >= 0 && semi_minor_deg <= semi_major_deg && semi_major_deg < 90))
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "an ellipse needs 0 <= semi-minor axis <= semi-major axis < 90 degrees, "
                        "and these are %g and %g",
                        semi_minor_deg, semi_major_deg);
    if (semi_minor_deg == semi_major_deg) {
        HtmCap circle = htm_cap_from_radius(ellipse.frame.center, semi_major_deg);
        HTM_TRY(htm_builder_add_caps(&builder, &circle, 1));
    } else if (minor > 100 * HTM_SNAP_RAD) {
        HTM_TRY(add_slabs(&ellipse, 0, HTM_PI, 0));
    }
    return htm_builder_close(&builder, false, result);
}
