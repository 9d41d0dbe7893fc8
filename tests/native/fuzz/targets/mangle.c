/* Any bytes as a mangle polygon file. */
#include "harness.h"

HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *data, size_t size)
{
    HtmMask mask;
    HTM_TRY(htm_mangle_parse(ctx, (const char *)data, size, &mask));
    FUZZ_REQUIRE(htm_region_summary(mask.polygons).convex_count == mask.count);
    HTM_TRY(fuzz_examine(ctx, mask.polygons));
    htm_region_free(ctx, mask.polygons);
    htm_free(ctx, mask.ids);
    htm_free(ctx, mask.weights);
    return HTM_OK;
}
