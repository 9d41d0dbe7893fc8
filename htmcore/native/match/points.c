/*
 * The radix sort of points, and the tree that it leaves.
 *
 * A point's key interleaves ten bits each of x, y and z. A pass counts the points into cells by
 * their keys' leading bits. Those bits become nodes, and a cell with too many points gets a pass of
 * its own. Points that use up their keys get new ones, from the highest bit in which their
 * coordinates differ, so a deep field takes few more passes than the whole sky. Cells lie on powers
 * of two, so any two sets of points are sorted alike.
 */
#include "match/tree.h"

#include <string.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#define HUGE_PAGE_BYTES ((uintptr_t)2 << 20)
#define COORDINATE_BITS 61
#define AXIS_BITS 10
#define KEY_BITS (3 * AXIS_BITS)
#define MAX_PASS_BITS 12

HtmStatus htm_allocate_large(HtmContext *ctx, size_t count, size_t item_bytes, void **memory)
{
    HTM_TRY(htm_allocate(ctx, count, item_bytes, memory));
#ifdef MADV_HUGEPAGE
    uintptr_t start = ((uintptr_t)*memory + HUGE_PAGE_BYTES - 1) & -HUGE_PAGE_BYTES;
    uintptr_t end = ((uintptr_t)*memory + count * item_bytes) & -HUGE_PAGE_BYTES;
    if (end > start)
        madvise((void *)start, end - start, MADV_HUGEPAGE);
#endif
    return HTM_OK;
}

/* It never falls as the coordinate rises, and has at most COORDINATE_BITS. */
static inline uint64_t fixed_point(double coordinate)
{
    return (uint64_t)((int64_t)(coordinate * 0x1.fffffffffcp59) + ((int64_t)1 << 60));
}

/* Each number of AXIS_BITS, with two zeros after each bit. */
#define SPREAD_2(n) (n), (n) + 01, (n) + 010, (n) + 011
#define SPREAD_4(n) SPREAD_2(n), SPREAD_2((n) + 0100), SPREAD_2((n) + 01000), SPREAD_2((n) + 01100)
#define SPREAD_6(n)                                                                                \
    SPREAD_4(n), SPREAD_4((n) + (01 << 12)), SPREAD_4((n) + (010 << 12)),                          \
        SPREAD_4((n) + (011 << 12))
#define SPREAD_8(n)                                                                                \
    SPREAD_6(n), SPREAD_6((n) + (01 << 18)), SPREAD_6((n) + (010 << 18)),                          \
        SPREAD_6((n) + (011 << 18))
static const uint32_t spread[1 << AXIS_BITS] = {SPREAD_8(0), SPREAD_8(01 << 24),
                                                SPREAD_8(010 << 24), SPREAD_8(011 << 24)};

/* Bit n of the key belongs to axis n % 3. */
static inline HtmPoint keyed_point(double x, double y, double z, int32_t row, int shift)
{
    const uint64_t mask = (1 << AXIS_BITS) - 1;
    uint32_t key = spread[fixed_point(x) >> shift & mask] |
                   spread[fixed_point(y) >> shift & mask] << 1 |
                   spread[fixed_point(z) >> shift & mask] << 2;
    return (HtmPoint){{x, y, z}, row, key};
}

static HtmPoint htm_point(HtmVec unit, int32_t row)
{
    return keyed_point(unit.x, unit.y, unit.z, row, COORDINATE_BITS - AXIS_BITS);
}

HtmStatus htm_points_load(HtmContext *ctx, HtmVectorKernel *kernel, const double *ra_deg,
                          const double *dec_deg, int32_t row_count, HtmPoint *points,
                          int32_t *count)
{
    int32_t kept = 0;
    for (int32_t first = 0; first < row_count; first += HTM_MATCH_BATCH) {
        HTM_TRY(htm_poll(ctx));
        double at[3][HTM_MATCH_BATCH];
        bool is_whole = row_count - first >= HTM_MATCH_BATCH;
        if (is_whole)
            kernel(ra_deg + first, dec_deg + first, at);
        for (int32_t i = 0, size = is_whole ? HTM_MATCH_BATCH : row_count - first; i < size; i++) {
            int32_t row = first + i;
            HtmVec unit;
            if (is_whole && !isnan(at[0][i]))
                points[kept++] =
                    keyed_point(at[0][i], at[1][i], at[2][i], row, COORDINATE_BITS - AXIS_BITS);
            else if (htm_radec_to_vec(ra_deg[row], dec_deg[row], &unit))
                points[kept++] = htm_point(unit, row);
        }
    }
    *count = kept;
    return HTM_OK;
}

typedef struct Sorter {
    HtmContext *ctx;
    HtmPoint *sorted;
    HtmPoint *spare;
    HtmPointNodes *nodes;
    int64_t steps;
} Sorter;

static HtmPointNode leaf_of(const HtmPoint *points, int32_t first, int32_t count)
{
    double low[3] = {2, 2, 2}, high[3] = {-2, -2, -2};
    for (int32_t i = 0; i < count; i++) {
#pragma GCC unroll 3
        for (int axis = 0; axis < 3; axis++) {
            low[axis] = htm_lesser(low[axis], points[i].at[axis]);
            high[axis] = htm_greater(high[axis], points[i].at[axis]);
        }
    }
    bool has_one_position =
        count > 1 && low[0] == high[0] && low[1] == high[1] && low[2] == high[2];
    return (HtmPointNode){{low[0], low[1], low[2]}, {high[0], high[1], high[2]}, first, count, 0, 0,
                          has_one_position};
}

