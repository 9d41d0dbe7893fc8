#include "cover/refine.h"

#include "base/runtime.h"
#include "region/convexes/layout.h"

static bool is_plain_circle(const HtmRegion *region, const HtmCoverLimits *limits)
{
    return region->ellipses == NULL && region->convex_count == 1 &&
           region->convexes[0].cap_count == 1 && limits->max_ranges > 0 &&
           limits->max_ranges <= HTM_MAX_CAP_RANGES && limits->inner_ratio == 0 &&
           !limits->uses_heuristic;
}

int32_t htm_cover_if_circle(const HtmRegion *region, const HtmCoverLimits *limits, HtmRange *ranges)
{
    if (!is_plain_circle(region, limits))
        return -1;
    return htm_cover_cap(&region->caps[region->convexes[0].first_cap], limits, ranges);
}

HtmStatus htm_cover_region(HtmContext *ctx, const HtmRegion *region, const HtmCoverLimits *limits,
                           HtmRange **ranges, int32_t *range_count)
{
    if (is_plain_circle(region, limits)) {
        HTM_NEW(ctx, *ranges, limits->max_ranges);
        *range_count = htm_cover_if_circle(region, limits, *ranges);
        return HTM_OK;
    }
    HtmCover *cover;
    HTM_TRY(htm_cover_begin(ctx, region, limits->uses_heuristic, &cover));
    HTM_TRY(htm_cover_run(ctx, cover, limits));
    HTM_TRY(htm_cover_ranges(ctx, cover, limits->flags_inner ? HTM_COVER_FLAGGED : HTM_COVER_OUTER,
                             limits->max_ranges, limits->range_cost_sr, ranges, range_count));
    htm_cover_free(ctx, cover);
    return HTM_OK;
}
