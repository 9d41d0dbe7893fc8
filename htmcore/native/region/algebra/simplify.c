/*
 * Simplification through the collision graph. Convexes are taken largest first, and each loses what
 * the earlier ones cover. Its collisions are looked up in the tree when its turn comes, among those
 * that kept some area: the rest lie within them. A deep stack of exposures is thus never compared
 * pair by pair. Where very many kept some, claims.c finds the few that matter.
 */
#include "region/algebra/simplify.h"

#include "base/sort.h"
#include "region/algebra/claims.h"
#include "region/convexes/overlay.h"
#include "region/convexes/slab.h"
#include "region/convexes/stitch.h"
#include "region/convexes/tips.h"

/* A turn's key: the size class (32 to a factor of two), then the district, then the contents. */
#define DISTRICT_BITS 17
#define CONTENTS_BITS 30

/* So few convexes cost little in any order, and SkyServer leaves the first of equals whole. */
#define MAX_CONVEXES_IN_GIVEN_ORDER 8

/* Past this many collisions, the claims are asked too. A step among them is this much cheaper. */
#define FEW_COLLISIONS 48
#define STEPS_PER_COLLISION 8

/* Names a cube about sixteen times as wide as the convex. */
static uint64_t hash_district(const HtmConvex *convex)
{
    double cubes_per_unit = ldexp(1, -ilogb(fmax(convex->area_sr, 1e-24)) / 2 - 4);
    const HtmVec *center = &convex->bound.center;
    const double xyz[] = {center->x, center->y, center->z};
    uint64_t hash = 0;
    for (int i = 0; i < 3; i++)
        hash = htm_mix(hash + (uint64_t)((xyz[i] + 1.3183) * cubes_per_unit));
    return hash;
}

static uint64_t hash_contents(const HtmRegion *region, const HtmConvex *convex)
{
    uint64_t hash = 0;
    for (int32_t k = 0; k < convex->cap_count; k++) {
        const HtmCap *cap = &region->caps[convex->first_cap + k];
        hash += htm_mix(htm_double_bits(cap->axis.x) + 3 * htm_double_bits(cap->axis.y) +
                        5 * htm_double_bits(cap->axis.z) + 7 * htm_double_bits(cap->versine) +
                        cap->is_complement);
    }
    return hash;
}

/*
 * Convexes of about one size go a district at a time, which keeps their neighbours in the cache.
 * Within it they go in an order set by their contents, so that a sorted input does no harm.
 */
static HtmStatus order_largest_first(HtmContext *ctx, const HtmRegion *region, HtmKeyed **order)
{
    HTM_NEW(ctx, *order, region->convex_count);
    for (int32_t i = 0; i < region->convex_count; i++) {
        const HtmConvex *convex = &region->convexes[i];
        uint64_t key = ~htm_double_key(convex->area_sr) >> (DISTRICT_BITS + CONTENTS_BITS);
        if (region->convex_count <= MAX_CONVEXES_IN_GIVEN_ORDER) {
            key = key << (DISTRICT_BITS + CONTENTS_BITS) | (uint64_t)i;
        } else {
            key = key << DISTRICT_BITS | hash_district(convex) >> (64 - DISTRICT_BITS);
            key = key << CONTENTS_BITS | hash_contents(region, convex) >> (64 - CONTENTS_BITS);
        }
        (*order)[i] = (HtmKeyed){key, i};
    }
    return htm_sort_keyed(ctx, *order, region->convex_count);
}

/* Adds the whole piece unless one candidate holds it. */
static HtmStatus add_unless_held(HtmOverlay *overlay, HtmPiece *piece)
{
    bool is_held = false;
    while (overlay->candidates.count > 0) {
        const HtmConvex *convex =
            &overlay->convexes[overlay->candidates.items[--overlay->candidates.count]];
        int32_t inside = 0;
        while (piece != NULL && !is_held && inside < convex->cap_count &&
               !(htm_piece_sides(piece, &overlay->caps[convex->first_cap + inside]) &
                 HTM_SIDES_OUTSIDE))
            inside++;
        is_held |= inside == convex->cap_count;
    }
    if (!is_held)
        return htm_builder_add_piece(overlay->output, piece);
    htm_piece_release(overlay->ws, piece);
    return HTM_OK;
}

/*
 * Either search will do, and either can be far the longer: thin claims have large balls. So they
 * take turns with growing allowances, until one finishes.
 */
static HtmStatus find_collisions(HtmClaims *claims, const bool *has_survivor, int32_t index,
                                 int32_t allowance, HtmIndexList *found)
{
    const HtmRegion *region = claims->inputs;
    for (bool is_complete = false; !is_complete; allowance *= 4) {
        HTM_TRY(htm_region_find_marked(claims->output->ws->ctx, region, has_survivor, region, index,
                                       allowance, found));
        if (found->count < allowance)
            break;
        found->count = 0;
        HTM_TRY(htm_claims_find(claims, index, (int64_t)STEPS_PER_COLLISION * allowance, found,
                                &is_complete));
    }
    return HTM_OK;
}

