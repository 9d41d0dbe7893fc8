#include "region/convexes/builder.h"

#include "region/convexes/measure.h"
#include "region/convexes/needle.h"

#include <string.h>

/* Adds a convex, and gives the room for its caps. */
static HtmStatus append_convex(HtmBuilder *builder, HtmConvex convex, HtmCap **caps)
{
    HtmContext *ctx = builder->ws->ctx;
    HTM_TRY(htm_poll(ctx));
    convex.first_cap = builder->caps.count;
    int64_t cap_count = (int64_t)convex.first_cap + convex.cap_count;
    HTM_TRY(htm_region_check_counts(ctx, builder->convexes.count + 1, cap_count));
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
    return htm_convexes_area_sr(builder->convexes.items, builder->convexes.count);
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
