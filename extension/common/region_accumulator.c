#include "common/region_accumulator.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "base/runtime.h"
#include "codec/binary.h"
#include "region/algebra/algebra.h"
#include "region/primitives/cap_inline.h"

/*
 * An accumulator is reduced early only when the regions that wait outweigh the result so far, so
 * the time stays near-linear. That waits for this many bytes if it would shrink them. If it would
 * not, it only adds work, and waits for as many as the memory limit allows.
 */
#define BATCH_BYTES (16 * 1024 * 1024)

/* Decoding and cutting take some 15 times the stored bytes. */
#define BUDGET_PER_BATCH 32

/* Circles that lie this many deep unite in 0.4 of their bytes, and four deep in 1.4. */
#define SHRINKING_DEPTH 16
#define DEPTH_PROBES 16

PgHtmAccumulator *pghtm_accumulator_create(int32 min_depth, bool stitch)
{
    PgHtmAccumulator *accumulator = palloc0(sizeof *accumulator);
    accumulator->min_depth = min_depth;
    accumulator->stitch = stitch;
    initStringInfo(&accumulator->entries);
    return accumulator;
}

static uint8_t *append_entry(PgHtmAccumulator *accumulator, size_t size)
{
    int32 entry_size = (int32)Min(size, MaxAllocSize);
    appendBinaryStringInfo(&accumulator->entries, (const char *)&entry_size, sizeof entry_size);
    enlargeStringInfo(&accumulator->entries, entry_size);
    accumulator->entries.len += entry_size;
    accumulator->count++;
    return (uint8_t *)accumulator->entries.data + accumulator->entries.len - entry_size;
}

/* Gives the bytes of the entry at *next, and moves past it. */
static const uint8_t *take_entry(const char **next, int32 *size)
{
    CHECK_FOR_INTERRUPTS();
    memcpy(size, *next, sizeof *size);
    const uint8_t *bytes = (const uint8_t *)*next + sizeof *size;
    *next += sizeof *size + *size;
    return bytes;
}

static HtmCap take_bound(HtmContext *ctx, const char **next)
{
    int32 size;
    const uint8_t *bytes = take_entry(next, &size);
    HtmRegionSummary summary;
    pghtm_check(ctx, htm_binary_summary(ctx, bytes, size, &summary));
    return summary.bound;
}

static const HtmRegion **decode_entries(HtmContext *ctx, const PgHtmAccumulator *accumulator)
{
    const HtmRegion **regions = palloc(accumulator->count * sizeof *regions);
    const char *next = accumulator->entries.data;
    for (int32 i = 0; i < accumulator->count; i++) {
        int32 size;
        const uint8_t *bytes = take_entry(&next, &size);
        HtmRegion *region;
        pghtm_check(ctx, htm_binary_read(ctx, bytes, size, &region));
        regions[i] = region;
    }
    return regions;
}

/* Regions deeper than one cannot be merged until all are known. */
static bool can_reduce_early(const PgHtmAccumulator *accumulator)
{
    return accumulator->min_depth == 1 || accumulator->min_depth == PGHTM_DEPTH_ALL;
}

/* A union is judged by how many bounding circles hold the centres of a few of them. */
static bool would_shrink(const PgHtmAccumulator *accumulator)
{
    if (accumulator->min_depth != 1)
        return accumulator->min_depth == PGHTM_DEPTH_ALL;
    if (accumulator->count < Max(SHRINKING_DEPTH, DEPTH_PROBES))
        return false;
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmVec probes[DEPTH_PROBES];
    const char *next = accumulator->entries.data;
    for (int32 i = 0, step = accumulator->count / DEPTH_PROBES; i < step * DEPTH_PROBES; i++) {
        HtmCap bound = take_bound(&ctx, &next);
        probes[i / step] = htm_cap_center(&bound);
    }
    int64 hits = 0;
    next = accumulator->entries.data;
    for (int32 i = 0; i < accumulator->count; i++) {
        HtmCap bound = take_bound(&ctx, &next);
        for (int k = 0; k < DEPTH_PROBES; k++)
            hits += htm_cap_contains(&bound, probes[k]);
    }
    return hits >= SHRINKING_DEPTH * DEPTH_PROBES;
}

