/* Simplified operands, for operations that need them. */
#ifndef HTM_REGION_SIMPLIFY_H
#define HTM_REGION_SIMPLIFY_H

#include "region/convexes/region.h"

/*
 * Points *region at a simplified form of itself. That is new only if it had to be made, and then
 * *made is set too, for the caller to free. Otherwise *made is NULL.
 */
HtmStatus htm_region_need_simplified(HtmContext *ctx, const HtmRegion **region, HtmRegion **made);

#endif
