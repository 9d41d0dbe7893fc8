#include "projection/kernel.h"

#ifdef __x86_64__
#define HTM_LANE_COUNT 4
#define KERNEL_NAME htm_projection_avx2
#include "projection/kernel_body.h"
#endif
