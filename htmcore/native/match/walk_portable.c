#define HTM_LANE_COUNT 2
#define WALKER_NAME htm_walker_portable
#include "match/walk_body.h"
