/*
 * The octahedral projections of McGlynn, Fay, Wong and Rosenfield (2019).
 *
 * Longitudes and latitudes are degrees, and x and y are radians. Three of the projections fill a
 * square with the north pole at its centre, the south pole at its corners, and longitudes 0 and
 * 90 along +x and +y. A point on a cut has several images, and is given one of them.
 */
#ifndef HTM_PROJECTION_PROJECTION_H
#define HTM_PROJECTION_PROJECTION_H

#include "mesh/id.h"

typedef enum HtmProjection {
    HTM_PROJECTION_TOT, /* a tangent plane on each face */
    HTM_PROJECTION_TEA, /* equal areas */
    HTM_PROJECTION_TOA, /* TOAST: the mesh's own subdivision */
    HTM_PROJECTION_CAH  /* the butterfly: TOT's faces, left equilateral */
} HtmProjection;

/* Takes TOT, TEA, TOA or TOAST, and CAH or TSO, in any letter case. */
HtmStatus htm_projection_from_code(HtmContext *ctx, const char *code, size_t length,
                                   HtmProjection *projection);

/* The largest |x| and |y| of the map. */
void htm_projection_extent(HtmProjection projection, double *x_max, double *y_max);

/* An impossible position gives NaN. Every kernel gives the same bits. */
HtmStatus htm_project(HtmContext *ctx, HtmKernel kernel, HtmProjection projection,
                      const double *lon_deg, const double *lat_deg, size_t count, double *x,
                      double *y);

/*
 * The squares continue over the whole plane. A point that is not finite, or off the butterfly,
 * gives NaN.
 */
HtmStatus htm_unproject(HtmContext *ctx, HtmKernel kernel, HtmProjection projection,
                        const double *x, const double *y, size_t count, double *lon_deg,
                        double *lat_deg);

#endif
