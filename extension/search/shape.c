#include "search/shape.h"

#include "executor/executor.h"

#include "executor/nodes.h"
#include "search/ellipse.h"
#include "region/convexes/from_caps.h"

/* Making and opening one more range takes as long as fetching and rejecting this many rows. */
#define ROWS_PER_RANGE 4.0

/* Before anything is known of the place, a cover is at least as fine as this many rows deserve. */
#define FIRST_COVER_ROWS 30.0

#define MAX_REGION_RANGES 65536

/* Making and covering an ellipse's strip takes as long as opening this many ranges. */
#define RANGES_PER_STRIP 50

/* Far less than a cover's padding, so the cover still holds the antipode, but not as inner. */
#define ANTIPODE_MARGIN_DEG 1e-9

typedef struct RegionCover {
    HtmRange *ranges;
    int32 count;
} RegionCover;

HtmCap pghtm_search_cap(SearchKind kind, HtmVec center, double radius_deg)
{
    if (isnan(radius_deg)) /* PostgreSQL puts NaN above every number */
        radius_deg = 180;
    else if (kind == SEARCH_NEARER && radius_deg == 180)
        radius_deg -= ANTIPODE_MARGIN_DEG;
    return htm_cap_from_radius(center, radius_deg);
}

void pghtm_shape_source_init(ShapeSource *source, CustomScanState *node)
{
    SearchKind kind = pghtm_option(node, OPTION_KIND);
    List *arguments = pghtm_part(node, PART_SHAPE);
    double rows_per_sr = ldexp(1, pghtm_option(node, OPTION_LOG_DENSITY));
    *source = (ShapeSource){.kind = kind, .arguments = ExecInitExprList(arguments, &node->ss.ps)};
    source->has_strip = kind == SEARCH_ELLIPSE && !pghtm_option(node, OPTION_IS_REVERSED);
    source->last_circle.radius_deg = NAN;
    source->rejected_rows = 1;
    source->range_cost_sr = ROWS_PER_RANGE / rows_per_sr;
    if (kind == SEARCH_REGION) {
        source->regions = pghtm_cache_create(CurrentMemoryContext);
    } else {
        source->has_constant_center =
            pghtm_is_constant_point(linitial(arguments), lsecond(arguments));
        source->cap_ranges = palloc(HTM_MAX_CAP_RANGES * sizeof(HtmRange));
    }
}

bool pghtm_shape_evaluate(ShapeSource *source, ExprContext *row, Shape *shape)
{
    Datum values[SHAPE_ANGLE + 1] = {0};
    for (int i = 0; i < list_length(source->arguments); i++) {
        bool is_null;
        values[i] = ExecEvalExprSwitchContext(list_nth(source->arguments, i), row, &is_null);
        if (is_null)
            return false;
    }
    if (source->kind == SEARCH_REGION) {
        MemoryContext caller = MemoryContextSwitchTo(row->ecxt_per_tuple_memory);
        shape->region = pghtm_cache_get(source->regions, values[0]);
        MemoryContextSwitchTo(caller);
        return true;
    }

    double ra_deg = DatumGetFloat8(values[SHAPE_RA]), dec_deg = DatumGetFloat8(values[SHAPE_DEC]);
    double radius_deg = DatumGetFloat8(values[SHAPE_RADIUS]);
    if (source->kind == SEARCH_ELLIPSE)
        pghtm_require_ellipse_axes(radius_deg, DatumGetFloat8(values[SHAPE_SEMI_MINOR]),
                                   DatumGetFloat8(values[SHAPE_ANGLE]));
    else if (source->kind == SEARCH_CIRCLE && !(radius_deg >= 0))
        pghtm_require_radius(radius_deg);

    for (int i = 0; source->has_strip && i <= SHAPE_ANGLE; i++)
        source->ellipse_deg[i] = DatumGetFloat8(values[i]);

    HtmVec center;
    if (!htm_radec_to_vec(ra_deg, dec_deg, &center)) {
        if (source->has_constant_center)
            pghtm_require_position(ra_deg, dec_deg);
        return false;
    }
    if (radius_deg < 0)
        return false;
    if (radius_deg != source->last_circle.radius_deg) {
        source->last_circle.cap = pghtm_search_cap(source->kind, center, radius_deg);
        source->last_circle.radius_deg = radius_deg;
    }
    *shape = source->last_circle;
    pghtm_move_cap(&shape->cap, center);
    return true;
}

