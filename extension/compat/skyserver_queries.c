/* SkyServer's functions that make a region from the rows of a query. They only read. */
#include "common/region_accumulator.h"
#include "compat/skyserver_regions.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "base/runtime.h"
#include "region/algebra/algebra.h"

#define ROWS_PER_FETCH 256
#define HALFSPACE_COLUMNS 5

/* Runs in a memory context that is reset after each row. */
typedef void (*RowVisitor)(void *state, HeapTuple row, TupleDesc columns);

static void fetch_rows(const char *query, int column_count, const char *column_names,
                       RowVisitor visit, void *state)
{
    SPI_connect();
    MemoryContext row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "htm query row", ALLOCSET_DEFAULT_SIZES);
    Portal cursor = SPI_cursor_open_with_args(NULL, query, 0, NULL, NULL, NULL, true, 0);
    if (cursor->tupDesc == NULL || cursor->tupDesc->natts != column_count)
        ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
                        errmsg("the query must return %s", column_names)));
    do {
        SPI_cursor_fetch(cursor, true, ROWS_PER_FETCH);
        MemoryContext caller = MemoryContextSwitchTo(row_memory);
        for (uint64 i = 0; i < SPI_processed; i++) {
            visit(state, SPI_tuptable->vals[i], SPI_tuptable->tupdesc);
            MemoryContextReset(row_memory);
        }
        MemoryContextSwitchTo(caller);
        SPI_freetuptable(SPI_tuptable);
    } while (SPI_processed > 0);
    SPI_cursor_close(cursor);
    SPI_finish();
}

/* SPI's read-only flag would still let the query call a function that writes. */
static void read_rows(const char *query, int column_count, const char *column_names,
                      RowVisitor visit, void *state)
{
    bool was_read_only = XactReadOnly;
    XactReadOnly = true;
    PG_TRY();
    {
        fetch_rows(query, column_count, column_names, visit, state);
    }
    PG_FINALLY();
    {
        XactReadOnly = was_read_only;
    }
    PG_END_TRY();
}

typedef struct HalfspaceRow {
    int64 convex;
    int32 order;
    HtmCap cap;
} HalfspaceRow;

typedef struct HalfspaceRows {
    HtmContext *ctx;
    HTM_LIST(HalfspaceRow) list;
} HalfspaceRows;

static double number_in(HeapTuple row, TupleDesc columns, int column)
{
    bool is_null;
    Datum value = SPI_getbinval(row, columns, column, &is_null);
    if (is_null)
        ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                        errmsg("column %d of the query is NULL", column)));
    Oid type = SPI_gettypeid(columns, column);
    switch (type == FLOAT8OID ? type : getBaseType(type)) {
    case FLOAT8OID:
        return DatumGetFloat8(value);
    case FLOAT4OID:
        return DatumGetFloat4(value);
    case INT2OID:
        return DatumGetInt16(value);
    case INT4OID:
        return DatumGetInt32(value);
    case INT8OID:
        return (double)DatumGetInt64(value);
    case NUMERICOID:
        return DatumGetFloat8(DirectFunctionCall1(numeric_float8, value));
    default:
        ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
                        errmsg("column %d of the query is %s, not a number", column,
                               format_type_be(type))));
    }
}

/* Read as an integer, since a double would merge neighbouring 64-bit ids. */
static int64 convex_id_in(HeapTuple row, TupleDesc columns)
{
    (void)number_in(row, columns, 1);
    return DatumGetInt64(
        DirectFunctionCall1(int8in, CStringGetDatum(SPI_getvalue(row, columns, 1))));
}

static HtmStatus push_halfspace(HalfspaceRows *rows, int64 convex, const double *numbers)
{
    HalfspaceRow row = {.convex = convex, .order = rows->list.count};
    if (rows->list.count == HTM_MAX_CAPS)
        return htm_fail(rows->ctx, HTM_ERR_LIMIT, "the query has more than %d halfspaces",
                        HTM_MAX_CAPS);
    HTM_TRY(
        htm_require_halfspace(rows->ctx, numbers[0], numbers[1], numbers[2], numbers[3], &row.cap));
    HTM_PUSH(rows->ctx, rows->list, row);
    return HTM_OK;
}

static void visit_halfspace(void *state, HeapTuple row, TupleDesc columns)
{
    HalfspaceRows *rows = state;
    double numbers[4];
    for (int i = 0; i < 4; i++)
        numbers[i] = number_in(row, columns, i + 2);
    pghtm_check(rows->ctx, push_halfspace(rows, convex_id_in(row, columns), numbers));
}

