/* The search functions, evaluated one row at a time. */
#include "search/predicates.h"

#include "common/region_value.h"
#include "search/ellipse.h"
#include "search/motion.h"

#define ELLIPSE_NUMBERS 5

typedef struct PointMemo {
    double ra_deg, dec_deg;
    HtmVec vector;
} PointMemo;

/* What a call site last worked out. Keys start as NaN, and only valid arguments are kept. */
typedef struct CallMemo {
    PointMemo points[2];
    double radius_deg;
    HtmCap cap;
    double ellipse_numbers[ELLIPSE_NUMBERS];
    HtmEllipse ellipse;
} CallMemo;

static bool is_constant(Expr *expression)
{
    if (IsA(expression, RelabelType))
        return is_constant(((RelabelType *)expression)->arg);
    if (IsA(expression, FuncExpr)) {
        FuncExpr *call = (FuncExpr *)expression;
        bool is_cast =
            call->funcformat == COERCE_IMPLICIT_CAST || call->funcformat == COERCE_EXPLICIT_CAST;
        return is_cast && is_constant(linitial(call->args));
    }
    return IsA(expression, Const) ||
           (IsA(expression, Param) && ((Param *)expression)->paramkind == PARAM_EXTERN);
}

bool pghtm_is_constant_point(Expr *ra_deg, Expr *dec_deg)
{
    return is_constant(ra_deg) && is_constant(dec_deg);
}

void pghtm_require_position(double ra_deg, double dec_deg)
{
    HtmContext ctx;
    HtmVec unused;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_require_radec(&ctx, ra_deg, dec_deg, &unused));
}

void pghtm_require_radius(double radius_deg)
{
    if (radius_deg >= 0)
        return;
    HtmContext ctx;
    HtmCap unused;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_require_circle(&ctx, 0, 0, radius_deg, &unused));
}

void pghtm_require_ellipse_axes(double semi_major_deg, double semi_minor_deg, double angle_deg)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_require_ellipse_axes(&ctx, semi_major_deg, semi_minor_deg, angle_deg));
}

static CallMemo *call_memo(FunctionCallInfo fcinfo)
{
    FmgrInfo *function = fcinfo->flinfo;
    if (unlikely(function->fn_extra == NULL)) {
        CallMemo *memo = MemoryContextAllocZero(function->fn_mcxt, sizeof(CallMemo));
        memo->points[0].ra_deg = memo->points[1].ra_deg = NAN;
        memo->radius_deg = memo->ellipse_numbers[0] = NAN;
        function->fn_extra = memo;
    }
    return function->fn_extra;
}

static inline bool read_point(FunctionCallInfo fcinfo, int argument, PointMemo *memo)
{
    double ra_deg = PG_GETARG_FLOAT8(argument), dec_deg = PG_GETARG_FLOAT8(argument + 1);
    if (ra_deg == memo->ra_deg && dec_deg == memo->dec_deg)
        return true;
    bool is_possible = htm_radec_to_vec(ra_deg, dec_deg, &memo->vector);
    memo->ra_deg = is_possible ? ra_deg : NAN;
    memo->dec_deg = dec_deg;
    return is_possible;
}

/* The centre is the second point if that is constant, and otherwise the first if that is. */
static void require_constant_center(FunctionCallInfo fcinfo, int first)
{
    FuncExpr *call = (FuncExpr *)fcinfo->flinfo->fn_expr;
    if (call == NULL || !IsA(call, FuncExpr))
        return;
    for (int ra = first + 2; ra >= first; ra -= 2) {
        if (pghtm_is_constant_point(list_nth(call->args, ra), list_nth(call->args, ra + 1))) {
            pghtm_require_position(PG_GETARG_FLOAT8(ra), PG_GETARG_FLOAT8(ra + 1));
            return;
        }
    }
}

