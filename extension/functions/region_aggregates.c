/* The aggregates over regions. Installed catalogues name the pghtm_pile_ entry points. */
#include "common/region_accumulator.h"

#include "libpq/pqformat.h"

/* The aggregate's state, which starts as NULL. */
static PgHtmAccumulator *state_of(FunctionCallInfo fcinfo, int32 min_depth)
{
    MemoryContext aggregate_memory;
    if (!AggCheckCallContext(fcinfo, &aggregate_memory))
        elog(ERROR, "aggregate function called in non-aggregate context");
    if (!PG_ARGISNULL(0)) {
        PgHtmAccumulator *accumulator = (PgHtmAccumulator *)PG_GETARG_POINTER(0);
        if (accumulator->min_depth != min_depth)
            pghtm_refuse("the depth must be the same in every row of a group");
        return accumulator;
    }
    MemoryContext caller = MemoryContextSwitchTo(aggregate_memory);
    PgHtmAccumulator *accumulator = pghtm_accumulator_create(min_depth, true);
    MemoryContextSwitchTo(caller);
    return accumulator;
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
    PgHtmAccumulator *accumulator = state_of(fcinfo, min_depth);
    pghtm_accumulator_add(accumulator, PG_GETARG_DATUM(1));
    PG_RETURN_POINTER(accumulator);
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
    const PgHtmAccumulator *other = (const PgHtmAccumulator *)PG_GETARG_POINTER(1);
    PgHtmAccumulator *accumulator = state_of(fcinfo, other->min_depth);
    pghtm_accumulator_merge(accumulator, other);
    PG_RETURN_POINTER(accumulator);
}

/* This is a worker's last chance to spare the leader some work. */
PGHTM_FUNCTION(pghtm_pile_serialize)
{
    PgHtmAccumulator *accumulator = (PgHtmAccumulator *)PG_GETARG_POINTER(0);
    pghtm_accumulator_shrink(accumulator);
    StringInfoData message;
    pq_begintypsend(&message);
    pq_sendint32(&message, accumulator->min_depth);
    pq_sendint32(&message, accumulator->count);
    pq_sendbytes(&message, accumulator->entries.data, accumulator->entries.len);
    PG_RETURN_BYTEA_P(pq_endtypsend(&message));
}

PGHTM_FUNCTION(pghtm_pile_deserialize)
{
    bytea *serialized = PG_GETARG_BYTEA_PP(0);
    StringInfoData message = {.data = VARDATA_ANY(serialized),
                              .len = VARSIZE_ANY_EXHDR(serialized)};
    PgHtmAccumulator *accumulator =
        pghtm_accumulator_create((int32)pq_getmsgint(&message, 4), true);
    accumulator->count = (int32)pq_getmsgint(&message, 4);
    appendBinaryStringInfo(&accumulator->entries, message.data + message.cursor,
                           message.len - message.cursor);
    PG_RETURN_POINTER(accumulator);
}

PGHTM_FUNCTION(pghtm_pile_finish)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    return pghtm_region_datum(
        pghtm_accumulator_reduce(&ctx, (PgHtmAccumulator *)PG_GETARG_POINTER(0)));
}
