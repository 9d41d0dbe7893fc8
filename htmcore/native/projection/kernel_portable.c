#define HTM_LANE_COUNT 2
#define KERNEL_NAME htm_projection_portable
#include "projection/kernel_body.h"
