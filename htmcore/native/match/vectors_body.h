/*
 * Unit vectors and the angles between them, in lanes, with the bits of htm_radec_to_vec and
 * htm_angle_rad. Each result comes with a bound on its error. The few whose rounding that leaves in
 * doubt go to those functions. Include base/lanes.h first.
 */
#include "base/trig.h"
#include "match/walk.h"

#include <string.h>

LANES_INLINE Lanes lanes_load(const double *values)
{
    Lanes lanes;
    memcpy(&lanes, values, sizeof lanes);
    return lanes;
}

/* Half of htm_sincos_deg, step for step, so that its bound holds; NaN where in doubt. */
LANES_INLINE Lanes rotated(Lanes value, Lanes value_rest, Lanes slope, Lanes slope_rest, Lanes step,
                           Lanes angle)
{
    Lanes r_exact = angle - step * 0x1.1df46a2529c00p-7, r_rest = step * -0x1.3915c1d8becddp-51;
    Lanes r = r_exact + r_rest, r2 = r * r;
    Lanes spread = r_exact * 0x1.0000002p27, r_leading = spread - (spread - r_exact);
    r_rest += r_exact - r_leading;

    Lanes product = slope * r_leading, sum = value + product;
    Lanes small = (value - sum + product) + (value_rest + slope * r_rest + slope_rest * r);
    Lanes cosine_less_1 = r2 * (-1.0 / 2 + r2 * (1.0 / 24 - r2 * (1.0 / 720)));
    Lanes sine_less_r = r * r2 * (-1.0 / 6 + r2 * (1.0 / 120 - r2 * (1.0 / 5040)));
    Lanes tail =
        small + ((value + value_rest) * cosine_less_1 + (slope + slope_rest) * sine_less_r);
    Lanes error = lanes_abs(sum) * (r2 * 0x1p-49 + 0x1p-72) + step * 0x1p-98;
    Lanes result = sum + (tail - error), above = sum + (tail + error);
    return lanes_select(lanes_at_least(result, above), result, lanes_of(NAN));
}

/* For angles from 0 to 360 degrees. */
LANES_INLINE void batch_sincos(const double *angles_deg, double *sines, double *cosines)
{
    double steps[HTM_MATCH_BATCH], table[4][HTM_MATCH_BATCH];
    for (int i = 0; i < HTM_MATCH_BATCH; i++) {
        int step = (int)(2 * angles_deg[i] + 0.5);
        const double (*row)[2] = htm_half_degree_sines + step;
        steps[i] = step;
        table[0][i] = row[0][0];
        table[1][i] = row[0][1];
        table[2][i] = row[180][0];
        table[3][i] = row[180][1];
    }
    for (int i = 0; i < HTM_MATCH_BATCH; i += HTM_LANE_COUNT) {
        Lanes step = lanes_load(steps + i), angle = lanes_load(angles_deg + i) * HTM_RAD_PER_DEG;
        Lanes s = lanes_load(table[0] + i), s_rest = lanes_load(table[1] + i);
        Lanes c = lanes_load(table[2] + i), c_rest = lanes_load(table[3] + i);
        Lanes sine = rotated(s, s_rest, c, c_rest, step, angle);
        Lanes cosine = rotated(c, c_rest, -s, -s_rest, step, angle);
        memcpy(sines + i, &sine, sizeof sine);
        memcpy(cosines + i, &cosine, sizeof cosine);
    }
}

