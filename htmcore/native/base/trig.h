/*
 * Correctly rounded sines and cosines. A platform's own differ in the last bit, which would move
 * a point on an edge into another trixel when a database is restored elsewhere.
 */
#ifndef HTM_BASE_TRIG_H
#define HTM_BASE_TRIG_H

#include "base/angles.h"

#include <stdbool.h>
#include <stdint.h>

typedef double HtmPair __attribute__((vector_size(16)));

/* The sine of each half degree from 0 to 540 degrees: its leading 26 bits, and the rest. */
extern const double htm_half_degree_sines[1081][2];

/* The sine and cosine of 2^-27 to 7 radians, from 192-bit series. */
HtmPair htm_sincos_by_series(double angle_rad);

/* The sine and cosine of the double `angle_deg * HTM_RAD_PER_DEG`, for at most 360 degrees. */
static inline HtmPair htm_sincos_deg(double angle_deg)
{
    /* pi / 360 in two parts. The first has 43 bits, so its multiples are exact. */
    const double step_leading = 0x1.1df46a2529c00p-7, step_rest = 0x1.3915c1d8becddp-51;

    /* The angle is a whole number of steps plus r, whose leading 26 bits are r_leading. */
    double size_deg = fabs(angle_deg), angle = size_deg * HTM_RAD_PER_DEG;
    int step = (int)(2 * size_deg + 0.5);
    double r_exact = angle - step * step_leading, r_rest = step * -step_rest;
    double r = r_exact + r_rest, r2 = r * r;
    double spread = r_exact * 0x1.0000002p27, r_leading = spread - (spread - r_exact);
    r_rest += r_exact - r_leading;

    /* Both functions are value * cos r + slope * sin r. `sum` has the leading terms. */
    const double (*row)[2] = htm_half_degree_sines + step;
    HtmPair value = {row[0][0], row[180][0]}, value_rest = {row[0][1], row[180][1]};
    HtmPair slope = {row[180][0], row[360][0]}, slope_rest = {row[180][1], row[360][1]};
    HtmPair product = slope * r_leading, sum = value + product;
    HtmPair small = (value - sum + product) + (value_rest + slope * r_rest + slope_rest * r);
    double cosine_less_1 = r2 * (-1.0 / 2 + r2 * (1.0 / 24 - r2 * (1.0 / 720)));
    double sine_less_r = r * r2 * (-1.0 / 6 + r2 * (1.0 / 120 - r2 * (1.0 / 5040)));
    HtmPair tail =
        small + ((value + value_rest) * cosine_less_1 + (slope + slope_rest) * sine_less_r);

    /*
     * The curved terms, at most 1.2 r^2 of the sum, carry ten roundings. The small ones, 2^-24 of
     * it, carry eight. The rest of the error is the reduction's. If all of it cannot change the
     * rounding, the result stands: that fails once in some 3,000 calls.
     */
    HtmPair magnitude = {fabs(sum[0]), fabs(sum[1])};
    HtmPair error = magnitude * (r2 * 0x1p-49 + 0x1p-72) + step * 0x1p-98;
    HtmPair result = sum + (tail - error), above = sum + (tail + error);
    if (__builtin_expect((result[0] != above[0]) | (result[1] != above[1]), 0))
        result = htm_sincos_by_series(angle);
    return result * (HtmPair){copysign(1, angle_deg), 1};
}

#endif
