#include "region/derived/layers.h"

#include "region/algebra/simplify.h"
#include "region/convexes/measure.h"
#include "region/convexes/overlay.h"
#include "region/convexes/slab.h"
#include "region/convexes/tips.h"
#include "region/derived/sample.h"

/* One operation's state. The overlay lays the convexes of another region over each layer. */
typedef struct Cutter {
    HtmWorkspace ws;
    HtmBuilder builder;
    HtmOverlay overlay;
    HtmIndexList parents;
} Cutter;

static HtmStatus begin(HtmContext *ctx, Cutter *cutter, const HtmRegion *other)
{
    *cutter = (Cutter){.ws = {.ctx = ctx}, .builder = {.ws = &cutter->ws}};
    cutter->overlay = htm_overlay_of(&cutter->ws, other, &cutter->builder);
    HTM_RESERVE(ctx, cutter->parents, 1);
    return HTM_OK;
}

/* Adds what the overlay keeps of a layer, under the candidates that are listed. */
static HtmStatus add_parts(Cutter *cutter, const HtmRegion *layers, int32_t layer)
{
    if (cutter->overlay.candidates.count > 0) {
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&cutter->ws, layers, layer, &piece));
        HTM_TRY(htm_overlay_run(&cutter->overlay, piece));
    } else if (cutter->overlay.min_depth == 0) {
        HTM_TRY(htm_builder_add_convex(&cutter->builder, &layers->convexes[layer], layers->caps));
    }
    while (cutter->parents.count < cutter->builder.convexes.count)
        HTM_PUSH(cutter->ws.ctx, cutter->parents, layer);
    return HTM_OK;
}

static HtmStatus end(Cutter *cutter, const HtmRegion *layers, HtmLayerParts *result)
{
    htm_overlay_free(&cutter->overlay);
    result->parents = cutter->parents.items;
    HTM_TRY(htm_builder_finish(&cutter->builder, layers->is_simplified, &result->convexes));
    htm_workspace_free(&cutter->ws);
    return htm_region_keep_tips(cutter->ws.ctx, result->convexes, &layers, 1);
}

HtmStatus htm_layers_cut(HtmContext *ctx, const HtmRegion *layers, const HtmRegion *region,
                         bool keeps_inside, HtmLayerParts *result)
{
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    Cutter cutter;
    HTM_TRY(begin(ctx, &cutter, region));
    cutter.overlay.min_depth = keeps_inside;
    for (int32_t i = 0; i < layers->convex_count; i++) {
        HTM_TRY(htm_region_find_near(ctx, region, layers, i, &cutter.overlay.candidates));
        HTM_TRY(add_parts(&cutter, layers, i));
    }
    HTM_TRY(end(&cutter, layers, result));
    if (keeps_inside)
        HTM_TRY(htm_region_keep_tips(ctx, result->convexes, &region, 1));
    htm_region_free(ctx, made);
    return HTM_OK;
}

/* Empties the list of candidates unless one shares some area with the layer. */
static HtmStatus drop_if_all_touch(Cutter *cutter, const HtmRegion *layers, int32_t layer)
{
    HtmWorkspace *ws = &cutter->ws;
    HtmIndexList *later = &cutter->overlay.candidates;
    HtmPiece *piece = NULL;
    if (later->count > 0)
        HTM_TRY(htm_piece_of_convex(ws, layers, layer, &piece));
    double common_sr = 0;
    for (int32_t i = 0; i < later->count && piece != NULL && common_sr == 0; i++) {
        const HtmConvex *other = &layers->convexes[later->items[i]];
        HtmPiece *common;
        HTM_TRY(htm_piece_copy(ws, piece, &common));
        HTM_TRY(htm_piece_clip(ws, &common, layers->caps + other->first_cap, other->cap_count));
        if (common != NULL)
            HTM_TRY(htm_piece_area_sr(ws, common, HTM_BOUNDARY_SLACK_RAD, &common_sr));
        htm_piece_release(ws, common);
    }
    htm_piece_release(ws, piece);
    if (common_sr == 0)
        later->count = 0;
    return HTM_OK;
}

HtmStatus htm_layers_flatten(HtmContext *ctx, const HtmRegion *layers, HtmLayerParts *result)
{
    Cutter cutter;
    HTM_TRY(begin(ctx, &cutter, layers));
    HtmIndexList *later = &cutter.overlay.candidates;
    for (int32_t i = 0; i < layers->convex_count; i++) {
        if (!layers->is_simplified)
            HTM_TRY(htm_region_find_near(ctx, layers, layers, i, later));
        for (int32_t k = later->count - 1; k >= 0; k--)
            if (later->items[k] <= i)
                later->items[k] = later->items[--later->count];
        HTM_TRY(drop_if_all_touch(&cutter, layers, i));
        HTM_TRY(add_parts(&cutter, layers, i));
    }
    return end(&cutter, layers, result);
}

HtmStatus htm_layers_random_points(HtmContext *ctx, const HtmRegion *layers, const double *weights,
                                   uint64_t seed, size_t count, double *ra_deg, double *dec_deg)
{
    double greatest = 0;
    for (int32_t i = 0; i < layers->convex_count; i++) {
        if (!(weights[i] >= 0 && isfinite(weights[i])))
            return htm_fail(ctx, HTM_ERR_VALUE, "points cannot follow a weight of %g", weights[i]);
        greatest = fmax(greatest, weights[i]);
    }
    HtmLayerParts flat;
    double *densities;
    HTM_TRY(htm_layers_flatten(ctx, layers, &flat));
    HTM_NEW(ctx, densities, flat.convexes->convex_count);
    for (int32_t i = 0; i < flat.convexes->convex_count; i++)
        densities[i] = greatest > 0 ? weights[flat.parents[i]] / greatest : 0;
    HTM_TRY(
        htm_convexes_random_points(ctx, flat.convexes, densities, seed, count, ra_deg, dec_deg));
    htm_free(ctx, densities);
    htm_free(ctx, flat.parents);
    htm_region_free(ctx, flat.convexes);
    return HTM_OK;
}
