#include "common/glue.h"

#include "access/htup_details.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "base/runtime.h"

#define DEFAULT_MEMORY_LIMIT_KB (2 * 1024 * 1024 - 1024 * (SIZEOF_SIZE_T == 4))
#define MIN_MEMORY_LIMIT_KB 1024

static int memory_limit_kb = DEFAULT_MEMORY_LIMIT_KB;

/* Never written: the server's prototypes lacked const before PostgreSQL 17. */
static bool no_nulls[MaxTupleAttributeNumber];

void pghtm_define_memory_limit(void)
{
    DefineCustomIntVariable("htm.memory_limit",
                            "Sets the most memory that one operation on regions may use.",
                            "An operation that needs more stops with an error.", &memory_limit_kb,
                            DEFAULT_MEMORY_LIMIT_KB, MIN_MEMORY_LIMIT_KB, MAX_KILOBYTES,
                            PGC_USERSET, GUC_UNIT_KB, NULL, NULL, NULL);
}

static void *allocate(void *memory_context, size_t bytes)
{
    return MemoryContextAllocExtended(memory_context, bytes, MCXT_ALLOC_HUGE | MCXT_ALLOC_NO_OOM);
}

static void deallocate(void *memory_context, void *memory)
{
    (void)memory_context;
    pfree(memory);
}

/* A cancellation leaves by longjmp, so there is never anything to tell the core. */
static bool is_interrupted(void *memory_context)
{
    (void)memory_context;
    CHECK_FOR_INTERRUPTS();
    return false;
}

void pghtm_context_init(HtmContext *ctx)
{
    htm_context_init(ctx);
    ctx->allocate = allocate;
    ctx->deallocate = deallocate;
    ctx->is_interrupted = is_interrupted;
    ctx->user = CurrentMemoryContext;
    ctx->budget_bytes = (size_t)memory_limit_kb * 1024;
}

static int sqlstate_of(HtmStatus status)
{
    switch (status) {
    case HTM_ERR_MEMORY:
        return ERRCODE_OUT_OF_MEMORY;
    case HTM_ERR_CANCELLED:
        return ERRCODE_QUERY_CANCELED;
    case HTM_ERR_SYNTAX:
        return ERRCODE_INVALID_TEXT_REPRESENTATION;
    case HTM_ERR_VALUE:
    case HTM_ERR_SHAPE:
        return ERRCODE_INVALID_PARAMETER_VALUE;
    case HTM_ERR_BINARY:
        return ERRCODE_INVALID_BINARY_REPRESENTATION;
    case HTM_ERR_LIMIT:
        return ERRCODE_PROGRAM_LIMIT_EXCEEDED;
    default:
        return ERRCODE_INTERNAL_ERROR;
    }
}

void pghtm_raise(const HtmContext *ctx, HtmStatus status)
{
    bool is_over_budget = status == HTM_ERR_LIMIT && strstr(ctx->message, "of memory") != NULL;
    ereport(ERROR, (errcode(sqlstate_of(status)), errmsg("%s", ctx->message),
                    is_over_budget ? errhint("The limit is the setting htm.memory_limit.") : 0));
    pg_unreachable();
}

Datum pghtm_reject(FunctionCallInfo fcinfo, const HtmContext *ctx, HtmStatus status)
{
#if PG_VERSION_NUM >= 160000
    if (pghtm_is_bad_input(status))
        ereturn(fcinfo->context, (Datum)0,
                (errcode(sqlstate_of(status)), errmsg("%s", ctx->message)));
#endif
    (void)fcinfo;
    pghtm_raise(ctx, status);
}

bool pghtm_is_bad_input(HtmStatus status)
{
    return status == HTM_ERR_SYNTAX || status == HTM_ERR_VALUE || status == HTM_ERR_SHAPE ||
           status == HTM_ERR_BINARY;
}

PgHtmRows pghtm_rows_begin(FunctionCallInfo fcinfo)
{
    ReturnSetInfo *set = (ReturnSetInfo *)fcinfo->resultinfo;
    if (set == NULL || !IsA(set, ReturnSetInfo) || !(set->allowedModes & SFRM_Materialize) ||
        set->expectedDesc == NULL)
        ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                        errmsg("set-valued function called in context that cannot accept a set")));

    /* Every caller declares its columns, so the executor's description saves a catalogue look-up.
     */
    MemoryContext caller = MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
    set->returnMode = SFRM_Materialize;
    set->setDesc = CreateTupleDescCopy(set->expectedDesc);
    set->setResult =
        tuplestore_begin_heap((set->allowedModes & SFRM_Materialize_Random) != 0, false, work_mem);
    MemoryContextSwitchTo(caller);
    return (PgHtmRows){set->setResult, set->setDesc};
}

void pghtm_rows_add(const PgHtmRows *rows, Datum *values, bool *is_null)
{
    CHECK_FOR_INTERRUPTS();
    tuplestore_putvalues(rows->store, rows->columns, values, is_null ? is_null : no_nulls);
}

double *pghtm_room_for_points(HtmContext *ctx, int64 count)
{
    if (count < 0)
        pghtm_refuse("the number of points is negative");
    void *memory;
    pghtm_check(ctx, htm_allocate(ctx, (size_t)Min(count, (int64)(SIZE_MAX / 128)),
                                  2 * sizeof(double), &memory));
    return memory;
}

void pghtm_rows_add_points(const PgHtmRows *rows, const double *ra_deg, const double *dec_deg,
                           int64 count)
{
    for (int64 i = 0; i < count; i++)
        pghtm_rows_add(rows, (Datum[]){Float8GetDatum(ra_deg[i]), Float8GetDatum(dec_deg[i])},
                       NULL);
}

Datum pghtm_record(FunctionCallInfo fcinfo, Datum *values, bool *is_null)
{
    TupleDesc columns;
    if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
        elog(ERROR, "return type must be a row type");
    return HeapTupleGetDatum(
        heap_form_tuple(BlessTupleDesc(columns), values, is_null ? is_null : no_nulls));
}

Datum *pghtm_put_radec(Datum *values, HtmVec unit)
{
    double ra_deg, dec_deg;
    htm_vec_to_radec(unit, &ra_deg, &dec_deg);
    *values++ = Float8GetDatum(ra_deg);
    *values++ = Float8GetDatum(dec_deg);
    return values;
}

Datum *pghtm_put_xyz(Datum *values, HtmVec vector)
{
    *values++ = Float8GetDatum(vector.x);
    *values++ = Float8GetDatum(vector.y);
    *values++ = Float8GetDatum(vector.z);
    return values;
}
