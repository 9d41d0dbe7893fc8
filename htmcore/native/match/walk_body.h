/* The text of a walker. Define HTM_LANE_COUNT and WALKER_NAME, then include this. */
#include "base/lanes.h"
#include "match/vectors_body.h"
#include "match/walk.h"

#if HTM_LANE_COUNT == 8
#define lanes_bits(mask) ((uint32_t)(mask))
#define lanes_lesser(a, b) _mm512_min_pd(a, b)
#define lanes_least(a) _mm512_reduce_min_pd(a)
#elif HTM_LANE_COUNT == 4
#define lanes_bits(mask) ((uint32_t)_mm256_movemask_pd((Lanes)(mask)))
#define lanes_lesser(a, b) _mm256_min_pd(a, b)
#define lanes_least(a) htm_lesser(htm_lesser((a)[0], (a)[1]), htm_lesser((a)[2], (a)[3]))
#else
#define lanes_bits(mask) ((uint32_t)(((mask)[0] & 1) | ((mask)[1] & 2)))
#define lanes_lesser(a, b) lanes_select(lanes_at_least(a, b), b, a)
#define lanes_least(a) htm_lesser((a)[0], (a)[1])
#endif

#define LEAF_VECTORS (HTM_LEAF_POINTS / HTM_LANE_COUNT)

/* Wide vectors take a whole leaf's room, since that costs less than a loop's uncertain end. */
#define FOR_VECTORS(v, count)                                                                      \
    _Pragma("GCC unroll 4") for (int v = 0; HTM_LANE_COUNT == 8 ? v < LEAF_VECTORS                 \
                                                                : v * HTM_LANE_COUNT < (count);    \
                                 v++)

#define SHORT_HEAP 24

/* How far past a leaf the next ones are fetched, in points. */
#define PREFETCH_POINTS 96

typedef enum Mode { COUNT, GATHER, NEAREST } Mode;

typedef union LeafChords {
    Lanes vectors[LEAF_VECTORS];
    double each[HTM_LEAF_POINTS];
} LeafChords;

/* The points that lie within a squared chord, as bits. */
LANES_INLINE uint32_t chords_within(const LeafChords *chords, int32_t count, double chord2)
{
    uint32_t bits = 0;
    FOR_VECTORS(v, count)
    {
        LaneMask is_within = lanes_at_least(lanes_of(chord2), chords->vectors[v]);
        bits |= lanes_bits(is_within) << v * HTM_LANE_COUNT;
    }
    return bits & UINT32_MAX >> (32 - count);
}

LANES_INLINE double least_chord2(const LeafChords *chords, int32_t count)
{
    static const double places[HTM_LEAF_POINTS] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10,
                                                   11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
                                                   22, 23, 24, 25, 26, 27, 28, 29, 30, 31};
    Lanes least = lanes_of(INFINITY);
    FOR_VECTORS(v, count)
    {
        LaneMask is_past = lanes_at_least(lanes_load(places + v * HTM_LANE_COUNT), lanes_of(count));
        least = lanes_select(is_past, least, lanes_lesser(least, chords->vectors[v]));
    }
    return lanes_least(least);
}

/* Points a rounding farther than the last one wanted stay in, since their angles may be equal. */
LANES_INLINE void tighten(HtmWalk *walk, double chord2)
{
    walk->bound_chord2 = htm_lesser(walk->bound_chord2, chord2 * (1 + HTM_CHORD2_MARGIN));
}

LANES_INLINE void add_to_heap(HtmWalk *walk, double chord2)
{
    double *heap = walk->heap;
    int64_t place = 0, count = walk->heap_count;
    if (walk->wanted <= SHORT_HEAP) {
        /* A list in falling order is a heap too, and takes no branch. It starts as infinities. */
        for (; place + 1 < walk->wanted; place++)
            heap[place] = htm_lesser(heap[place], htm_greater(heap[place + 1], chord2));
        heap[place] = htm_lesser(heap[place], chord2);
        tighten(walk, heap[0]);
        return;
    }
    if (count < walk->wanted) {
        place = count;
        walk->heap_count++;
        for (; place > 0 && heap[(place - 1) / 2] < chord2; place = (place - 1) / 2)
            heap[place] = heap[(place - 1) / 2];
    } else if (chord2 < heap[0]) {
        for (int64_t child; (child = 2 * place + 1) < count; place = child) {
            child += child + 1 < count && heap[child + 1] > heap[child];
            if (heap[child] <= chord2)
                break;
            heap[place] = heap[child];
        }
    } else {
        return;
    }
    heap[place] = chord2;
    if (walk->heap_count == walk->wanted)
        tighten(walk, heap[0]);
}

