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
    double radius_deg; /* that of the walk's reach */
    HtmWalk walk;
};

static const HtmWalker *walker_for(HtmKernel kernel)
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

static inline HtmNeighbor measured(const HtmPairSearch *search, int32_t place)
{
    const HtmWalk *walk = &search->walk;
    HtmVec center = {walk->at[0], walk->at[1], walk->at[2]};
    double angle_deg =
        htm_angle_rad(htm_index_vector(walk->index, place), center) * HTM_DEG_PER_RAD;
    return (HtmNeighbor){angle_deg * search->query.units_per_deg, walk->index->rows[place]};
}

/* Turns what the walk gathered into rows and separations, in order. */
static inline HtmStatus rank_found(HtmContext *ctx, HtmPairSearch *search)
{
    HtmWalk *walk = &search->walk;
    int32_t kept = 0;
    for (int32_t i = 0; i < walk->found_count; i++) {
        walk->found[kept] = walk->found[i];
        kept += walk->found[i].distance <= walk->bound_chord2;
    }
    for (int32_t i = 0; i < kept; i++)
        walk->found[i] = measured(search, walk->found[i].item);
    walk->found_count = kept;
    walk->steps += kept;
    return kept < 2 ? HTM_OK
                    : htm_neighbors_sort(ctx, walk->index, walk->found, kept, search->spare);
}

static inline HtmStatus tally_point(HtmContext *ctx, HtmPairSearch *search, Tally *tally)
{
    HtmWalk *walk = &search->walk;
    const HtmPairQuery *query = &search->query;
    if (query->max_neighbors == 1 && !query->skips_own_row) {
        search->walker->nearest(walk);
        HTM_TRY(rank_found(ctx, search));
        *tally = walk->found_count == 0
                     ? (Tally){0}
                     : (Tally){1, walk->found[0].item, {walk->found[0].distance}};
        return HTM_OK;
    }
    search->walker->count(walk);
    int32_t count = walk->found_count < walk->wanted ? walk->found_count : walk->wanted;
    if (count == 1 && !query->skips_own_row) {
        HtmNeighbor only = measured(search, walk->some_place);
        *tally = (Tally){1, only.item, {only.distance}};
    } else {
        count -= query->skips_own_row;
        *tally = (Tally){count, count > 0 ? UNSETTLED : 0, {0}};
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

/* Unsettled points are moved to the front of `points`. */
static HtmStatus tally_points(HtmContext *ctx, HtmPairSearch *search, HtmPoint *points,
                              int32_t count, int64_t *pair_count)
{
    const double *radii_deg = search->query.radii_deg;
    Tally tally = {0};
    int64_t total = 0;
    for (int32_t i = 0; i < count && total <= search->query.max_pairs; i++) {
        HTM_TRY(poll_search(ctx, search));
        if (i + PREFETCH_ROWS < count) {
            int32_t row = points[i + PREFETCH_ROWS].row;
            __builtin_prefetch(&search->tallies[row], 1);
            if (radii_deg != NULL)
                __builtin_prefetch(&radii_deg[row]);
        }
        if (aim(search, &points[i]))
            HTM_TRY(tally_point(ctx, search, &tally));
        search->tallies[points[i].row] = tally;
        total += tally.count;
        if (tally.right == UNSETTLED)
            points[search->unsettled_count++] = points[i];
    }
    *pair_count = total;
    return HTM_OK;
}

HtmStatus htm_pairs_count(HtmContext *ctx, const HtmSkyIndex *index, const HtmPairQuery *query,
                          HtmPairSearch **result, int64_t *pair_count)
{
    HtmPairSearch *search;
    HTM_NEW(ctx, search, 1);
    search->query = *query;
    search->walker = walker_for(query->kernel);
    search->unsettled_count = 0;
    HTM_TRY(start_walk(ctx, index, search));

    size_t row_count = (size_t)query->row_count;
    HtmPoint *points, *sorted;
    int32_t count = 0;
    HTM_TRY(htm_allocate_large(ctx, row_count, sizeof *points, (void **)&points));
    HTM_TRY(htm_allocate_large(ctx, row_count + 2, sizeof *sorted, (void **)&sorted));
    if (index->point_count > 0)
        HTM_TRY(
            htm_points_load(ctx, query->ra_deg, query->dec_deg, query->row_count, points, &count));
    HTM_TRY(htm_points_sort(ctx, points, count, sorted, NULL));

    search->tallies = (Tally *)points;
    if (count < query->row_count)
        memset(search->tallies, 0, row_count * sizeof(Tally));
    HTM_TRY(tally_points(ctx, search, sorted, count, pair_count));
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
        if (tally->right == UNSETTLED) {
            tally->offset = offset;
        } else if (tally->count == 1) {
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
            HTM_TRY(rank_found(ctx, search));
        }
        Tally tally = search->tallies[point->row];
        int64_t row = query->first_row + point->row, end = tally.offset + tally.count;
        for (int32_t n = 0; n < walk->found_count && tally.offset < end; n++) {
            if (query->skips_own_row && walk->found[n].item == row)
                continue;
            left[tally.offset] = row;
            right[tally.offset] = walk->found[n].item;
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
