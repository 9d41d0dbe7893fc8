/* What must hold of any region that the core hands out, wherever it came from. */
#include "harness.h"

#include <string.h>

#define COVER_RANGES 12

/* What was stored must be read again, as bytes and as a dump's text, bit for bit. */
static HtmStatus examine_storage(HtmContext *ctx, const HtmRegion *region)
{
    size_t size = htm_binary_size(region), length;
    uint8_t *bytes, *again;
    HTM_NEW(ctx, bytes, size);
    HTM_NEW(ctx, again, size);
    htm_binary_write(region, bytes);

    char *text;
    HtmRegion *restored;
    HTM_TRY(htm_binary_to_text(ctx, bytes, size, &text, &length));
    HtmStatus status = htm_region_from_text(ctx, text, length, &restored);
    FUZZ_REQUIRE(status != HTM_ERR_BINARY && status != HTM_ERR_SYNTAX);
    HTM_TRY(status);
    FUZZ_REQUIRE(htm_binary_size(restored) == size);
    htm_binary_write(restored, again);
    FUZZ_REQUIRE(memcmp(bytes, again, size) == 0);

    htm_region_free(ctx, restored);
    htm_free(ctx, text);
    htm_free(ctx, again);
    htm_free(ctx, bytes);
    return HTM_OK;
}

static HtmStatus examine_text(HtmContext *ctx, const HtmRegion *region)
{
    char *text;
    size_t length;
    HTM_TRY(htm_region_string_print(ctx, region, &text, &length));
    FUZZ_REQUIRE(strlen(text) == length);
    htm_free(ctx, text);
    return HTM_OK;
}

static HtmStatus examine_boundary(HtmContext *ctx, const HtmRegion *region)
{
    HtmBoundary boundary;
    HTM_TRY(htm_region_patches(ctx, region, &boundary));
    htm_boundary_free(ctx, &boundary);
    HTM_TRY(htm_region_outline(ctx, region, &boundary));
    for (int32_t i = 0; i < boundary.arc_count; i++)
        FUZZ_REQUIRE(boundary.arcs[i].sweep_rad >= 0 && boundary.arcs[i].sweep_rad < 6.2832);
    htm_boundary_free(ctx, &boundary);

    bool exists;
    HtmVec centroid;
    HtmCap bound;
    HTM_TRY(htm_region_centroid(ctx, region, &exists, &centroid));
    return htm_region_bounding_cap(ctx, region, &exists, &bound);
}

static HtmStatus examine_cover(HtmContext *ctx, const HtmRegion *region)
{
    HtmCoverLimits limits = {.max_ranges = COVER_RANGES, .max_level = 20, .flags_inner = true};
    HtmRange *ranges;
    int32_t count;
    HTM_TRY(htm_cover_region(ctx, region, &limits, &ranges, &count));
    FUZZ_REQUIRE(count <= COVER_RANGES);
    for (int32_t i = 0; i < count; i++)
        FUZZ_REQUIRE(ranges[i].lo <= ranges[i].hi && (i == 0 || ranges[i - 1].hi < ranges[i].lo));
    htm_free(ctx, ranges);
    return HTM_OK;
}

HtmStatus fuzz_examine(HtmContext *ctx, const HtmRegion *region)
{
    HtmRegionSummary summary = htm_region_summary(region);
    FUZZ_REQUIRE(!summary.is_simplified || summary.area_sr >= 0);
    FUZZ_REQUIRE(htm_region_locate(region, summary.bound.axis) < summary.convex_count);
    HTM_TRY(examine_storage(ctx, region));
    HTM_TRY(examine_text(ctx, region));
    HTM_TRY(examine_boundary(ctx, region));
    return examine_cover(ctx, region);
}
