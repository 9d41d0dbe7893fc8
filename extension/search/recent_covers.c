/*
 * A MOC's cover can take longer to make than its rows take to read, and one MOC is often searched
 * with again: in each partition, and in the next query. A cover is found only by the whole MOC and
 * all its limits, of which it is a pure function. So nothing here is ever stale, and a parallel
 * worker that has none makes the same.
 */
#include "search/recent_covers.h"

#include "utils/memutils.h"

#define MOST_COVERS 16
#define MOST_BYTES ((Size)32 << 20)

/* A coarser cover is made sooner than a large MOC is compared. */
#define LEAST_RANGES_PER_BOUND 0.01

/* One allocation, with the bounds and then the ranges behind it. */
typedef struct Recent {
    HtmMoc moc;
    HtmCoverLimits limits;
    HtmRange *ranges;
    int32 range_count;
    Size bytes;
} Recent;

static Recent *recents[MOST_COVERS]; /* the oldest first */
static int recent_count;
static Size recent_bytes;

static bool is_cover_of(const Recent *recent, const HtmMoc *moc, const HtmCoverLimits *limits)
{
    const HtmCoverLimits *own = &recent->limits;
    return own->max_ranges == limits->max_ranges && own->max_level == limits->max_level &&
           own->range_cost_sr == limits->range_cost_sr && own->flags_inner == limits->flags_inner &&
           recent->moc.starts_inside == moc->starts_inside &&
           recent->moc.bound_count == moc->bound_count &&
           memcmp(recent->moc.bounds, moc->bounds, moc->bound_count * sizeof(int64)) == 0;
}

static void remember(const HtmMoc *moc, const HtmCoverLimits *limits, const HtmRange *ranges,
                     int32 count)
{
    Size bound_bytes = moc->bound_count * sizeof(int64), range_bytes = count * sizeof(HtmRange);
    Size bytes = sizeof(Recent) + bound_bytes + range_bytes;
    if (bytes > MOST_BYTES)
        return;
    while (recent_count == MOST_COVERS || recent_bytes + bytes > MOST_BYTES) {
        recent_bytes -= recents[0]->bytes;
        pfree(recents[0]);
        memmove(recents, recents + 1, --recent_count * sizeof *recents);
    }
    Recent *recent = MemoryContextAlloc(TopMemoryContext, bytes);
    *recent = (Recent){*moc, *limits, NULL, count, bytes};
    recent->moc.bounds = memcpy(recent + 1, moc->bounds, bound_bytes);
    recent->ranges = memcpy(recent->moc.bounds + moc->bound_count, ranges, range_bytes);
    recents[recent_count++] = recent;
    recent_bytes += bytes;
}

static HtmRange *copy_of(const HtmRange *ranges, int32 count, MemoryContext memory)
{
    Size bytes = count * sizeof(HtmRange);
    return memcpy(MemoryContextAlloc(memory, bytes), ranges, bytes);
}

HtmRange *pghtm_recent_moc_cover(const HtmMoc *moc, const HtmCoverLimits *limits,
                                 MemoryContext memory, int32 *range_count)
{
    bool is_worth_keeping =
        moc->bound_count > 0 && limits->max_ranges >= LEAST_RANGES_PER_BOUND * moc->bound_count;
    for (int i = 0; is_worth_keeping && i < recent_count; i++) {
        if (is_cover_of(recents[i], moc, limits)) {
            *range_count = recents[i]->range_count;
            return copy_of(recents[i]->ranges, *range_count, memory);
        }
    }
    HtmContext ctx;
    HtmRange *ranges;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_cover_moc(&ctx, moc, limits, &ranges, range_count));
    if (is_worth_keeping)
        remember(moc, limits, ranges, *range_count);
    HtmRange *copy = copy_of(ranges, *range_count, memory);
    htm_context_release(&ctx);
    return copy;
}