LANES_TARGET static void batch_vectors(const double *ra_deg, const double *dec_deg,
                                       double (*at)[HTM_MATCH_BATCH])
{
    double angles_deg[2][HTM_MATCH_BATCH], sines[2][HTM_MATCH_BATCH], cosines[2][HTM_MATCH_BATCH];
    for (int i = 0; i < HTM_MATCH_BATCH; i += HTM_LANE_COUNT) {
        Lanes ra = lanes_load(ra_deg + i), size = lanes_abs(lanes_load(dec_deg + i));
        Lanes turned = ra + 360;
        LaneMask turns_exactly = lanes_at_least(lanes_of(0), lanes_abs(turned - 360 - ra));
        ra = lanes_select(lanes_at_least(lanes_of(0), ra) & turns_exactly, turned, ra);
        /* Any other position stands on the meridian 0, which like each axis is left undecided. */
        LaneMask is_ordinary = lanes_at_least(ra, lanes_of(0)) & lanes_at_least(lanes_of(360), ra) &
                               lanes_at_least(lanes_of(90), size) &
                               ~lanes_at_least(size, lanes_of(90));
        ra = lanes_select(is_ordinary, ra, lanes_of(0));
        size = lanes_select(is_ordinary, size, lanes_of(0));
        memcpy(angles_deg[0] + i, &ra, sizeof ra);
        memcpy(angles_deg[1] + i, &size, sizeof size);
    }
    for (int axis = 0; axis < 2; axis++)
        batch_sincos(angles_deg[axis], sines[axis], cosines[axis]);
    for (int i = 0; i < HTM_MATCH_BATCH; i += HTM_LANE_COUNT) {
        Lanes ra = lanes_load(angles_deg[0] + i), across = lanes_load(cosines[1] + i);
        Lanes off_axis = ra - 90 * (ra * (1.0 / 90) + LANES_ROUNDER - LANES_ROUNDER);
        LaneMask is_on_axis = lanes_at_least(lanes_of(0), lanes_abs(off_axis));
        Words sign = (Words)lanes_load(dec_deg + i) >> 63 << 63;
        Lanes x = lanes_load(cosines[0] + i) * across, y = lanes_load(sines[0] + i) * across;
        Lanes z = (Lanes)((Words)lanes_load(sines[1] + i) ^ sign);
        x = lanes_select(lanes_at_least(lanes_of(1), lanes_abs(y * z)) & ~is_on_axis, x,
                         lanes_of(NAN));
        memcpy(at[0] + i, &x, sizeof x);
        memcpy(at[1] + i, &y, sizeof y);
        memcpy(at[2] + i, &z, sizeof z);
    }
}

/*
 * Angles must have the bits of htm_angle_rad, and so of the C library's atan2. Under 1/16, glibc's
 * is within 2^-60 of the truth before its last rounding. So where twice that, and this series' own
 * error, cannot change the rounding, the two agree. Other libraries promise less.
 */
LANES_TARGET static void batch_angles(const HtmAngleBatch *batch, int count, double *angles_rad)
{
#if defined(__GLIBC__) && HTM_LANE_COUNT > 2
    static const double terms[8] = {-1.0 / 3,  1.0 / 5,  -1.0 / 7,  1.0 / 9,
                                    -1.0 / 11, 1.0 / 13, -1.0 / 15, 1.0 / 17};
    for (int i = 0; i < count; i += HTM_LANE_COUNT) {
        Lanes apart2 = {0}, together2 = {0};
#pragma GCC unroll 3
        for (int axis = 0; axis < 3; axis++) {
            Lanes a = lanes_load(batch->a[axis] + i), b = lanes_load(batch->b[axis] + i);
            apart2 += (a - b) * (a - b);
            together2 += (a + b) * (a + b);
        }
        Lanes y = lanes_sqrt(apart2), x = lanes_sqrt(together2), u = y / x, u2 = u * u;
        Lanes tail = lanes_multiply_add(-u, x, y) / x + u * u2 * lanes_series(u2, terms);
        Lanes error = u * (0x1p-59 + u2 * 0x1p-49);
        Lanes result = u + (tail - error), above = u + (tail + error);
        LaneMask is_sure = lanes_at_least(result, above) & lanes_at_least(lanes_of(1.0 / 32), u);
        result = lanes_select(is_sure, 2 * result, lanes_of(NAN));
        memcpy(angles_rad + i, &result, sizeof result);
    }
#else
    for (int i = 0; i < count; i++)
        angles_rad[i] = NAN;
#endif
    for (int i = 0; i < count; i++)
        if (isnan(angles_rad[i]))
            angles_rad[i] = htm_angle_rad((HtmVec){batch->a[0][i], batch->a[1][i], batch->a[2][i]},
                                          (HtmVec){batch->b[0][i], batch->b[1][i], batch->b[2][i]});
}
