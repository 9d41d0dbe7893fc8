#include "codec/mask_builder.h"
#include "region/convexes/from_caps.h"

#include <math.h>

HtmStatus htm_mask_add_convex(HtmContext *ctx, HtmMaskBuilder *builder, const HtmCap *caps,
                              int32_t cap_count, int64_t id, double weight)
{
    if (!isfinite(weight))
        return htm_fail(ctx, HTM_ERR_VALUE, "a mask's weights must be finite");
    if (builder->ids.count == HTM_MAX_CONVEXES || cap_count > HTM_MAX_CAPS - builder->caps.count)
        return htm_fail(ctx, HTM_ERR_LIMIT, "the mask is past the limit of %d polygons or %d caps",
                        HTM_MAX_CONVEXES, HTM_MAX_CAPS);
    if (builder->first_caps.count == 0)
        HTM_PUSH(ctx, builder->first_caps, 0);
    for (int32_t i = 0; i < cap_count; i++)
        HTM_PUSH(ctx, builder->caps, caps[i]);
    HTM_PUSH(ctx, builder->first_caps, builder->caps.count);
    HTM_PUSH(ctx, builder->ids, id);
    HTM_PUSH(ctx, builder->weights, weight);
    return htm_poll(ctx);
}

HtmStatus htm_mask_add_region(HtmContext *ctx, HtmMaskBuilder *builder, const HtmRegion *region,
                              int64_t id, double weight)
{
    int32_t convex_count = htm_region_summary(region).convex_count;
    for (int32_t convex = 0; convex < convex_count; convex++) {
        int32_t cap_count;
        const HtmCap *caps = htm_region_convex_caps(region, convex, &cap_count);
        HTM_TRY(htm_mask_add_convex(ctx, builder, caps, cap_count, id, weight));
    }
    return HTM_OK;
}

HtmStatus htm_mask_build(HtmContext *ctx, const HtmMaskBuilder *builder, HtmMask *result)
{
    *result = (HtmMask){NULL, builder->ids.items, builder->weights.items, builder->ids.count};
    if (result->count == 0)
        return htm_region_empty(ctx, &result->polygons);
    return htm_region_from_convexes(ctx, builder->caps.items, builder->first_caps.items,
                                    result->count, &result->polygons);
}
