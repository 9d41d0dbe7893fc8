/* One position's search of the tree, which starts where the last one did. */
#ifndef HTM_MATCH_WALK_H
#define HTM_MATCH_WALK_H

#include "match/rank.h"
#include "mesh/id.h"

/* A node on the path. Every point strictly between the walls is under it. */
typedef struct HtmWalkStep {
    double low[3], high[3];
    const HtmPointNode *node;
    const HtmPointNode *sibling;
} HtmWalkStep;

typedef struct HtmWalk {
    const HtmSkyIndex *index;

    /* The question. */
    double at[3];
    HtmReach reach;
    int32_t wanted; /* the search may pass over all but this many of the nearest */

    /* The answer: neighbours, among them all that may be wanted; or their count and one of them. */
    HtmNeighbor *found; /* room for every point */
    int32_t found_count;
    int32_t some_place; /* when counting */
    double bound_chord2;

    double *heap; /* the least squared chords so far, greatest first; NULL if all are wanted */
    int32_t heap_count;
    int64_t steps;
    int depth;
    HtmWalkStep path[HTM_POINT_TREE_DEPTH];
} HtmWalk;

/* Pairs of unit vectors, by axis. */
typedef struct HtmAngleBatch {
    double a[3][HTM_MATCH_BATCH], b[3][HTM_MATCH_BATCH];
} HtmAngleBatch;

/* `count` may stop early once it has `wanted`. `nearest` is `gather` for one, with no heap. */
typedef struct HtmWalker {
    HtmVectorKernel *vectors;
    void (*angles)(const HtmAngleBatch *batch, int count, double *angles_rad); /* a batch's room */
    void (*count)(HtmWalk *walk);
    void (*gather)(HtmWalk *walk);
    void (*nearest)(HtmWalk *walk);
} HtmWalker;

extern const HtmWalker htm_walker_portable, htm_walker_avx2, htm_walker_avx512;

static inline const HtmWalker *htm_walker_for(HtmKernel kernel)
{
#ifdef __x86_64__
    if (kernel == HTM_KERNEL_AVX512)
        return &htm_walker_avx512;
    if (kernel == HTM_KERNEL_AVX2)
        return &htm_walker_avx2;
#endif
    (void)kernel;
    return &htm_walker_portable;
}

#endif