/* Reads two positions into the memo. False when a row's position is impossible. */
static inline bool read_points(FunctionCallInfo fcinfo, int first, CallMemo *memo)
{
    if (likely(read_point(fcinfo, first, &memo->points[0]) &&
               read_point(fcinfo, first + 2, &memo->points[1])))
        return true;
    require_constant_center(fcinfo, first);
    return false;
}

PGHTM_FUNCTION(pghtm_distance)
{
    CallMemo *memo = call_memo(fcinfo);
    if (!read_points(fcinfo, 0, memo))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(pghtm_distance_deg(memo->points[0].vector, memo->points[1].vector));
}

/* Here and below, a leading id only guides the planner, so arguments count from the end. */
PGHTM_FUNCTION(pghtm_in_circle)
{
    int first = PG_NARGS() - 5;
    CallMemo *memo = call_memo(fcinfo);
    double radius_deg = PG_GETARG_FLOAT8(first + 4);
    if (radius_deg != memo->radius_deg) {
        pghtm_require_radius(radius_deg);
        memo->cap = htm_cap_from_radius((HtmVec){0, 0, 1}, radius_deg);
        memo->radius_deg = radius_deg;
    }
    if (!read_points(fcinfo, first, memo))
        PG_RETURN_BOOL(false);
    pghtm_move_cap(&memo->cap, memo->points[1].vector);
    PG_RETURN_BOOL(htm_cap_contains(&memo->cap, memo->points[0].vector));
}

PGHTM_FUNCTION(pghtm_in_ellipse)
{
    int first = PG_NARGS() - 7;
    CallMemo *memo = call_memo(fcinfo);
    double numbers[ELLIPSE_NUMBERS];
    bool is_known = true;
    for (int i = 0; i < ELLIPSE_NUMBERS; i++) {
        numbers[i] = PG_GETARG_FLOAT8(first + 2 + i);
        is_known &= numbers[i] == memo->ellipse_numbers[i];
    }
    if (!is_known)
        pghtm_require_ellipse_axes(numbers[2], numbers[3], numbers[4]);
    if (!read_points(fcinfo, first, memo))
        PG_RETURN_BOOL(false);
    if (!is_known) {
        memo->ellipse =
            htm_ellipse_make(numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]);
        memcpy(memo->ellipse_numbers, numbers, sizeof numbers);
    }
    PG_RETURN_BOOL(htm_ellipse_contains(&memo->ellipse, memo->points[0].vector));
}

PGHTM_FUNCTION(pghtm_in_region)
{
    int first = PG_NARGS() - 3;
    HtmVec point;
    PG_RETURN_BOOL(htm_radec_to_vec(PG_GETARG_FLOAT8(first), PG_GETARG_FLOAT8(first + 1), &point) &&
                   htm_region_contains(pghtm_compact_arg(fcinfo, first + 2), point));
}

/* A star with no measured motion stays where it is, so that it still finds its match. */
static bool propagate(FunctionCallInfo fcinfo, double *ra_deg, double *dec_deg)
{
    if (PG_ARGISNULL(0) || PG_ARGISNULL(1) || PG_ARGISNULL(4))
        return false;
    *ra_deg = PG_GETARG_FLOAT8(0);
    *dec_deg = PG_GETARG_FLOAT8(1);
    return htm_propagate(ra_deg, dec_deg, PG_ARGISNULL(2) ? 0 : PG_GETARG_FLOAT8(2),
                         PG_ARGISNULL(3) ? 0 : PG_GETARG_FLOAT8(3), PG_GETARG_FLOAT8(4));
}

PGHTM_FUNCTION(pghtm_propagate_ra)
{
    double ra_deg, dec_deg;
    if (!propagate(fcinfo, &ra_deg, &dec_deg))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(ra_deg);
}

PGHTM_FUNCTION(pghtm_propagate_dec)
{
    double ra_deg, dec_deg;
    if (!propagate(fcinfo, &ra_deg, &dec_deg))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(dec_deg);
}
