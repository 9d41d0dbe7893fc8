#include "match/walk.h"

#ifdef __x86_64__
#define HTM_LANE_COUNT 4
#define WALKER_NAME htm_walker_avx2
#include "match/walk_body.h"
#endif
