/*
 * Each sector is made by the first convex that holds it. So a convex first loses what the earlier
 * ones cover, and what is left is divided by the later ones in a labelling overlay.
 */
#include "region/derived/sectors.h"

#include "base/sort.h"
#include "region/algebra/simplify.h"
#include "region/convexes/overlay.h"
#include "region/convexes/slab.h"
#include "region/convexes/tips.h"

#include <string.h>

typedef struct Cutter {
    HtmRegion *tiles;     /* all the regions' convexes */
    HtmIndexList sources; /* the region of each */
    HtmBuilder rest, output;
    HtmOverlay subtraction, division;
    HtmLabels labels;
    HtmIndexList near, first_member, members;
    HTM_LIST(HtmKeyed) order;
} Cutter;

static HtmStatus list_tiles(HtmContext *ctx, Cutter *cutter, const HtmRegion *const *regions,
                            int32_t region_count)
{
    for (int32_t i = 0; i < region_count; i++) {
        const HtmRegion *region = regions[i];
        HtmRegion *made;
        HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
        HTM_TRY(htm_builder_add_region(&cutter->rest, region));
        htm_region_free(ctx, made);
        while (cutter->sources.count < cutter->rest.convexes.count)
            HTM_PUSH(ctx, cutter->sources, i);
    }
    return htm_builder_finish(&cutter->rest, false, &cutter->tiles);
}

/* Lists the members of the sectors that have none yet, which this region has made. */
static HtmStatus list_members(HtmContext *ctx, Cutter *cutter, int32_t source)
{
    const HtmLabels *labels = &cutter->labels;
    for (int32_t sector = cutter->first_member.count - 1; sector < labels->last_links.count;
         sector++) {
        HTM_TRY(htm_poll(ctx));
        cutter->order.count = 0;
        HTM_PUSH(ctx, cutter->order, (HtmKeyed){(uint64_t)source, source});
        for (int32_t link = labels->last_links.items[sector]; link >= 0;
             link = labels->links.items[link].previous) {
            int32_t member = cutter->sources.items[labels->links.items[link].convex];
            HTM_PUSH(ctx, cutter->order, (HtmKeyed){(uint64_t)member, member});
        }
        const HtmKeyed *order = cutter->order.items;
        HTM_TRY(htm_sort_keyed(ctx, cutter->order.items, cutter->order.count));
        /* A sliver along a seam may be in the convexes on both sides. */
        for (int32_t i = 0; i < cutter->order.count; i++)
            if (i == 0 || order[i].item != order[i - 1].item)
                HTM_PUSH(ctx, cutter->members, order[i].item);
        HTM_PUSH(ctx, cutter->first_member, cutter->members.count);
    }
    cutter->labels.links.count = 0;
    return HTM_OK;
}

static HtmStatus cut_tile(HtmWorkspace *ws, Cutter *cutter, int32_t tile)
{
    HtmContext *ctx = ws->ctx;
    const HtmRegion *tiles = cutter->tiles;
    const int32_t *sources = cutter->sources.items;
    HtmIndexList *near = &cutter->near;
    near->count = cutter->rest.convexes.count = cutter->rest.caps.count = 0;
    HTM_TRY(htm_region_find_near(ctx, tiles, tiles, tile, near));
    for (int32_t i = 0; i < near->count; i++)
        if (sources[near->items[i]] < sources[tile])
            HTM_PUSH(ctx, cutter->subtraction.candidates, near->items[i]);
    HtmPiece *piece;
    HTM_TRY(htm_piece_of_convex(ws, tiles, tile, &piece));
    HTM_TRY(htm_overlay_run(&cutter->subtraction, piece));

    HtmRegion rest = {.convexes = cutter->rest.convexes.items, .caps = cutter->rest.caps.items};
    for (int32_t part = 0; part < cutter->rest.convexes.count; part++) {
        near->count = 0;
        HTM_TRY(htm_region_find_near(ctx, tiles, &rest, part, near));
        for (int32_t i = 0; i < near->count; i++)
            if (sources[near->items[i]] > sources[tile])
                HTM_PUSH(ctx, cutter->division.candidates, near->items[i]);
        HTM_TRY(htm_piece_of_convex(ws, &rest, part, &piece));
        HTM_TRY(htm_overlay_run(&cutter->division, piece));
        HTM_TRY(list_members(ctx, cutter, sources[tile]));
    }
    return HTM_OK;
}

