/* What an id says about its trixel. The native functions refuse a bad id; SkyServer's do not. */
#include "functions/ids.h"

#include "utils/builtins.h"

#include "base/vec.h"

static bool is_id(int64 number)
{
    return number > 0 && htm_id_level((uint64_t)number) >= 0;
}

static uint64_t id_arg(FunctionCallInfo fcinfo, int argument)
{
    int64 number = PG_GETARG_INT64(argument);
    if (number < 0)
        ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("%lld is not an HTM id of level 0 to 29", (long long)number),
                        errdetail("Ids of level 30 are negative as bigint. They can be sorted and "
                                  "indexed, but a negative number is never read as an id.")));
    if (!is_id(number)) {
        HtmContext ctx;
        pghtm_context_init(&ctx);
        pghtm_check(&ctx, htm_require_id(&ctx, (uint64_t)number));
    }
    return (uint64_t)number;
}

HtmTrixel pghtm_trixel_arg(FunctionCallInfo fcinfo, int argument)
{
    HtmTrixel trixel;
    htm_trixel_from_id(id_arg(fcinfo, argument), &trixel);
    return trixel;
}

static Datum id_datum(uint64_t id)
{
    return Int64GetDatum((int64)id);
}

static Datum return_ids(FunctionCallInfo fcinfo, const uint64_t *ids, int count)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    for (int i = 0; i < count; i++)
        pghtm_rows_add(&rows, (Datum[]){id_datum(ids[i])}, NULL);
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_trixel_level)
{
    PG_RETURN_INT32(htm_id_level(id_arg(fcinfo, 0)));
}

PGHTM_FUNCTION(pghtm_trixel_name)
{
    char name[HTM_NAME_BYTES];
    htm_id_to_name(id_arg(fcinfo, 0), name);
    PG_RETURN_TEXT_P(cstring_to_text(name));
}

PGHTM_FUNCTION(pghtm_trixel_id)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    uint64_t id;
    pghtm_check(&ctx, htm_id_from_name(&ctx, text_to_cstring(PG_GETARG_TEXT_PP(0)), &id));
    return id_datum(id);
}

PGHTM_FUNCTION(pghtm_trixel_corners)
{
    HtmTrixel trixel = pghtm_trixel_arg(fcinfo, 0);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    for (int corner = 0; corner < 3; corner++) {
        double ra_deg, dec_deg;
        htm_vec_to_radec(trixel.corners[corner], &ra_deg, &dec_deg);
        Datum values[] = {Int32GetDatum(corner), Float8GetDatum(ra_deg), Float8GetDatum(dec_deg)};
        pghtm_rows_add(&rows, values, NULL);
    }
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_trixel_center)
{
    HtmTrixel trixel = pghtm_trixel_arg(fcinfo, 0);
    double ra_deg, dec_deg;
    htm_vec_to_radec(htm_trixel_center(&trixel), &ra_deg, &dec_deg);
    return pghtm_record(fcinfo, (Datum[]){Float8GetDatum(ra_deg), Float8GetDatum(dec_deg)}, NULL);
}

static double area_deg2(FunctionCallInfo fcinfo)
{
    HtmTrixel trixel = pghtm_trixel_arg(fcinfo, 0);
    return htm_trixel_area_sr(&trixel) * HTM_DEG2_PER_SR;
}

PGHTM_FUNCTION(pghtm_trixel_area)
{
    PG_RETURN_FLOAT8(area_deg2(fcinfo));
}

PGHTM_FUNCTION(pghtm_trixel_area_arcmin2)
{
    PG_RETURN_FLOAT8(area_deg2(fcinfo) * 3600);
}

PGHTM_FUNCTION(pghtm_trixel_parent)
{
    uint64_t id = id_arg(fcinfo, 0);
    int own_level = htm_id_level(id);
    int level = PG_NARGS() > 1 ? pghtm_level_arg(fcinfo, 1) : own_level - 1;
    if (level < 0)
        PG_RETURN_NULL();
    if (level > own_level)
        ereport(ERROR,
                (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                 errmsg("a trixel of level %d has no ancestor at level %d", own_level, level)));
    return id_datum(id >> 2 * (own_level - level));
}

PGHTM_FUNCTION(pghtm_trixel_children)
{
    uint64_t first = id_arg(fcinfo, 0) << 2;
    return return_ids(fcinfo, (uint64_t[]){first, first + 1, first + 2, first + 3}, 4);
}

PGHTM_FUNCTION(pghtm_trixel_neighbors)
{
    uint64_t neighbors[HTM_MAX_NEIGHBORS];
    int count = htm_id_neighbors(id_arg(fcinfo, 0), neighbors);
    return return_ids(fcinfo, neighbors, PG_GETARG_BOOL(1) ? count : 3);
}

PGHTM_FUNCTION(pghtm_trixel_range)
{
    uint64_t id = id_arg(fcinfo, 0), lo, hi;
    htm_id_range(id, pghtm_level_arg(fcinfo, 1), &lo, &hi);
    return pghtm_record(fcinfo, (Datum[]){id_datum(lo), id_datum(hi)}, NULL);
}

PGHTM_FUNCTION(pghtm_get_string)
{
    if (!is_id(PG_GETARG_INT64(0)))
        PG_RETURN_TEXT_P(cstring_to_text("Invalid HTM Identifier."));
    return pghtm_trixel_name(fcinfo);
}

PGHTM_FUNCTION(pghtm_get_center_point)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    if (is_id(PG_GETARG_INT64(0))) {
        HtmTrixel trixel = pghtm_trixel_arg(fcinfo, 0);
        pghtm_rows_add_vector(&rows, htm_trixel_center(&trixel));
    }
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_get_corner_points)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    if (is_id(PG_GETARG_INT64(0))) {
        HtmTrixel trixel = pghtm_trixel_arg(fcinfo, 0);
        for (int corner = 0; corner < 3; corner++)
            pghtm_rows_add_vector(&rows, trixel.corners[corner]);
    }
    return (Datum)0;
}
