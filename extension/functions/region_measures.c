/* Numbers and rows that describe a region, in degrees. */
#include "functions/region_value.h"

#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"

#include "base/runtime.h"
#include "base/vec.h"
#include "region/boundary.h"

PGHTM_FUNCTION(pghtm_area)
{
    PG_RETURN_FLOAT8(pghtm_region_simplified_summary(PG_GETARG_DATUM(0)).area_sr * HTM_DEG2_PER_SR);
}

PGHTM_FUNCTION(pghtm_is_empty)
{
    PG_RETURN_BOOL(pghtm_region_simplified_summary(PG_GETARG_DATUM(0)).convex_count == 0);
}

PGHTM_FUNCTION(pghtm_convex_count)
{
    PG_RETURN_INT32(pghtm_region_summary(PG_GETARG_DATUM(0)).convex_count);
}

PGHTM_FUNCTION(pghtm_random_points_support)
{
    SupportRequestRows *request = (SupportRequestRows *)PG_GETARG_POINTER(0);
    if (!IsA(request, SupportRequestRows) || request->root == NULL || !IsA(request->node, FuncExpr))
        PG_RETURN_POINTER(NULL);
    Node *count =
        estimate_expression_value(request->root, lsecond(((FuncExpr *)request->node)->args));
    if (!IsA(count, Const) || ((Const *)count)->constisnull)
        PG_RETURN_POINTER(NULL);
    request->rows = (double)Max(DatumGetInt64(((Const *)count)->constvalue), 1);
    PG_RETURN_POINTER(request);
}
