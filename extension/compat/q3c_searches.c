/* Q3C's distances and searches, one row at a time. The plan nodes apply the same rules. */
#include "search/predicates.h"

#include "nodes/nodes.h"
#include "utils/float.h"

#include "search/ellipse.h"

#define MAS_PER_DEG 3.6e6

/* Covers the rounding of a motion and of the distance that is then measured. */
#define REACH_MARGIN 1e-9

/* The arguments of the functions with proper motion. */
enum {
    RA,
    DEC,
    PM_RA,
    PM_DEC,
    HAS_COS_DEC,
    EPOCH,
    OTHER_RA,
    OTHER_DEC,
    OTHER_EPOCH,
    YEARS,
    RADIUS
};

static bool vector_arg(FunctionCallInfo fcinfo, int ra, HtmVec *vector)
{
    return htm_radec_to_vec(PG_GETARG_FLOAT8(ra), PG_GETARG_FLOAT8(ra + 1), vector);
}

static double haversine(HtmVec a, HtmVec b)
{
    return htm_chord2(a, b) / 4;
}

static Datum measure(FunctionCallInfo fcinfo, double (*distance)(HtmVec, HtmVec))
{
    HtmVec a, b;
    PG_RETURN_FLOAT8(vector_arg(fcinfo, 0, &a) && vector_arg(fcinfo, 2, &b) ? distance(a, b)
                                                                            : get_float8_nan());
}

PGHTM_FUNCTION(pghtm_q3c_distance)
{
    return measure(fcinfo, pghtm_distance_deg);
}

PGHTM_FUNCTION(pghtm_q3c_haversine)
{
    return measure(fcinfo, haversine);
}

/* ---- Cones and ellipses. `center` is the place of the centre among the two positions. ---- */

static bool read_points(FunctionCallInfo fcinfo, int center, HtmVec *middle, HtmVec *point)
{
    if (vector_arg(fcinfo, center, middle))
        return vector_arg(fcinfo, 2 - center, point);
    FuncExpr *call = (FuncExpr *)fcinfo->flinfo->fn_expr;
    if (call != NULL && IsA(call, FuncExpr) &&
        pghtm_is_constant_point(list_nth(call->args, center), list_nth(call->args, center + 1)))
        pghtm_require_position(PG_GETARG_FLOAT8(center), PG_GETARG_FLOAT8(center + 1));
    return false;
}

static Datum in_cone(FunctionCallInfo fcinfo, int center)
{
    HtmVec middle, point;
    double radius_deg = PG_GETARG_FLOAT8(4);
    if (!read_points(fcinfo, center, &middle, &point) || !(radius_deg > 0))
        PG_RETURN_BOOL(false);
    HtmCap cap = htm_cap_from_radius(middle, radius_deg);
    PG_RETURN_BOOL(pghtm_open_cap_holds(&cap, radius_deg, point));
}

PGHTM_FUNCTION(pghtm_q3c_in_cone)
{
    return in_cone(fcinfo, 2);
}

PGHTM_FUNCTION(pghtm_q3c_cone_holds)
{
    return in_cone(fcinfo, 0);
}

static Datum in_ellipse(FunctionCallInfo fcinfo, int center)
{
    HtmVec middle, point;
    double major_deg = PG_GETARG_FLOAT8(4), angle_deg = PG_GETARG_FLOAT8(6), minor_deg;
    if (!pghtm_q3c_minor_axis(major_deg, PG_GETARG_FLOAT8(5), angle_deg, &minor_deg))
        PG_RETURN_BOOL(false);
    pghtm_require_ellipse_axes(major_deg, minor_deg, angle_deg);
    if (!read_points(fcinfo, center, &middle, &point))
        PG_RETURN_BOOL(false);
    HtmEllipse ellipse = htm_ellipse_make(PG_GETARG_FLOAT8(center), PG_GETARG_FLOAT8(center + 1),
                                          major_deg, minor_deg, angle_deg);
    PG_RETURN_BOOL(htm_ellipse_contains(&ellipse, point));
}

PGHTM_FUNCTION(pghtm_q3c_in_ellipse)
{
    return in_ellipse(fcinfo, 2);
}

PGHTM_FUNCTION(pghtm_q3c_ellipse_holds)
{
    return in_ellipse(fcinfo, 0);
}

/* ---- Proper motion ---- */

static bool is_moving(FunctionCallInfo fcinfo)
{
    return !PG_ARGISNULL(PM_RA) && !PG_ARGISNULL(PM_DEC) && !PG_ARGISNULL(EPOCH) &&
           !PG_ARGISNULL(OTHER_EPOCH);
}

static bool flag_arg(FunctionCallInfo fcinfo, int argument)
{
    return !PG_ARGISNULL(argument) && PG_GETARG_INT32(argument) != 0;
}