LANES_INLINE bool is_in_reach(const HtmWalk *walk, int32_t place, double chord2)
{
    HtmVec center = {walk->at[0], walk->at[1], walk->at[2]};
    return chord2 <= walk->reach.inner_chord2 ||
           htm_reach_holds(&walk->reach, center, htm_index_vector(walk->index, place));
}

LANES_INLINE void add_count(HtmWalk *walk, int32_t some_place, int32_t count)
{
    walk->found_count += count;
    walk->some_place = count > 0 ? some_place : walk->some_place;
    if (walk->found_count >= walk->wanted)
        walk->bound_chord2 = -1;
}

LANES_INLINE void add_found(HtmWalk *walk, int32_t place, double chord2, Mode mode)
{
    walk->found[walk->found_count++] = (HtmNeighbor){chord2, place, 0};
    if (mode == GATHER && walk->heap != NULL)
        add_to_heap(walk, chord2);
}

LANES_INLINE void scan_repeats(HtmWalk *walk, const HtmPointNode *repeats, Mode mode)
{
    double chord2 = htm_nearest_chord2(repeats, walk->at, walk->at);
    if (chord2 > walk->bound_chord2 || !is_in_reach(walk, repeats->first, chord2))
        return;
    if (mode == COUNT) {
        add_count(walk, repeats->first, repeats->count);
        return;
    }
    if (mode == NEAREST)
        tighten(walk, chord2);
    for (int32_t i = 0; i < repeats->count && i < walk->wanted; i++)
        add_found(walk, repeats->first + i, chord2, mode);
}

LANES_INLINE void scan_points(HtmWalk *walk, int32_t first, int32_t count, Mode mode)
{
    const HtmSkyIndex *index = walk->index;
    LeafChords chords;
    FOR_VECTORS(v, count)
    {
        int32_t place = first + v * HTM_LANE_COUNT;
        Lanes x = lanes_load(index->at[0] + place) - walk->at[0];
        Lanes y = lanes_load(index->at[1] + place) - walk->at[1];
        Lanes z = lanes_load(index->at[2] + place) - walk->at[2];
        chords.vectors[v] = x * x + y * y + z * z;
    }
    walk->steps++;
    if (mode == NEAREST)
        tighten(walk, least_chord2(&chords, count));
    uint32_t bits = chords_within(&chords, count, walk->bound_chord2);
    if (mode == COUNT) {
        uint32_t doubtful = bits & ~chords_within(&chords, count, walk->reach.inner_chord2);
        for (; doubtful != 0; doubtful &= doubtful - 1) {
            int i = __builtin_ctz(doubtful);
            bits ^= (uint32_t)!is_in_reach(walk, first + i, chords.each[i]) << i;
        }
        add_count(walk, first + __builtin_ctz(bits | 1u << 31), __builtin_popcount(bits));
        return;
    }
    for (; bits != 0; bits &= bits - 1) {
        int i = __builtin_ctz(bits);
        if (chords.each[i] <= walk->bound_chord2 && is_in_reach(walk, first + i, chords.each[i]))
            add_found(walk, first + i, chords.each[i], mode);
    }
}

LANES_INLINE void scan_leaf(HtmWalk *walk, const HtmPointNode *leaf, Mode mode)
{
    if (leaf->has_one_position) {
        scan_repeats(walk, leaf, mode);
        return;
    }
    /* Only points too close for the sort to part make a leaf that is overfull. */
    for (int32_t done = 0; done < leaf->count; done += HTM_LEAF_POINTS) {
        int32_t left = leaf->count - done;
        scan_points(walk, leaf->first + done, left < HTM_LEAF_POINTS ? left : HTM_LEAF_POINTS,
                    mode);
    }
}

