/* Any bytes as a region string. */
#include "harness.h"

HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *data, size_t size)
{
    HtmRegion *region;
    HTM_TRY(htm_region_from_text(ctx, (const char *)data, size, &region));
    HTM_TRY(fuzz_examine(ctx, region));
    htm_region_free(ctx, region);
    return HTM_OK;
}
