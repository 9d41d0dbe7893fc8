#include "cover/refine.h"

#include "cover/classify.h"
#include "cover/ranges.h"
#include "region/convexes/layout.h"

#include <stdlib.h>
#include <time.h>

/* A partial trixel of the cover's level. */
typedef struct OpenTrixel {
    HtmTrixel trixel;
    int32_t first_candidate;
    int32_t candidates_size;
    int32_t partial_siblings; /* counting itself */
} OpenTrixel;

/* The cover at one level. Both lists are in id order. */
typedef struct Stage {
    HTM_LIST(OpenTrixel) open;
    HTM_LIST(HtmRange) closed; /* inner trixels, and partial ones that the heuristic left whole */
    HtmIndexList candidates;
    int level;
    double inner_area_sr;
    double closed_partial_area_sr;
    double open_area_sr;
} Stage;

struct HtmCover {
    HtmClassifier classifier;
    bool uses_heuristic;
    Stage now;
    Stage next; /* keeps its memory between steps */
};

static double clock_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void take_next_stage(HtmCover *cover)
{
    Stage spare = cover->now;
    cover->now = cover->next;
    cover->next = spare;
}

static HtmStatus close_trixel(HtmContext *ctx, Stage *stage, const HtmTrixel *trixel, int level,
                              bool is_inner)
{
    HTM_PUSH(ctx, stage->closed, htm_range_of(trixel->id, level, is_inner));
    *(is_inner ? &stage->inner_area_sr : &stage->closed_partial_area_sr) +=
        htm_trixel_area_sr(trixel);
    return HTM_OK;
}

/* The rule of Szalay et al. 2005, section 4.4, on a trixel's full and partial children. */
static bool gains_little(const HtmCover *cover, const OpenTrixel *parent, int full, int partial)
{
    if (partial == 4 || full == 3 || (partial == 3 && full == 1))
        return true;
    /* This last part would stop too soon in trixels larger than the region. */
    double edge = htm_chord2(parent->trixel.corners[0], parent->trixel.corners[1]);
    const HtmRegion *region = cover->classifier.region;
    double radius =
        region->ellipses ? region->ellipses->bound.chord : region->tree.nodes[0].ball.chord;
    return partial > 1 && parent->partial_siblings == 3 && edge <= radius * radius;
}

/* Adds the children of `parent` to the next stage, or the faces if it is NULL. */
static HtmStatus add_family(HtmContext *ctx, HtmCover *cover, const OpenTrixel *parent)
{
    HtmTrixel children[4];
    const HtmTrixel *family = htm_faces;
    int size = HTM_FACE_COUNT;
    HtmCandidates candidates = htm_all_candidates(cover->classifier.region);
    if (parent != NULL) {
        htm_split(&parent->trixel, children);
        family = children;
        size = 4;
        candidates.size = parent->candidates_size; /* 0 if only a whole ellipse crosses it */
        if (candidates.size > 0)
            candidates.numbers = cover->now.candidates.items + parent->first_candidate;
    }

    Stage *next = &cover->next;
    HtmRelation relations[HTM_FACE_COUNT];
    int32_t starts[HTM_FACE_COUNT + 1] = {next->candidates.count};
    int full = 0, partial = 0;
    for (int i = 0; i < size; i++) {
        HTM_TRY(htm_classify(ctx, &cover->classifier, &family[i], candidates, &next->candidates,
                             &relations[i]));
        starts[i + 1] = next->candidates.count;
        full += relations[i] == HTM_INSIDE;
        partial += relations[i] == HTM_CROSSING;
    }
    if (parent != NULL &&
        (full == 4 || (cover->uses_heuristic && gains_little(cover, parent, full, partial)))) {
        next->candidates.count = starts[0];
        return close_trixel(ctx, next, &parent->trixel, next->level - 1, full == 4);
    }

    for (int i = 0; i < size; i++) {
        if (relations[i] == HTM_INSIDE) {
            HTM_TRY(close_trixel(ctx, next, &family[i], next->level, true));
        } else if (relations[i] == HTM_CROSSING) {
            HTM_PUSH(ctx, next->open,
                     (OpenTrixel){family[i], starts[i], starts[i + 1] - starts[i], partial});
            next->open_area_sr += htm_trixel_area_sr(&family[i]);
        }
    }
    return HTM_OK;
}

