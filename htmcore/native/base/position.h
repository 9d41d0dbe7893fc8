/* Positions on the sphere, as degrees and as unit vectors. */
#ifndef HTM_BASE_POSITION_H
#define HTM_BASE_POSITION_H

#include "base/context.h"

typedef struct HtmVec {
    double x, y, z;
} HtmVec;

/* A row's position. False when it is impossible: not finite, or past a pole beyond rounding. */
bool htm_radec_to_vec(double ra_deg, double dec_deg, HtmVec *unit);

/* A shape's or search centre's position: an impossible one is an error that names the cause. */
HtmStatus htm_require_radec(HtmContext *ctx, double ra_deg, double dec_deg, HtmVec *unit);

/* Scales any vector to unit length. False when it is zero or not finite. */
bool htm_xyz_to_vec(double x, double y, double z, HtmVec *unit);

/* RA in [0, 360), and 0 at a pole. */
void htm_vec_to_radec(HtmVec unit, double *ra_deg, double *dec_deg);

/* The angle between unit vectors, accurate from 0 to pi. */
double htm_angle_rad(HtmVec a, HtmVec b);

#endif
