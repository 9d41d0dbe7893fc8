#include "region/algebra/algebra.h"

#include "region/convexes/measure.h"
#include "region/convexes/overlay.h"
#include "region/convexes/slab.h"
#include "region/convexes/stitch.h"
#include "region/convexes/tips.h"

/* Two simplified operands, and the means to combine them. */
typedef struct Operation {
    HtmWorkspace ws;
    HtmBuilder builder;
    const HtmRegion *a, *b;
    HtmRegion *made[2];
    bool subtracts; /* so the result has none of b's tips */
} Operation;

static HtmStatus begin(HtmContext *ctx, Operation *op, const HtmRegion *a, const HtmRegion *b)
{
    *op = (Operation){.ws = {.ctx = ctx}, .builder = {.ws = &op->ws}, .a = a, .b = b};
    HTM_TRY(htm_region_need_simplified(ctx, &op->a, &op->made[0]));
    return htm_region_need_simplified(ctx, &op->b, &op->made[1]);
}

/* Pass no result after a test that built nothing. */
static HtmStatus end(Operation *op, bool stitch, HtmRegion **result)
{
    if (result != NULL) {
        const HtmRegion *operands[] = {op->a, op->b};
        HTM_TRY(htm_builder_close(&op->builder, stitch, result));
        HTM_TRY(htm_region_keep_tips(op->ws.ctx, *result, operands, op->subtracts ? 1 : 2));
    } else {
        htm_workspace_free(&op->ws);
    }
    htm_region_free(op->ws.ctx, op->made[0]);
    htm_region_free(op->ws.ctx, op->made[1]);
    return HTM_OK;
}

/* Adds a - b to the output. With no output, it only finds whether anything is left. */
static HtmStatus subtract(HtmWorkspace *ws, const HtmRegion *a, const HtmRegion *b,
                          HtmBuilder *output, bool *has_rest)
{
    HtmOverlay overlay = htm_overlay_of(ws, b, output);
    for (int32_t i = 0; i < a->convex_count && !overlay.has_found; i++) {
        const HtmConvex *convex = &a->convexes[i];
        HTM_TRY(htm_region_find_near(ws->ctx, b, a, i, &overlay.candidates));
        if (overlay.candidates.count == 0 && output != NULL) {
            HTM_TRY(htm_builder_add_convex(output, convex, a->caps));
            continue;
        }
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(ws, a, i, &piece));
        HTM_TRY(htm_overlay_run(&overlay, piece));
    }
    if (has_rest != NULL)
        *has_rest = overlay.has_found;
    htm_overlay_free(&overlay);
    return HTM_OK;
}

/* Adds a & b to the output. With no output, it only finds whether they share any area. */
static HtmStatus intersect(HtmWorkspace *ws, const HtmRegion *a, const HtmRegion *b,
                           HtmBuilder *output, bool *has_common)
{
    const HtmRegion *few = a->convex_count <= b->convex_count ? a : b, *many = few == a ? b : a;
    HtmIndexList found = {0};
    *has_common = false;
    for (int32_t i = 0; i < few->convex_count && !*has_common; i++) {
        found.count = 0;
        HTM_TRY(htm_region_find_near(ws->ctx, many, few, i, &found));
        HtmPiece *piece = NULL;
        if (found.count > 0)
            HTM_TRY(htm_piece_of_convex(ws, few, i, &piece));
        for (int32_t k = 0; k < found.count && piece != NULL && !*has_common; k++) {
            const HtmConvex *other = &many->convexes[found.items[k]];
            HtmPiece *common;
            HTM_TRY(htm_piece_copy(ws, piece, &common));
            HTM_TRY(htm_piece_clip(ws, &common, many->caps + other->first_cap, other->cap_count));
            if (output != NULL) {
                HTM_TRY(htm_builder_add_piece(output, common));
            } else if (common != NULL) {
                double area_sr;
                HTM_TRY(htm_piece_area_sr(ws, common, HTM_BOUNDARY_SLACK_RAD, &area_sr));
                *has_common = area_sr > 0;
                htm_piece_release(ws, common);
            }
        }
        htm_piece_release(ws, piece);
    }
    htm_free(ws->ctx, found.items);
    return HTM_OK;
}

HtmStatus htm_region_union(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b, bool stitch,
                           HtmRegion **result)
{
    Operation op;
    HTM_TRY(begin(ctx, &op, a, b));
    const HtmRegion *larger = op.a->area_sr >= op.b->area_sr ? op.a : op.b;
    const HtmRegion *smaller = larger == op.a ? op.b : op.a;
    HTM_TRY(htm_builder_add_region(&op.builder, larger));
    HTM_TRY(subtract(&op.ws, smaller, larger, &op.builder, NULL));
    op.builder.changed = &smaller->tree;
    return end(&op, stitch, result);
}

