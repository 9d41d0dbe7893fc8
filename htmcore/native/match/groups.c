/*
 * Friends of friends, by union-find over pairs of the tree's nodes.
 *
 * A node is "united" once all its points are known to share a group. Two united nodes need one
 * link between them, and none if they share a group already. Nodes wholly within the radius of each
 * other are united with no test at all. So a crowd costs about as much as its rows, not its pairs.
 */
#include "match/index.h"
#include "match/tree.h"

#include <string.h>

typedef struct Grouper {
    HtmContext *ctx;
    const HtmSkyIndex *index;
    HtmReach reach;
    int32_t *parents; /* by place; a group's root is its first place */
    bool *is_united;  /* by node */
    int64_t steps;
} Grouper;

static int32_t root_of(Grouper *grouper, int32_t place)
{
    int32_t *parents = grouper->parents;
    while (parents[place] != place)
        place = parents[place] = parents[parents[place]];
    return place;
}

static void join(Grouper *grouper, int32_t a, int32_t b)
{
    a = root_of(grouper, a);
    b = root_of(grouper, b);
    grouper->parents[a > b ? a : b] = a > b ? b : a;
}

static bool *united(Grouper *grouper, const HtmPointNode *node)
{
    return &grouper->is_united[node - grouper->index->nodes];
}

static const HtmPointNode *second_child(const Grouper *grouper, const HtmPointNode *node)
{
    return grouper->index->nodes + node->second_child;
}

static void unite(Grouper *grouper, const HtmPointNode *node)
{
    if (*united(grouper, node))
        return;
    *united(grouper, node) = true;
    if (node->second_child == 0) {
        for (int32_t i = 1; i < node->count; i++)
            join(grouper, node->first, node->first + i);
        return;
    }
    unite(grouper, node + 1);
    unite(grouper, second_child(grouper, node));
    join(grouper, node->first, second_child(grouper, node)->first);
}

/* Joins a point with its friends among the places up to `end`, or with just the first. */
static bool join_friends(Grouper *grouper, int32_t place, int32_t first, int32_t end,
                         bool needs_one)
{
    const HtmSkyIndex *index = grouper->index;
    HtmVec center = htm_index_vector(index, place);
    double outer_chord2 = grouper->reach.outer_chord2;
    grouper->steps += end - first;
    for (int32_t other = first; other < end; other++) {
        HtmVec point = htm_index_vector(index, other);
        if (htm_chord2(point, center) <= outer_chord2 &&
            htm_reach_holds(&grouper->reach, center, point)) {
            join(grouper, place, other);
            if (needs_one)
                return true;
        }
    }
    return false;
}

/* A leaf of one position is united before anything is linked to it, so its first point stands for
 * all. */
static int32_t tested_end(const HtmPointNode *leaf)
{
    return leaf->first + (leaf->has_one_position ? 1 : leaf->count);
}

static HtmStatus link_leaves(Grouper *grouper, const HtmPointNode *a, const HtmPointNode *b)
{
    for (int32_t place = a->first; place < tested_end(a); place++) {
        HTM_TRY(htm_poll_steps(grouper->ctx, &grouper->steps));
        HtmVec point = htm_index_vector(grouper->index, place);
        double at[3] = {point.x, point.y, point.z};
        if (htm_nearest_chord2(b, at, at) <= grouper->reach.outer_chord2 &&
            join_friends(grouper, place, b->first, tested_end(b), *united(grouper, b)) &&
            *united(grouper, a))
            break;
    }
    return HTM_OK;
}

static double diameter2(const HtmPointNode *node)
{
    return htm_farthest_chord2(node, node->low, node->high);
}

static HtmStatus link_nodes(Grouper *grouper, const HtmPointNode *a, const HtmPointNode *b)
{
    grouper->steps++;
    if (htm_nearest_chord2(a, b->low, b->high) > grouper->reach.outer_chord2)
        return HTM_OK;
    if (*united(grouper, a) && *united(grouper, b) &&
        root_of(grouper, a->first) == root_of(grouper, b->first))
        return HTM_OK;
    if (htm_farthest_chord2(a, b->low, b->high) <= grouper->reach.inner_chord2) {
        unite(grouper, a);
        unite(grouper, b);
        join(grouper, a->first, b->first);
        return HTM_OK;
    }
    if (a->second_child == 0 && b->second_child == 0)
        return link_leaves(grouper, a, b);
    if (a->second_child == 0 || (b->second_child != 0 && diameter2(b) > diameter2(a)))
        return link_nodes(grouper, b, a);
    HTM_TRY(htm_poll_steps(grouper->ctx, &grouper->steps));
    HTM_TRY(link_nodes(grouper, a + 1, b));
    return link_nodes(grouper, second_child(grouper, a), b);
}

static HtmStatus group_node(Grouper *grouper, const HtmPointNode *node)
{
    if (diameter2(node) <= grouper->reach.inner_chord2) {
        unite(grouper, node);
        return HTM_OK;
    }
    int32_t end = node->first + node->count;
    if (node->second_child == 0) {
        for (int32_t place = node->first; place < end; place++) {
            HTM_TRY(htm_poll_steps(grouper->ctx, &grouper->steps));
            join_friends(grouper, place, place + 1, end, false);
        }
        int32_t place = node->first + 1;
        while (place < end && root_of(grouper, place) == node->first)
            place++;
        *united(grouper, node) = place == end;
        return HTM_OK;
    }
    const HtmPointNode *second = second_child(grouper, node);
    HTM_TRY(group_node(grouper, node + 1));
    HTM_TRY(group_node(grouper, second));
    HTM_TRY(link_nodes(grouper, node + 1, second));
    *united(grouper, node) = *united(grouper, node + 1) && *united(grouper, second) &&
                             root_of(grouper, second->first) == root_of(grouper, node->first);
    return HTM_OK;
}

HtmStatus htm_sky_index_groups(HtmContext *ctx, const HtmSkyIndex *index, double radius_deg,
                               int64_t *labels)
{
    Grouper grouper = {.ctx = ctx, .index = index, .reach = htm_reach(radius_deg)};
    int32_t count = index->point_count;
    HTM_TRY(htm_allocate_large(ctx, (size_t)count, sizeof(int32_t), (void **)&grouper.parents));
    HTM_NEW(ctx, grouper.is_united, index->node_count);
    memset(grouper.is_united, 0, (size_t)index->node_count);
    int32_t *parents = grouper.parents;
    for (int32_t place = 0; place < count; place++)
        parents[place] = place;
    if (count > 0)
        HTM_TRY(group_node(&grouper, index->nodes));

    /* A row is labelled first with its root's place. Then `parents` holds the roots' labels. */
    memset(labels, -1, (size_t)index->row_count * sizeof *labels);
    for (int32_t place = 0; place < count; place++)
        labels[index->rows[place]] = parents[place] = parents[parents[place]];
    memset(parents, -1, (size_t)count * sizeof *parents);
    for (int32_t row = 0, group_count = 0; row < index->row_count; row++) {
        int64_t root = labels[row];
        if (root >= 0 && parents[root] < 0)
            parents[root] = group_count++;
        labels[row] = root < 0 ? group_count++ : parents[root];
    }
    htm_free(ctx, grouper.is_united);
    htm_free(ctx, parents);
    return HTM_OK;
}
