#include "search/ellipse.h"

#include "base/runtime.h"
#include "region/primitives/cap_inline.h"
#include "search/tangent.h"

/* Far more than the algebra snaps, so that the strip of a line keeps its width. */
#define STRIP_MARGIN_DEG 1e-6

HtmStatus htm_require_ellipse_axes(HtmContext *ctx, double semi_major_deg, double semi_minor_deg,
                                   double angle_deg)
{
    if (!(semi_major_deg >= 0 && semi_major_deg < 90))
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "the semi-major axis %g is not from 0 to under 90 degrees", semi_major_deg);
    if (!(semi_minor_deg >= 0 && semi_minor_deg <= semi_major_deg))
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "the semi-minor axis %g is not from 0 to the semi-major axis %g",
                        semi_minor_deg, semi_major_deg);
    if (!isfinite(angle_deg))
        return htm_fail(ctx, HTM_ERR_VALUE, "the position angle is not finite");
    return HTM_OK;
}

/* The slack also keeps a semi-axis of zero from dividing by zero. */
static HtmVec scaled_axis(const HtmTangentFrame *frame, double north, double east,
                          double semi_axis_deg)
{
    double angle_rad = fmin(semi_axis_deg * HTM_RAD_PER_DEG + HTM_BOUNDARY_SLACK_RAD, HTM_PI / 2);
    HtmVec direction = htm_add(htm_scale(frame->north, north), htm_scale(frame->east, east));
    return htm_scale(direction, 1 / tan(angle_rad));
}

HtmEllipse htm_ellipse_make(double ra_deg, double dec_deg, double semi_major_deg,
                            double semi_minor_deg, double angle_deg)
{
    HtmTangentFrame frame = {0};
    HtmVec turn = {0}; /* the angle's cosine and sine, exact at right angles */
    htm_tangent_frame(ra_deg, dec_deg, &frame);
    htm_radec_to_vec(angle_deg, 0, &turn);
    return (HtmEllipse){frame.center, scaled_axis(&frame, turn.x, turn.y, semi_major_deg),
                        scaled_axis(&frame, -turn.y, turn.x, semi_minor_deg)};
}

void htm_ellipse_strip(double ra_deg, double dec_deg, double semi_major_deg, double semi_minor_deg,
                       double angle_deg, HtmCap *caps)
{
    HtmEllipse ellipse =
        htm_ellipse_make(ra_deg, dec_deg, semi_major_deg, semi_minor_deg, angle_deg);
    HtmVec across = htm_normalize(ellipse.minor_axis);
    double side_radius_deg = 90 + semi_minor_deg + STRIP_MARGIN_DEG;
    caps[0] = htm_cap_from_radius(ellipse.center, semi_major_deg + STRIP_MARGIN_DEG);
    caps[1] = htm_cap_from_radius(across, side_radius_deg);
    caps[2] = htm_cap_from_radius(htm_negate(across), side_radius_deg);
}

bool htm_ellipse_contains(const HtmEllipse *ellipse, HtmVec point)
{
    HtmVec offset = htm_sub(point, ellipse->center);
    double along = htm_dot(offset, ellipse->major_axis);
    double across = htm_dot(offset, ellipse->minor_axis);
    double height = htm_dot(point, ellipse->center);
    return height > 0 && along * along + across * across <= height * height;
}