HtmStatus htm_cover_begin(HtmContext *ctx, const HtmRegion *region, bool uses_heuristic,
                          HtmCover **cover)
{
    HTM_NEW(ctx, *cover, 1);
    **cover = (HtmCover){.classifier = {.region = region}, .uses_heuristic = uses_heuristic};
    HTM_TRY(add_family(ctx, *cover, NULL));
    take_next_stage(*cover);
    return HTM_OK;
}

static void free_stage(HtmContext *ctx, Stage *stage)
{
    htm_free(ctx, stage->open.items);
    htm_free(ctx, stage->closed.items);
    htm_free(ctx, stage->candidates.items);
}

void htm_cover_free(HtmContext *ctx, HtmCover *cover)
{
    free_stage(ctx, &cover->now);
    free_stage(ctx, &cover->next);
    if (cover->classifier.has_outline)
        htm_outline_index_free(ctx, &cover->classifier.outline);
    htm_free(ctx, cover);
}

HtmCoverProgress htm_cover_progress(const HtmCover *cover)
{
    const Stage *now = &cover->now;
    return (HtmCoverProgress){now->level, now->open.count == 0 || now->level == HTM_INDEX_LEVEL,
                              now->inner_area_sr,
                              now->inner_area_sr + now->closed_partial_area_sr + now->open_area_sr};
}

/* Steps, unless the clock passes the deadline on the way. */
static HtmStatus step_before(HtmContext *ctx, HtmCover *cover, double deadline, bool *is_late)
{
    const Stage *now = &cover->now;
    if (now->open.count >= HTM_MAX_PARTIAL_TRIXELS)
        return htm_fail(ctx, HTM_ERR_LIMIT,
                        "the cover has %d partial trixels at level %d, and stops at %d: ask for a "
                        "coarser one",
                        now->open.count, now->level, HTM_MAX_PARTIAL_TRIXELS);
    Stage *next = &cover->next;
    next->open.count = next->closed.count = next->candidates.count = 0;
    next->level = now->level + 1;
    next->inner_area_sr = now->inner_area_sr;
    next->closed_partial_area_sr = now->closed_partial_area_sr;
    next->open_area_sr = 0;
    /* A boundary's trixels double at each level. */
    HTM_RESERVE(ctx, next->open, now->open.count * 9 / 4);
    HTM_RESERVE(ctx, next->closed, (int64_t)now->closed.count + now->open.count * 5 / 4);

    int32_t copied = 0;
    for (int32_t i = 0; i <= now->open.count; i++) {
        const OpenTrixel *parent = i < now->open.count ? &now->open.items[i] : NULL;
        int64_t lo = parent ? htm_range_of(parent->trixel.id, now->level, false).lo : INT64_MAX;
        for (; copied < now->closed.count && now->closed.items[copied].lo < lo; copied++)
            HTM_PUSH(ctx, next->closed, now->closed.items[copied]);
        if (parent == NULL)
            break;
        if (deadline < INFINITY && i % 16 == 0 && clock_seconds() >= deadline) {
            *is_late = true;
            return HTM_OK;
        }
        HTM_TRY(add_family(ctx, cover, parent));
    }
    take_next_stage(cover);
    return HTM_OK;
}

HtmStatus htm_cover_step(HtmContext *ctx, HtmCover *cover)
{
    bool is_late;
    return htm_cover_progress(cover).is_finished ? HTM_OK
                                                 : step_before(ctx, cover, INFINITY, &is_late);
}