/* False if the points are too close together to part. */
static bool renew_keys(HtmPoint *points, const HtmPointNode *box)
{
    uint64_t differing = 0;
    for (int axis = 0; axis < 3; axis++)
        differing |= fixed_point(box->low[axis]) ^ fixed_point(box->high[axis]);
    if (differing == 0)
        return false;
    int shift = 64 - AXIS_BITS - __builtin_clzll(differing | 1 << (AXIS_BITS - 1));
    for (HtmPoint *p = points; p < points + box->count; p++)
        p->key = keyed_point(p->at[0], p->at[1], p->at[2], p->row, shift).key;
    return true;
}

static HtmStatus sort_run(Sorter *sorter, HtmPoint *points, int32_t first, int32_t count,
                          int key_bits);

/* Finishes the 2^cell_bits cells from `starts` on. Keys have `key_bits` more below those. */
static HtmStatus sort_cells(Sorter *sorter, const int32_t *starts, int cell_bits, int key_bits)
{
    int32_t first = starts[0], count = starts[1 << cell_bits] - first;
    HtmPointNodes *nodes = sorter->nodes;
    if (count <= HTM_LEAF_POINTS && nodes == NULL)
        return HTM_OK;
    if (count <= HTM_LEAF_POINTS || cell_bits == 0)
        return sort_run(sorter, sorter->sorted + first, first, count, key_bits);
    const int32_t *middle = starts + (1 << --cell_bits);
    if (middle[0] == first)
        return sort_cells(sorter, middle, cell_bits, key_bits);
    if (middle[0] == first + count)
        return sort_cells(sorter, starts, cell_bits, key_bits);
    if (nodes == NULL) {
        HTM_TRY(sort_cells(sorter, starts, cell_bits, key_bits));
        return sort_cells(sorter, middle, cell_bits, key_bits);
    }

    int32_t parent = nodes->count;
    uint8_t axis = (uint8_t)((cell_bits + key_bits) % 3);
    HTM_PUSH(sorter->ctx, *nodes, (HtmPointNode){.first = first, .count = count, .axis = axis});
    HTM_TRY(sort_cells(sorter, starts, cell_bits, key_bits));
    nodes->items[parent].second_child = nodes->count;
    HTM_TRY(sort_cells(sorter, middle, cell_bits, key_bits));
    HtmPointNode *node = &nodes->items[parent], *second = &nodes->items[node->second_child];
    for (axis = 0; axis < 3; axis++) {
        node->low[axis] = htm_lesser(node[1].low[axis], second->low[axis]);
        node->high[axis] = htm_greater(node[1].high[axis], second->high[axis]);
    }
    return HTM_OK;
}

/* One pass. `starts` is zero, and has room for one more than the cells. */
static HtmStatus sort_by_cell(Sorter *sorter, HtmPoint *points, int32_t first, int32_t count,
                              int32_t *starts, int cell_bits, int key_bits)
{
    uint32_t mask = (1u << cell_bits) - 1;
    int32_t *ends = starts + 1;
    for (int32_t i = 0; i < count; i++)
        ends[points[i].key >> key_bits & mask]++;
    if (ends[points[0].key >> key_bits & mask] == count)
        return sort_run(sorter, points, first, count, key_bits);

    int32_t start = starts[0] = first;
    for (uint32_t cell = 0; cell <= mask; cell++) {
        int32_t size = ends[cell];
        ends[cell] = start;
        start += size;
    }
    HtmPoint *sorted = sorter->sorted;
    if (points == sorted + first)
        points = memcpy(sorter->spare, points, (size_t)count * sizeof *points);
    for (int32_t i = 0; i < count; i++) {
        HtmPoint *place = &sorted[ends[points[i].key >> key_bits & mask]++];
        __builtin_prefetch(place + 2, 1);
        *place = points[i];
    }
    return sort_cells(sorter, starts, cell_bits, key_bits);
}

/*
 * Sorts `points`, whose keys agree above `key_bits`, into the places from `first` on. After the
 * first pass that parts any, they stand there already.
 */
static HtmStatus sort_run(Sorter *sorter, HtmPoint *points, int32_t first, int32_t count,
                          int key_bits)
{
    if (count <= HTM_LEAF_POINTS || key_bits == 0) {
        HtmPointNode leaf = leaf_of(points, first, count);
        if (count <= HTM_LEAF_POINTS || !renew_keys(points, &leaf)) {
            if (points != sorter->sorted + first)
                memcpy(sorter->sorted + first, points, (size_t)count * sizeof *points);
            if (sorter->nodes != NULL)
                HTM_PUSH(sorter->ctx, *sorter->nodes, leaf);
            return HTM_OK;
        }
        key_bits = KEY_BITS;
    }
    sorter->steps += count;
    HTM_TRY(htm_poll_steps(sorter->ctx, &sorter->steps));
    int cell_bits = 31 - __builtin_clz((uint32_t)count);
    cell_bits = cell_bits < MAX_PASS_BITS ? cell_bits : MAX_PASS_BITS;
    cell_bits = cell_bits < key_bits ? cell_bits : key_bits;
    int32_t *starts;
    HTM_NEW(sorter->ctx, starts, (1 << cell_bits) + 1);
    memset(starts, 0, sizeof *starts * (size_t)((1 << cell_bits) + 1));
    HTM_TRY(sort_by_cell(sorter, points, first, count, starts, cell_bits, key_bits - cell_bits));
    htm_free(sorter->ctx, starts);
    return HTM_OK;
}

HtmStatus htm_points_sort(HtmContext *ctx, HtmPoint *points, int32_t count, HtmPoint *sorted,
                          HtmPointNodes *nodes)
{
    Sorter sorter = {ctx, sorted, points, nodes, 0};
    return count == 0 ? HTM_OK : sort_run(&sorter, points, 0, count, KEY_BITS);
}
