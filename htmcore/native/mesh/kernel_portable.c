#define HTM_LANE_COUNT 2
#define KERNEL_NAME htm_batch_portable
#include "mesh/kernel_body.h"
