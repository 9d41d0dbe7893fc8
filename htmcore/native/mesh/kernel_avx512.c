#include "mesh/kernel.h"

#ifdef __x86_64__
#define HTM_LANE_COUNT 8
#define KERNEL_NAME htm_batch_avx512
#include "mesh/kernel_body.h"
#endif
