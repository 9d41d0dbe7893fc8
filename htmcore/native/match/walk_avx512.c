#include "match/walk.h"

#ifdef __x86_64__
#define HTM_LANE_COUNT 8
#define WALKER_NAME htm_walker_avx512
#include "match/walk_body.h"
#endif
