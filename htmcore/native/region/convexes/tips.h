/* Carries the tips of needles from an operation's operands to its result. */
#ifndef HTM_REGION_CONVEXES_TIPS_H
#define HTM_REGION_CONVEXES_TIPS_H

#include "region/convexes/layout.h"
#include "region/convexes/piece.h"

/* Appends the outermost point of each needle, which lies past the crossing of its edges. */
HtmStatus htm_region_list_tips(HtmContext *ctx, const HtmRegion *region, HtmVecList *points);

/* Lets a new result hold each tip of the operands that only its bounding balls keep out. */
HtmStatus htm_region_keep_tips(HtmContext *ctx, HtmRegion *result, const HtmRegion *const *operands,
                               int32_t operand_count);

#endif
