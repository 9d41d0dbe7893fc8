#include "search/motion.h"

#include "search/tangent.h"

#define RAD_PER_MAS (HTM_RAD_PER_DEG / 3.6e6)

static double displacement_rad(double motion_mas_yr, double years)
{
    return (isnan(motion_mas_yr) ? 0 : motion_mas_yr) * RAD_PER_MAS * years;
}

bool htm_propagate(double *ra_deg, double *dec_deg, double pm_ra_mas_yr, double pm_dec_mas_yr,
                   double years)
{
    HtmTangentFrame frame;
    if (!htm_tangent_frame(*ra_deg, *dec_deg, &frame))
        return false;
    double east_rad = displacement_rad(pm_ra_mas_yr, years);
    double north_rad = displacement_rad(pm_dec_mas_yr, years);
    if (east_rad == 0 && north_rad == 0)
        return true;

    HtmVec step = htm_add(htm_scale(frame.east, east_rad), htm_scale(frame.north, north_rad));
    HtmVec moved = htm_add(frame.center, step);
    if (!htm_xyz_to_vec(moved.x, moved.y, moved.z, &moved))
        return false;
    htm_vec_to_radec(moved, ra_deg, dec_deg);
    return true;
}
