/*
 * The index is a k-d tree over unit vectors, made by a radix sort.
 *
 * Points are sorted along the Z curve of their fixed-point x, y and z, most significant bits first,
 * and each bit that parts them is a node. So the tree follows any clustering, and the sphere has no
 * seam or pole. Queries are sorted along the same curve, which makes a search a merge: each starts
 * in the leaf where the last one did, and climbs only as far as its circle reaches.
 *
 * Exactness rests on the nodes' boxes alone, which are the exact extents of their points. Rounding
 * is monotonic, so no point of a box has a squared chord under the box's nearest or over its
 * farthest. Those prune, with a margin; what is left is decided by htm_cap_contains, as in SQL.
 *
 * Points at one position make one leaf however many they are, which is tested once.
 */
#ifndef HTM_MATCH_TREE_H
#define HTM_MATCH_TREE_H

#include "base/runtime.h"
#include "mesh/id.h"
#include "region/primitives/cap_inline.h"

#include <float.h>

#define HTM_LEAF_POINTS 32

/* Each level uses up a bit of one of three 61-bit coordinates. */
#define HTM_POINT_TREE_DEPTH 192

/* Several times the rounding of a squared chord, and of the angle that is worked out from it. */
#define HTM_CHORD2_MARGIN 1e-14

typedef struct HtmPoint {
    double at[3];
    int32_t row;
    uint32_t key; /* the sort's */
} HtmPoint;

/* A node's first child follows it directly, and has the lower coordinates along `axis`. */
typedef struct HtmPointNode {
    double low[3], high[3];
    int32_t first, count;
    int32_t second_child; /* 0 in a leaf */
    uint8_t axis;
    bool has_one_position; /* its points stand in order of rank */
} HtmPointNode;

typedef HTM_LIST(HtmPointNode) HtmPointNodes;

typedef struct HtmSkyIndex {
    int32_t row_count;
    int32_t point_count;
    int32_t node_count;
    const double *at[3]; /* in the tree's order; HTM_LEAF_POINTS more may be read past the end */
    int32_t *rows;
    const HtmPointNode *nodes;
    const double *rank_ra, *rank_dec; /* by row, or NULL */
} HtmSkyIndex;

/* As htm_allocate, in huge pages where the system has them: faults cost as much as the sort. */
HtmStatus htm_allocate_large(HtmContext *ctx, size_t count, size_t item_bytes, void **memory);

/* A batch's x, y and z. Where x is NaN, htm_radec_to_vec must decide. */
#define HTM_MATCH_BATCH 64
typedef void HtmVectorKernel(const double *ra_deg, const double *dec_deg,
                             double (*at)[HTM_MATCH_BATCH]);

/* The possible positions as points. `points` has room for all. */
HtmStatus htm_points_load(HtmContext *ctx, HtmVectorKernel *kernel, const double *ra_deg,
                          const double *dec_deg, int32_t row_count, HtmPoint *points,
                          int32_t *count);

/*
 * A stable sort into `sorted`, which has room for two more. It spoils `points`. With `nodes`, it
 * makes the tree too.
 */
HtmStatus htm_points_sort(HtmContext *ctx, HtmPoint *points, int32_t count, HtmPoint *sorted,
                          HtmPointNodes *nodes);

static inline HtmVec htm_index_vector(const HtmSkyIndex *index, int32_t place)
{
    return (HtmVec){index->at[0][place], index->at[1][place], index->at[2][place]};
}

/* Unlike fmin and fmax, these are one instruction. */
static inline double htm_lesser(double a, double b)
{
    return a < b ? a : b;
}

static inline double htm_greater(double a, double b)
{
    return a > b ? a : b;
}

/* The least and the greatest squared chord from a node's box to another box, or to a point. */
static inline double htm_nearest_chord2(const HtmPointNode *node, const double *low,
                                        const double *high)
{
    double sum = 0;
#pragma GCC unroll 3
    for (int axis = 0; axis < 3; axis++) {
        double gap = htm_greater(node->low[axis] - high[axis], low[axis] - node->high[axis]);
        gap = 0.5 * (gap + fabs(gap)); /* a comparison with 0 would compile to a branch */
        sum += gap * gap;
    }
    return sum;
}

static inline double htm_farthest_chord2(const HtmPointNode *node, const double *low,
                                         const double *high)
{
    double sum = 0;
#pragma GCC unroll 3
    for (int axis = 0; axis < 3; axis++) {
        double span = htm_greater(node->high[axis] - low[axis], high[axis] - node->low[axis]);
        sum += span * span;
    }
    return sum;
}

/* A radius. Points up to the inner squared chord are within it, and those past the outer are not.
 */
typedef struct HtmReach {
    HtmCap cap;
    double inner_chord2, outer_chord2;
} HtmReach;

static inline HtmReach htm_reach(double radius_deg)
{
    HtmCap cap = htm_cap_from_radius((HtmVec){0, 0, 1}, radius_deg);
    double slack = HTM_BOUNDARY_SLACK_RAD * cap.sine;
    if (!cap.is_complement) {
        double chord2 = 2 * (cap.versine + slack);
        return (HtmReach){cap, chord2 * (1 - HTM_CHORD2_MARGIN),
                          chord2 * (1 + HTM_CHORD2_MARGIN) + DBL_MIN};
    }
    if (cap.versine == 0)
        return (HtmReach){cap, INFINITY, INFINITY};
    double chord2 = 4 - 2 * (cap.versine - slack);
    return (HtmReach){cap, chord2 - 4 * HTM_CHORD2_MARGIN, chord2 + 4 * HTM_CHORD2_MARGIN};
}

/* SQL's htm_in_circle. */
static inline bool htm_reach_holds(const HtmReach *reach, HtmVec center, HtmVec point)
{
    HtmCap cap = reach->cap;
    cap.axis = cap.is_complement ? htm_negate(center) : center;
    return htm_cap_contains(&cap, point);
}

/* Counts work, and looks for an interruption after each 65,536 steps. */
static inline HtmStatus htm_poll_steps(HtmContext *ctx, int64_t *steps)
{
    if (*steps < 65536)
        return HTM_OK;
    *steps = 0;
    return htm_check_interrupt(ctx);
}

#endif
