/*
 * A test of a point against a circle, straight from their degrees. It costs a tenth of the exact
 * test's two vectors, and answers only where that test, and any that rounds otherwise, must agree.
 */
#ifndef HTM_SEARCH_ROUGH_CIRCLE_H
#define HTM_SEARCH_ROUGH_CIRCLE_H

#include "base/trig.h"

/* Each of the four sines in a product is within 3.6e-6 of itself. This is over twice their sum. */
#define HTM_ROUGH_SHARE 4e-5

/* With the share, it leaves open all within 1e-12 rad of the edge: 100 times any test's slack. */
#define HTM_ROUGH_HAVERSINE 1e-20

typedef struct HtmRoughCircle {
    double ra_deg, dec_deg; /* a possible position */
    double haversine;       /* of the radius, which is the circle's share of the sky */
} HtmRoughCircle;

/* For angles of at most 90 degrees. */
static inline HtmPair htm_rough_sines(HtmPair angles_deg)
{
    HtmPair x = angles_deg * HTM_RAD_PER_DEG, x2 = x * x, x4 = x2 * x2;
    return x *
           ((1 - x2 * (1.0 / 6)) + x4 * ((1.0 / 120 - x2 * (1.0 / 5040)) + x4 * (1.0 / 362880)));
}

/* Negative inside, and positive outside. 0 near the edge, and for any unusual position. */
static inline int htm_rough_side(const HtmRoughCircle *circle, double ra_deg, double dec_deg)
{
    HtmPair to_pole_deg = {90 - fabs(dec_deg), 90 - fabs(circle->dec_deg)};
    double east_deg = fabs(ra_deg - circle->ra_deg), west_deg = fabs(360 - east_deg);
    if (!(fabs(ra_deg) <= 360 && fabs(circle->ra_deg) <= 360 && east_deg <= 540 &&
          to_pole_deg[0] >= 0 && to_pole_deg[1] >= 0))
        return 0;
    HtmPair apart_deg = {dec_deg - circle->dec_deg, east_deg < west_deg ? east_deg : west_deg};
    HtmPair halves = htm_rough_sines(0.5 * apart_deg), rings = htm_rough_sines(to_pole_deg);
    halves *= halves;
    double haversine = halves[0] + halves[1] * (rings[0] * rings[1]);
    double doubt = HTM_ROUGH_SHARE * haversine + HTM_ROUGH_HAVERSINE;
    return (haversine - doubt > circle->haversine) - (haversine + doubt < circle->haversine);
}

#endif
