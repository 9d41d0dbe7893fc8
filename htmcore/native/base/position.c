#include "base/runtime.h"
#include "base/trig.h"
#include "base/vec.h"

/* A declination this far past a pole is rounding, and stands for the pole. */
#define POLE_ROUNDING_DEG 1e-9

/* Brings RA into 0 to 360 wherever that is exact, so that one place has one vector. */
static double wrap_ra(double ra_deg)
{
    if (!(fabs(ra_deg) < 360))
        ra_deg = fmod(ra_deg, 360);
    double turned = ra_deg + 360;
    return ra_deg < 0 && turned - 360 == ra_deg ? turned : ra_deg;
}

/* These bits are part of the definition of an id. */
bool htm_radec_to_vec(double ra_deg, double dec_deg, HtmVec *unit)
{
    if (!(ra_deg >= 0 && ra_deg < 360 && fabs(dec_deg) < 90)) {
        if (!isfinite(ra_deg) || !(fabs(dec_deg) <= 90 + POLE_ROUNDING_DEG))
            return false;
        if (fabs(dec_deg) >= 90) {
            *unit = (HtmVec){0, 0, copysign(1, dec_deg)};
            return true;
        }
        ra_deg = wrap_ra(ra_deg);
    }
    static const HtmPair on_axes[4] = {{0, 1}, {1, 0}, {0, -1}, {-1, 0}};
    int quadrant = (int)(ra_deg * (1.0 / 90) + 0.5);
    HtmPair ra = ra_deg == 90 * quadrant ? on_axes[quadrant & 3] : htm_sincos_deg(ra_deg);
    HtmPair dec = htm_sincos_deg(dec_deg);
    *unit = (HtmVec){ra[1] * dec[1], ra[0] * dec[1], dec[0]};
    return true;
}

HtmStatus htm_require_radec(HtmContext *ctx, double ra_deg, double dec_deg, HtmVec *unit)
{
    if (htm_radec_to_vec(ra_deg, dec_deg, unit))
        return HTM_OK;
    if (!isfinite(ra_deg) || !isfinite(dec_deg))
        return htm_fail(ctx, HTM_ERR_VALUE, "position (%g, %g) is not finite", ra_deg, dec_deg);
    bool fits_swapped = fabs(ra_deg) <= 90 && fabs(dec_deg) <= 360;
    return htm_fail(ctx, HTM_ERR_VALUE, "declination %.12g is outside -90 to 90 degrees%s", dec_deg,
                    fits_swapped ? "; are the two coordinates swapped?" : "");
}

bool htm_xyz_to_vec(double x, double y, double z, HtmVec *unit)
{
    if (!isfinite(x) || !isfinite(y) || !isfinite(z) || (x == 0 && y == 0 && z == 0))
        return false;
    HtmVec v = {x, y, z};
    double length2 = htm_dot(v, v);
    if (length2 < 1e-200 || length2 > 1e200) {
        double largest = fmax(fabs(x), fmax(fabs(y), fabs(z)));
        v = (HtmVec){x / largest, y / largest, z / largest};
        length2 = htm_dot(v, v);
    }
    *unit = fabs(length2 - 1) <= 0x1p-51 ? v : htm_normalize(v);
    return true;
}

void htm_vec_to_radec(HtmVec unit, double *ra_deg, double *dec_deg)
{
    double ra = unit.x == 0 && unit.y == 0 ? 0 : atan2(unit.y, unit.x) * HTM_DEG_PER_RAD;
    if (ra < 0)
        ra += 360;
    *ra_deg = ra >= 360 ? 0 : ra + 0.0;
    *dec_deg = atan2(unit.z, hypot(unit.x, unit.y)) * HTM_DEG_PER_RAD;
}

double htm_angle_rad(HtmVec a, HtmVec b)
{
    return 2 * atan2(htm_length(htm_sub(a, b)), htm_length(htm_add(a, b)));
}
