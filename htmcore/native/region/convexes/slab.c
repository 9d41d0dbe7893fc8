#include "region/convexes/slab.h"

#define MIN_THIN_CONVEXES 32
#define MAX_PAIRED_CAPS 16

/* Far more than the point test's slack and all rounding, and far less than a useful width. */
#define SLAB_PAD 1e-12

static const HtmSlab NO_SLAB = {{0, 0, 1}, -2, 2};

static bool is_thin(const HtmConvex *convex)
{
    return convex->area_sr < convex->bound.chord * convex->bound.chord / 8 &&
           convex->cap_count <= MAX_PAIRED_CAPS;
}

/* A slab along another normal that holds whatever lies in both the ball and the slab. */
static HtmSlab turned_slab(const HtmBall *ball, HtmSlab slab, HtmVec normal)
{
    if (htm_dot(normal, slab.normal) < 0)
        slab = (HtmSlab){htm_negate(slab.normal), -slab.high, -slab.low};
    HtmVec turn = htm_sub(normal, slab.normal);
    double shift = htm_dot(turn, ball->center), spread = htm_length(turn) * ball->chord + SLAB_PAD;
    return (HtmSlab){normal, slab.low + shift - spread, slab.high + shift + spread};
}

static HtmSlab slab_of_cap(const HtmCap *cap)
{
    return (HtmSlab){htm_cap_center(cap), htm_cap_offset(cap) - SLAB_PAD, 2};
}

/* The narrowest slab between two of the convex's caps that face each other. */
static HtmSlab slab_of_convex(const HtmRegion *region, const HtmConvex *convex)
{
    const HtmCap *caps = region->caps + convex->first_cap;
    HtmSlab best = NO_SLAB;
    for (int32_t i = 0; i < convex->cap_count && is_thin(convex); i++) {
        HtmSlab slab = slab_of_cap(&caps[i]);
        for (int32_t k = 0; k < i; k++) {
            slab.high = turned_slab(&convex->bound, slab_of_cap(&caps[k]), slab.normal).high;
            if (slab.high - slab.low < best.high - best.low)
                best = slab;
        }
    }
    return best;
}

/* Along the normal of the child `lead`. */
static HtmSlab joint_slab(const HtmBallTree *tree, int32_t lead, int32_t other)
{
    HtmSlab slab = tree->slabs[lead];
    HtmSlab turned = turned_slab(&tree->nodes[other].ball, tree->slabs[other], slab.normal);
    return (HtmSlab){slab.normal, fmin(slab.low, turned.low), fmax(slab.high, turned.high)};
}

/* The ball is a slab along any normal, which may be the narrower one. */
static HtmSlab within_ball(HtmSlab slab, const HtmBall *ball)
{
    double middle = htm_dot(slab.normal, ball->center), reach = ball->chord + SLAB_PAD;
    return (HtmSlab){slab.normal, fmax(slab.low, middle - reach), fmin(slab.high, middle + reach)};
}

HtmStatus htm_region_add_slabs(HtmContext *ctx, HtmRegion *region)
{
    HtmBallTree *tree = &region->tree;
    int32_t thin_count = 0;
    for (int32_t i = 0; i < region->convex_count; i++)
        thin_count += is_thin(&region->convexes[i]);
    if (thin_count < MIN_THIN_CONVEXES || thin_count < region->convex_count / 4)
        return HTM_OK;

    HTM_NEW(ctx, tree->slabs, tree->node_count);
    for (int32_t index = tree->node_count - 1; index >= 0; index--) {
        HTM_TRY(htm_poll(ctx));
        const HtmBallNode *node = &tree->nodes[index];
        HtmSlab slab;
        if (node->second_child == 0) {
            slab = slab_of_convex(region, &region->convexes[node->item]);
        } else {
            HtmSlab first = joint_slab(tree, index + 1, node->second_child);
            HtmSlab second = joint_slab(tree, node->second_child, index + 1);
            slab = first.high - first.low <= second.high - second.low ? first : second;
        }
        tree->slabs[index] = within_ball(slab, &node->ball);
    }
    return HTM_OK;
}

HtmStatus htm_region_find_marked(HtmContext *ctx, const HtmRegion *region, const bool *is_marked,
                                 const HtmRegion *other, int32_t convex, int32_t max_count,
                                 HtmIndexList *found)
{
    const HtmBallTree *tree = &region->tree;
    const HtmBall *ball = &other->convexes[convex].bound;
    HtmSlab slab = tree->slabs != NULL ? slab_of_convex(other, &other->convexes[convex]) : NO_SLAB;
    int32_t pending[HTM_TREE_MAX_DEPTH], depth = 0;
    if (tree->node_count > 0)
        pending[depth++] = 0;
    while (depth > 0 && found->count < max_count) {
        int32_t index = pending[--depth];
        const HtmBallNode *node = &tree->nodes[index];
        if ((is_marked != NULL && !is_marked[index]) || !htm_balls_may_meet(&node->ball, ball))
            continue;
        if (tree->slabs != NULL) {
            const HtmSlab *held = &tree->slabs[index];
            HtmSlab own = within_ball(turned_slab(ball, slab, held->normal), ball);
            if (own.low > held->high || own.high < held->low)
                continue;
        }
        HTM_TRY(htm_poll(ctx));
        if (node->second_child == 0) {
            HTM_PUSH(ctx, *found, node->item);
        } else {
            pending[depth++] = node->second_child;
            pending[depth++] = index + 1;
        }
    }
    return HTM_OK;
}
