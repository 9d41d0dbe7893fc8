/* Numbers and rows that describe a region, in degrees. */
#include "common/region_value.h"

#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"

#include "base/runtime.h"
#include "base/vec.h"
#include "region/derived/boundary.h"
#include "region/derived/sample.h"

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
    HtmRegionSummary summary = pghtm_region_summary(PG_GETARG_DATUM(0));
    if (summary.ellipse_count > 0 && summary.convex_count <= HTM_MAX_CONVEXES)
        summary = htm_region_summary(pghtm_region_arg(fcinfo, 0));
    PG_RETURN_INT32(summary.convex_count);
}

PGHTM_FUNCTION(pghtm_perimeter)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    double length_rad;
    pghtm_check(&ctx, htm_region_perimeter_rad(&ctx, pghtm_region_arg(fcinfo, 0), &length_rad));
    PG_RETURN_FLOAT8(length_rad * HTM_DEG_PER_RAD);
}

PGHTM_FUNCTION(pghtm_centroid)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    bool exists;
    HtmVec centroid;
    pghtm_check(&ctx, htm_region_centroid(&ctx, pghtm_region_arg(fcinfo, 0), &exists, &centroid));
    if (!exists)
        PG_RETURN_NULL();
    Datum values[2];
    pghtm_put_radec(values, centroid);
    return pghtm_record(fcinfo, values, NULL);
}

static Datum *put_circle(Datum *values, const HtmCap *cap)
{
    values = pghtm_put_radec(values, htm_cap_center(cap));
    *values++ = Float8GetDatum(htm_cap_radius_rad(cap) * HTM_DEG_PER_RAD);
    return values;
}

PGHTM_FUNCTION(pghtm_bounding_circle)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    bool exists;
    HtmCap bound;
    pghtm_check(&ctx, htm_region_bounding_cap(&ctx, pghtm_region_arg(fcinfo, 0), &exists, &bound));
    if (!exists)
        PG_RETURN_NULL();
    Datum values[3];
    put_circle(values, &bound);
    return pghtm_record(fcinfo, values, NULL);
}

PGHTM_FUNCTION(pghtm_outline)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmBoundary outline;
    pghtm_check(&ctx, htm_region_outline(&ctx, pghtm_region_arg(fcinfo, 0), &outline));
    for (int32_t loop_index = 0; loop_index < outline.loop_count; loop_index++) {
        const HtmLoop *loop = &outline.loops[loop_index];
        for (int32_t i = 0; i < loop->arc_count; i++) {
            const HtmArc *arc = &outline.arcs[loop->first_arc + i];
            Datum values[11] = {Int32GetDatum(loop_index), Int32GetDatum(i),
                                BoolGetDatum(loop->area_sr < 0)};
            Datum *next = pghtm_put_radec(values + 3, arc->start);
            next = pghtm_put_radec(next, arc->end);
            next = put_circle(next, &arc->cap);
            *next = Float8GetDatum(arc->sweep_rad * arc->cap.sine * HTM_DEG_PER_RAD);
            pghtm_rows_add(&rows, values, NULL);
        }
    }
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_random_points)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    int64 count = PG_GETARG_INT64(1);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    double *ra_deg = pghtm_room_for_points(&ctx, count), *dec_deg = ra_deg + count;
    pghtm_check(&ctx, htm_region_random_points(&ctx, pghtm_region_arg(fcinfo, 0),
                                               (uint64_t)PG_GETARG_INT64(2), (size_t)count, ra_deg,
                                               dec_deg));
    pghtm_rows_add_points(&rows, ra_deg, dec_deg, count);
    return (Datum)0;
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
