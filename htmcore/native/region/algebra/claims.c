/*
 * In a stack of exposures that all reach the outline, such as one box at thousands of roll angles,
 * each meets all the earlier ones. But what each added to the union, its claim, is small, and the
 * claims tile the union. So only the owners of the claims that an exposure meets need be laid over
 * it, and their number grows about as the logarithm of the stack's depth.
 *
 * Ball trees cannot grow, so the claims are indexed in runs that merge as in a binary counter
 * (Bentley and Saxe 1980). Nothing is indexed until the first search.
 */
#include "region/algebra/claims.h"

#include <string.h>

typedef struct Search {
    HtmClaims *claims;
    const HtmConvex *convex;
    HtmIndexList *found;
    int64_t steps_left;
} Search;

HtmStatus htm_claims_record(HtmClaims *claims, int32_t input)
{
    while (claims->owners.count < claims->output->convexes.count)
        HTM_PUSH(claims->output->ws->ctx, claims->owners, input);
    return HTM_OK;
}

static HtmStatus index_new_claims(HtmContext *ctx, HtmClaims *claims)
{
    const HtmClaimRun *runs = claims->runs.items;
    int32_t kept = claims->runs.count, end = claims->owners.count;
    int32_t first = kept > 0 ? runs[kept - 1].first + runs[kept - 1].count : 0;
    if (first == end)
        return HTM_OK;
    while (kept > 0 && runs[kept - 1].count < 2 * (end - first)) {
        first = runs[--kept].first;
        htm_free(ctx, runs[kept].tree.nodes);
    }
    claims->runs.count = kept;
    HtmClaimRun run = {.first = first, .count = end - first};
    HTM_TRY(htm_ball_tree_build(ctx, &claims->output->convexes.items[first].bound,
                                sizeof(HtmConvex), run.count, &run.tree));
    HTM_PUSH(ctx, claims->runs, run);
    return HTM_OK;
}

static HtmStatus search_node(HtmContext *ctx, Search *search, const HtmClaimRun *run, int32_t index)
{
    HtmClaims *claims = search->claims;
    const HtmBallNode *node = &run->tree.nodes[index];
    if (--search->steps_left < 0 ||
        !htm_convex_may_meet_ball(search->convex, claims->inputs->caps, &node->ball))
        return HTM_OK;
    HTM_TRY(htm_poll(ctx));
    if (node->second_child != 0) {
        HTM_TRY(search_node(ctx, search, run, index + 1));
        return search_node(ctx, search, run, node->second_child);
    }
    int32_t owner = claims->owners.items[run->first + node->item];
    if (!claims->is_listed[owner])
        HTM_PUSH(ctx, *search->found, owner);
    claims->is_listed[owner] = true;
    return HTM_OK;
}

HtmStatus htm_claims_find(HtmClaims *claims, int32_t input, int64_t max_steps, HtmIndexList *found,
                          bool *is_complete)
{
    HtmContext *ctx = claims->output->ws->ctx;
    if (claims->is_listed == NULL) {
        HTM_NEW(ctx, claims->is_listed, claims->inputs->convex_count);
        memset(claims->is_listed, 0, (size_t)claims->inputs->convex_count * sizeof(bool));
    }
    HTM_TRY(index_new_claims(ctx, claims));
    Search search = {claims, &claims->inputs->convexes[input], found, max_steps};
    for (int32_t i = 0; i < claims->runs.count; i++)
        HTM_TRY(search_node(ctx, &search, &claims->runs.items[i], 0));
    for (int32_t i = 0; i < found->count; i++)
        claims->is_listed[found->items[i]] = false;
    *is_complete = search.steps_left >= 0;
    if (!*is_complete)
        found->count = 0;
    return HTM_OK;
}

void htm_claims_free(HtmClaims *claims)
{
    HtmContext *ctx = claims->output->ws->ctx;
    for (int32_t i = 0; i < claims->runs.count; i++)
        htm_free(ctx, claims->runs.items[i].tree.nodes);
    htm_free(ctx, claims->runs.items);
    htm_free(ctx, claims->owners.items);
    htm_free(ctx, claims->is_listed);
}
