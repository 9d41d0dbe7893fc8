#include "region/convexes/from_caps.h"

#include "region/convexes/overlay.h"
#include "region/convexes/stitch.h"

/* Sets the bound and the area of a convex whose caps stay as they were given. */
static HtmStatus measure_convex(HtmBuilder *scratch, const HtmCap *caps, HtmConvex *convex)
{
    scratch->convexes.count = scratch->caps.count = 0;
    HTM_TRY(htm_overlay_intersect_caps(scratch, caps + convex->first_cap, convex->cap_count));
    convex->area_sr = htm_builder_area_sr(scratch);
    convex->bound = (HtmBall){{0, 0, 1}, 0};
    if (scratch->convexes.count == 1) {
        convex->bound = scratch->convexes.items[0].bound;
    } else if (scratch->convexes.count > 1) {
        HtmRegion *parts;
        HTM_TRY(htm_builder_finish(scratch, true, &parts));
        convex->bound = parts->bound;
        htm_region_free(scratch->ws->ctx, parts);
    }
    return HTM_OK;
}

/* Copies caps from outside the core, scaling any axis that is not of unit length. */
static HtmStatus copy_checked_caps(HtmContext *ctx, const HtmCap *caps, int32_t count, HtmCap *copy)
{
    for (int32_t i = 0; i < count; i++) {
        HtmVec axis;
        if (!htm_xyz_to_vec(caps[i].axis.x, caps[i].axis.y, caps[i].axis.z, &axis) ||
            !isfinite(caps[i].versine))
            return htm_fail(ctx, HTM_ERR_VALUE, "halfspace %d has a zero axis or is not finite", i);
        copy[i] = htm_cap_from_versine(axis, caps[i].versine, caps[i].is_complement);
    }
    return HTM_OK;
}

HtmStatus htm_region_from_convexes(HtmContext *ctx, const HtmCap *caps, const int32_t *first_cap,
                                   int32_t convex_count, HtmRegion **result)
{
    int32_t cap_count = convex_count > 0 ? first_cap[convex_count] - first_cap[0] : 0;
    HTM_TRY(htm_region_allocate(ctx, convex_count, cap_count, result));
    HtmRegion *region = *result;
    if (cap_count > 0)
        HTM_TRY(copy_checked_caps(ctx, caps + first_cap[0], cap_count, region->caps));

    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder scratch = {.ws = &ws};
    for (int32_t i = 0; i < convex_count; i++) {
        region->convexes[i].first_cap = first_cap[i] - first_cap[0];
        region->convexes[i].cap_count = first_cap[i + 1] - first_cap[i];
        HTM_TRY(measure_convex(&scratch, region->caps, &region->convexes[i]));
    }
    htm_builder_free(&scratch);
    htm_workspace_free(&ws);
    return htm_region_index(ctx, region, false);
}

HtmStatus htm_region_from_caps(HtmContext *ctx, const HtmCap *caps, int32_t cap_count,
                               HtmRegion **result)
{
    HtmRegion *checked;
    HTM_TRY(htm_region_allocate(ctx, 0, cap_count, &checked));
    HTM_TRY(copy_checked_caps(ctx, caps, cap_count, checked->caps));
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    HTM_TRY(htm_overlay_intersect_caps(&builder, checked->caps, cap_count));
    htm_region_free(ctx, checked);
    return htm_builder_close(&builder, true, result);
}
