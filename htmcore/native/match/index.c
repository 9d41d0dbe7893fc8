#include "match/index.h"

#include "match/walk.h"
#include "region/convexes/layout.h"

#include <string.h>

/* Leaves are over half full on any ordinary sky, so this is room enough for the nodes. */
#define POINTS_PER_NODE 8

static HtmStatus rank_repeats(HtmContext *ctx, HtmSkyIndex *index)
{
    for (const HtmPointNode *node = index->nodes; node < index->nodes + index->node_count; node++) {
        if (!node->has_one_position)
            continue;
        int32_t *rows = index->rows + node->first;
        HtmNeighbor *repeats;
        HTM_NEW(ctx, repeats, 2 * (size_t)node->count);
        for (int32_t i = 0; i < node->count; i++)
            repeats[i] = (HtmNeighbor){.row = rows[i]};
        HTM_TRY(htm_neighbors_sort(ctx, index, repeats, node->count, repeats + node->count));
        for (int32_t i = 0; i < node->count; i++)
            rows[i] = repeats[i].row;
        htm_free(ctx, repeats);
    }
    return HTM_OK;
}

static HtmStatus new_points(HtmContext *ctx, int32_t row_count, HtmPoint **points)
{
    size_t count = (size_t)row_count + 2;
    return htm_allocate_large(ctx, count, sizeof(HtmPoint), (void **)points);
}

static HtmStatus build(HtmContext *ctx, HtmSkyIndex index, HtmPoint *points, HtmSkyIndex **result)
{
    int32_t count = index.point_count;
    HtmPoint *sorted;
    HTM_TRY(new_points(ctx, count, &sorted));
    HtmPointNodes nodes = {.capacity = count / POINTS_PER_NODE + 1};
    HTM_TRY(htm_allocate_large(ctx, (size_t)nodes.capacity, sizeof(HtmPointNode),
                               (void **)&nodes.items));
    HTM_TRY(htm_points_sort(ctx, points, count, sorted, &nodes));

    size_t stride = (size_t)count + HTM_LEAF_POINTS;
    double *columns;
    htm_free(ctx, points);
    HTM_TRY(
        htm_allocate_large(ctx, stride, 3 * sizeof(double) + sizeof(int32_t), (void **)&columns));
    index.rows = (int32_t *)(columns + 3 * stride);
    for (int32_t i = 0; i < count; i++) {
        columns[i] = sorted[i].at[0];
        columns[stride + i] = sorted[i].at[1];
        columns[2 * stride + i] = sorted[i].at[2];
        index.rows[i] = sorted[i].row;
    }
    htm_free(ctx, sorted);
    for (size_t axis = 0; axis < 3; axis++) {
        memset(columns + axis * stride + count, 0, HTM_LEAF_POINTS * sizeof(double));
        index.at[axis] = columns + axis * stride;
    }
    index.nodes = nodes.items;
    index.node_count = nodes.count;
    if (index.rank_ra != NULL)
        HTM_TRY(rank_repeats(ctx, &index));
    HTM_NEW(ctx, *result, 1);
    **result = index;
    return HTM_OK;
}

HtmStatus htm_sky_index_build(HtmContext *ctx, HtmKernel kernel, const double *ra_deg,
                              const double *dec_deg, int32_t row_count, bool ranks_by_position,
                              HtmSkyIndex **result)
{
    HtmSkyIndex index = {.row_count = row_count};
    if (ranks_by_position) {
        index.rank_ra = ra_deg;
        index.rank_dec = dec_deg;
    }
    HtmPoint *points;
    HTM_TRY(new_points(ctx, row_count, &points));
    HTM_TRY(htm_points_load(ctx, htm_walker_for(kernel)->vectors, ra_deg, dec_deg, row_count,
                            points, &index.point_count));
    return build(ctx, index, points, result);
}

static bool may_meet(const HtmPointNode *node, const HtmRegion *region)
{
    HtmBox box = {{node->low[0], node->low[1], node->low[2]},
                  {node->high[0], node->high[1], node->high[2]}};
    HtmBall ball;
    if (!htm_box_direction(&box, &ball.center))
        return true;
    double center[3] = {ball.center.x, ball.center.y, ball.center.z};
    ball.chord = sqrt(htm_farthest_chord2(node, center, center)) + HTM_BOUNDARY_SLACK_RAD;
    return htm_ball_tree_may_meet(&region->tree, &ball);
}

static HtmStatus collect_region(HtmContext *ctx, const HtmSkyIndex *index, const HtmPointNode *node,
                                const HtmRegion *region, HtmIndexList *rows)
{
    HTM_TRY(htm_poll(ctx));
    if (!may_meet(node, region))
        return HTM_OK;
    if (node->second_child != 0) {
        HTM_TRY(collect_region(ctx, index, node + 1, region, rows));
        return collect_region(ctx, index, index->nodes + node->second_child, region, rows);
    }
    bool is_inside = false;
    for (int32_t place = node->first; place < node->first + node->count; place++) {
        if (place == node->first || !node->has_one_position)
            is_inside = htm_region_contains(region, htm_index_vector(index, place));
        if (is_inside)
            HTM_PUSH(ctx, *rows, index->rows[place]);
    }
    return HTM_OK;
}

HtmStatus htm_sky_index_in_region(HtmContext *ctx, const HtmSkyIndex *index,
                                  const HtmRegion *region, int32_t **rows, int32_t *count)
{
    HtmIndexList found = {0};
    HTM_RESERVE(ctx, found, 1);
    if (index->node_count > 0)
        HTM_TRY(collect_region(ctx, index, index->nodes, region, &found));
    *rows = found.items;
    *count = found.count;
    return HTM_OK;
}
