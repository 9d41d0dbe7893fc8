/*
 * The ellipses change the convexes' area by that of their union within the convexes (holes), or
 * outside them. An ellipse that is clear of the others and of the convexes' outline counts whole or
 * not at all. The rest are expanded a batch at a time, neighbours together, and each batch counts
 * for what the earlier ones do not cover.
 */
#include "region/derived/compact_area.h"

#include "region/algebra/algebra.h"
#include "region/convexes/layout.h"
#include "region/derived/compact.h"

#include <string.h>

#define BATCH_ELLIPSES 256

/* What is left of the convexes' area may be rounding alone, if it is under this share. */
#define NOISE_SHARE 1e-6

typedef enum State { WAITING, COUNTED, LISTED_AS_NEAR } State;

typedef struct Tally {
    HtmContext *ctx;
    const HtmRegion *region;
    HtmRegion convexes;
    uint8_t *states;
    HtmIndexList batch, near;
    double area_sr;
    int64_t slice_count;
} Tally;

/* Whether another ellipse, under the node, may meet this one. */
static bool has_neighbour(const HtmWholeEllipses *ellipses, int32_t index, int32_t own)
{
    const HtmBallNode *node = &ellipses->tree.nodes[index];
    if (!htm_balls_may_meet(&node->ball, &ellipses->items[own].bound))
        return false;
    if (node->second_child != 0)
        return has_neighbour(ellipses, index + 1, own) ||
               has_neighbour(ellipses, node->second_child, own);
    return node->item != own &&
           htm_ellipses_may_meet(&ellipses->items[own], &ellipses->items[node->item]);
}

static HtmStatus list_counted_neighbours(Tally *tally, int32_t index, int32_t own)
{
    const HtmWholeEllipses *ellipses = tally->region->ellipses;
    const HtmBallNode *node = &ellipses->tree.nodes[index];
    HTM_TRY(htm_poll(tally->ctx));
    if (!htm_balls_may_meet(&node->ball, &ellipses->items[own].bound))
        return HTM_OK;
    if (node->second_child != 0) {
        HTM_TRY(list_counted_neighbours(tally, index + 1, own));
        return list_counted_neighbours(tally, node->second_child, own);
    }
    if (tally->states[node->item] == COUNTED &&
        htm_ellipses_may_meet(&ellipses->items[own], &ellipses->items[node->item])) {
        tally->states[node->item] = LISTED_AS_NEAR;
        HTM_PUSH(tally->ctx, tally->near, node->item);
    }
    return HTM_OK;
}

/* Replaces a region by its part inside or outside another. */
static HtmStatus cut(HtmContext *ctx, HtmRegion **region, const HtmRegion *other, bool keeps_inside)
{
    HtmRegion *whole = *region;
    HTM_TRY((keeps_inside ? htm_region_intersection : htm_region_difference)(ctx, whole, other,
                                                                             false, region));
    htm_region_free(ctx, whole);
    return HTM_OK;
}

static HtmStatus count_batch(Tally *tally)
{
    HtmContext *ctx = tally->ctx;
    HtmIndexList *batch = &tally->batch, *near = &tally->near;
    HtmRegion *part;
    HTM_TRY(htm_compact_unite_ellipses(ctx, tally->region, batch->items, batch->count, &part));
    HTM_TRY(cut(ctx, &part, &tally->convexes, tally->region->ellipses->are_holes));
    for (int32_t i = 0; i < batch->count; i++)
        HTM_TRY(list_counted_neighbours(tally, 0, batch->items[i]));
    for (int32_t first = 0; first < near->count && part->convex_count > 0;
         first += BATCH_ELLIPSES) {
        int32_t count = near->count - first < BATCH_ELLIPSES ? near->count - first : BATCH_ELLIPSES;
        HtmRegion *earlier;
        HTM_TRY(
            htm_compact_unite_ellipses(ctx, tally->region, near->items + first, count, &earlier));
        HTM_TRY(cut(ctx, &part, earlier, false));
        htm_region_free(ctx, earlier);
    }
    tally->area_sr += part->area_sr;
    htm_region_free(ctx, part);
    while (near->count > 0)
        tally->states[near->items[--near->count]] = COUNTED;
    while (batch->count > 0)
        tally->states[batch->items[--batch->count]] = COUNTED;
    return HTM_OK;
}

static HtmStatus count_ellipse(Tally *tally, int32_t item)
{
    HtmContext *ctx = tally->ctx;
    const HtmWholeEllipses *ellipses = tally->region->ellipses;
    int32_t slice_count;
    double area_sr = htm_ellipse_area_sr(&ellipses->items[item], &slice_count);
    tally->slice_count += slice_count;
    if (!has_neighbour(ellipses, 0, item)) {
        HtmCap bound = htm_ball_cap(&ellipses->items[item].bound);
        HtmRegion *disc;
        bool is_within, overlaps = true;
        HTM_TRY(htm_region_from_caps(ctx, &bound, 1, &disc));
        HTM_TRY(htm_region_holds(ctx, &tally->convexes, disc, &is_within));
        if (!is_within)
            HTM_TRY(htm_region_overlaps(ctx, &tally->convexes, disc, &overlaps));
        htm_region_free(ctx, disc);
        if (is_within || !overlaps) {
            tally->area_sr += is_within == ellipses->are_holes ? area_sr : 0;
            return HTM_OK;
        }
    }
    HTM_PUSH(ctx, tally->batch, item);
    return tally->batch.count == BATCH_ELLIPSES ? count_batch(tally) : HTM_OK;
}

HtmStatus htm_compact_measure(HtmContext *ctx, HtmRegion *region)
{
    HtmWholeEllipses *ellipses = region->ellipses;
    if (ellipses == NULL || !isnan(ellipses->area_sr))
        return HTM_OK;
    Tally tally = {.ctx = ctx, .region = region, .convexes = htm_region_convexes_only(region)};
    HTM_NEW(ctx, tally.states, ellipses->count);
    memset(tally.states, WAITING, (size_t)ellipses->count);
    for (int32_t index = 0; index < ellipses->tree.node_count; index++) {
        HTM_TRY(htm_poll(ctx));
        if (ellipses->tree.nodes[index].second_child == 0)
            HTM_TRY(count_ellipse(&tally, ellipses->tree.nodes[index].item));
    }
    if (tally.batch.count > 0)
        HTM_TRY(count_batch(&tally));
    htm_free(ctx, tally.states);
    htm_free(ctx, tally.batch.items);
    htm_free(ctx, tally.near.items);

    double area_sr = region->area_sr + (ellipses->are_holes ? -tally.area_sr : tally.area_sr);
    int64_t estimate = region->convex_count + (ellipses->are_holes ? 2 : 1) * tally.slice_count;
    if (area_sr <= NOISE_SHARE * region->area_sr) {
        HtmRegion *rest;
        HTM_TRY(htm_compact_expand(ctx, region, &rest));
        area_sr = rest->area_sr;
        estimate = rest->convex_count;
        htm_region_free(ctx, rest);
    }
    ellipses->convex_estimate = estimate < INT32_MAX ? (int32_t)estimate : INT32_MAX;
    ellipses->area_sr = fmin(area_sr, HTM_SKY_SR);
    return HTM_OK;
}
