/*
 * Positions of type numeric, which may be too large or too small for a float8.
 *
 * In htm_id(ra, dec) the parser casts such a column, and the cast raises an error on 1e400 before
 * our function can call the position impossible. One row would stop an index build or a search, and
 * the id constraint would refuse a row that the table used to take. So while an expression is
 * planned, we swap that cast for one that rounds. Stored definitions and dumps do not change.
 */
#include "common/degrees.h"

#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"

#include "common/symbols.h"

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

/* `argument` with the rounding cast; else NULL. */
static FuncExpr *with_rounding_cast(Node *argument)
{
    if (!IsA(argument, FuncExpr) || ((FuncExpr *)argument)->funcid != F_FLOAT8_NUMERIC ||
        always_fits_float8(linitial(((FuncExpr *)argument)->args)))
        return NULL;
    FuncExpr *cast = copyObjectImpl(argument);
    /* SQL cannot call it by name, so it must be shown and sent to other servers as a cast. */
    if (cast->funcformat == COERCE_EXPLICIT_CALL)
        cast->funcformat = COERCE_EXPLICIT_CAST;
    cast->funcid = pghtm_own_function("_htm_degrees", "pghtm_degrees", 1);
    return OidIsValid(cast->funcid) ? cast : NULL;
}

FuncExpr *pghtm_with_rounding_casts(FuncExpr *call)
{
    FuncExpr *swapped = NULL;
    for (int i = 0; i < list_length(call->args); i++) {
        FuncExpr *cast = with_rounding_cast(list_nth(call->args, i));
        if (cast == NULL)
            continue;
        if (swapped == NULL)
            swapped = copyObjectImpl(call);
        lfirst(list_nth_cell(swapped->args, i)) = cast;
    }
    return swapped;
}
