#include "search/leaf.h"

#include "executor/executor.h"

#include "region/convexes/from_caps.h"
#include "search/ellipse.h"

/* Before anything is known of the place, a cover is at least as fine as this many rows deserve. */
#define FIRST_COVER_ROWS 30.0

/* Making and covering an ellipse's strip takes as long as opening this many ranges. */
#define RANGES_PER_STRIP 50

/* Far less than a cover's padding, so the cover still holds the antipode, but not as inner. */
#define ANTIPODE_MARGIN_DEG 1e-9

typedef struct RegionCover {
    HtmRange *ranges;
    int32 count, max_ranges;
} RegionCover;

HtmCap pghtm_search_cap(SearchKind kind, HtmVec center, double radius_deg)
{
    if (isnan(radius_deg)) /* PostgreSQL puts NaN above every number */
        radius_deg = 180;
    else if (pghtm_is_comparison(kind) && fabs(radius_deg - 180) < ANTIPODE_MARGIN_DEG)
        radius_deg = 180 - ANTIPODE_MARGIN_DEG;
    return htm_cap_from_radius(center, radius_deg);
}

void pghtm_leaf_init(Leaf *leaf, const Search *search, bool is_quiet, PlanState *node)
{
    *leaf = (Leaf){.kind = search->kind,
                   .fit = search->fit,
                   .arguments = ExecInitExprList(search->shape, node),
                   .is_q3c = search->is_q3c,
                   .is_quiet = is_quiet,
                   .last_circle.radius_deg = NAN,
                   .has_strip = search->kind == SEARCH_ELLIPSE && !search->is_reversed};
    if (search->kind == SEARCH_REGION)
        leaf->regions = pghtm_cache_create(CurrentMemoryContext);
    else if (search->kind == SEARCH_MOC)
        leaf->mocs = pghtm_moc_source_create(linitial(search->shape));
    else if (pghtm_has_center(search->kind) && !search->is_lenient)
        leaf->has_constant_center =
            pghtm_is_constant_point(linitial(search->shape), lsecond(search->shape));
}

static bool has_valid_size(const Leaf *leaf, const Datum *values)
{
    double radius_deg = DatumGetFloat8(values[SHAPE_RADIUS]);
    /* As NaN equals itself, it would pass the rows that have no id. */
    if (unlikely(leaf->is_q3c && leaf->kind == SEARCH_NO_FARTHER && isnan(radius_deg))) {
        if (!leaf->is_quiet)
            pghtm_refuse("q3c_dist is compared with a radius that is NaN");
        return false;
    }
    if (likely(leaf->kind != SEARCH_ELLIPSE && (radius_deg >= 0 || leaf->kind != SEARCH_CIRCLE)))
        return true;

    HtmContext ctx;
    HtmCap unused;
    pghtm_context_init(&ctx);
    HtmStatus status =
        leaf->kind == SEARCH_CIRCLE
            ? htm_require_circle(&ctx, 0, 0, radius_deg, &unused)
            : htm_require_ellipse_axes(&ctx, radius_deg, DatumGetFloat8(values[SHAPE_SEMI_MINOR]),
                                       DatumGetFloat8(values[SHAPE_ANGLE]));
    if (!leaf->is_quiet)
        pghtm_check(&ctx, status);
    return status == HTM_OK;
}

LeafState pghtm_leaf_evaluate(Leaf *leaf, ExprContext *row, uint64 center_id, Shape *shape)
{
    Datum values[SHAPE_ANGLE + 1] = {0};
    for (int i = 0; i < list_length(leaf->arguments); i++) {
        bool is_null;
        values[i] = ExecEvalExprSwitchContext(list_nth(leaf->arguments, i), row, &is_null);
        if (is_null)
            return LEAF_IS_EMPTY;
    }
    if (leaf->kind == SEARCH_MOC) {
        shape->moc = pghtm_moc_source_get(leaf->mocs, linitial(leaf->arguments), values[0]);
        return LEAF_HAS_SHAPE;
    }
    if (leaf->kind == SEARCH_REGION) {
        MemoryContext caller = MemoryContextSwitchTo(row->ecxt_per_tuple_memory);
        shape->region = pghtm_cache_get(leaf->regions, values[0]);
        MemoryContextSwitchTo(caller);
        return LEAF_HAS_SHAPE;
    }

    double ra_deg = DatumGetFloat8(values[SHAPE_RA]), dec_deg = DatumGetFloat8(values[SHAPE_DEC]);
    double radius_deg = DatumGetFloat8(values[SHAPE_RADIUS]);
    if (leaf->is_q3c && leaf->kind == SEARCH_ELLIPSE) {
        double minor_deg;
        if (!pghtm_q3c_minor_axis(radius_deg, DatumGetFloat8(values[SHAPE_SEMI_MINOR]),
                                  DatumGetFloat8(values[SHAPE_ANGLE]), &minor_deg))
            return LEAF_IS_EMPTY;
        values[SHAPE_SEMI_MINOR] = Float8GetDatum(minor_deg);
    }
    if (!has_valid_size(leaf, values))
        return LEAF_IS_INVALID;
    for (int i = 0; leaf->has_strip && i <= SHAPE_ANGLE; i++)
        leaf->ellipse_deg[i] = DatumGetFloat8(values[i]);

    HtmVec center = {0, 0, 1};
    if (center_id == 0 && !htm_radec_to_vec(ra_deg, dec_deg, &center)) {
        if (!leaf->has_constant_center)
            return LEAF_IS_EMPTY;
        if (!leaf->is_quiet)
            pghtm_require_position(ra_deg, dec_deg);
        return LEAF_IS_INVALID;
    }
    if (radius_deg < 0 || (leaf->kind == SEARCH_OPEN_CIRCLE && !(radius_deg > 0)))
        return LEAF_IS_EMPTY;
    if (radius_deg != leaf->last_circle.radius_deg) {
        leaf->last_circle.cap = pghtm_search_cap(leaf->kind, center, radius_deg);
        leaf->last_circle.circle.haversine = htm_cap_area_sr(&leaf->last_circle.cap) / HTM_SKY_SR;
        leaf->last_circle.radius_deg = radius_deg;
    }
    *shape = leaf->last_circle;
    shape->circle.ra_deg = ra_deg;
    shape->circle.dec_deg = dec_deg;
    shape->center_id = center_id;
    pghtm_move_cap(&shape->cap, center);
    return LEAF_HAS_SHAPE;
}

