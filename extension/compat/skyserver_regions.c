/* SkyServer's functions that make or measure a region. NULL stands for the empty region. */
#include "compat/skyserver_regions.h"

#include "utils/builtins.h"

#include "base/runtime.h"
#include "base/vec.h"
#include "codec/region_string.h"
#include "region/algebra/algebra.h"
#include "region/derived/offset.h"

bool pghtm_bit_arg(FunctionCallInfo fcinfo, int argument)
{
    if (argument >= PG_NARGS())
        return true;
    if (PG_ARGISNULL(argument))
        ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                        errmsg("argument %d must be 0 or 1, not NULL", argument + 1)));
    return PG_GETARG_INT32(argument) != 0;
}

int pghtm_steps_arg(FunctionCallInfo fcinfo, int first)
{
    return (pghtm_bit_arg(fcinfo, first) ? HTM_STEP_PRUNE : 0) |
           (pghtm_bit_arg(fcinfo, first + 1) ? HTM_STEP_ELIMINATE : 0) |
           (pghtm_bit_arg(fcinfo, first + 2) ? HTM_STEP_DISJOIN : 0) |
           (pghtm_bit_arg(fcinfo, first + 3) ? HTM_STEP_STITCH : 0);
}

Datum pghtm_return_simplified(FunctionCallInfo fcinfo, HtmContext *ctx, const HtmRegion *region,
                              int steps)
{
    if (steps == 0)
        return pghtm_return_null_if_empty(fcinfo, region);
    HtmRegion *result;
    pghtm_check(ctx, htm_region_simplify(ctx, region, steps, &result));
    return pghtm_return_null_if_empty(fcinfo, result);
}

static const HtmRegion *region_or_empty(FunctionCallInfo fcinfo, HtmContext *ctx, int argument)
{
    if (!PG_ARGISNULL(argument))
        return pghtm_region_arg(fcinfo, argument);
    HtmRegion *empty;
    pghtm_check(ctx, htm_region_empty(ctx, &empty));
    return empty;
}

PGHTM_FUNCTION(pghtm_fsimplifystring)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    text *source = PG_GETARG_TEXT_PP(0);
    int steps = pghtm_steps_arg(fcinfo, 1);
    HtmRegion *region;
    if (steps == HTM_STEP_ALL)
        region = pghtm_region_from_text(&ctx, source);
    else
        pghtm_check(&ctx, htm_region_string_parse(&ctx, VARDATA_ANY(source),
                                                  VARSIZE_ANY_EXHDR(source), &region));
    bool is_done = steps == HTM_STEP_ALL && htm_region_summary(region).is_simplified;
    return pghtm_return_simplified(fcinfo, &ctx, region, is_done ? 0 : steps);
}

PGHTM_FUNCTION(pghtm_fsimplifybinary)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    return pghtm_return_simplified(fcinfo, &ctx, pghtm_region_arg(fcinfo, 0),
                                   pghtm_steps_arg(fcinfo, 1));
}

PGHTM_FUNCTION(pghtm_fconvexaddhalfspace)
{
    for (int i = 1; i < PG_NARGS(); i++)
        if (PG_ARGISNULL(i))
            ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                            errmsg("only the region may be NULL, not argument %d", i + 1)));
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const HtmRegion *region = region_or_empty(fcinfo, &ctx, 0);
    HtmRegionSummary summary = htm_region_summary(region);
    int32 target = PG_GETARG_INT32(1);
    if (target < 0 || target > summary.convex_count)
        pghtm_refuse("convex %d is out of range: it must be from 0 to %d, which adds a convex",
                     target, summary.convex_count);
    HtmCap added;
    pghtm_check(&ctx, htm_require_halfspace(&ctx, PG_GETARG_FLOAT8(2), PG_GETARG_FLOAT8(3),
                                            PG_GETARG_FLOAT8(4), PG_GETARG_FLOAT8(5), &added));

    int32 convex_count = Max(summary.convex_count, target + 1);
    HtmCap *caps = palloc((summary.cap_count + 1) * sizeof *caps);
    int32_t *first_cap = palloc((convex_count + 1) * sizeof *first_cap);
    int32_t total = 0;
    for (int32 convex = 0; convex < convex_count; convex++) {
        first_cap[convex] = total;
        int32_t count = 0;
        const HtmCap *old =
            convex < summary.convex_count ? htm_region_convex_caps(region, convex, &count) : NULL;
        for (int32_t i = 0; i < count; i++)
            caps[total++] = old[i];
        if (convex == target)
            caps[total++] = added;
    }
    first_cap[convex_count] = total;
    HtmRegion *result;
    pghtm_check(&ctx, htm_region_from_convexes(&ctx, caps, first_cap, convex_count, &result));
    return pghtm_region_datum(result);
}

