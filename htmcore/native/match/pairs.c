/*
 * Pairs come in two passes over the sorted queries. The first counts each row's neighbours, taking
 * whole nodes at once, and settles every row that has just one: nearly all, in a crossmatch. The
 * second searches again for the other rows only, and writes straight to their place in the output.
 */
#include "match/pairs.h"

#include "match/walk.h"

#include <string.h>

#define UNSETTLED (-1)
#define PREFETCH_ROWS 16

typedef struct Tally {
    int32_t count;
    int32_t right; /* the one neighbour, or UNSETTLED */
    union {
        double separation;
        int64_t offset; /* in the output, of an unsettled row's pairs */
    };
} Tally;

struct HtmPairSearch {
    HtmPairQuery query;
    const HtmWalker *walker;
    Tally *tallies; /* by row */
    HtmPoint *unsettled;
    int32_t unsettled_count;
    HtmNeighbor *spare;
    double radius_deg;              /* that of the walk's reach */
    int32_t last_count, last_place; /* the answer to the walk's question */
    HtmAngleBatch singles, ranked;
    HtmWalk walk;
};

static bool read_flag(void *flag)
{
    return __atomic_load_n((bool *)flag, __ATOMIC_RELAXED);
}

void htm_context_stop_by(HtmContext *ctx, bool *is_stopped)
{
    ctx->is_interrupted = read_flag;
    ctx->user = is_stopped;
}

static inline HtmStatus poll_search(HtmContext *ctx, HtmPairSearch *search)
{
    search->walk.steps++;
    return htm_poll_steps(ctx, &search->walk.steps);
}

/* Puts a point's question to the walk. False if that is the last question over again. */
static inline bool aim(HtmPairSearch *search, const HtmPoint *point)
{
    HtmWalk *walk = &search->walk;
    bool is_new = memcmp(walk->at, point->at, sizeof walk->at) != 0;
    memcpy(walk->at, point->at, sizeof walk->at);
    const double *radii_deg = search->query.radii_deg;
    if (radii_deg == NULL || radii_deg[point->row] == search->radius_deg)
        return is_new;
    search->radius_deg = radii_deg[point->row];
    walk->reach = htm_reach(search->radius_deg);
    return true;
}

static inline void put_pair(HtmAngleBatch *batch, int slot, const HtmWalk *walk, int32_t place)
{
#pragma GCC unroll 3
    for (int axis = 0; axis < 3; axis++) {
        batch->a[axis][slot] = walk->index->at[axis][place];
        batch->b[axis][slot] = walk->at[axis];
    }
}

static inline double separation_of(const HtmPairSearch *search, double angle_rad)
{
    return angle_rad * HTM_DEG_PER_RAD * search->query.units_per_deg;
}

/* Drops what the walk gathered before its bound drew in. */
static inline void trim_found(HtmWalk *walk)
{
    int32_t kept = 0;
    for (int32_t i = 0; i < walk->found_count; i++) {
        walk->found[kept] = walk->found[i];
        kept += walk->found[i].distance <= walk->bound_chord2;
    }
    walk->found_count = kept;
}

/* Gives what was found its rows and separations, and puts it in order. */
static HtmStatus rank_found(HtmContext *ctx, HtmPairSearch *search)
{
    HtmWalk *walk = &search->walk;
    for (int32_t first = 0; first < walk->found_count; first += HTM_MATCH_BATCH) {
        HtmNeighbor *found = walk->found + first;
        int count = (int)htm_lesser(walk->found_count - first, HTM_MATCH_BATCH);
        for (int i = 0; i < count; i++)
            put_pair(&search->ranked, i, walk, found[i].place);
        double angles_rad[HTM_MATCH_BATCH];
        search->walker->angles(&search->ranked, count, angles_rad);
        for (int i = 0; i < count; i++) {
            found[i].distance = separation_of(search, angles_rad[i]);
            found[i].row = walk->index->rows[found[i].place];
        }
        walk->steps += count;
        HTM_TRY(poll_search(ctx, search));
    }
    return htm_neighbors_sort(ctx, walk->index, walk->found, walk->found_count, search->spare);
}

