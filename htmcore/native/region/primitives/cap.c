#include "region/primitives/cap.h"

#include "base/runtime.h"
#include "region/primitives/cap_inline.h"

HtmCap htm_cap_from_versine(HtmVec axis, double versine, bool is_complement)
{
    if (versine > 1) {
        axis = htm_negate(axis);
        versine = 2 - versine;
        is_complement = !is_complement;
    }
    versine = versine > 0 ? versine : 0;
    axis = htm_add(axis, (HtmVec){0, 0, 0}); /* no negative zeros: equal circles get equal bits */
    return (HtmCap){axis, versine, sqrt(versine * (2 - versine)), is_complement};
}

HtmCap htm_cap_from_radius(HtmVec center, double radius_deg)
{
    bool is_large = radius_deg > 90;
    double angle_deg = is_large ? 180 - radius_deg : radius_deg;
    double half_sine = angle_deg > 0 ? sin(0.5 * angle_deg * HTM_RAD_PER_DEG) : 0;
    double versine = angle_deg == 90 ? 1 : fmin(2 * half_sine * half_sine, 1);
    return htm_cap_from_versine(is_large ? htm_negate(center) : center, versine, is_large);
}

HtmCap htm_cap_from_offset(HtmVec normal, double offset)
{
    return offset < 0 ? htm_cap_from_versine(htm_negate(normal), 1 + offset, true)
                      : htm_cap_from_versine(normal, 1 - offset, false);
}

HtmStatus htm_require_circle(HtmContext *ctx, double ra_deg, double dec_deg, double radius_deg,
                             HtmCap *cap)
{
    HtmVec center;
    HTM_TRY(htm_require_radec(ctx, ra_deg, dec_deg, &center));
    if (isnan(radius_deg))
        return htm_fail(ctx, HTM_ERR_VALUE, "the radius is not a number");
    if (radius_deg < 0)
        return htm_fail(ctx, HTM_ERR_VALUE, "the radius is negative");
    *cap = htm_cap_from_radius(center, radius_deg);
    return HTM_OK;
}

HtmStatus htm_require_halfspace(HtmContext *ctx, double x, double y, double z, double offset,
                                HtmCap *cap)
{
    HtmVec normal;
    if (!htm_xyz_to_vec(x, y, z, &normal))
        return htm_fail(ctx, HTM_ERR_VALUE, "the normal (%g, %g, %g) is zero or not finite", x, y,
                        z);
    if (!isfinite(offset))
        return htm_fail(ctx, HTM_ERR_VALUE, "the halfspace's offset is not finite");
    *cap = htm_cap_from_offset(normal, offset);
    return HTM_OK;
}

HtmVec htm_cap_center(const HtmCap *cap)
{
    return cap->is_complement ? htm_sub((HtmVec){0, 0, 0}, cap->axis) : cap->axis;
}

double htm_cap_offset(const HtmCap *cap)
{
    return cap->is_complement ? cap->versine - 1 : 1 - cap->versine;
}

double htm_cap_radius_rad(const HtmCap *cap)
{
    return atan2(cap->sine, htm_cap_offset(cap));
}

double htm_cap_area_sr(const HtmCap *cap)
{
    return 2 * HTM_PI * (cap->is_complement ? 2 - cap->versine : cap->versine);
}
