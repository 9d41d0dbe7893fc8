/*
 * Positions of type numeric, which may be too large or too small for a float8.
 *
 * In htm_id(ra, dec) the parser casts such a column, and the cast raises an error on 1e400 before
 * our function can call the position impossible. One row would stop an index build or a search, and
 * the id constraint would refuse a row that the table used to take. So while an expression is
 * planned, we swap that cast for one that rounds. Stored definitions and dumps do not change.
 *
 * The planner matches a search to an index by comparing their arguments, so the id functions and
 * the search functions must all make the swap. They do, by sharing one support function.
 */
#include "maintenance/degrees.h"

#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "common/symbols.h"

extern PGDLLEXPORT Datum pghtm_search_support(PG_FUNCTION_ARGS);

double pghtm_numeric_degrees(Datum numeric)
{
    return DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, numeric));
}

PGHTM_FUNCTION(pghtm_degrees)
{
    PG_RETURN_FLOAT8(pghtm_numeric_degrees(PG_GETARG_DATUM(0)));
}

/* A declared type such as numeric(9, 6) keeps its precision and scale in these bits. */
static bool always_fits_float8(Node *numeric)
{
    const int safe_digits = 300;
    int32 declared = exprTypmod(numeric) - VARHDRSZ;
    return declared >= 0 && declared >> 16 <= safe_digits && (declared & 0xffff) <= safe_digits;
}

/* `argument` with the rounding cast, which lies in the schema of `support`; else NULL. */
static FuncExpr *with_rounding_cast(Node *argument, Oid support)
{
    if (!IsA(argument, FuncExpr) || ((FuncExpr *)argument)->funcid != F_FLOAT8_NUMERIC ||
        always_fits_float8(linitial(((FuncExpr *)argument)->args)))
        return NULL;
    FuncExpr *cast = copyObjectImpl(argument);
    /* SQL cannot call it by name, so it must be shown and sent to other servers as a cast. */
    if (cast->funcformat == COERCE_EXPLICIT_CALL)
        cast->funcformat = COERCE_EXPLICIT_CAST;
    cast->funcid =
        GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("_htm_degrees"),
                        PointerGetDatum(buildoidvector((Oid[]){INTERNALOID}, 1)),
                        ObjectIdGetDatum(get_func_namespace(support)));
    return pghtm_is_call_of((Node *)cast, "pghtm_degrees") ? cast : NULL;
}

/* The call with its casts swapped, or NULL if it has none. */
static FuncExpr *with_rounding_casts(FuncExpr *call, Oid support)
{
    FuncExpr *swapped = NULL;
    for (int i = 0; i < list_length(call->args); i++) {
        FuncExpr *cast = with_rounding_cast(list_nth(call->args, i), support);
        if (cast == NULL)
            continue;
        if (swapped == NULL)
            swapped = copyObjectImpl(call);
        lfirst(list_nth_cell(swapped->args, i)) = cast;
    }
    return swapped;
}

/* Makes the swap, and leaves all else to the search functions' own support. */
PGHTM_FUNCTION(pghtm_position_support)
{
    SupportRequestSimplify *question = (SupportRequestSimplify *)PG_GETARG_POINTER(0);
    FuncExpr *swapped = NULL;

    if (IsA(question, SupportRequestSimplify) &&
        (swapped = with_rounding_casts(question->fcall, fcinfo->flinfo->fn_oid)) != NULL)
        question->fcall = swapped;
    Pointer answer = DatumGetPointer(pghtm_search_support(fcinfo));
    PG_RETURN_POINTER(answer != NULL ? answer : (Pointer)swapped);
}