/* The first position at the second's epoch. A motion may carry it over a pole. */
static bool moved_arg(FunctionCallInfo fcinfo, HtmVec *moved)
{
    if (!vector_arg(fcinfo, RA, moved) || !is_moving(fcinfo))
        return vector_arg(fcinfo, RA, moved);
    double years = PG_GETARG_FLOAT8(OTHER_EPOCH) - PG_GETARG_FLOAT8(EPOCH);
    double ra_deg = PG_GETARG_FLOAT8(RA), dec_deg = PG_GETARG_FLOAT8(DEC);
    double east_deg = PG_GETARG_FLOAT8(PM_RA) * years / MAS_PER_DEG;
    ra_deg += flag_arg(fcinfo, HAS_COS_DEC) ? east_deg / cos(dec_deg * HTM_RAD_PER_DEG) : east_deg;
    dec_deg = remainder(dec_deg + PG_GETARG_FLOAT8(PM_DEC) * years / MAS_PER_DEG, 360);
    return fabs(dec_deg) <= 90
               ? htm_radec_to_vec(ra_deg, dec_deg, moved)
               : htm_radec_to_vec(ra_deg + 180, copysign(180, dec_deg) - dec_deg, moved);
}

static Datum measure_moved(FunctionCallInfo fcinfo, double (*distance)(HtmVec, HtmVec))
{
    if (PG_ARGISNULL(RA) || PG_ARGISNULL(DEC) || PG_ARGISNULL(OTHER_RA) || PG_ARGISNULL(OTHER_DEC))
        PG_RETURN_NULL();
    HtmVec a, b;
    PG_RETURN_FLOAT8(moved_arg(fcinfo, &a) && vector_arg(fcinfo, OTHER_RA, &b) ? distance(a, b)
                                                                               : get_float8_nan());
}

PGHTM_FUNCTION(pghtm_q3c_moved_distance)
{
    return measure_moved(fcinfo, pghtm_distance_deg);
}

PGHTM_FUNCTION(pghtm_q3c_moved_haversine)
{
    return measure_moved(fcinfo, haversine);
}

static void require_years(double years)
{
    if (!(years >= 0))
        pghtm_refuse("max_epoch_delta is %g, and must not be negative", years);
}

/* The index is searched only as far as max_epoch_delta reaches, so a pair past it is a danger. */
static void warn_of_longer_motion(FunctionCallInfo fcinfo)
{
    if (fcinfo->flinfo->fn_extra != NULL || !is_moving(fcinfo))
        return;
    double years = fabs(PG_GETARG_FLOAT8(OTHER_EPOCH) - PG_GETARG_FLOAT8(EPOCH));
    if (!(years > PG_GETARG_FLOAT8(YEARS) * (1 + REACH_MARGIN)))
        return;
    fcinfo->flinfo->fn_extra = fcinfo->flinfo;
    ereport(WARNING,
            errmsg("two epochs are %g years apart, but max_epoch_delta is %g", years,
                   PG_GETARG_FLOAT8(YEARS)),
            errhint("Raise max_epoch_delta, or q3c_join_pm may miss stars that move fast."));
}

PGHTM_FUNCTION(pghtm_q3c_moved_cone_holds)
{
    if (PG_ARGISNULL(RA) || PG_ARGISNULL(DEC) || PG_ARGISNULL(RADIUS))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("the first position and the radius of q3c_join_pm must not be NULL"));
    if (PG_ARGISNULL(YEARS))
        PG_RETURN_NULL();
    require_years(PG_GETARG_FLOAT8(YEARS));
    warn_of_longer_motion(fcinfo);
    double distance_deg = DatumGetFloat8(measure_moved(fcinfo, pghtm_distance_deg));
    PG_RETURN_BOOL(distance_deg < PG_GETARG_FLOAT8(RADIUS));
}

/* A star goes no farther than along its parallel and then along a meridian. */
PGHTM_FUNCTION(pghtm_q3c_reach)
{
    enum { AT_DEC, BY_PM_RA, BY_PM_DEC, WITH_COS_DEC, FOR_YEARS, PLUS_RADIUS };
    if (PG_ARGISNULL(AT_DEC) || PG_ARGISNULL(FOR_YEARS) || PG_ARGISNULL(PLUS_RADIUS))
        PG_RETURN_NULL();
    double years = PG_GETARG_FLOAT8(FOR_YEARS), moved_deg = 0;
    require_years(years);
    if (!PG_ARGISNULL(BY_PM_RA) && !PG_ARGISNULL(BY_PM_DEC)) {
        double narrowing =
            flag_arg(fcinfo, WITH_COS_DEC) ? 1 : cos(PG_GETARG_FLOAT8(AT_DEC) * HTM_RAD_PER_DEG);
        moved_deg =
            years / MAS_PER_DEG *
            (fabs(PG_GETARG_FLOAT8(BY_PM_RA) * narrowing) + fabs(PG_GETARG_FLOAT8(BY_PM_DEC)));
    }
    /* A star whose motion is NaN still matches where its epoch is NULL. */
    PG_RETURN_FLOAT8((PG_GETARG_FLOAT8(PLUS_RADIUS) + (isnan(moved_deg) ? 0 : moved_deg)) *
                     (1 + REACH_MARGIN));
}
