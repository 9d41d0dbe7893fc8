/* The pile, and the aggregates over it. */
#include "functions/region_accumulator.h"

#include "libpq/pqformat.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "base/runtime.h"
#include "codec/binary.h"
#include "region/algebra/algebra.h"
#include "region/primitives/cap_inline.h"

/*
 * A pile is reduced early only when the regions that wait outweigh the result so far, so the time
 * stays near-linear. That waits for this many bytes if it would shrink them. If it would not, it
 * only adds work, and waits for as many as the memory limit allows.
 */
#define BATCH_BYTES (16 * 1024 * 1024)

/* Decoding and cutting take some 15 times the stored bytes. */
#define BUDGET_PER_BATCH 32

/* Circles that lie this many deep unite in 0.4 of their bytes, and four deep in 1.4. */
#define SHRINKING_DEPTH 16
#define DEPTH_PROBES 16

PgHtmPile *pghtm_pile_create(int32 min_depth, bool stitch)
{
    PgHtmPile *pile = palloc0(sizeof *pile);
    pile->min_depth = min_depth;
    pile->stitch = stitch;
    initStringInfo(&pile->entries);
    return pile;
}

static uint8_t *append_entry(PgHtmPile *pile, size_t size)
{
    int32 entry_size = (int32)Min(size, MaxAllocSize);
    appendBinaryStringInfo(&pile->entries, (const char *)&entry_size, sizeof entry_size);
    enlargeStringInfo(&pile->entries, entry_size);
    pile->entries.len += entry_size;
    pile->count++;
    return (uint8_t *)pile->entries.data + pile->entries.len - entry_size;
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

static const HtmRegion **decode_entries(HtmContext *ctx, const PgHtmPile *pile)
{
    const HtmRegion **regions = palloc(pile->count * sizeof *regions);
    const char *next = pile->entries.data;
    for (int32 i = 0; i < pile->count; i++) {
        int32 size;
        const uint8_t *bytes = take_entry(&next, &size);
        HtmRegion *region;
        pghtm_check(ctx, htm_binary_read(ctx, bytes, size, &region));
        regions[i] = region;
    }
    return regions;
}

/* Regions deeper than one cannot be merged until all are known. */
static bool can_reduce_early(const PgHtmPile *pile)
{
    return pile->min_depth == 1 || pile->min_depth == PGHTM_DEPTH_ALL;
}

/* A union is judged by how many bounding circles hold the centres of a few of them. */
static bool would_shrink(const PgHtmPile *pile)
{
    if (pile->min_depth != 1)
        return pile->min_depth == PGHTM_DEPTH_ALL;
    if (pile->count < Max(SHRINKING_DEPTH, DEPTH_PROBES))
        return false;
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmVec probes[DEPTH_PROBES];
    const char *next = pile->entries.data;
    for (int32 i = 0, step = pile->count / DEPTH_PROBES; i < step * DEPTH_PROBES; i++) {
        HtmCap bound = take_bound(&ctx, &next);
        probes[i / step] = htm_cap_center(&bound);
    }
    int64 hits = 0;
    next = pile->entries.data;
    for (int32 i = 0; i < pile->count; i++) {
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

HtmRegion *pghtm_pile_reduce(HtmContext *ctx, PgHtmPile *pile)
{
    const HtmRegion **regions = decode_entries(ctx, pile);
    HtmRegion *result;
    if (!can_reduce_early(pile)) {
        pghtm_check(ctx, htm_region_at_depth(ctx, regions, pile->count, pile->min_depth, &result));
        return result;
    }
    if (pile->count == 1 && htm_region_summary(regions[0]).is_simplified)
        result = unconstify(HtmRegion *, regions[0]);
    else if (pile->min_depth == PGHTM_DEPTH_ALL && pile->count > 1)
        result = intersect_all(ctx, regions, pile->count, pile->stitch);
    else
        pghtm_check(ctx, htm_region_union_all(ctx, regions, pile->count, pile->stitch, &result));

    resetStringInfo(&pile->entries);
    pile->count = 0;
    htm_binary_write(result, append_entry(pile, htm_binary_size(result)));
    pile->reduced_size = pile->judged_size = pile->entries.len;
    return result;
}

static void reduce_in_place(PgHtmPile *pile)
{
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "htm reduction", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(scratch);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    pghtm_pile_reduce(&ctx, pile);
    MemoryContextSwitchTo(caller);
    MemoryContextDelete(scratch);
}

static void bound_memory(PgHtmPile *pile)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    size_t waiting_bytes = pile->entries.len - pile->reduced_size;
    if (!can_reduce_early(pile)) {
        if (waiting_bytes > ctx.budget_bytes)
            pghtm_raise(&ctx,
                        htm_fail(&ctx, HTM_ERR_LIMIT, "the regions need more than %zu kB of memory",
                                 ctx.budget_bytes >> 10));
    } else if (waiting_bytes > (size_t)pile->reduced_size) {
        bool is_due = pile->entries.len - pile->judged_size > BATCH_BYTES;
        if (is_due)
            pile->judged_size = pile->entries.len;
        if (waiting_bytes > Min(ctx.budget_bytes / BUDGET_PER_BATCH, MaxAllocSize / 4) ||
            (is_due && would_shrink(pile)))
            reduce_in_place(pile);
    }
}

void pghtm_pile_add(PgHtmPile *pile, Datum value)
{
    size_t size;
    const uint8_t *bytes = pghtm_region_bytes(value, &size);
    memcpy(append_entry(pile, size), bytes, size);
    bound_memory(pile);
}

/* The aggregate's state, which starts as NULL. */
static PgHtmPile *state_of(FunctionCallInfo fcinfo, int32 min_depth)
{
    MemoryContext aggregate_memory;
    if (!AggCheckCallContext(fcinfo, &aggregate_memory))
        elog(ERROR, "aggregate function called in non-aggregate context");
    if (!PG_ARGISNULL(0)) {
        PgHtmPile *pile = (PgHtmPile *)PG_GETARG_POINTER(0);
        if (pile->min_depth != min_depth)
            pghtm_refuse("the depth must be the same in every row of a group");
        return pile;
    }
    MemoryContext caller = MemoryContextSwitchTo(aggregate_memory);
    PgHtmPile *pile = pghtm_pile_create(min_depth, true);
    MemoryContextSwitchTo(caller);
    return pile;
}

static Datum unchanged_state(FunctionCallInfo fcinfo)
{
    fcinfo->isnull = PG_ARGISNULL(0);
    return PG_GETARG_DATUM(0);
}

static Datum step(FunctionCallInfo fcinfo, int32 min_depth)
{
    if (PG_ARGISNULL(1))
        return unchanged_state(fcinfo);
    PgHtmPile *pile = state_of(fcinfo, min_depth);
    pghtm_pile_add(pile, PG_GETARG_DATUM(1));
    PG_RETURN_POINTER(pile);
}

PGHTM_FUNCTION(pghtm_union_step)
{
    return step(fcinfo, 1);
}

PGHTM_FUNCTION(pghtm_intersection_step)
{
    return step(fcinfo, PGHTM_DEPTH_ALL);
}

PGHTM_FUNCTION(pghtm_at_depth_step)
{
    if (PG_ARGISNULL(2))
        return unchanged_state(fcinfo);
    if (PG_GETARG_INT32(2) < 1)
        pghtm_refuse("the depth must be at least 1");
    return step(fcinfo, PG_GETARG_INT32(2));
}

PGHTM_FUNCTION(pghtm_pile_combine)
{
    if (PG_ARGISNULL(1))
        return unchanged_state(fcinfo);
    const PgHtmPile *other = (const PgHtmPile *)PG_GETARG_POINTER(1);
    PgHtmPile *pile = state_of(fcinfo, other->min_depth);
    appendBinaryStringInfo(&pile->entries, other->entries.data, other->entries.len);
    pile->count += other->count;
    bound_memory(pile);
    PG_RETURN_POINTER(pile);
}

/* This is a worker's last chance to spare the leader some work. */
PGHTM_FUNCTION(pghtm_pile_serialize)
{
    PgHtmPile *pile = (PgHtmPile *)PG_GETARG_POINTER(0);
    if (would_shrink(pile))
        reduce_in_place(pile);
    StringInfoData message;
    pq_begintypsend(&message);
    pq_sendint32(&message, pile->min_depth);
    pq_sendint32(&message, pile->count);
    pq_sendbytes(&message, pile->entries.data, pile->entries.len);
    PG_RETURN_BYTEA_P(pq_endtypsend(&message));
}

PGHTM_FUNCTION(pghtm_pile_deserialize)
{
    bytea *serialized = PG_GETARG_BYTEA_PP(0);
    StringInfoData message = {.data = VARDATA_ANY(serialized),
                              .len = VARSIZE_ANY_EXHDR(serialized)};
    PgHtmPile *pile = pghtm_pile_create((int32)pq_getmsgint(&message, 4), true);
    pile->count = (int32)pq_getmsgint(&message, 4);
    appendBinaryStringInfo(&pile->entries, message.data + message.cursor,
                           message.len - message.cursor);
    PG_RETURN_POINTER(pile);
}

PGHTM_FUNCTION(pghtm_pile_finish)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    return pghtm_region_datum(pghtm_pile_reduce(&ctx, (PgHtmPile *)PG_GETARG_POINTER(0)));
}
