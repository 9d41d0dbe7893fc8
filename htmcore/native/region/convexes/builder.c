#include "region/convexes/builder.h"

#include "region/convexes/measure.h"
#include "region/convexes/needle.h"
#include "region/convexes/slab.h"

#include <string.h>

static HtmStatus check_counts(HtmContext *ctx, int64_t convex_count, int64_t cap_count)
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
    HTM_TRY(check_counts(ctx, convex_count, cap_count));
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
static double total_area_sr(const HtmConvex *convexes, int32_t count)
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
    double area = total_area_sr(region->convexes, region->convex_count);
    region->area_sr = is_simplified ? fmin(area, HTM_SKY_SR) : NAN;
    return HTM_OK;
}

/* Adds a convex, and gives the room for its caps. */
static HtmStatus append_convex(HtmBuilder *builder, HtmConvex convex, HtmCap **caps)
{
    HtmContext *ctx = builder->ws->ctx;
    HTM_TRY(htm_poll(ctx));
    convex.first_cap = builder->caps.count;
    int64_t cap_count = (int64_t)convex.first_cap + convex.cap_count;
    HTM_TRY(check_counts(ctx, builder->convexes.count + 1, cap_count));
    HTM_PUSH(ctx, builder->convexes, convex);
    HTM_RESERVE(ctx, builder->caps, cap_count + 1);
    builder->caps.count = (int32_t)cap_count;
    *caps = builder->caps.items + convex.first_cap;
    return HTM_OK;
}

HtmStatus htm_builder_add_convex(HtmBuilder *builder, const HtmConvex *convex, const HtmCap *caps)
{
    HtmCap *room;
    HTM_TRY(append_convex(builder, *convex, &room));
    for (int32_t i = 0; i < convex->cap_count; i++)
        room[i] = caps[convex->first_cap + i];
    return HTM_OK;
}

HtmStatus htm_builder_add_region(HtmBuilder *builder, const HtmRegion *region)
{
    for (int32_t i = 0; i < region->convex_count; i++)
        HTM_TRY(htm_builder_add_convex(builder, &region->convexes[i], region->caps));
    return HTM_OK;
}

static HtmStatus add_pruned(HtmBuilder *builder, const HtmPiece *piece)
{
    HtmConvex convex = {.cap_count = piece->circles.count};
    HTM_TRY(htm_piece_area_sr(builder->ws, piece, 0.5 * HTM_SNAP_RAD, &convex.area_sr));
    if (convex.area_sr == 0)
        return HTM_OK;
    convex.bound = htm_needle_ball(piece);
    HtmCap *room;
    HTM_TRY(append_convex(builder, convex, &room));
    for (int32_t i = 0; i < convex.cap_count; i++)
        room[i] = piece->circles.items[i].cap;
    return HTM_OK;
}

static HtmStatus add_halving(HtmBuilder *builder, HtmPiece *piece, int halvings_left)
{
    HtmWorkspace *ws = builder->ws;
    HTM_TRY(htm_piece_prune(ws, &piece));
    if (piece == NULL)
        return HTM_OK;
    if (piece->circles.count > HTM_PIECE_MAX_CAPS && halvings_left > 0) {
        HtmPiece *inside, *outside;
        bool did_halve;
        HTM_TRY(htm_piece_halve(ws, piece, true, &did_halve, &inside, &outside));
        if (did_halve) {
            HTM_TRY(add_halving(builder, inside, halvings_left - 1));
            return add_halving(builder, outside, halvings_left - 1);
        }
    }
    HTM_TRY(add_pruned(builder, piece));
    htm_piece_release(ws, piece);
    return HTM_OK;
}

HtmStatus htm_builder_add_piece(HtmBuilder *builder, HtmPiece *piece)
{
    return add_halving(builder, piece, 6);
}

HtmStatus htm_builder_add_caps(HtmBuilder *builder, const HtmCap *caps, int32_t count)
{
    HtmPiece *piece;
    HTM_TRY(htm_piece_solve(builder->ws, caps, count, &piece));
    return htm_builder_add_piece(builder, piece);
}

double htm_builder_area_sr(const HtmBuilder *builder)
{
    return total_area_sr(builder->convexes.items, builder->convexes.count);
}

void htm_builder_free(HtmBuilder *builder)
{
    htm_free(builder->ws->ctx, builder->convexes.items);
    htm_free(builder->ws->ctx, builder->caps.items);
    *builder = (HtmBuilder){.ws = builder->ws};
}

HtmStatus htm_builder_finish(HtmBuilder *builder, bool is_simplified, HtmRegion **result)
{
    HtmContext *ctx = builder->ws->ctx;
    HTM_TRY(htm_region_allocate(ctx, builder->convexes.count, builder->caps.count, result));
    if (builder->convexes.count > 0) {
        memcpy((*result)->convexes, builder->convexes.items,
               (size_t)builder->convexes.count * sizeof(HtmConvex));
        memcpy((*result)->caps, builder->caps.items, (size_t)builder->caps.count * sizeof(HtmCap));
    }
    htm_builder_free(builder);
    return htm_region_index(ctx, *result, is_simplified);
}

HtmStatus htm_builder_close(HtmBuilder *builder, bool stitch, HtmRegion **result)
{
    if (stitch)
        HTM_TRY(htm_builder_stitch(builder));
    HTM_TRY(htm_builder_finish(builder, true, result));
    htm_workspace_free(builder->ws);
    return HTM_OK;
}
