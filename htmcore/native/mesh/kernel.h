/* The batch kernels. Each leaves 0 where the plain descent must decide. */
#ifndef HTM_MESH_KERNEL_H
#define HTM_MESH_KERNEL_H

#include "mesh/trixel.h"

/* A kernel takes at most this many positions, and reads and writes whole vectors. */
#define HTM_BATCH_SIZE 64
#define HTM_WIDEST_VECTOR 8

typedef void HtmBatchKernel(const double *ra_deg, const double *dec_deg, int count, int level,
                            uint64_t *ids);

HtmBatchKernel htm_batch_portable, htm_batch_avx2, htm_batch_avx512;

#endif
