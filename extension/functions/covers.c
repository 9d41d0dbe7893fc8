/* Covers of regions and circles, in both tiers. */
#include "functions/ids.h"
#include "common/region_value.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "base/vec.h"
#include "cover/refine.h"
#include "region/shapes/shapes.h"

/* SkyServer gives at most 20 ranges. A region of many convexes gets more here, to stay tight. */
#define SKYSERVER_RANGES 20
#define RANGES_PER_CONVEX 4
#define MOST_SKYSERVER_RANGES 4096

/* fGetHtmRanges stops at this ratio, or after about the work that SkyServer's two seconds allow. */
#define DEFAULT_INNER_RATIO 0.9
#define DEFAULT_WORK_RANGES 100000

/* The columns of a result, past which a function may declare fewer. */
typedef enum Layout { ENDS_THEN_BOOLEAN, ENDS_THEN_BIT, BIT_THEN_ENDS, TRIXEL_THEN_BOOLEAN } Layout;

static void add_ranges(const PgHtmRows *rows, Layout layout, const HtmRange *ranges, int32_t count)
{
    for (int32_t i = 0; i < count; i++) {
        CHECK_FOR_INTERRUPTS();
        Datum lo = Int64GetDatum(ranges[i].lo), hi = Int64GetDatum(ranges[i].hi);
        Datum bit = Int32GetDatum(ranges[i].is_inner), flag = BoolGetDatum(ranges[i].is_inner);
        if (layout == TRIXEL_THEN_BOOLEAN)
            pghtm_rows_add(rows, (Datum[]){Int64GetDatum(htm_range_trixel(ranges[i])), flag}, NULL);
        else if (layout == BIT_THEN_ENDS)
            pghtm_rows_add(rows, (Datum[]){bit, lo, hi}, NULL);
        else
            pghtm_rows_add(rows, (Datum[]){lo, hi, layout == ENDS_THEN_BIT ? bit : flag}, NULL);
    }
}

static Datum return_cover(FunctionCallInfo fcinfo, const HtmRegion *region,
                          const HtmCoverLimits *limits, Layout layout)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRange *ranges;
    int32_t count;
    pghtm_check(&ctx, htm_cover_region(&ctx, region, limits, &ranges, &count));
    add_ranges(&rows, layout, ranges, count);
    htm_context_release(&ctx);
    return (Datum)0;
}

static HtmCover *refined(HtmContext *ctx, const HtmRegion *region, const HtmCoverLimits *limits)
{
    HtmCover *cover;
    pghtm_check(ctx, htm_cover_begin(ctx, region, false, &cover));
    pghtm_check(ctx, htm_cover_run(ctx, cover, limits));
    return cover;
}

static Datum return_trixels(FunctionCallInfo fcinfo, const HtmRegion *region,
                            const HtmCoverLimits *limits)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRange *trixels;
    int32_t count;
    pghtm_check(&ctx, htm_cover_trixels(&ctx, refined(&ctx, region, limits), HTM_COVER_OUTER,
                                        &trixels, &count));
    add_ranges(&rows, TRIXEL_THEN_BOOLEAN, trixels, count);
    htm_context_release(&ctx);
    return (Datum)0;
}

/* Several readings of one cover, one after the other, each of at most `max_ranges` rows. */
static Datum return_kinds(FunctionCallInfo fcinfo, const HtmRegion *region,
                          const HtmCoverLimits *limits, int32_t max_ranges, Layout layout,
                          const HtmCoverKind *kinds, int kind_count)
{
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmCover *cover = refined(&ctx, region, limits);
    for (int i = 0; i < kind_count; i++) {
        HtmRange *ranges;
        int32_t count;
        pghtm_check(&ctx, htm_cover_ranges(&ctx, cover, kinds[i], max_ranges, 0, &ranges, &count));
        add_ranges(&rows, layout, ranges, count);
    }
    htm_context_release(&ctx);
    return (Datum)0;
}

static const HtmCoverKind outer_then_inner[] = {HTM_COVER_OUTER, HTM_COVER_INNER};

static Datum return_nothing(FunctionCallInfo fcinfo)
{
    pghtm_rows_begin(fcinfo);
    return (Datum)0;
}

static void require(bool is_valid, const char *name, double value, const char *domain)
{
    if (!is_valid)
        ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("%s is %.15g, and must be %s", name, value, domain)));
}