static int compare_rows(const void *first, const void *second)
{
    const HalfspaceRow *a = first, *b = second;
    CHECK_FOR_INTERRUPTS();
    return a->convex != b->convex ? (a->convex < b->convex ? -1 : 1) : a->order - b->order;
}

/* Rows with one id make one convex, in whatever order they come. */
static Datum simplify_query(FunctionCallInfo fcinfo, const char *query, int steps)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HalfspaceRows rows = {.ctx = &ctx};
    read_rows(query, HALFSPACE_COLUMNS, "five columns: convex id, x, y, z and c", visit_halfspace,
              &rows);
    int32_t cap_count = rows.list.count, convex_count = 0;
    if (cap_count == 0)
        PG_RETURN_NULL();
    qsort(rows.list.items, cap_count, sizeof(HalfspaceRow), compare_rows);

    HtmCap *caps = palloc(cap_count * sizeof *caps);
    int32_t *first_cap = palloc((cap_count + 1) * sizeof *first_cap);
    for (int32_t i = 0; i < cap_count; i++) {
        if (i == 0 || rows.list.items[i].convex != rows.list.items[i - 1].convex)
            first_cap[convex_count++] = i;
        caps[i] = rows.list.items[i].cap;
    }
    first_cap[convex_count] = cap_count;
    htm_free(&ctx, rows.list.items);
    HtmRegion *region;
    pghtm_check(&ctx, htm_region_from_convexes(&ctx, caps, first_cap, convex_count, &region));
    return pghtm_return_simplified(fcinfo, &ctx, region, steps);
}

PGHTM_FUNCTION(pghtm_fsimplifyquery)
{
    return simplify_query(fcinfo, text_to_cstring(PG_GETARG_TEXT_PP(0)),
                          pghtm_steps_arg(fcinfo, 1));
}

/* From the table HalfSpace: the one on the search path, or else dbo's. */
PGHTM_FUNCTION(pghtm_fsimplify)
{
    bool is_on_path = OidIsValid(RelnameGetRelid("halfspace"));
    char *query = psprintf("SELECT convexid, x, y, z, c FROM %s "
                           "WHERE regionid OPERATOR(pg_catalog.=) " INT64_FORMAT,
                           is_on_path ? "halfspace" : "dbo.halfspace", PG_GETARG_INT64(0));
    int steps = PG_NARGS() == 1 ? HTM_STEP_ALL & ~HTM_STEP_STITCH : pghtm_steps_arg(fcinfo, 1);
    return simplify_query(fcinfo, query, steps);
}

typedef struct RegionRows {
    Oid region_type;
    PgHtmAccumulator *accumulator;
    bool has_null;
} RegionRows;

static void visit_region(void *state, HeapTuple row, TupleDesc columns)
{
    RegionRows *rows = state;
    Oid type = SPI_gettypeid(columns, 1);
    if (type != rows->region_type && getBaseType(type) != rows->region_type)
        ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
                        errmsg("the query returns %s, not htm_region", format_type_be(type))));
    bool is_null;
    Datum value = SPI_getbinval(row, columns, 1, &is_null);
    rows->has_null |= is_null;
    if (!is_null)
        pghtm_accumulator_add(rows->accumulator, value);
}

static Datum reduce_query(FunctionCallInfo fcinfo, int32 min_depth)
{
    RegionRows rows = {.region_type = get_func_rettype(fcinfo->flinfo->fn_oid),
                       .accumulator =
                           pghtm_accumulator_create(min_depth, pghtm_bit_arg(fcinfo, 1))};
    read_rows(text_to_cstring(PG_GETARG_TEXT_PP(0)), 1, "one column, of type htm_region",
              visit_region, &rows);
    if (rows.accumulator->count == 0 || (rows.has_null && min_depth == PGHTM_DEPTH_ALL))
        PG_RETURN_NULL();
    HtmContext ctx;
    pghtm_context_init(&ctx);
    return pghtm_return_null_if_empty(fcinfo, pghtm_accumulator_reduce(&ctx, rows.accumulator));
}

PGHTM_FUNCTION(pghtm_funionquery)
{
    return reduce_query(fcinfo, 1);
}

PGHTM_FUNCTION(pghtm_fintersectquery)
{
    return reduce_query(fcinfo, PGHTM_DEPTH_ALL);
}
