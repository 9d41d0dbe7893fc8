/*
 * From a position to the id of its trixel, at a level from 0 to HTM_MAX_LEVEL.
 *
 * The plain descent is the definition, which never changes. The other functions give its bits,
 * faster. An impossible position gets 0, which is never an id.
 */
#ifndef HTM_MESH_ID_H
#define HTM_MESH_ID_H

#include "mesh/descent.h"

uint64_t htm_vec_to_id(HtmVec unit, int level);
uint64_t htm_radec_to_id(double ra_deg, double dec_deg, int level);

typedef enum HtmKernel {
    HTM_KERNEL_SCALAR, /* htm_radec_to_id for each position */
    HTM_KERNEL_PORTABLE,
    HTM_KERNEL_AVX2,
    HTM_KERNEL_AVX512
} HtmKernel;

bool htm_kernel_is_supported(HtmKernel kernel);
HtmKernel htm_fastest_kernel(void);

/* The ids of many positions, by a kernel that the processor supports. */
void htm_radec_to_ids(HtmKernel kernel, const double *ra_deg, const double *dec_deg, size_t count,
                      int level, uint64_t *ids);

#endif
