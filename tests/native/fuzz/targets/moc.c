/* Any bytes as a MOC's text, which is then printed, covered, and made a region and cells again. */
#include "harness.h"

#include <string.h>

HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *data, size_t size)
{
    HtmMoc moc, again;
    int order;
    char *text;
    size_t length;
    HTM_TRY(htm_moc_parse(ctx, (const char *)data, size, 1000, &order, &moc));
    FUZZ_REQUIRE(htm_moc_order(&moc) <= order);
    HTM_TRY(htm_moc_print(ctx, &moc, &text, &length));
    HTM_TRY(htm_moc_parse(ctx, text, length, HTM_MAX_MOC_RANGES, &order, &again));
    FUZZ_REQUIRE(again.bound_count == moc.bound_count &&
                 memcmp(again.bounds, moc.bounds, (size_t)moc.bound_count * sizeof(int64_t)) == 0);
    htm_free(ctx, text);
    htm_free(ctx, again.bounds);

    HtmCoverLimits limits = {.max_ranges = 8, .max_level = HTM_INDEX_LEVEL, .flags_inner = true};
    HtmRange *ranges;
    int32_t count;
    HTM_TRY(htm_cover_moc(ctx, &moc, &limits, &ranges, &count));
    FUZZ_REQUIRE(count <= limits.max_ranges && (count == 0) == (moc.bound_count == 0));
    htm_free(ctx, ranges);

    HtmRegion *region;
    HTM_TRY(htm_moc_to_region(ctx, &moc, 0.05, &region));
    HTM_TRY(htm_moc_from_region(ctx, region, 0, HTM_MOC_OUTER, &again));
    FUZZ_REQUIRE((again.bound_count == 0) == (moc.bound_count == 0));
    htm_region_free(ctx, region);
    htm_free(ctx, again.bounds);
    htm_free(ctx, moc.bounds);
    return HTM_OK;
}