/* By halves, so that no operand grows one small step at a time. */
static HtmRegion *intersect_all(HtmContext *ctx, const HtmRegion **regions, int32 count,
                                bool stitch)
{
    if (count == 1)
        return unconstify(HtmRegion *, regions[0]);
    HtmRegion *first = intersect_all(ctx, regions, count / 2, stitch);
    HtmRegion *second = intersect_all(ctx, regions + count / 2, count - count / 2, stitch);
    HtmRegion *result;
    CHECK_FOR_INTERRUPTS();
    pghtm_check(ctx, htm_region_intersection(ctx, first, second, stitch, &result));
    htm_region_free(ctx, first);
    htm_region_free(ctx, second);
    return result;
}

HtmRegion *pghtm_accumulator_reduce(HtmContext *ctx, PgHtmAccumulator *accumulator)
{
    const HtmRegion **regions = decode_entries(ctx, accumulator);
    HtmRegion *result;
    if (!can_reduce_early(accumulator)) {
        pghtm_check(ctx, htm_region_at_depth(ctx, regions, accumulator->count,
                                             accumulator->min_depth, &result));
        return result;
    }
    if (accumulator->count == 1 && htm_region_summary(regions[0]).is_simplified)
        result = unconstify(HtmRegion *, regions[0]);
    else if (accumulator->min_depth == PGHTM_DEPTH_ALL && accumulator->count > 1)
        result = intersect_all(ctx, regions, accumulator->count, accumulator->stitch);
    else
        pghtm_check(ctx, htm_region_union_all(ctx, regions, accumulator->count, accumulator->stitch,
                                              &result));

    resetStringInfo(&accumulator->entries);
    accumulator->count = 0;
    htm_binary_write(result, append_entry(accumulator, htm_binary_size(result)));
    accumulator->reduced_size = accumulator->judged_size = accumulator->entries.len;
    return result;
}

static void reduce_in_place(PgHtmAccumulator *accumulator)
{
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "htm reduction", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(scratch);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    pghtm_accumulator_reduce(&ctx, accumulator);
    MemoryContextSwitchTo(caller);
    MemoryContextDelete(scratch);
}

static void bound_memory(PgHtmAccumulator *accumulator)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    size_t waiting_bytes = accumulator->entries.len - accumulator->reduced_size;
    if (!can_reduce_early(accumulator)) {
        if (waiting_bytes > ctx.budget_bytes)
            pghtm_raise(&ctx,
                        htm_fail(&ctx, HTM_ERR_LIMIT, "the regions need more than %zu kB of memory",
                                 ctx.budget_bytes >> 10));
    } else if (waiting_bytes > (size_t)accumulator->reduced_size) {
        bool is_due = accumulator->entries.len - accumulator->judged_size > BATCH_BYTES;
        if (is_due)
            accumulator->judged_size = accumulator->entries.len;
        if (waiting_bytes > Min(ctx.budget_bytes / BUDGET_PER_BATCH, MaxAllocSize / 4) ||
            (is_due && would_shrink(accumulator)))
            reduce_in_place(accumulator);
    }
}

void pghtm_accumulator_add(PgHtmAccumulator *accumulator, Datum value)
{
    size_t size;
    const uint8_t *bytes = pghtm_region_bytes(value, &size);
    memcpy(append_entry(accumulator, size), bytes, size);
    bound_memory(accumulator);
}

void pghtm_accumulator_merge(PgHtmAccumulator *accumulator, const PgHtmAccumulator *other)
{
    appendBinaryStringInfo(&accumulator->entries, other->entries.data, other->entries.len);
    accumulator->count += other->count;
    bound_memory(accumulator);
}

void pghtm_accumulator_shrink(PgHtmAccumulator *accumulator)
{
    if (would_shrink(accumulator))
        reduce_in_place(accumulator);
}
