/* SkyServer's functions that list a region's convexes, halfspaces, patches and arcs. */
#include "common/region_value.h"

#include "utils/builtins.h"

#include "base/vec.h"
#include "codec/region_string.h"
#include "mesh/id.h"
#include "region/algebra/algebra.h"
#include "region/derived/boundary.h"
#include "region/primitives/cap_inline.h"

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

/* With its caps as they are, and so unsimplified. */
static HtmRegion *copy_convex(HtmContext *ctx, const HtmRegion *region, int32_t convex)
{
    int32_t first_cap[2] = {0};
    const HtmCap *caps = htm_region_convex_caps(region, convex, &first_cap[1]);
    HtmRegion *copy;
    pghtm_check(ctx, htm_region_from_convexes(ctx, caps, first_cap, 1, &copy));
    return copy;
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

static text *convex_string(const HtmRegion *region, int32_t convex)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    char *printed;
    size_t length;
    pghtm_check(
        &ctx, htm_region_string_print(&ctx, copy_convex(&ctx, region, convex), &printed, &length));
    text *result = cstring_to_text(strstr(printed, "CONVEX"));
    htm_context_release(&ctx);
    return result;
}

/* Patches are numbered within their convex. */
static int32_t next_patch_id(const HtmBoundary *boundary, int32_t loop, int32_t previous_id)
{
    bool continues = loop > 0 && boundary->loops[loop].convex == boundary->loops[loop - 1].convex;
    return continues ? previous_id + 1 : 0;
}

PGHTM_FUNCTION(pghtm_fgetpatches)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const HtmRegion *region = pghtm_region_arg(fcinfo, 0);
    HtmBoundary patches;
    pghtm_check(&ctx, htm_region_patches(&ctx, region, &patches));

    text *printed = NULL;
    for (int32_t i = 0, patch_id = 0; i < patches.loop_count; i++) {
        const HtmLoop *loop = &patches.loops[i];
        patch_id = next_patch_id(&patches, i, patch_id);
        if (patch_id == 0) {
            if (printed != NULL)
                pfree(printed);
            printed = convex_string(region, loop->convex);
        }
        HtmCap circle = loop->area_sr < 0 ? htm_cap_complement(loop->bound) : loop->bound;
        HtmVec center = htm_cap_center(&circle);
        Datum values[12] = {Int32GetDatum(loop->convex), Int32GetDatum(patch_id)};
        Datum *next = pghtm_put_radec(values + 2, center);
        *next++ = Float8GetDatum(htm_cap_radius_rad(&circle) * HTM_DEG_PER_RAD * 60);
        next = put_halfspace(next, &circle);
        *next++ = Int64GetDatum(htm_vec_to_id(center, HTM_INDEX_LEVEL));
        *next++ = Float8GetDatum(loop->area_sr * HTM_DEG2_PER_SR);
        *next = PointerGetDatum(printed);
        pghtm_rows_add(&rows, values, NULL);
    }
    return (Datum)0;
}

static Datum list_arcs(FunctionCallInfo fcinfo,
                       HtmStatus (*find_loops)(HtmContext *, const HtmRegion *, HtmBoundary *))
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmBoundary boundary;
    pghtm_check(&ctx, find_loops(&ctx, pghtm_region_arg(fcinfo, 0), &boundary));
    for (int32_t i = 0, patch_id = 0; i < boundary.loop_count; i++) {
        const HtmLoop *loop = &boundary.loops[i];
        patch_id = next_patch_id(&boundary, i, patch_id);
        for (int32_t arc_id = 0; arc_id < loop->arc_count; arc_id++) {
            const HtmArc *arc = &boundary.arcs[loop->first_arc + arc_id];
            Datum values[19] = {Int32GetDatum(loop->convex), Int32GetDatum(patch_id),
                                Int32GetDatum(arc_id)};
            Datum *next = put_halfspace(values + 3, &arc->cap);
            next = pghtm_put_radec(pghtm_put_xyz(next, arc->start), arc->start);
            next = pghtm_put_radec(pghtm_put_xyz(next, arc->end), arc->end);
            *next++ = Int32GetDatum(1);
            *next = Float8GetDatum(arc->sweep_rad * arc->cap.sine);
            pghtm_rows_add(&rows, values, NULL);
        }
    }
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_fgetarcs)
{
    return list_arcs(fcinfo, htm_region_patches);
}

PGHTM_FUNCTION(pghtm_fgetoutlinearcs)
{
    return list_arcs(fcinfo, htm_region_outline);
}