static Datum combine(FunctionCallInfo fcinfo, bool stitch,
                     HtmStatus (*combination)(HtmContext *, const HtmRegion *, const HtmRegion *,
                                              bool, HtmRegion **))
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const HtmRegion *a = region_or_empty(fcinfo, &ctx, 0);
    const HtmRegion *b = region_or_empty(fcinfo, &ctx, 1);
    HtmRegion *result;
    pghtm_check(&ctx, combination(&ctx, a, b, stitch, &result));
    return pghtm_return_null_if_empty(fcinfo, result);
}

PGHTM_FUNCTION(pghtm_funion)
{
    return combine(fcinfo, pghtm_bit_arg(fcinfo, 2), htm_region_union);
}

PGHTM_FUNCTION(pghtm_fintersect)
{
    return combine(fcinfo, pghtm_bit_arg(fcinfo, 2), htm_region_intersection);
}

PGHTM_FUNCTION(pghtm_fdiff)
{
    return combine(fcinfo, (pghtm_steps_arg(fcinfo, 2) & HTM_STEP_STITCH) != 0,
                   htm_region_difference);
}

PGHTM_FUNCTION(pghtm_fgrow)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result;
    pghtm_check(&ctx, htm_region_grow(&ctx, pghtm_region_arg(fcinfo, 0), PG_GETARG_FLOAT8(1),
                                      pghtm_steps_arg(fcinfo, 2), &result));
    return pghtm_return_null_if_empty(fcinfo, result);
}

static bool vector_arg(FunctionCallInfo fcinfo, int first, HtmVec *unit)
{
    return htm_xyz_to_vec(PG_GETARG_FLOAT8(first), PG_GETARG_FLOAT8(first + 1),
                          PG_GETARG_FLOAT8(first + 2), unit);
}

PGHTM_FUNCTION(pghtm_fgrowarc)
{
    HtmVec start, middle, end;
    if (!vector_arg(fcinfo, 1, &start) || !vector_arg(fcinfo, 5, &middle) ||
        !vector_arg(fcinfo, 9, &end))
        pghtm_refuse("a point of the arc is a zero vector, or is not finite");
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result;
    pghtm_check(&ctx,
                htm_region_around_arc(&ctx, start, middle, end, PG_GETARG_FLOAT8(0), &result));
    return pghtm_return_null_if_empty(fcinfo, result);
}

PGHTM_FUNCTION(pghtm_fgetarea)
{
    HtmRegionSummary summary = pghtm_region_summary(PG_GETARG_DATUM(0));
    if (!summary.is_simplified || summary.convex_count == 0)
        PG_RETURN_NULL();
    PG_RETURN_FLOAT8(summary.area_sr * HTM_DEG2_PER_SR);
}

PGHTM_FUNCTION(pghtm_fregioncontainsxyz)
{
    for (int i = 0; i < PG_NARGS(); i++)
        if (PG_ARGISNULL(i))
            PG_RETURN_INT32(0);
    HtmVec point;
    PG_RETURN_INT32(vector_arg(fcinfo, 1, &point) &&
                    htm_region_contains(pghtm_compact_arg(fcinfo, 0), point));
}

/* Returns text or bytea, which are stored alike. */
PGHTM_FUNCTION(pghtm_fgetregionstring)
{
    const HtmRegion *region = pghtm_region_arg(fcinfo, 0);
    if (htm_region_summary(region).convex_count == 0)
        PG_RETURN_NULL();
    HtmContext ctx;
    pghtm_context_init(&ctx);
    char *printed;
    size_t length;
    pghtm_check(&ctx, htm_region_string_print(&ctx, region, &printed, &length));
    PG_RETURN_TEXT_P(cstring_to_text_with_len(printed, (int)length));
}

PGHTM_FUNCTION(pghtm_fhtmregiontonormalformstring)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *region = pghtm_region_from_text(&ctx, PG_GETARG_TEXT_PP(0));
    if (!htm_region_summary(region).is_simplified)
        pghtm_check(&ctx, htm_region_simplify(&ctx, region, HTM_STEP_ALL, &region));
    char *printed;
    size_t length;
    pghtm_check(&ctx, htm_region_string_print_normal(&ctx, region, &printed, &length));
    PG_RETURN_TEXT_P(cstring_to_text_with_len(printed, (int)length));
}

PGHTM_FUNCTION(pghtm_fhtmcoverregionerror)
{
    if (PG_ARGISNULL(0))
        PG_RETURN_TEXT_P(cstring_to_text("expected a region string, found NULL"));
    HtmContext ctx;
    pghtm_context_init(&ctx);
    text *source = PG_GETARG_TEXT_PP(0);
    HtmRegion *region;
    HtmStatus status =
        htm_region_string_parse(&ctx, VARDATA_ANY(source), VARSIZE_ANY_EXHDR(source), &region);
    if (!pghtm_is_bad_input(status) && status != HTM_ERR_LIMIT)
        pghtm_check(&ctx, status);
    PG_RETURN_TEXT_P(cstring_to_text(status == HTM_OK ? "OK" : ctx.message));
}