HtmStatus htm_sectors_build(HtmContext *ctx, const HtmRegion *const *regions, int32_t region_count,
                            HtmSectors *result)
{
    HtmWorkspace ws = {.ctx = ctx};
    Cutter cutter = {.rest = {.ws = &ws}, .output = {.ws = &ws}};
    HTM_TRY(list_tiles(ctx, &cutter, regions, region_count));
    cutter.subtraction = htm_overlay_of(&ws, cutter.tiles, &cutter.rest);
    cutter.division = htm_overlay_of(&ws, cutter.tiles, &cutter.output);
    cutter.division.labels = &cutter.labels;
    HTM_PUSH(ctx, cutter.first_member, 0);
    HTM_RESERVE(ctx, cutter.members, 1);
    for (int32_t tile = 0; tile < cutter.tiles->convex_count; tile++)
        HTM_TRY(cut_tile(&ws, &cutter, tile));

    htm_overlay_free(&cutter.subtraction);
    htm_overlay_free(&cutter.division);
    htm_builder_free(&cutter.rest);
    htm_region_free(ctx, cutter.tiles);
    htm_free(ctx, cutter.sources.items);
    htm_free(ctx, cutter.labels.links.items);
    htm_free(ctx, cutter.labels.last_links.items);
    htm_free(ctx, cutter.near.items);
    htm_free(ctx, cutter.order.items);
    *result =
        (HtmSectors){.first_member = cutter.first_member.items, .members = cutter.members.items};
    HTM_TRY(htm_builder_finish(&cutter.output, true, &result->convexes));
    htm_workspace_free(&ws);
    return htm_region_keep_tips(ctx, result->convexes, regions, region_count);
}

HtmStatus htm_require_combine(HtmContext *ctx, const char *name, HtmCombine *result)
{
    static const char *const names[] = {"sum", "mean", "product", "min", "max", "first", "last"};
    for (int i = 0; i <= HTM_COMBINE_LAST; i++) {
        *result = (HtmCombine)i;
        if (strcmp(name, names[i]) == 0)
            return HTM_OK;
    }
    return htm_fail(ctx, HTM_ERR_VALUE,
                    "weights combine by sum, mean, product, min, max, first or last");
}

static double combined(double so_far, double next, HtmCombine combine)
{
    switch (combine) {
    case HTM_COMBINE_PRODUCT:
        return so_far * next;
    case HTM_COMBINE_MIN:
        return fmin(so_far, next);
    case HTM_COMBINE_MAX:
        return fmax(so_far, next);
    case HTM_COMBINE_FIRST:
        return so_far;
    case HTM_COMBINE_LAST:
        return next;
    default:
        return so_far + next;
    }
}

HtmStatus htm_sectors_weigh(HtmContext *ctx, const HtmSectors *sectors,
                            const double *region_weights, HtmCombine combine, double *weights)
{
    for (int32_t i = 0; i < sectors->convexes->convex_count; i++) {
        HTM_TRY(htm_poll(ctx));
        int32_t first = sectors->first_member[i], end = sectors->first_member[i + 1];
        double weight = region_weights[sectors->members[first]];
        for (int32_t k = first + 1; k < end; k++)
            weight = combined(weight, region_weights[sectors->members[k]], combine);
        weights[i] = combine == HTM_COMBINE_MEAN ? weight / (end - first) : weight;
        if (!isfinite(weights[i]))
            return htm_fail(ctx, HTM_ERR_VALUE, "the combined weight of sector %d is not finite",
                            i);
    }
    return HTM_OK;
}
