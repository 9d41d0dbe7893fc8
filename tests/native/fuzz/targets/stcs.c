/* Any bytes as STC-S. What is read is written again. */
#include "harness.h"

HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *data, size_t size)
{
    HtmRegion *region;
    char *text;
    size_t length;
    HTM_TRY(htm_stcs_parse(ctx, (const char *)data, size, &region));
    HTM_TRY(htm_stcs_print(ctx, region, &text, &length));
    HTM_TRY(fuzz_examine(ctx, region));
    htm_free(ctx, text);
    htm_region_free(ctx, region);
    return HTM_OK;
}