static bool meets_a_limit(const HtmCover *cover, const HtmCoverLimits *limits)
{
    HtmCoverProgress progress = htm_cover_progress(cover);
    if (progress.is_finished || progress.level >= limits->max_level)
        return true;
    if (limits->inner_ratio > 0 &&
        progress.inner_area_sr >= limits->inner_ratio * progress.outer_area_sr)
        return true;

    int32_t open_count = cover->now.open.count;
    int cost_level = htm_level_of_area(limits->range_cost_sr);
    if (progress.level >= cost_level + (open_count < 3 ? HTM_FREE_LEVELS : 0))
        return true;

    /* Scattered convexes have a trixel each long before the trixels are as small as they are. */
    int32_t budget = limits->max_ranges, convex_count = cover->classifier.region->convex_count;
    if (cover->classifier.region->ellipses != NULL)
        convex_count += cover->classifier.region->ellipses->count;
    if (budget > 0 && open_count >= budget + 3 + (convex_count < budget ? convex_count : budget))
        return true;
    bool has_other_limit =
        budget > 0 || limits->range_cost_sr > 0 || limits->inner_ratio > 0 || limits->seconds > 0;
    return has_other_limit && open_count >= HTM_MAX_PARTIAL_TRIXELS;
}

HtmStatus htm_cover_run(HtmContext *ctx, HtmCover *cover, const HtmCoverLimits *limits)
{
    double deadline = limits->seconds > 0 ? clock_seconds() + limits->seconds : INFINITY;
    for (bool is_late = false; !is_late && !meets_a_limit(cover, limits);)
        HTM_TRY(step_before(ctx, cover, deadline, &is_late));
    return HTM_OK;
}

HtmStatus htm_cover_trixels(HtmContext *ctx, const HtmCover *cover, HtmCoverKind kind,
                            HtmRange **trixels, int32_t *trixel_count)
{
    const Stage *now = &cover->now;
    HtmRange *found;
    HTM_NEW(ctx, found, (int64_t)now->open.count + now->closed.count);
    int32_t count = 0, open = 0, closed = 0;
    while (open < now->open.count || closed < now->closed.count) {
        HtmRange range = {.lo = INT64_MAX};
        if (open < now->open.count)
            range = htm_range_of(now->open.items[open].trixel.id, now->level, false);
        if (closed < now->closed.count && now->closed.items[closed].lo < range.lo)
            range = now->closed.items[closed++];
        else
            open++;
        if (kind != (range.is_inner ? HTM_COVER_PARTIAL : HTM_COVER_INNER))
            found[count++] = range;
    }
    *trixels = found;
    *trixel_count = count;
    return HTM_OK;
}

uint64_t htm_range_trixel(HtmRange range)
{
    return (uint64_t)range.lo >> __builtin_ctzll((uint64_t)(range.hi - range.lo + 1));
}

static int by_position(const void *a, const void *b)
{
    const HtmRange *first = a, *second = b;
    return (first->lo > second->lo) - (first->lo < second->lo);
}

static int largest_first(const void *a, const void *b)
{
    const HtmRange *first = a, *second = b;
    int64_t excess = (first->hi - first->lo) - (second->hi - second->lo);
    return excess != 0 ? (excess < 0) - (excess > 0) : by_position(a, b);
}

HtmStatus htm_cover_ranges(HtmContext *ctx, const HtmCover *cover, HtmCoverKind kind,
                           int32_t max_ranges, double range_cost_sr, HtmRange **ranges,
                           int32_t *range_count)
{
    HtmRange *found;
    int32_t count;
    HTM_TRY(htm_cover_trixels(ctx, cover, kind, &found, &count));
    HtmRun *memory;
    HTM_NEW(ctx, memory, 2 * (int64_t)count + 1);
    HtmRuns runs = htm_runs_begin(memory);
    for (int32_t i = 0; i < count; i++) {
        found[i].is_inner &= kind != HTM_COVER_OUTER;
        htm_runs_add(&runs, found[i]);
    }
    count = kind == HTM_COVER_INNER ? htm_runs_to_ranges(runs, 0, 0, found)
                                    : htm_runs_to_ranges(runs, max_ranges, range_cost_sr, found);
    htm_free(ctx, memory);
    if (max_ranges > 0 && count > max_ranges) {
        qsort(found, (size_t)count, sizeof *found, largest_first);
        count = max_ranges;
        qsort(found, (size_t)count, sizeof *found, by_position);
    }
    *ranges = found;
    *range_count = count;
    return HTM_OK;
}