static HtmCoverLimits cover_limits(const ShapeSource *source, double area_sr, int32 max_ranges)
{
    double cost_sr = source->range_cost_sr;
    if (!source->has_learnt)
        cost_sr = Min(cost_sr, area_sr * ROWS_PER_RANGE / FIRST_COVER_ROWS);
    return (HtmCoverLimits){.max_ranges = max_ranges,
                            .max_level = HTM_INDEX_LEVEL,
                            .range_cost_sr = Max(cost_sr, SR_PER_ID),
                            .flags_inner = source->kind != SEARCH_ELLIPSE};
}

static const RegionCover *cover_region(const ShapeSource *source, PgHtmCachedRegion *cached,
                                       double area_sr)
{
    if (cached->derived == NULL) {
        MemoryContext caller = MemoryContextSwitchTo(cached->memory);
        RegionCover *cover = palloc(sizeof(RegionCover));
        HtmCoverLimits limits = cover_limits(source, area_sr, MAX_REGION_RANGES);
        HtmContext ctx;
        pghtm_context_init(&ctx);
        pghtm_check(&ctx,
                    htm_cover_region(&ctx, cached->region, &limits, &cover->ranges, &cover->count));
        cached->derived = cover;
        MemoryContextSwitchTo(caller);
    }
    return cached->derived;
}

static bool is_worth_a_strip(const ShapeSource *source, double circle_sr)
{
    const double *axes = source->ellipse_deg;
    return source->has_strip && 2 * axes[SHAPE_SEMI_MINOR] < axes[SHAPE_RADIUS] &&
           circle_sr > RANGES_PER_STRIP * source->range_cost_sr;
}

static int32 cover_strip(ShapeSource *source, const HtmCoverLimits *limits)
{
    const double *e = source->ellipse_deg;
    HtmCap caps[HTM_STRIP_CAPS];
    htm_ellipse_strip(e[SHAPE_RA], e[SHAPE_DEC], e[SHAPE_RADIUS], e[SHAPE_SEMI_MINOR],
                      e[SHAPE_ANGLE], caps);

    HtmContext ctx;
    HtmRegion *strip;
    HtmRange *ranges;
    int32 count;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_region_from_caps(&ctx, caps, HTM_STRIP_CAPS, &strip));
    pghtm_check(&ctx, htm_cover_region(&ctx, strip, limits, &ranges, &count));
    for (int32 i = 0; i < count; i++)
        source->cap_ranges[i] = ranges[i];
    htm_context_release(&ctx);
    return count;
}

const HtmRange *pghtm_shape_cover(ShapeSource *source, const Shape *shape, int32 *range_count)
{
    const HtmRange *ranges = source->cap_ranges;
    double area_sr;
    if (source->kind == SEARCH_REGION) {
        HtmRegionSummary summary = htm_region_summary(shape->region->region);
        area_sr = pghtm_region_area_bound_sr(&summary);
        const RegionCover *cover = cover_region(source, shape->region, area_sr);
        ranges = cover->ranges;
        *range_count = cover->count;
    } else {
        area_sr = htm_cap_area_sr(&shape->cap);
        HtmCoverLimits limits = cover_limits(source, area_sr, HTM_MAX_CAP_RANGES);
        *range_count = is_worth_a_strip(source, area_sr)
                           ? cover_strip(source, &limits)
                           : htm_cover_cap(&shape->cap, &limits, source->cap_ranges);
    }

    int64 ids = 0;
    for (int32 i = 0; i < *range_count; i++)
        ids += ranges[i].is_inner ? 0 : ranges[i].hi - ranges[i].lo + 1;
    /* About half of a fine cover's boundary ranges lies outside the shape. */
    double boundary_sr = (double)ids * SR_PER_ID;
    source->unreported_sr += Max(boundary_sr - area_sr, boundary_sr / 2);
    return ranges;
}

void pghtm_shape_learn(ShapeSource *source, double rejected_rows)
{
    if (source->unreported_sr == 0)
        return;
    /* Old reports fade, since the searches may have moved on to a denser part of the sky. */
    const double kept = 0.875;
    source->rejected_rows = kept * source->rejected_rows + rejected_rows + (1 - kept);
    source->excess_sr = kept * source->excess_sr + source->unreported_sr;
    source->unreported_sr = 0;
    source->range_cost_sr = ROWS_PER_RANGE * source->excess_sr / source->rejected_rows;
    source->has_learnt = true;
}