/* The place is that of the row's one neighbour, or UNSETTLED. */
static inline HtmStatus count_neighbors(HtmContext *ctx, HtmPairSearch *search, int32_t *count,
                                        int32_t *place)
{
    HtmWalk *walk = &search->walk;
    bool skips_own_row = search->query.skips_own_row;
    if (walk->wanted == 1) {
        search->walker->nearest(walk);
        if (walk->found_count > 1)
            trim_found(walk);
        if (walk->found_count > 1)
            HTM_TRY(rank_found(ctx, search));
        *count = walk->found_count > 0;
        *place = *count ? walk->found[0].place : UNSETTLED;
    } else {
        search->walker->count(walk);
        *count =
            (walk->found_count < walk->wanted ? walk->found_count : walk->wanted) - skips_own_row;
        *place = *count == 1 && !skips_own_row ? walk->some_place : UNSETTLED;
    }
    return HTM_OK;
}

static HtmStatus start_walk(HtmContext *ctx, const HtmSkyIndex *index, HtmPairSearch *search)
{
    HtmWalk *walk = &search->walk;
    const HtmPairQuery *query = &search->query;
    int64_t wanted = (int64_t)query->max_neighbors + query->skips_own_row;
    walk->index = index;
    walk->wanted = wanted < INT32_MAX ? (int32_t)wanted : INT32_MAX;
    walk->reach = htm_reach(search->radius_deg = query->radius_deg);
    walk->at[0] = walk->at[1] = walk->at[2] = 0;
    walk->steps = walk->depth = walk->some_place = 0;
    walk->path[0] = (HtmWalkStep){{-4, -4, -4}, {4, 4, 4}, index->nodes, NULL};
    walk->heap = NULL;
    if (walk->wanted < index->point_count)
        HTM_NEW(ctx, walk->heap, walk->wanted);
    /* Only as much of these is ever touched as one position has neighbours. */
    HTM_NEW(ctx, walk->found, index->point_count);
    HTM_NEW(ctx, search->spare, index->point_count / 2);
    return HTM_OK;
}

/* Takes a batch of points, and moves the unsettled ones to the search's list, which is behind. */
static HtmStatus tally_batch(HtmContext *ctx, HtmPairSearch *search, const HtmPoint *points,
                             int count, int64_t *pair_count)
{
    HtmWalk *walk = &search->walk;
    Tally *singles[HTM_MATCH_BATCH];
    int single_count = 0;
    for (int i = 0; i < count; i++) {
        __builtin_prefetch(&search->tallies[points[i].row], 1);
        if (search->query.radii_deg != NULL)
            __builtin_prefetch(&search->query.radii_deg[points[i].row]);
    }
    for (int i = 0; i < count; i++) {
        HTM_TRY(poll_search(ctx, search));
        if (aim(search, &points[i]))
            HTM_TRY(count_neighbors(ctx, search, &search->last_count, &search->last_place));
        Tally *tally = &search->tallies[points[i].row];
        *pair_count += tally->count = search->last_count;
        if (search->last_place != UNSETTLED) {
            tally->right = walk->index->rows[search->last_place];
            put_pair(&search->singles, single_count, walk, search->last_place);
            singles[single_count++] = tally;
        } else if (search->last_count > 0) {
            tally->right = UNSETTLED;
            search->unsettled[search->unsettled_count++] = points[i];
        }
    }
    double angles_rad[HTM_MATCH_BATCH];
    search->walker->angles(&search->singles, single_count, angles_rad);
    for (int i = 0; i < single_count; i++)
        singles[i]->separation = separation_of(search, angles_rad[i]);
    return HTM_OK;
}

