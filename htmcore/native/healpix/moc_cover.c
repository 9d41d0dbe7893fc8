/* A MOC's cover, refined a level at a time and stopped by the same rules as a region's. */
#include "healpix/moc.h"

#include "base/runtime.h"
#include "cover/refine.h"
#include "healpix/relate.h"
#include "mesh/split.h"

/* Both are in id order, and each range that is not inner is one of the open trixels. */
typedef struct Level {
    HTM_LIST(HtmRange) ranges;
    HTM_LIST(HtmPlacedTrixel) open;
} Level;

static HtmStatus add_range(HtmContext *ctx, Level *level, HtmRange range)
{
    HtmRange *last = level->ranges.count > 0 ? &level->ranges.items[level->ranges.count - 1] : NULL;
    if (last != NULL && last->is_inner && range.is_inner && last->hi + 1 == range.lo)
        last->hi = range.hi;
    else
        HTM_PUSH(ctx, level->ranges, range);
    return htm_poll(ctx);
}

static HtmStatus add_family(HtmContext *ctx, HtmMocProbe *probe, const HtmPlacedTrixel *family,
                            int size, int depth, Level *level)
{
    for (int i = 0; i < size; i++) {
        HtmRelation relation = htm_moc_relate_trixel(probe, &family[i]);
        if (relation != HTM_OUTSIDE)
            HTM_TRY(add_range(ctx, level,
                              htm_range_of(family[i].trixel.id, depth, relation == HTM_INSIDE)));
        if (relation == HTM_CROSSING)
            HTM_PUSH(ctx, level->open, family[i]);
    }
    return HTM_OK;
}

static bool is_fine_enough(const HtmCoverLimits *limits, int depth, int32_t open_count)
{
    /* A trixel's box is wider than it is, so even a speck keeps a dozen open. */
    const int32_t few = 16;
    return open_count == 0 || depth >= limits->max_level ||
           depth >= htm_level_of_area(limits->range_cost_sr) +
                        (open_count < few ? HTM_FREE_LEVELS : 0) ||
           open_count >=
               (limits->max_ranges > 0 ? limits->max_ranges + few : HTM_MAX_PARTIAL_TRIXELS);
}

HtmStatus htm_cover_moc(HtmContext *ctx, const HtmMoc *moc, const HtmCoverLimits *limits,
                        HtmRange **ranges, int32_t *range_count)
{
    Level now = {0}, next = {0};
    HTM_RESERVE(ctx, now.ranges, HTM_FACE_COUNT);
    HtmMocProbe probe = {*moc, 0};
    HtmPlacedTrixel family[HTM_FACE_COUNT];
    for (int i = 0; i < HTM_FACE_COUNT; i++)
        htm_place_face(&htm_faces[i], &family[i]);
    HTM_TRY(add_family(ctx, &probe, family, HTM_FACE_COUNT, 0, &now));
    for (int depth = 0; !is_fine_enough(limits, depth, now.open.count); depth++) {
        next.ranges.count = next.open.count = 0;
        HTM_RESERVE(ctx, next.ranges, now.ranges.count + 3 * now.open.count);
        for (int32_t i = 0, opened = 0; i < now.ranges.count; i++) {
            if (now.ranges.items[i].is_inner) {
                HTM_TRY(add_range(ctx, &next, now.ranges.items[i]));
                continue;
            }
            htm_place_children(&now.open.items[opened++], family);
            HTM_TRY(add_family(ctx, &probe, family, 4, depth + 1, &next));
        }
        Level spare = now;
        now = next;
        next = spare;
    }
    htm_free(ctx, now.open.items);
    htm_free(ctx, next.open.items);
    htm_free(ctx, next.ranges.items);

    HtmRun *memory;
    HTM_NEW(ctx, memory, 2 * (int64_t)now.ranges.count + 1);
    HtmRuns runs = htm_runs_begin(memory);
    for (int32_t i = 0; i < now.ranges.count; i++) {
        now.ranges.items[i].is_inner &= limits->flags_inner;
        htm_runs_add(&runs, now.ranges.items[i]);
    }
    *ranges = now.ranges.items;
    *range_count = htm_runs_to_ranges(runs, limits->max_ranges, limits->range_cost_sr, *ranges);
    htm_free(ctx, memory);
    return HTM_OK;
}