double pghtm_leaf_area_sr(const Leaf *leaf, const Shape *shape)
{
    if (leaf->kind == SEARCH_MOC)
        return pghtm_moc_area_bound_sr(shape->moc);
    if (leaf->kind != SEARCH_REGION)
        return htm_cap_area_sr(&shape->cap);
    HtmRegionSummary summary = htm_region_summary(shape->region->region);
    return pghtm_region_area_bound_sr(&summary);
}

/* Parallel workers must all make one cover, so one that had another limit is not used again. */
static const RegionCover *cover_region(PgHtmCachedRegion *cached, const HtmCoverLimits *limits)
{
    RegionCover *cover = cached->derived;
    if (cover != NULL && cover->max_ranges == limits->max_ranges)
        return cover;
    if (cover == NULL)
        cached->derived = cover = MemoryContextAllocZero(cached->memory, sizeof(RegionCover));

    HtmContext ctx;
    HtmRange *ranges;
    int32 count;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_cover_region(&ctx, cached->region, limits, &ranges, &count));
    HtmRange *kept = MemoryContextAlloc(cached->memory, count * sizeof(HtmRange));
    for (int32 i = 0; i < count; i++)
        kept[i] = ranges[i];
    htm_context_release(&ctx);
    if (cover->ranges != NULL)
        pfree(cover->ranges);
    *cover = (RegionCover){kept, count, limits->max_ranges};
    return cover;
}

static bool is_worth_a_strip(const Leaf *leaf, const CoverBudget *budget, double circle_sr)
{
    const double *axes = leaf->ellipse_deg;
    return leaf->has_strip && 2 * axes[SHAPE_SEMI_MINOR] < axes[SHAPE_RADIUS] &&
           circle_sr > RANGES_PER_STRIP * budget->range_cost_sr;
}

static int32 cover_strip(const Leaf *leaf, const HtmCoverLimits *limits, HtmRange *kept)
{
    const double *e = leaf->ellipse_deg;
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
        kept[i] = ranges[i];
    htm_context_release(&ctx);
    return count;
}

static int32 cover_circle(const Shape *shape, const HtmCoverLimits *limits, HtmRange *ranges)
{
    if (shape->center_id == 0)
        return htm_cover_cap(&shape->cap, limits, ranges);
    int32 count = htm_cover_tiny_circle(shape->center_id, shape->radius_deg * HTM_RAD_PER_DEG,
                                        limits, ranges);
    if (count > 0)
        return count;
    HtmCap cap = shape->cap;
    HtmVec center;
    if (!htm_radec_to_vec(shape->circle.ra_deg, shape->circle.dec_deg, &center))
        return 0;
    pghtm_move_cap(&cap, center);
    return htm_cover_cap(&cap, limits, ranges);
}

const HtmRange *pghtm_leaf_cover(const Leaf *leaf, const Shape *shape, const CoverBudget *budget,
                                 int32 *range_count)
{
    double area_sr = pghtm_leaf_area_sr(leaf, shape), cost_sr = budget->range_cost_sr;
    if (!budget->is_measured)
        cost_sr = Min(cost_sr, area_sr * ROWS_PER_RANGE / FIRST_COVER_ROWS);
    HtmCoverLimits limits = {.max_ranges = budget->max_ranges,
                             .max_level = HTM_INDEX_LEVEL,
                             .range_cost_sr = Max(cost_sr, SR_PER_ID),
                             .flags_inner = leaf->fit != FIT_LOOSE};
    if (leaf->kind == SEARCH_MOC)
        return pghtm_moc_cover(shape->moc, &limits, range_count);
    if (leaf->kind == SEARCH_REGION) {
        const RegionCover *cover = cover_region(shape->region, &limits);
        *range_count = cover->count;
        return cover->ranges;
    }
    limits.max_ranges = Min(limits.max_ranges, HTM_MAX_CAP_RANGES);
    *range_count = is_worth_a_strip(leaf, budget, area_sr)
                       ? cover_strip(leaf, &limits, budget->cap_ranges)
                       : cover_circle(shape, &limits, budget->cap_ranges);
    return budget->cap_ranges;
}
