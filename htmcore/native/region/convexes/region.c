#include "region/convexes/region.h"

#include "region/convexes/layout.h"
#include "region/convexes/slab.h"
#include "region/primitives/circle.h"

#include <string.h>

HtmStatus htm_region_check_counts(HtmContext *ctx, int64_t convex_count, int64_t cap_count)
{
    if (convex_count > HTM_MAX_CONVEXES)
        return htm_fail(ctx, HTM_ERR_LIMIT, "a region may have at most %d convexes",
                        HTM_MAX_CONVEXES);
    if (cap_count > HTM_MAX_CAPS)
        return htm_fail(ctx, HTM_ERR_LIMIT, "a region may have at most %d halfspaces",
                        HTM_MAX_CAPS);
    return HTM_OK;
}

HtmStatus htm_region_allocate(HtmContext *ctx, int64_t convex_count, int64_t cap_count,
                              HtmRegion **result)
{
    HTM_TRY(htm_region_check_counts(ctx, convex_count, cap_count));
    size_t bytes = sizeof(HtmRegion) + (size_t)convex_count * sizeof(HtmConvex) +
                   (size_t)cap_count * sizeof(HtmCap);
    void *memory;
    HTM_TRY(htm_allocate(ctx, bytes, 1, &memory));
    HtmRegion *region = *result = memory;
    *region = (HtmRegion){.convex_count = (int32_t)convex_count, .cap_count = (int32_t)cap_count};
    region->convexes = (HtmConvex *)(region + 1);
    region->caps = (HtmCap *)(region->convexes + convex_count);
    return HTM_OK;
}

/* Kahan's sum: a million convexes must not cost three digits. */
double htm_convexes_area_sr(const HtmConvex *convexes, int32_t count)
{
    double sum = 0, lost = 0;
    for (int32_t i = 0; i < count; i++) {
        double term = convexes[i].area_sr - lost, next = sum + term;
        lost = (next - sum) - term;
        sum = next;
    }
    return sum;
}

HtmStatus htm_region_index(HtmContext *ctx, HtmRegion *region, bool is_simplified)
{
    htm_free(ctx, region->tree.nodes);
    htm_free(ctx, region->tree.slabs);
    HTM_TRY(htm_ball_tree_build(ctx, (const HtmBall *)region->convexes, sizeof(HtmConvex),
                                region->convex_count, &region->tree));
    HTM_TRY(htm_region_add_slabs(ctx, region));
    region->is_simplified = is_simplified;
    region->bound = region->convex_count > 0 ? region->tree.nodes[0].ball : (HtmBall){{0, 0, 1}, 0};
    double area = htm_convexes_area_sr(region->convexes, region->convex_count);
    region->area_sr = is_simplified ? fmin(area, HTM_SKY_SR) : NAN;
    return HTM_OK;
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
    if (region->ellipses != NULL)
        htm_free(ctx, region->ellipses->tree.nodes);
    htm_free(ctx, region->ellipses);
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
    const HtmWholeEllipses *ellipses = region->ellipses;
    if (ellipses != NULL)
        return (HtmRegionSummary){ellipses->convex_estimate,
                                  0,
                                  true,
                                  ellipses->area_sr,
                                  htm_ball_cap(&ellipses->bound),
                                  ellipses->count};
    return (HtmRegionSummary){region->convex_count,         region->cap_count,
                              region->is_simplified,        region->area_sr,
                              htm_ball_cap(&region->bound), 0};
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

static bool subtree_may_meet(const HtmRegion *region, int32_t index, const HtmBall *ball)
{
    const HtmBallNode *node = &region->tree.nodes[index];
    if (node->second_child == 0)
        return htm_convex_may_meet_ball(&region->convexes[node->item], region->caps, ball);
    return htm_balls_may_meet(&node->ball, ball) &&
           (subtree_may_meet(region, index + 1, ball) ||
            subtree_may_meet(region, node->second_child, ball));
}

bool htm_region_may_meet_ball(const HtmRegion *region, const HtmBall *ball)
{
    return region->convex_count > 0 && subtree_may_meet(region, 0, ball);
}

/* For a point on the cap's circle. */
static HtmVec outward_normal(const HtmCap *cap, HtmVec point)
{
    HtmVec step = htm_sub(point, cap->axis);
    HtmVec tangent = htm_sub(step, htm_scale(point, htm_dot(step, point)));
    return htm_scale(tangent, (cap->is_complement ? -1 : 1) / cap->sine);
}

bool htm_convex_caps_nearly_hold(const HtmRegion *region, int32_t convex, HtmVec point)
{
    int32_t count;
    const HtmCap *caps = htm_region_convex_caps(region, convex, &count), *worst = NULL;
    double worst_rad = 0;
    for (int32_t i = 0; i < count; i++) {
        if (!htm_cap_contains(&caps[i], point))
            return false;
        double overshoot = htm_cap_overshoot(&caps[i], point);
        if (overshoot > worst_rad * caps[i].sine) {
            worst = &caps[i];
            worst_rad = overshoot / worst->sine;
        }
    }
    /* A step of the slack lowers the sum of two overshoots by at most slack * |n1 + n2|. */
    for (int32_t i = 0; i < count && worst != NULL; i++) {
        if (caps[i].sine <= HTM_BOUNDARY_SLACK_RAD)
            continue;
        double sum_rad = worst_rad + htm_cap_overshoot(&caps[i], point) / caps[i].sine;
        HtmVec normals = htm_add(outward_normal(worst, point), outward_normal(&caps[i], point));
        if (sum_rad > HTM_BOUNDARY_SLACK_RAD * htm_length(normals) + 0.5 * HTM_SNAP_RAD)
            return false;
    }
    return true;
}

bool htm_convex_nearly_holds(const HtmRegion *region, int32_t convex, HtmVec point)
{
    return htm_convex_caps_nearly_hold(region, convex, point) &&
           htm_ball_contains(&region->convexes[convex].bound, point);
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

/* The edge of a hole is not in the hole, since it is the region's boundary. */
static bool is_in_ellipse(const HtmWholeEllipses *ellipses, int32_t index, HtmVec point)
{
    const HtmBallNode *node = &ellipses->tree.nodes[index];
    if (!htm_ball_contains(&node->ball, point))
        return false;
    if (node->second_child != 0)
        return is_in_ellipse(ellipses, index + 1, point) ||
               is_in_ellipse(ellipses, node->second_child, point);
    return htm_ellipse_reaches(&ellipses->items[node->item], point,
                               ellipses->are_holes ? -HTM_BOUNDARY_SLACK_RAD
                                                   : HTM_BOUNDARY_SLACK_RAD);
}

bool htm_region_contains(const HtmRegion *region, HtmVec point)
{
    bool is_inside = search(region, point, false) >= 0;
    if (region->ellipses == NULL || is_inside != region->ellipses->are_holes)
        return is_inside;
    return is_inside != is_in_ellipse(region->ellipses, 0, point);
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