/* Searches under a node, the nearer child first. */
LANES_INLINE void search_below(HtmWalk *walk, const HtmPointNode *node, Mode mode)
{
    struct {
        const HtmPointNode *node;
        double chord2;
    } waiting[HTM_POINT_TREE_DEPTH];
    const double *at = walk->at;
    int waiting_count = 0;
    for (double chord2 = htm_nearest_chord2(node, at, at);;) {
        if (chord2 > walk->bound_chord2) {
            /* out of reach */
        } else if (mode == COUNT && htm_farthest_chord2(node, at, at) <= walk->reach.inner_chord2) {
            add_count(walk, node->first, node->count);
        } else if (node->second_child == 0) {
            scan_leaf(walk, node, mode);
        } else {
            const HtmPointNode *children[2] = {node + 1, walk->index->nodes + node->second_child};
            double chords2[2] = {htm_nearest_chord2(children[0], at, at),
                                 htm_nearest_chord2(children[1], at, at)};
            int nearer = chords2[1] < chords2[0];
            waiting[waiting_count].node = children[!nearer];
            waiting[waiting_count].chord2 = chords2[!nearer];
            waiting_count += chords2[!nearer] <= walk->bound_chord2;
            node = children[nearer];
            chord2 = chords2[nearer];
            continue;
        }
        if (waiting_count-- == 0)
            return;
        node = waiting[waiting_count].node;
        chord2 = waiting[waiting_count].chord2;
    }
}

/* The distance to the nearest wall, which is not positive for a position outside them. */
LANES_INLINE double clearance(const HtmWalkStep *step, const double *at)
{
    double x = htm_lesser(at[0] - step->low[0], step->high[0] - at[0]);
    double y = htm_lesser(at[1] - step->low[1], step->high[1] - at[1]);
    double z = htm_lesser(at[2] - step->low[2], step->high[2] - at[2]);
    return htm_lesser(htm_lesser(x, y), z);
}

/* The addresses are numbers, since they may lie past the arrays. */
LANES_INLINE void prefetch_beyond(const HtmSkyIndex *index, const HtmPointNode *leaf)
{
    uintptr_t place = (uintptr_t)leaf->first + PREFETCH_POINTS;
#pragma GCC unroll 4
    for (uintptr_t i = 0; i < HTM_LEAF_POINTS; i += 8) {
#pragma GCC unroll 3
        for (int axis = 0; axis < 3; axis++)
            __builtin_prefetch((void *)((uintptr_t)index->at[axis] + (place + i) * sizeof(double)));
        __builtin_prefetch((void *)((uintptr_t)index->rows + (place + i) * sizeof(int32_t)));
        __builtin_prefetch((void *)((uintptr_t)leaf + (8 + i / 8) * sizeof *leaf));
    }
}

/*
 * Moves the path to a leaf whose walls hold the position, or have it on them. A child's new wall
 * is the near side of its sibling's box.
 */
LANES_INLINE HtmWalkStep *move_to_leaf(HtmWalk *walk)
{
    const double *at = walk->at;
    HtmWalkStep *step = walk->path + walk->depth;
    while (clearance(step, at) <= 0)
        step--;
    while (step->node->second_child != 0) {
        const HtmPointNode *node = step->node;
        const HtmPointNode *children[2] = {node + 1, walk->index->nodes + node->second_child};
        int axis = node->axis;
        double below = children[0]->high[axis], above = children[1]->low[axis];
        int side = at[axis] - below > above - at[axis];
        step[1] = step[0];
        step++;
        double *walls[2] = {&step->high[axis], &step->low[axis]}, sides[2] = {above, below};
        *walls[side] = sides[side];
        step->node = children[side];
        step->sibling = children[!side];
        if (step->node->second_child == 0)
            prefetch_beyond(walk->index, step->node);
    }
    walk->depth = (int)(step - walk->path);
    return step;
}

LANES_INLINE void search(HtmWalk *walk, Mode mode)
{
    walk->found_count = walk->heap_count = 0;
    walk->bound_chord2 = walk->reach.outer_chord2;
    if (mode == GATHER && walk->heap != NULL && walk->wanted <= SHORT_HEAP)
        for (int32_t i = 0; i < walk->wanted; i++)
            walk->heap[i] = INFINITY;
    const HtmWalkStep *step = move_to_leaf(walk);
    scan_leaf(walk, step->node, mode);
    for (; step > walk->path; step--) {
        double gap = clearance(step, walk->at);
        if (gap * gap > walk->bound_chord2)
            return;
        search_below(walk, step->sibling, mode);
    }
}

LANES_TARGET static void count_neighbors(HtmWalk *walk)
{
    search(walk, COUNT);
}

LANES_TARGET static void gather_neighbors(HtmWalk *walk)
{
    search(walk, GATHER);
}

LANES_TARGET static void gather_nearest(HtmWalk *walk)
{
    search(walk, NEAREST);
}

const HtmWalker WALKER_NAME = {batch_vectors, batch_angles, count_neighbors, gather_neighbors,
                               gather_nearest};