HtmStatus htm_region_intersection(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                  bool stitch, HtmRegion **result)
{
    Operation op;
    bool unused;
    HTM_TRY(begin(ctx, &op, a, b));
    HTM_TRY(intersect(&op.ws, op.a, op.b, &op.builder, &unused));
    return end(&op, stitch, result);
}

HtmStatus htm_region_difference(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                bool stitch, HtmRegion **result)
{
    Operation op;
    HTM_TRY(begin(ctx, &op, a, b));
    HTM_TRY(subtract(&op.ws, op.a, op.b, &op.builder, NULL));
    op.builder.changed = &op.b->tree;
    op.subtracts = true;
    return end(&op, stitch, result);
}

HtmStatus htm_region_complement(HtmContext *ctx, const HtmRegion *region, HtmRegion **result)
{
    HtmRegion *sky;
    HTM_TRY(htm_region_from_caps(ctx, NULL, 0, &sky));
    HTM_TRY(htm_region_difference(ctx, sky, region, true, result));
    htm_region_free(ctx, sky);
    return HTM_OK;
}

HtmStatus htm_region_overlaps(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b, bool *result)
{
    Operation op;
    HTM_TRY(begin(ctx, &op, a, b));
    HTM_TRY(intersect(&op.ws, op.a, op.b, NULL, result));
    return end(&op, false, NULL);
}

HtmStatus htm_region_holds(HtmContext *ctx, const HtmRegion *outer, const HtmRegion *inner,
                           bool *result)
{
    Operation op;
    bool has_rest;
    HTM_TRY(begin(ctx, &op, inner, outer));
    HTM_TRY(subtract(&op.ws, op.a, op.b, NULL, &has_rest));
    *result = !has_rest;
    return end(&op, false, NULL);
}

HtmStatus htm_region_at_depth(HtmContext *ctx, const HtmRegion *const *regions,
                              int32_t region_count, int32_t min_depth, HtmRegion **result)
{
    if (min_depth < 1)
        return htm_fail(ctx, HTM_ERR_VALUE, "the depth must be at least 1, not %d", min_depth);
    if (min_depth == 1)
        return htm_region_union_all(ctx, regions, region_count, true, result);

    /* Each region's convexes are disjoint, so counting convexes counts regions. */
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder layers = {.ws = &ws}, builder = {.ws = &ws};
    for (int32_t i = 0; i < region_count; i++) {
        const HtmRegion *region = regions[i];
        HtmRegion *made;
        HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
        HTM_TRY(htm_builder_add_region(&layers, region));
        htm_region_free(ctx, made);
    }
    HtmOverlay overlay = {.ws = &ws,
                          .convexes = layers.convexes.items,
                          .caps = layers.caps.items,
                          .output = &builder,
                          .min_depth = min_depth};
    for (int32_t i = 0; i < layers.convexes.count; i++)
        HTM_PUSH(ctx, overlay.candidates, i);
    HtmPiece *sky;
    HTM_TRY(htm_piece_solve(&ws, NULL, 0, &sky));
    HTM_TRY(htm_overlay_run(&overlay, sky));
    htm_overlay_free(&overlay);
    htm_builder_free(&layers);
    HTM_TRY(htm_builder_close(&builder, true, result));
    return htm_region_keep_tips(ctx, *result, regions, region_count);
}

HtmStatus htm_region_paint(HtmContext *ctx, const HtmRegion *layers, const bool *is_kept,
                           HtmRegion **result)
{
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    HtmOverlay overlay = htm_overlay_of(&ws, layers, &builder);
    HtmIndexList *later = &overlay.candidates;
    for (int32_t i = 0; i < layers->convex_count; i++) {
        if (!is_kept[i])
            continue;
        if (layers->is_simplified) {
            HTM_TRY(htm_builder_add_convex(&builder, &layers->convexes[i], layers->caps));
            continue;
        }
        HTM_TRY(htm_region_find_near(ctx, layers, layers, i, later));
        for (int32_t k = later->count - 1; k >= 0; k--)
            if (later->items[k] <= i)
                later->items[k] = later->items[--later->count];
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&ws, layers, i, &piece));
        HTM_TRY(htm_overlay_run(&overlay, piece));
    }
    htm_overlay_free(&overlay);
    HTM_TRY(htm_builder_close(&builder, true, result));
    return htm_region_keep_tips(ctx, *result, &layers, 1);
}
