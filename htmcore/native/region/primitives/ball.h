/* Bounding balls, and the tree over them that finds collisions. */
#ifndef HTM_REGION_PRIMITIVES_BALL_H
#define HTM_REGION_PRIMITIVES_BALL_H

#include "base/runtime.h"
#include "base/vec.h"
#include "region/primitives/cap_inline.h"

/* The points of the sphere within a straight-line distance of a unit vector. 2 holds them all. */
typedef struct HtmBall {
    HtmVec center;
    double chord;
} HtmBall;

static inline bool htm_ball_contains(const HtmBall *ball, HtmVec point)
{
    return htm_chord2(ball->center, point) <= ball->chord * ball->chord;
}

/* False only when the balls share no point. */
static inline bool htm_balls_may_meet(const HtmBall *a, const HtmBall *b)
{
    double reach = a->chord + b->chord;
    return htm_chord2(a->center, b->center) <= reach * reach;
}

/*
 * False only when they share no point. Along an arc of at most the ball's angular radius, which is
 * under chord * (1 + chord), the excess changes no faster than the sine of the distance to the
 * axis.
 */
static inline bool htm_cap_may_meet_ball(const HtmCap *cap, const HtmBall *ball)
{
    double radius = ball->chord * (1 + ball->chord) + HTM_BOUNDARY_SLACK_RAD;
    return htm_cap_overshoot(cap, ball->center) <= radius * (cap->sine + radius);
}

/* The same points as the other kind of shape. */
HtmCap htm_ball_cap(const HtmBall *ball);
HtmBall htm_cap_ball(const HtmCap *cap);

/* The extent of some points along x, y and z. Its middle makes a good centre for a ball. */
typedef struct HtmBox {
    HtmVec low, high;
} HtmBox;

static inline HtmBox htm_box_empty(void)
{
    return (HtmBox){{2, 2, 2}, {-2, -2, -2}};
}

static inline void htm_box_add(HtmBox *box, HtmVec p)
{
    HtmVec low = box->low, high = box->high;
    box->low =
        (HtmVec){p.x < low.x ? p.x : low.x, p.y < low.y ? p.y : low.y, p.z < low.z ? p.z : low.z};
    box->high = (HtmVec){p.x > high.x ? p.x : high.x, p.y > high.y ? p.y : high.y,
                         p.z > high.z ? p.z : high.z};
}

/* False for an empty box, or one centred on the origin. */
static inline bool htm_box_direction(const HtmBox *box, HtmVec *direction)
{
    HtmVec sum = htm_add(box->low, box->high);
    if (htm_dot(sum, sum) < 1e-12)
        return false;
    *direction = htm_normalize(sum);
    return true;
}

#define HTM_TREE_MAX_DEPTH 64

/* A node's first child follows it directly. A leaf stands for one item. */
typedef struct HtmBallNode {
    HtmBall ball;
    int32_t second_child; /* 0 in a leaf */
    int32_t item;         /* a leaf's item; elsewhere the greatest item below */
} HtmBallNode;

/* The points whose height along a unit normal is within a range. */
typedef struct HtmSlab {
    HtmVec normal;
    double low, high;
} HtmSlab;

static inline bool htm_slab_contains(const HtmSlab *slab, HtmVec point)
{
    double height = htm_dot(slab->normal, point);
    return height >= slab->low && height <= slab->high;
}

/* Node 0 is the root. A tree over no items has no nodes. */
typedef struct HtmBallTree {
    HtmBallNode *nodes;
    int32_t node_count;
    HtmSlab *slabs; /* NULL, or a further bound for each node: see slab.h */
} HtmBallTree;

typedef HTM_LIST(int32_t) HtmIndexList;

/* Item i has the ball at byte offset i * stride_bytes. Free with htm_free(ctx, tree->nodes). */
HtmStatus htm_ball_tree_build(HtmContext *ctx, const HtmBall *balls, size_t stride_bytes,
                              int32_t count, HtmBallTree *tree);

bool htm_ball_tree_may_meet(const HtmBallTree *tree, const HtmBall *ball);

/* Sets the flags, one a node, from the root down to a leaf. */
void htm_ball_tree_mark(const HtmBallTree *tree, bool *is_marked, int32_t leaf_node);

#endif