HtmStatus htm_pairs_count(HtmContext *ctx, const HtmSkyIndex *index, const HtmPairQuery *query,
                          HtmPairSearch **result, int64_t *pair_count)
{
    HtmPairSearch *search;
    HTM_NEW(ctx, search, 1);
    search->query = *query;
    search->walker = htm_walker_for(query->kernel);
    search->unsettled_count = 0;
    search->singles = search->ranked = (HtmAngleBatch){0};
    HTM_TRY(start_walk(ctx, index, search));

    size_t row_count = (size_t)query->row_count;
    HtmPoint *points, *sorted;
    int32_t count = 0;
    HTM_TRY(htm_allocate_large(ctx, row_count, sizeof *points, (void **)&points));
    HTM_TRY(htm_allocate_large(ctx, row_count + 2, sizeof *sorted, (void **)&sorted));
    if (index->point_count > 0)
        HTM_TRY(htm_points_load(ctx, search->walker->vectors, query->ra_deg, query->dec_deg,
                                query->row_count, points, &count));
    HTM_TRY(htm_points_sort(ctx, points, count, sorted, NULL));

    search->tallies = (Tally *)points; /* pages that are there already cost nothing */
    if (count < query->row_count)
        memset(search->tallies, 0, row_count * sizeof(Tally));
    search->unsettled = sorted;
    *pair_count = 0;
    for (int32_t i = 0; i < count && *pair_count <= query->max_pairs; i += HTM_MATCH_BATCH) {
        int size = count - i < HTM_MATCH_BATCH ? count - i : HTM_MATCH_BATCH;
        HTM_TRY(tally_batch(ctx, search, sorted + i, size, pair_count));
    }
    HTM_NEW(ctx, search->unsettled, search->unsettled_count);
    memcpy(search->unsettled, sorted, (size_t)search->unsettled_count * sizeof *sorted);
    htm_free(ctx, sorted);
    *result = search;
    return HTM_OK;
}

HtmStatus htm_pairs_write(HtmContext *ctx, HtmPairSearch *search, int64_t *left, int64_t *right,
                          double *separations)
{
    const HtmPairQuery *query = &search->query;
    int64_t offset = 0;
    for (int32_t row = 0; row < query->row_count; row++) {
        Tally *tally = &search->tallies[row];
        if (tally->count == 0)
            continue;
        if (tally->right == UNSETTLED) {
            tally->offset = offset;
        } else {
            left[offset] = query->first_row + row;
            right[offset] = tally->right;
            separations[offset] = tally->separation;
        }
        offset += tally->count;
    }

    HtmWalk *walk = &search->walk;
    walk->at[0] = walk->at[1] = walk->at[2] = 0;
    for (int32_t i = 0; i < search->unsettled_count; i++) {
        HTM_TRY(poll_search(ctx, search));
        const HtmPoint *point = &search->unsettled[i];
        if (i + PREFETCH_ROWS < search->unsettled_count) {
            __builtin_prefetch(&search->tallies[point[PREFETCH_ROWS].row]);
            int64_t soon = search->tallies[point[PREFETCH_ROWS / 2].row].offset;
            __builtin_prefetch(&left[soon], 1);
            __builtin_prefetch(&right[soon], 1);
            __builtin_prefetch(&separations[soon], 1);
        }
        if (aim(search, point)) {
            search->walker->gather(walk);
            trim_found(walk);
            HTM_TRY(rank_found(ctx, search));
        }
        Tally tally = search->tallies[point->row];
        int64_t row = query->first_row + point->row, end = tally.offset + tally.count;
        for (int32_t n = 0; n < walk->found_count && tally.offset < end; n++) {
            if (query->skips_own_row && walk->found[n].row == row)
                continue;
            left[tally.offset] = row;
            right[tally.offset] = walk->found[n].row;
            separations[tally.offset++] = walk->found[n].distance;
        }
        walk->steps += tally.count;
        if (tally.offset < end)
            return htm_fail(ctx, HTM_ERR_INTERNAL, "a row has fewer neighbours than were counted");
    }
    htm_free(ctx, walk->found);
    htm_free(ctx, walk->heap);
    htm_free(ctx, search->spare);
    htm_free(ctx, search->unsettled);
    htm_free(ctx, search->tallies);
    htm_free(ctx, search);
    return HTM_OK;
}
