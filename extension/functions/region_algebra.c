/* Regions from regions, and the relations between them. */
#include "common/region_value.h"

#include "utils/geo_decls.h"

#include "region/algebra/algebra.h"
#include "region/derived/boundary.h"
#include "region/derived/compact.h"
#include "region/derived/compact_area.h"
#include "region/derived/igloo.h"
#include "region/derived/offset.h"

typedef HtmStatus (*Combination)(HtmContext *, const HtmRegion *, const HtmRegion *, bool,
                                 HtmRegion **);

typedef HtmStatus (*CompactCombination)(HtmContext *, const HtmRegion *, const HtmRegion *,
                                        HtmRegion **);

static Datum combine(FunctionCallInfo fcinfo, Combination plain, CompactCombination compact)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const HtmRegion *a = pghtm_compact_arg(fcinfo, 0), *b = pghtm_compact_arg(fcinfo, 1);
    bool is_plain = htm_region_summary(a).ellipse_count + htm_region_summary(b).ellipse_count == 0;
    HtmRegion *result;
    pghtm_check(&ctx, is_plain ? plain(&ctx, a, b, true, &result) : compact(&ctx, a, b, &result));
    pghtm_check(&ctx, htm_compact_measure(&ctx, result));
    return pghtm_region_datum(result);
}

PGHTM_FUNCTION(pghtm_union)
{
    return combine(fcinfo, htm_region_union, htm_compact_union);
}

PGHTM_FUNCTION(pghtm_intersection)
{
    return combine(fcinfo, htm_region_intersection, htm_compact_intersection);
}

PGHTM_FUNCTION(pghtm_difference)
{
    return combine(fcinfo, htm_region_difference, htm_compact_difference);
}

PGHTM_FUNCTION(pghtm_complement)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result;
    pghtm_check(&ctx, htm_compact_complement(&ctx, pghtm_compact_arg(fcinfo, 0), &result));
    pghtm_check(&ctx, htm_compact_measure(&ctx, result));
    return pghtm_region_datum(result);
}

PGHTM_FUNCTION(pghtm_convex_hull)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result;
    pghtm_check(&ctx, htm_region_hull(&ctx, pghtm_region_arg(fcinfo, 0), &result));
    return pghtm_region_datum(result);
}

PGHTM_FUNCTION(pghtm_buffer)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result;
    pghtm_check(&ctx,
                htm_region_buffer(&ctx, pghtm_region_arg(fcinfo, 0), PG_GETARG_FLOAT8(1), &result));
    return pghtm_region_datum(result);
}

PGHTM_FUNCTION(pghtm_igloo)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result;
    pghtm_check(&ctx, htm_region_igloo(&ctx, pghtm_region_arg(fcinfo, 0), PG_GETARG_INT32(1), 1,
                                       &result, NULL));
    return pghtm_region_datum(result);
}

PGHTM_FUNCTION(pghtm_igloo_masked)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *result, *mask;
    pghtm_check(&ctx, htm_region_igloo(&ctx, pghtm_region_arg(fcinfo, 0), PG_GETARG_INT32(2),
                                       PG_GETARG_FLOAT8(1), &result, &mask));
    Datum values[] = {pghtm_region_datum(result), pghtm_region_datum(mask)};
    return pghtm_record(fcinfo, values, NULL);
}

PGHTM_FUNCTION(pghtm_overlaps)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    bool overlaps;
    pghtm_check(&ctx, htm_region_overlaps(&ctx, pghtm_region_arg(fcinfo, 0),
                                          pghtm_region_arg(fcinfo, 1), &overlaps));
    PG_RETURN_BOOL(overlaps);
}

static Datum holds(FunctionCallInfo fcinfo, int outer, int inner)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    bool is_held;
    pghtm_check(&ctx, htm_region_holds(&ctx, pghtm_region_arg(fcinfo, outer),
                                       pghtm_region_arg(fcinfo, inner), &is_held));
    PG_RETURN_BOOL(is_held);
}

PGHTM_FUNCTION(pghtm_holds)
{
    return holds(fcinfo, 0, 1);
}

PGHTM_FUNCTION(pghtm_within)
{
    return holds(fcinfo, 1, 0);
}

static Datum holds_point(FunctionCallInfo fcinfo, int region, int point)
{
    const Point *radec = PG_GETARG_POINT_P(point);
    HtmVec unit;
    PG_RETURN_BOOL(htm_radec_to_vec(radec->x, radec->y, &unit) &&
                   htm_region_contains(pghtm_compact_arg(fcinfo, region), unit));
}

PGHTM_FUNCTION(pghtm_holds_point)
{
    return holds_point(fcinfo, 0, 1);
}

PGHTM_FUNCTION(pghtm_point_within)
{
    return holds_point(fcinfo, 1, 0);
}
