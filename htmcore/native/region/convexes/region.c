#include "region/algebra/algebra.h"
#include "region/convexes/measure.h"
#include "region/convexes/needle.h"
#include "region/convexes/overlay.h"
#include "region/convexes/slab.h"

#include <string.h>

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

HtmStatus htm_region_empty(HtmContext *ctx, HtmRegion **result)
{
    HTM_TRY(htm_region_allocate(ctx, 0, 0, result));
    return htm_region_index(ctx, *result, true);
}

HtmStatus htm_region_copy(HtmContext *ctx, const HtmRegion *region, HtmRegion **result)
{
    HTM_TRY(htm_region_allocate(ctx, region->convex_count, region->cap_count, result));
    HtmRegion *copy = *result;
    memcpy(copy->convexes, region->convexes, (size_t)region->convex_count * sizeof(HtmConvex));
    memcpy(copy->caps, region->caps, (size_t)region->cap_count * sizeof(HtmCap));
    copy->is_simplified = region->is_simplified;
    copy->area_sr = region->area_sr;
    copy->bound = region->bound;
    copy->tree.node_count = region->tree.node_count;
    if (region->tree.node_count > 0) {
        HTM_NEW(ctx, copy->tree.nodes, region->tree.node_count);
        memcpy(copy->tree.nodes, region->tree.nodes,
               (size_t)region->tree.node_count * sizeof(HtmBallNode));
    }
    return htm_region_add_slabs(ctx, copy);
}

void htm_region_free(HtmContext *ctx, HtmRegion *region)
{
    if (region == NULL)
        return;
    htm_free(ctx, region->tree.nodes);
    htm_free(ctx, region->tree.slabs);
    htm_free(ctx, region);
}

HtmStatus htm_region_concatenate(HtmContext *ctx, const HtmRegion *const *regions,
                                 int32_t region_count, HtmRegion **result)
{
    int64_t convex_count = 0, cap_count = 0;
    for (int32_t i = 0; i < region_count; i++) {
        convex_count += regions[i]->convex_count;
        cap_count += regions[i]->cap_count;
    }
    HTM_TRY(htm_region_allocate(ctx, convex_count, cap_count, result));
    HtmConvex *next = (*result)->convexes;
    for (int32_t i = 0, first_cap = 0; i < region_count; first_cap += regions[i++]->cap_count) {
        memcpy((*result)->caps + first_cap, regions[i]->caps,
               (size_t)regions[i]->cap_count * sizeof(HtmCap));
        for (int32_t k = 0; k < regions[i]->convex_count; k++, next++) {
            *next = regions[i]->convexes[k];
            next->first_cap += first_cap;
        }
    }
    return htm_region_index(ctx, *result, false);
}

HtmRegionSummary htm_region_summary(const HtmRegion *region)
{
    return (HtmRegionSummary){region->convex_count, region->cap_count, region->is_simplified,
                              region->area_sr, htm_ball_cap(&region->bound)};
}

const HtmCap *htm_region_convex_caps(const HtmRegion *region, int32_t convex, int32_t *cap_count)
{
    *cap_count = region->convexes[convex].cap_count;
    return region->caps + region->convexes[convex].first_cap;
}

double htm_region_convex_area_sr(const HtmRegion *region, int32_t convex)
{
    return region->convexes[convex].area_sr;
}

static inline bool convex_contains(const HtmRegion *region, int32_t index, HtmVec point)
{
    const HtmConvex *convex = &region->convexes[index];
    for (int32_t i = 0; i < convex->cap_count; i++) {
        const HtmCap *cap = &region->caps[convex->first_cap + i];
        if (htm_cap_overshoot(cap, point) > 0)
            return htm_cap_contains(cap, point) && convex->area_sr > 0 &&
                   htm_convex_nearly_holds(region, index, point);
    }
    return convex->area_sr > 0;
}

static inline int32_t search(const HtmRegion *region, HtmVec point, bool wants_last)
{
    int32_t pending[HTM_TREE_MAX_DEPTH], depth = 0, found = -1;
    if (region->tree.node_count == 0)
        return found;
    for (int32_t index = 0;;) {
        const HtmBallNode *node = &region->tree.nodes[index];
        if (node->item > found && htm_ball_contains(&node->ball, point) &&
            (region->tree.slabs == NULL || htm_slab_contains(&region->tree.slabs[index], point))) {
            if (node->second_child != 0) {
                pending[depth++] = node->second_child;
                index++;
                continue;
            }
            if (convex_contains(region, node->item, point)) {
                found = node->item;
                if (!wants_last)
                    return found;
            }
        }
        if (depth == 0)
            return found;
        index = pending[--depth];
    }
}

bool htm_region_contains(const HtmRegion *region, HtmVec point)
{
    return search(region, point, false) >= 0;
}

int32_t htm_region_locate(const HtmRegion *region, HtmVec point)
{
    return search(region, point, true);
}

HtmStatus htm_region_contains_radec(HtmContext *ctx, const HtmRegion *region, const double *ra_deg,
                                    const double *dec_deg, size_t count, bool *is_inside)
{
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmVec point;
        is_inside[i] =
            htm_radec_to_vec(ra_deg[i], dec_deg[i], &point) && htm_region_contains(region, point);
    }
    return HTM_OK;
}

HtmStatus htm_region_locate_radec(HtmContext *ctx, const HtmRegion *region, const double *ra_deg,
                                  const double *dec_deg, size_t count, int32_t *convex)
{
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmVec point;
        bool is_possible = htm_radec_to_vec(ra_deg[i], dec_deg[i], &point);
        convex[i] = is_possible ? htm_region_locate(region, point) : -1;
    }
    return HTM_OK;
}