static int32_t max_ranges_arg(FunctionCallInfo fcinfo, int argument)
{
    int32 value = PG_GETARG_INT32(argument);
    require(value >= 1 && value <= HTM_MAX_COVER_RANGES, "max_ranges", value,
            "from 1 to " CppAsString2(HTM_MAX_COVER_RANGES));
    return value;
}

static int32_t max_level_arg(FunctionCallInfo fcinfo, int argument)
{
    int32 value = PG_GETARG_INT32(argument);
    require(value >= 0 && value <= HTM_INDEX_LEVEL, "max_level", value, "from 0 to 20");
    return value;
}

static double ratio_arg(FunctionCallInfo fcinfo, int argument)
{
    double value = PG_GETARG_FLOAT8(argument);
    require(value > 0 && value <= 1, "inner_ratio", value, "above 0 and at most 1");
    return value;
}

static double positive_arg(FunctionCallInfo fcinfo, int argument, const char *name)
{
    double value = PG_GETARG_FLOAT8(argument);
    require(value > 0, name, value, "above 0");
    return value;
}

PGHTM_FUNCTION(pghtm_cover)
{
    HtmCoverLimits limits = {
        .max_ranges = max_ranges_arg(fcinfo, 1), .max_level = HTM_INDEX_LEVEL, .flags_inner = true};
    return return_cover(fcinfo, pghtm_compact_arg(fcinfo, 0), &limits, ENDS_THEN_BOOLEAN);
}

/* Not strict: a NULL limit is none. */
PGHTM_FUNCTION(pghtm_cover_until)
{
    HtmCoverLimits limits = {
        .max_ranges = PG_ARGISNULL(1) ? 0 : max_ranges_arg(fcinfo, 1),
        .max_level = PG_ARGISNULL(2) ? HTM_INDEX_LEVEL : max_level_arg(fcinfo, 2),
        .inner_ratio = PG_ARGISNULL(3) ? 0 : ratio_arg(fcinfo, 3),
        .seconds = PG_ARGISNULL(4) ? 0 : positive_arg(fcinfo, 4, "seconds"),
        .uses_heuristic = !PG_ARGISNULL(5) && PG_GETARG_BOOL(5),
        .flags_inner = true,
    };
    if (PG_ARGISNULL(0))
        return return_nothing(fcinfo);
    return return_cover(fcinfo, pghtm_compact_arg(fcinfo, 0), &limits, ENDS_THEN_BOOLEAN);
}

PGHTM_FUNCTION(pghtm_cover_trixels)
{
    HtmCoverLimits limits = {.max_level = max_level_arg(fcinfo, 1)};
    return return_trixels(fcinfo, pghtm_compact_arg(fcinfo, 0), &limits);
}

PGHTM_FUNCTION(pghtm_level_for_density)
{
    double rows_per_sr = positive_arg(fcinfo, 0, "rows_per_deg2") * HTM_DEG2_PER_SR;
    PG_RETURN_INT32(htm_level_for_density(rows_per_sr, positive_arg(fcinfo, 1, "rows_per_probe")));
}

PGHTM_FUNCTION(pghtm_trixel_region)
{
    HtmTrixel trixel = pghtm_trixel_arg(fcinfo, 0);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *region;
    pghtm_check(&ctx, htm_shape_polygon(&ctx, trixel.corners, 3, &region));
    return pghtm_region_datum(region);
}

static Datum return_circle_cover(FunctionCallInfo fcinfo, HtmVec center, double radius_arcmin)
{
    require(radius_arcmin >= 0, "the radius", radius_arcmin, "0 or more arcminutes");
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    if (radius_arcmin > 0) {
        HtmCap cap = htm_cap_from_radius(center, radius_arcmin / 60);
        HtmCoverLimits limits = {.max_ranges = SKYSERVER_RANGES, .max_level = HTM_INDEX_LEVEL};
        HtmRange ranges[SKYSERVER_RANGES];
        add_ranges(&rows, ENDS_THEN_BIT, ranges, htm_cover_cap(&cap, &limits, ranges));
    }
    return (Datum)0;
}

static HtmVec center_arg(FunctionCallInfo fcinfo, int ra, int dec)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmVec unit;
    pghtm_check(&ctx, htm_require_radec(&ctx, PG_GETARG_FLOAT8(ra), PG_GETARG_FLOAT8(dec), &unit));
    return unit;
}

