/*
 * The projections' vector code. Every kernel gives the same bits.
 *
 * Points come as three arrays. Functions read and write whole vectors, so each array needs room
 * for `count` rounded up to HTM_WIDEST_VECTOR, with a number in every place.
 */
#ifndef HTM_PROJECTION_KERNEL_H
#define HTM_PROJECTION_KERNEL_H

#include "mesh/id.h"
#include "mesh/kernel.h"

typedef struct HtmPoints {
    double *x, *y, *z;
} HtmPoints;

typedef struct HtmProjectionKernel {
    /*
     * TOAST on the face between the positive axes, in place, for at most HTM_BATCH_SIZE points.
     * A point of the plane is its three weights, which sum to 1. A direction has any length.
     */
    void (*toast_forward)(HtmPoints points, int count);
    void (*toast_inverse)(HtmPoints points, int count);

    /* Longitudes in [0, 360), and 0 at a pole, of directions of any length. */
    void (*to_lonlat)(HtmPoints points, int count, double *lon_deg, double *lat_deg);

    void (*midpoints)(HtmPoints a, HtmPoints b, int count, HtmPoints result);

    /* Adds the area of each triangle, whichever way its corners run. */
    void (*add_areas)(HtmPoints a, HtmPoints b, HtmPoints c, int count, double *area_deg2);
} HtmProjectionKernel;

extern const HtmProjectionKernel htm_projection_portable, htm_projection_avx2,
    htm_projection_avx512;

/* A kernel that the processor lacks gives the portable one. */
static inline const HtmProjectionKernel *htm_projection_kernel(HtmKernel kernel)
{
#ifdef __x86_64__
    if (kernel == HTM_KERNEL_AVX512 && htm_kernel_is_supported(kernel))
        return &htm_projection_avx512;
    if (kernel == HTM_KERNEL_AVX2 && htm_kernel_is_supported(kernel))
        return &htm_projection_avx2;
#else
    (void)kernel;
#endif
    return &htm_projection_portable;
}

#endif
