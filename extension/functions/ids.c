/* Ids, and SkyServer's coordinate and distance functions. An impossible position gives NULL. */
#include "functions/ids.h"

#include "base/vec.h"
#include "mesh/id.h"

int pghtm_level_arg(FunctionCallInfo fcinfo, int argument)
{
    int32 level = PG_GETARG_INT32(argument);
    if (unlikely(level < 0 || level > HTM_MAX_LEVEL)) {
        HtmContext ctx;
        pghtm_context_init(&ctx);
        pghtm_check(&ctx, htm_require_level(&ctx, level));
    }
    return level;
}

static inline Datum return_id(FunctionCallInfo fcinfo, uint64_t id)
{
    if (id == 0)
        PG_RETURN_NULL();
    PG_RETURN_INT64((int64)id);
}

/* The planner knows this symbol as the id of (ra, dec), whatever its name in SQL. */
PGHTM_FUNCTION(pghtm_id)
{
    int level = PG_NARGS() > 2 ? pghtm_level_arg(fcinfo, 2) : HTM_INDEX_LEVEL;
    return return_id(fcinfo, htm_radec_to_id(PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1), level));
}

PGHTM_FUNCTION(pghtm_id_latlon)
{
    return return_id(fcinfo,
                     htm_radec_to_id(PG_GETARG_FLOAT8(1), PG_GETARG_FLOAT8(0), HTM_INDEX_LEVEL));
}

static HtmVec vector_arg(FunctionCallInfo fcinfo, int first)
{
    return (HtmVec){PG_GETARG_FLOAT8(first), PG_GETARG_FLOAT8(first + 1),
                    PG_GETARG_FLOAT8(first + 2)};
}

HtmVec pghtm_direction_arg(FunctionCallInfo fcinfo, int first)
{
    HtmVec v = vector_arg(fcinfo, first), unit;
    if (!htm_xyz_to_vec(v.x, v.y, v.z, &unit))
        ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("the vector (%g, %g, %g) is zero or not finite", v.x, v.y, v.z)));
    return unit;
}

PGHTM_FUNCTION(pghtm_id_xyz)
{
    HtmVec v = vector_arg(fcinfo, 0), unit;
    if (!htm_xyz_to_vec(v.x, v.y, v.z, &unit))
        PG_RETURN_NULL();
    return return_id(fcinfo, htm_vec_to_id(unit, HTM_INDEX_LEVEL));
}

void pghtm_rows_add_vector(const PgHtmRows *rows, HtmVec v)
{
    Datum values[] = {Float8GetDatum(v.x + 0.0), Float8GetDatum(v.y + 0.0),
                      Float8GetDatum(v.z + 0.0)};
    pghtm_rows_add(rows, values, NULL);
}

static Datum return_vector(FunctionCallInfo fcinfo, double ra_deg, double dec_deg)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmVec unit;
    if (htm_radec_to_vec(ra_deg, dec_deg, &unit))
        pghtm_rows_add_vector(&rows, unit);
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_eq_to_xyz)
{
    return return_vector(fcinfo, PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1));
}

PGHTM_FUNCTION(pghtm_latlon_to_xyz)
{
    return return_vector(fcinfo, PG_GETARG_FLOAT8(1), PG_GETARG_FLOAT8(0));
}

static Datum return_pair(FunctionCallInfo fcinfo, double first, double second)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    pghtm_rows_add(&rows, (Datum[]){Float8GetDatum(first), Float8GetDatum(second)}, NULL);
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_xyz_to_eq)
{
    double ra_deg, dec_deg;
    htm_vec_to_radec(pghtm_direction_arg(fcinfo, 0), &ra_deg, &dec_deg);
    return return_pair(fcinfo, ra_deg, dec_deg);
}

PGHTM_FUNCTION(pghtm_xyz_to_latlon)
{
    double lon_deg, lat_deg;
    htm_vec_to_radec(pghtm_direction_arg(fcinfo, 0), &lon_deg, &lat_deg);
    return return_pair(fcinfo, lat_deg, lon_deg > 180 ? lon_deg - 360 : lon_deg);
}

/* Arguments `ra` and `dec` hold the first position, and the two after them the second. */
static Datum return_distance_arcmin(FunctionCallInfo fcinfo, int ra, int dec)
{
    HtmVec a, b;
    if (!htm_radec_to_vec(PG_GETARG_FLOAT8(ra), PG_GETARG_FLOAT8(dec), &a) ||
        !htm_radec_to_vec(PG_GETARG_FLOAT8(ra + 2), PG_GETARG_FLOAT8(dec + 2), &b))
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(htm_angle_rad(a, b) * HTM_DEG_PER_RAD * 60);
}

PGHTM_FUNCTION(pghtm_distance_eq)
{
    return return_distance_arcmin(fcinfo, 0, 1);
}

PGHTM_FUNCTION(pghtm_distance_latlon)
{
    return return_distance_arcmin(fcinfo, 1, 0);
}

PGHTM_FUNCTION(pghtm_distance_xyz)
{
    /* Unit vectors stored as `real` can be this much too far apart. */
    const double chord_rounding = 1e-6;
    double chord = sqrt(htm_chord2(vector_arg(fcinfo, 0), vector_arg(fcinfo, 3)));
    if (!isfinite(chord))
        PG_RETURN_NULL();
    if (chord > 2 + chord_rounding)
        ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("the vectors are %g apart, so they are not unit vectors", chord)));
    PG_RETURN_FLOAT8(2 * asin(fmin(chord / 2, 1)) * HTM_DEG_PER_RAD * 60);
}