/* Convexes with the same `source`, if that is given, are known to be pruned and disjoint. */
static HtmStatus resolve_collisions(HtmBuilder *builder, const HtmRegion *region,
                                    const int32_t *source, bool disjoins)
{
    HtmContext *ctx = builder->ws->ctx;
    const HtmBallTree *tree = &region->tree;
    HtmKeyed *order;
    int32_t *leaf_of;
    bool *has_survivor;
    HTM_TRY(order_largest_first(ctx, region, &order));
    HTM_NEW(ctx, leaf_of, region->convex_count);
    HTM_NEW(ctx, has_survivor, tree->node_count);
    for (int32_t node = 0; node < tree->node_count; node++) {
        has_survivor[node] = false;
        if (tree->nodes[node].second_child == 0)
            leaf_of[tree->nodes[node].item] = node;
    }

    HtmOverlay overlay = htm_overlay_of(builder->ws, region, builder);
    HtmClaims claims = {.output = builder, .inputs = region};
    HtmIndexList *candidates = &overlay.candidates;
    for (int32_t turn = 0; turn < region->convex_count; turn++) {
        int32_t index = order[turn].item, count_before = builder->convexes.count;
        const HtmConvex *convex = &region->convexes[index];
        HTM_TRY(find_collisions(&claims, has_survivor, index,
                                disjoins ? FEW_COLLISIONS : HTM_MAX_CONVEXES, candidates));
        for (int32_t i = candidates->count - 1; source != NULL && i >= 0; i--)
            if (source[candidates->items[i]] == source[index])
                candidates->items[i] = candidates->items[--candidates->count];

        if (source != NULL && candidates->count == 0) {
            HTM_TRY(htm_builder_add_convex(builder, convex, region->caps));
        } else {
            HtmPiece *piece;
            HTM_TRY(htm_piece_of_convex(builder->ws, region, index, &piece));
            HTM_TRY(disjoins ? htm_overlay_run(&overlay, piece) : add_unless_held(&overlay, piece));
        }
        if (builder->convexes.count > count_before)
            htm_ball_tree_mark(tree, has_survivor, leaf_of[index]);
        HTM_TRY(htm_claims_record(&claims, index));
    }
    htm_claims_free(&claims);
    htm_overlay_free(&overlay);
    htm_free(ctx, has_survivor);
    htm_free(ctx, leaf_of);
    htm_free(ctx, order);
    return HTM_OK;
}

static HtmStatus add_pruned_convexes(HtmBuilder *builder, const HtmRegion *region)
{
    for (int32_t i = 0; i < region->convex_count; i++)
        HTM_TRY(htm_overlay_intersect_caps(builder, region->caps + region->convexes[i].first_cap,
                                           region->convexes[i].cap_count));
    return HTM_OK;
}

HtmStatus htm_region_simplify(HtmContext *ctx, const HtmRegion *region, int steps,
                              HtmRegion **result)
{
    if (steps == 0 || (region->is_simplified && !(steps & HTM_STEP_STITCH)))
        return htm_region_copy(ctx, region, result);
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    HTM_TRY(region->is_simplified ? htm_builder_add_region(&builder, region)
                                  : add_pruned_convexes(&builder, region));
    if (!region->is_simplified && builder.convexes.count > 1 &&
        steps & (HTM_STEP_ELIMINATE | HTM_STEP_DISJOIN)) {
        HtmRegion *pruned;
        HTM_TRY(htm_builder_finish(&builder, false, &pruned));
        HTM_TRY(resolve_collisions(&builder, pruned, NULL, steps & HTM_STEP_DISJOIN));
        htm_region_free(ctx, pruned);
    }
    if (steps & HTM_STEP_STITCH)
        HTM_TRY(htm_builder_stitch(&builder));
    HTM_TRY(
        htm_builder_finish(&builder, region->is_simplified || steps & HTM_STEP_DISJOIN, result));
    htm_workspace_free(&ws);
    return htm_region_keep_tips(ctx, *result, &region, 1);
}

HtmStatus htm_region_need_simplified(HtmContext *ctx, const HtmRegion **region, HtmRegion **made)
{
    *made = NULL;
    if (!(*region)->is_simplified) {
        HTM_TRY(htm_region_simplify(ctx, *region, HTM_STEP_ALL, made));
        *region = *made;
    }
    return HTM_OK;
}

HtmStatus htm_region_union_all(HtmContext *ctx, const HtmRegion *const *regions,
                               int32_t region_count, bool stitch, HtmRegion **result)
{
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    HtmIndexList source = {0};
    for (int32_t i = 0; i < region_count; i++) {
        bool is_simplified = regions[i]->is_simplified;
        HTM_TRY(is_simplified ? htm_builder_add_region(&builder, regions[i])
                              : add_pruned_convexes(&builder, regions[i]));
        while (source.count < builder.convexes.count)
            HTM_PUSH(ctx, source, is_simplified ? i : -1 - source.count);
    }
    HtmRegion *all;
    HTM_TRY(htm_builder_finish(&builder, false, &all));
    HTM_TRY(resolve_collisions(&builder, all, source.items, true));
    htm_region_free(ctx, all);
    htm_free(ctx, source.items);
    HTM_TRY(htm_builder_close(&builder, stitch, result));
    return htm_region_keep_tips(ctx, *result, regions, region_count);
}