PGHTM_FUNCTION(pghtm_cover_circle_eq)
{
    return return_circle_cover(fcinfo, center_arg(fcinfo, 0, 1), PG_GETARG_FLOAT8(2));
}

PGHTM_FUNCTION(pghtm_cover_circle_latlon)
{
    return return_circle_cover(fcinfo, center_arg(fcinfo, 1, 0), PG_GETARG_FLOAT8(2));
}

PGHTM_FUNCTION(pghtm_cover_circle_xyz)
{
    return return_circle_cover(fcinfo, pghtm_direction_arg(fcinfo, 0), PG_GETARG_FLOAT8(3));
}

static const HtmRegion *text_arg(FunctionCallInfo fcinfo)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    return pghtm_region_from_text(&ctx, PG_GETARG_TEXT_PP(0));
}

static HtmCoverLimits skyserver_limits(const HtmRegion *region)
{
    int32_t further_convexes = Max(htm_region_summary(region).convex_count - 1, 0);
    int32_t budget = SKYSERVER_RANGES + RANGES_PER_CONVEX * further_convexes;
    return (HtmCoverLimits){.max_ranges = Min(budget, MOST_SKYSERVER_RANGES),
                            .max_level = HTM_INDEX_LEVEL};
}

PGHTM_FUNCTION(pghtm_cover_region)
{
    const HtmRegion *region = text_arg(fcinfo);
    HtmCoverLimits limits = skyserver_limits(region);
    return return_cover(fcinfo, region, &limits, ENDS_THEN_BIT);
}

PGHTM_FUNCTION(pghtm_cover_typed_region)
{
    const HtmRegion *region = text_arg(fcinfo);
    HtmCoverLimits limits = skyserver_limits(region);
    return return_kinds(fcinfo, region, &limits, 0, ENDS_THEN_BIT,
                        (HtmCoverKind[]){HTM_COVER_FLAGGED}, 1);
}

static Datum return_outer_then_inner(FunctionCallInfo fcinfo, const HtmRegion *region)
{
    HtmCoverLimits limits = skyserver_limits(region);
    return return_kinds(fcinfo, region, &limits, limits.max_ranges, ENDS_THEN_BIT, outer_then_inner,
                        2);
}

PGHTM_FUNCTION(pghtm_cover_region_advanced)
{
    return return_outer_then_inner(fcinfo, text_arg(fcinfo));
}

PGHTM_FUNCTION(pghtm_cover_binary_advanced)
{
    return return_outer_then_inner(fcinfo, pghtm_compact_arg(fcinfo, 0));
}

/* No gap is closed, so that the full and partial covers make up the outer one. */
PGHTM_FUNCTION(pghtm_cover_region_select)
{
    const char *name = text_to_cstring(PG_GETARG_TEXT_PP(1));
    HtmCoverKind kind = pg_strcasecmp(name, "full") == 0      ? HTM_COVER_INNER
                        : pg_strcasecmp(name, "partial") == 0 ? HTM_COVER_PARTIAL
                                                              : HTM_COVER_OUTER;
    const HtmRegion *region = text_arg(fcinfo);
    HtmCoverLimits limits = skyserver_limits(region);
    return return_kinds(fcinfo, region, &limits, 0, ENDS_THEN_BIT, &kind, 1);
}

PGHTM_FUNCTION(pghtm_cover_list)
{
    const HtmRegion *region = text_arg(fcinfo);
    HtmCoverLimits limits = skyserver_limits(region);
    return return_trixels(fcinfo, region, &limits);
}

PGHTM_FUNCTION(pghtm_get_htm_ranges)
{
    HtmCoverLimits limits = {.max_level = HTM_INDEX_LEVEL};
    if (PG_NARGS() > 1) {
        limits.inner_ratio = ratio_arg(fcinfo, 1);
        limits.seconds = positive_arg(fcinfo, 2, "seconds");
    } else {
        limits.inner_ratio = DEFAULT_INNER_RATIO;
        limits.max_ranges = DEFAULT_WORK_RANGES;
    }
    return return_kinds(fcinfo, pghtm_compact_arg(fcinfo, 0), &limits, 0, BIT_THEN_ENDS,
                        outer_then_inner, 2);
}
