/* Any bytes as a stored region. A forged value may give wrong answers, but must do no harm. */
#include "harness.h"

#include <string.h>

static HtmStatus examine_compact(HtmContext *ctx, HtmRegion *region)
{
    HtmRegion *outside;
    HtmRange *ranges;
    int32_t range_count;
    HtmCoverLimits limits = {.max_ranges = 16, .max_level = HTM_INDEX_LEVEL, .flags_inner = true};
    HTM_TRY(htm_cover_region(ctx, region, &limits, &ranges, &range_count));
    htm_free(ctx, ranges);
    HTM_TRY(htm_compact_complement(ctx, region, &outside));
    htm_region_free(ctx, outside);
    htm_region_free(ctx, region);
    return HTM_OK;
}

HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *given, size_t size)
{
    uint8_t *data;
    HTM_NEW(ctx, data, size);
    if (size > 0)
        memcpy(data, given, size);
    if (size >= HTM_BINARY_HEADER_BYTES)
        htm_binary_seal(data, size); /* or no mutation would get past the checksum */

    HtmRegionSummary summary;
    HtmRegion *region, *outside, *both;
    HTM_TRY(htm_binary_summary(ctx, data, size, &summary));
    HTM_TRY(htm_binary_read_compact(ctx, data, size, &region));
    FUZZ_REQUIRE(htm_region_summary(region).convex_count == summary.convex_count);

    uint8_t *written;
    FUZZ_REQUIRE(htm_binary_size(region) == size);
    HTM_NEW(ctx, written, size);
    htm_binary_write(region, written);
    FUZZ_REQUIRE(memcmp(written, data, size) == 0);
    htm_free(ctx, written);
    htm_free(ctx, data);

    if (summary.ellipse_count > 0)
        return examine_compact(ctx, region);
    HTM_TRY(fuzz_examine(ctx, region));
    HTM_TRY(htm_region_complement(ctx, region, &outside));
    HTM_TRY(htm_region_union(ctx, region, outside, true, &both));
    htm_region_free(ctx, both);
    htm_region_free(ctx, outside);
    htm_region_free(ctx, region);
    return HTM_OK;
}
