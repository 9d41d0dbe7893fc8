/* SkyServer's functions that list a region's convexes, halfspaces, patches and arcs. */
#include "functions/region_value.h"

#include "utils/builtins.h"

#include "base/vec.h"
#include "codec/region_string.h"
#include "mesh/id.h"
#include "region/algebra.h"
#include "region/boundary.h"
#include "region/cap_inline.h"

static Datum *put_halfspace(Datum *values, const HtmCap *cap)
{
    values = pghtm_put_xyz(values, htm_cap_center(cap));
    *values++ = Float8GetDatum(htm_cap_offset(cap));
    return values;
}

static Datum list_halfspaces(FunctionCallInfo fcinfo, const HtmRegion *region, bool has_bigint_ids)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    int32_t convex_count = htm_region_summary(region).convex_count;
    for (int32_t convex = 0; convex < convex_count; convex++) {
        int32_t cap_count;
        const HtmCap *caps = htm_region_string_caps(region, convex, &cap_count);
        for (int32_t i = 0; i < cap_count; i++) {
            Datum values[6] = {has_bigint_ids ? Int64GetDatum(convex) : Int32GetDatum(convex),
                               has_bigint_ids ? Int64GetDatum(i) : Int32GetDatum(i)};
            put_halfspace(values + 2, &caps[i]);
            pghtm_rows_add(&rows, values, NULL);
        }
    }
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_fgethalfspaces)
{
    return list_halfspaces(fcinfo, pghtm_region_arg(fcinfo, 0), false);
}

PGHTM_FUNCTION(pghtm_fhtmregiontotable)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    text *source = PG_GETARG_TEXT_PP(0);
    HtmRegion *region;
    pghtm_check(&ctx, htm_region_string_parse(&ctx, VARDATA_ANY(source), VARSIZE_ANY_EXHDR(source),
                                              &region));
    return list_halfspaces(fcinfo, region, true);
}

PGHTM_FUNCTION(pghtm_fgetconvexes)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const HtmRegion *region = pghtm_region_arg(fcinfo, 0);
    int32_t convex_count = htm_region_summary(region).convex_count;
    for (int32_t convex = 0; convex < convex_count; convex++) {
        int32_t cap_count;
        const HtmCap *caps = htm_region_convex_caps(region, convex, &cap_count);
        HtmRegion *alone;
        pghtm_check(&ctx, htm_region_from_caps(&ctx, caps, cap_count, &alone));
        Datum values[] = {Int32GetDatum(convex), pghtm_region_datum(alone)};
        pghtm_rows_add(&rows, values, (bool[]){false, htm_region_summary(alone).convex_count == 0});
        pfree(DatumGetPointer(values[1]));
        htm_context_release(&ctx);
    }
    return (Datum)0;
}
