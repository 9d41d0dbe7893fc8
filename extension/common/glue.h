/* What every entry point needs to call the core. Include this first: it brings in postgres.h. */
#ifndef PGHTM_COMMON_GLUE_H
#define PGHTM_COMMON_GLUE_H

#include "postgres.h"

#include "fmgr.h"
#include "funcapi.h"
#include "utils/tuplestore.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "base/position.h"

/* Before PostgreSQL 16 this macro is empty, and would export nothing under -fvisibility=hidden. */
#if PG_VERSION_NUM < 160000
#undef PGDLLEXPORT
#define PGDLLEXPORT __attribute__((visibility("default")))
#endif

/* Opens the definition of an entry point: PGHTM_FUNCTION(pghtm_area) { ... } */
#define PGHTM_FUNCTION(name)                                                                       \
    extern PGDLLEXPORT Datum name(PG_FUNCTION_ARGS);                                               \
    PG_FUNCTION_INFO_V1(name);                                                                     \
    Datum name(PG_FUNCTION_ARGS)

/* Defines the setting htm.memory_limit. */
void pghtm_define_memory_limit(void);

/*
 * Prepares a context that allocates in the current memory context, within htm.memory_limit, and
 * obeys cancellation. That memory context owns whatever the core leaves, so nothing need be freed.
 */
void pghtm_context_init(HtmContext *ctx);

/* Raises the context's message, with the SQLSTATE that belongs to the status. */
void pghtm_raise(const HtmContext *ctx, HtmStatus status) __attribute__((noreturn, cold));

static inline void pghtm_check(const HtmContext *ctx, HtmStatus status)
{
    if (unlikely(status != HTM_OK))
        pghtm_raise(ctx, status);
}

/* For an input function: the same, or a soft error where the caller wants one (PostgreSQL 16). */
Datum pghtm_reject(FunctionCallInfo fcinfo, const HtmContext *ctx, HtmStatus status);

/* Raises "invalid parameter value". */
#define pghtm_refuse(...)                                                                          \
    ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg(__VA_ARGS__)))

/* Whether the status blames the input, and not the server's resources or a cancellation. */
bool pghtm_is_bad_input(HtmStatus status);

/*
 * The result of a set-returning function, of rows or of scalars. Call pghtm_rows_begin(), add the
 * rows, and `return (Datum)0`. Rows spill to disk past work_mem, and fn_extra stays free.
 */
typedef struct PgHtmRows {
    Tuplestorestate *store;
    TupleDesc columns;
} PgHtmRows;

PgHtmRows pghtm_rows_begin(FunctionCallInfo fcinfo);

/* Takes the first columns->natts values. `is_null` may be NULL when no value is. */
void pghtm_rows_add(const PgHtmRows *rows, Datum *values, bool *is_null);

/* Room for `count` right ascensions, and after them as many declinations. It must not be negative.
 */
double *pghtm_room_for_points(HtmContext *ctx, int64 count);

void pghtm_rows_add_points(const PgHtmRows *rows, const double *ra_deg, const double *dec_deg,
                           int64 count);

/* The result of a function that returns one record. `is_null` may be NULL when no value is. */
Datum pghtm_record(FunctionCallInfo fcinfo, Datum *values, bool *is_null);

/* Each writes a point into a row's values, and returns the place after it. */
Datum *pghtm_put_radec(Datum *values, HtmVec unit);
Datum *pghtm_put_xyz(Datum *values, HtmVec vector);

#endif
