/*
 * The radix sort of points, and the tree that it leaves.
 *
 * Each pass takes the leading bits in which its points differ, longest axis first, and counts the
 * points into that grid. The grid's bits become nodes, and a cell with too many points gets a pass
 * of its own. Bits that all points share are skipped, so a deep field takes no more passes than
 * the whole sky. Cells lie on powers of two, so any two sets of points are sorted alike.
 */
#include "match/tree.h"

#include <string.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#define HUGE_PAGE_BYTES ((uintptr_t)2 << 20)
#define MAX_GRID_BITS 12
#define POLL_ROWS 0xfff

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

HtmStatus htm_points_load(HtmContext *ctx, const double *ra_deg, const double *dec_deg,
                          int32_t row_count, HtmPoint *points, int32_t *count)
{
    int32_t kept = 0;
    for (int32_t row = 0; row < row_count; row++) {
        if ((row & POLL_ROWS) == POLL_ROWS)
            HTM_TRY(htm_check_interrupt(ctx));
        HtmVec unit;
        if (htm_radec_to_vec(ra_deg[row], dec_deg[row], &unit))
            points[kept++] = (HtmPoint){{unit.x, unit.y, unit.z}, row, 0};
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

typedef struct Grid {
    int bit_count;
    uint8_t axes[MAX_GRID_BITS]; /* of each bit of a cell's number */
    int shifts[3];
    uint32_t masks[3];
    uint16_t cell_bits[3][1 << MAX_GRID_BITS]; /* an axis's bits, at their places in that number */
    int32_t starts[(1 << MAX_GRID_BITS) + 1];
} Grid;

/* It never falls as the coordinate rises, and is under 2^61. */
static inline uint64_t fixed_point(double coordinate)
{
    return (uint64_t)((int64_t)(coordinate * 0x1.fffffffffcp59) + ((int64_t)1 << 60));
}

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
    bool is_pile = count > 1 && low[0] == high[0] && low[1] == high[1] && low[2] == high[2];
    return (HtmPointNode){
        {low[0], low[1], low[2]}, {high[0], high[1], high[2]}, first, count, 0, 0, is_pile};
}

/* The grid has no bits if the box is too small to part. */
static void choose_grid(const HtmPointNode *box, Grid *grid)
{
    int tops[3], total = 0;
    for (int axis = 0; axis < 3; axis++) {
        uint64_t differing = fixed_point(box->low[axis]) ^ fixed_point(box->high[axis]);
        tops[axis] = grid->shifts[axis] = differing == 0 ? 0 : 64 - __builtin_clzll(differing);
        total += tops[axis];
    }
    int wanted = 31 - __builtin_clz((uint32_t)box->count);
    wanted = wanted < MAX_GRID_BITS ? wanted : MAX_GRID_BITS;
    grid->bit_count = wanted < total ? wanted : total;
    for (int bit = grid->bit_count - 1; bit >= 0; bit--) {
        int axis = grid->shifts[1] > grid->shifts[0];
        axis = grid->shifts[2] > grid->shifts[axis] ? 2 : axis;
        grid->shifts[axis]--;
        grid->axes[bit] = (uint8_t)axis;
    }
    uint32_t sizes[3] = {1, 1, 1};
    grid->cell_bits[0][0] = grid->cell_bits[1][0] = grid->cell_bits[2][0] = 0;
    for (int bit = 0; bit < grid->bit_count; bit++) {
        int axis = grid->axes[bit];
        uint16_t *table = grid->cell_bits[axis];
        for (uint32_t i = 0; i < sizes[axis]; i++)
            table[sizes[axis] + i] = (uint16_t)(table[i] | 1 << bit);
        sizes[axis] *= 2;
    }
    for (int axis = 0; axis < 3; axis++)
        grid->masks[axis] = sizes[axis] - 1;
}

static void count_into_cells(HtmPoint *points, int32_t count, Grid *grid, HtmPoint *target)
{
    int32_t cell_count = 1 << grid->bit_count, *ends = grid->starts + 1;
    memset(grid->starts, 0, (size_t)(cell_count + 1) * sizeof(int32_t));
    const int shifts[3] = {grid->shifts[0], grid->shifts[1], grid->shifts[2]};
    const uint32_t masks[3] = {grid->masks[0], grid->masks[1], grid->masks[2]};
    for (int32_t i = 0; i < count; i++) {
        uint32_t cell = 0;
#pragma GCC unroll 3
        for (int axis = 0; axis < 3; axis++)
            cell |= grid->cell_bits[axis]
                                   [fixed_point(points[i].at[axis]) >> shifts[axis] & masks[axis]];
        points[i].cell = cell;
        ends[cell]++;
    }
    for (int32_t cell = 0, start = 0; cell < cell_count; cell++) {
        int32_t size = ends[cell];
        ends[cell] = start;
        start += size;
    }
    for (int32_t i = 0; i < count; i++) {
        HtmPoint *place = &target[ends[points[i].cell]++];
        __builtin_prefetch(place + 2, 1);
        *place = points[i];
    }
}

static HtmStatus sort_run(Sorter *sorter, HtmPoint *points, int32_t first, int32_t count);

/* Finishes the 2^bit_count cells from `starts` on, which are not all empty. */
static HtmStatus sort_cells(Sorter *sorter, const Grid *grid, int32_t base, const int32_t *starts,
                            int bit_count)
{
    int32_t first = base + starts[0], count = starts[1 << bit_count] - starts[0];
    if (count <= HTM_LEAF_POINTS || bit_count == 0)
        return sort_run(sorter, sorter->sorted + first, first, count);
    const int32_t *middle = starts + (1 << --bit_count);
    if (middle[0] == starts[0])
        return sort_cells(sorter, grid, base, middle, bit_count);
    if (middle[0] == starts[0] + count)
        return sort_cells(sorter, grid, base, starts, bit_count);

    HtmPointNodes *nodes = sorter->nodes;
    if (nodes == NULL) {
        HTM_TRY(sort_cells(sorter, grid, base, starts, bit_count));
        return sort_cells(sorter, grid, base, middle, bit_count);
    }
    int32_t parent = nodes->count;
    HTM_PUSH(sorter->ctx, *nodes,
             (HtmPointNode){.first = first, .count = count, .axis = grid->axes[bit_count]});
    HTM_TRY(sort_cells(sorter, grid, base, starts, bit_count));
    nodes->items[parent].second_child = nodes->count;
    HTM_TRY(sort_cells(sorter, grid, base, middle, bit_count));
    HtmPointNode *node = &nodes->items[parent], *second = &nodes->items[node->second_child];
    for (int axis = 0; axis < 3; axis++) {
        node->low[axis] = htm_lesser(node[1].low[axis], second->low[axis]);
        node->high[axis] = htm_greater(node[1].high[axis], second->high[axis]);
    }
    return HTM_OK;
}

/* Sorts `points` into the places from `first` on. Except in the first pass, they stand there. */
static HtmStatus sort_run(Sorter *sorter, HtmPoint *points, int32_t first, int32_t count)
{
    HtmPoint *home = sorter->sorted + first;
    if (count <= HTM_LEAF_POINTS && sorter->nodes == NULL && points == home)
        return HTM_OK;
    HtmPointNode leaf = leaf_of(points, first, count);
    Grid *grid = NULL;
    if (count > HTM_LEAF_POINTS) {
        sorter->steps += count;
        HTM_TRY(htm_poll_steps(sorter->ctx, &sorter->steps));
        HTM_NEW(sorter->ctx, grid, 1);
        choose_grid(&leaf, grid);
    }
    if (grid == NULL || grid->bit_count == 0) {
        if (points != home)
            memcpy(home, points, (size_t)count * sizeof *points);
        if (sorter->nodes != NULL)
            HTM_PUSH(sorter->ctx, *sorter->nodes, leaf);
    } else {
        if (points == home)
            points = memcpy(sorter->spare, home, (size_t)count * sizeof *points);
        count_into_cells(points, count, grid, home);
        HTM_TRY(sort_cells(sorter, grid, first, grid->starts, grid->bit_count));
    }
    htm_free(sorter->ctx, grid);
    return HTM_OK;
}

HtmStatus htm_points_sort(HtmContext *ctx, HtmPoint *points, int32_t count, HtmPoint *sorted,
                          HtmPointNodes *nodes)
{
    Sorter sorter = {ctx, sorted, points, nodes, 0};
    return count == 0 ? HTM_OK : sort_run(&sorter, points, 0, count);
}
