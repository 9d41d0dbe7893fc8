#include "region/primitives/ball.h"

#include "base/sort.h"

HtmCap htm_ball_cap(const HtmBall *ball)
{
    return htm_cap_from_versine(ball->center, 0.5 * ball->chord * ball->chord, false);
}

HtmBall htm_cap_ball(const HtmCap *cap)
{
    return (HtmBall){htm_cap_center(cap),
                     sqrt(2 * (cap->is_complement ? 2 - cap->versine : cap->versine))};
}

typedef struct Leaf {
    HtmBall ball;
    int32_t item;
} Leaf;

static double coordinate(const Leaf *leaf, int axis)
{
    return axis == 0 ? leaf->ball.center.x : axis == 1 ? leaf->ball.center.y : leaf->ball.center.z;
}

/* Quickselect: the leaves before `rank` end up no greater on the axis than those after. */
static void select_rank(Leaf *leaves, int32_t count, int32_t rank, int axis)
{
    uint64_t seed = (uint64_t)count;
    for (int32_t low = 0, high = count - 1; low < high;) {
        double pivot = coordinate(&leaves[low + htm_random_index(&seed, high - low + 1)], axis);
        int32_t i = low, j = high;
        while (i <= j) {
            while (coordinate(&leaves[i], axis) < pivot)
                i++;
            while (coordinate(&leaves[j], axis) > pivot)
                j--;
            if (i <= j) {
                Leaf swapped = leaves[i];
                leaves[i++] = leaves[j];
                leaves[j--] = swapped;
            }
        }
        if (rank <= j)
            high = j;
        else if (rank >= i)
            low = i;
        else
            break;
    }
}

/* Halves the leaves at each level, so the depth is their logarithm. */
static HtmStatus build_node(HtmContext *ctx, HtmBallNode *nodes, int32_t node, Leaf *leaves,
                            int32_t count)
{
    if (count == 1) {
        nodes[node] = (HtmBallNode){leaves[0].ball, 0, leaves[0].item};
        return HTM_OK;
    }
    HTM_TRY(htm_poll(ctx));
    HtmBox box = htm_box_empty();
    for (int32_t i = 0; i < count; i++)
        htm_box_add(&box, leaves[i].ball.center);
    HtmBall ball = {leaves[0].ball.center, 0};
    htm_box_direction(&box, &ball.center);
    int32_t greatest = 0;
    for (int32_t i = 0; i < count; i++) {
        double reach = sqrt(htm_chord2(ball.center, leaves[i].ball.center)) + leaves[i].ball.chord;
        ball.chord = reach > ball.chord ? reach : ball.chord;
        greatest = leaves[i].item > greatest ? leaves[i].item : greatest;
    }
    ball.chord = (ball.chord < 2 ? ball.chord : 2) * (1 + 1e-14); /* past any rounding */

    HtmVec size = htm_sub(box.high, box.low);
    int axis = size.x >= size.y && size.x >= size.z ? 0 : size.y >= size.z ? 1 : 2;
    int32_t half = count / 2;
    if (count > 2)
        select_rank(leaves, count, half, axis);
    nodes[node] = (HtmBallNode){ball, node + 2 * half, greatest};
    HTM_TRY(build_node(ctx, nodes, node + 1, leaves, half));
    return build_node(ctx, nodes, node + 2 * half, leaves + half, count - half);
}

HtmStatus htm_ball_tree_build(HtmContext *ctx, const HtmBall *balls, size_t stride_bytes,
                              int32_t count, HtmBallTree *tree)
{
    *tree = (HtmBallTree){0};
    if (count == 0)
        return HTM_OK;
    Leaf *leaves;
    HTM_NEW(ctx, leaves, count);
    for (int32_t i = 0; i < count; i++) {
        memcpy(&leaves[i].ball, (const char *)balls + (size_t)i * stride_bytes, sizeof(HtmBall));
        leaves[i].item = i;
    }
    tree->node_count = 2 * count - 1;
    HTM_NEW(ctx, tree->nodes, tree->node_count);
    HTM_TRY(build_node(ctx, tree->nodes, 0, leaves, count));
    htm_free(ctx, leaves);
    return HTM_OK;
}

static bool subtree_may_meet(const HtmBallNode *nodes, int32_t index, const HtmBall *ball)
{
    return htm_balls_may_meet(&nodes[index].ball, ball) &&
           (nodes[index].second_child == 0 || subtree_may_meet(nodes, index + 1, ball) ||
            subtree_may_meet(nodes, nodes[index].second_child, ball));
}

bool htm_ball_tree_may_meet(const HtmBallTree *tree, const HtmBall *ball)
{
    return tree->node_count > 0 && subtree_may_meet(tree->nodes, 0, ball);
}

void htm_ball_tree_mark(const HtmBallTree *tree, bool *is_marked, int32_t leaf_node)
{
    int32_t index = 0;
    while (index != leaf_node) {
        is_marked[index] = true;
        int32_t second = tree->nodes[index].second_child;
        index = leaf_node >= second ? second : index + 1;
    }
    is_marked[index] = true;
}
