/* A region's hull: that of its corners, and of tangents round the edges that curve outward. */
#include "region/algebra/algebra.h"
#include "region/convexes/measure.h"
#include "region/convexes/tips.h"
#include "region/derived/boundary.h"
#include "region/shapes/hull.h"

/* Tangents this far apart meet 1 / cos(step / 2) - 1, or under a millionth, outside the circle. */
#define TANGENT_STEP_RAD 2.8e-3

static bool curves_outward(const HtmArc *arc)
{
    return !arc->cap.is_complement && !htm_cap_is_great(&arc->cap);
}

/* The corners of a polygon of the arc's tangents. */
static HtmStatus add_tangent_corners(HtmContext *ctx, const HtmArc *arc, HtmVecList *points)
{
    int32_t steps = 1 + (int32_t)(arc->sweep_rad / TANGENT_STEP_RAD);
    double stretch = 1 / cos(0.5 * arc->sweep_rad / steps) - 1;
    HtmVec foot = htm_scale(arc->cap.axis, 1 - arc->cap.versine);
    for (int32_t i = 0; i < steps; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmVec touch = htm_arc_point(arc, (i + 0.5) / steps);
        HTM_PUSH(ctx, *points,
                 htm_normalize(htm_add(touch, htm_scale(htm_sub(touch, foot), stretch))));
    }
    return HTM_OK;
}

/* A circle takes thousands of points, so those within the hull of the points so far get none. */
static HtmStatus add_outer_curves(HtmContext *ctx, const HtmBoundary *outline, HtmVec center,
                                  HtmVecList *points)
{
    HtmRegion *rough = NULL, *disc;
    for (int32_t i = 0; i < outline->arc_count; i++) {
        if (!curves_outward(&outline->arcs[i]))
            continue;
        if (rough == NULL)
            HTM_TRY(htm_hull_about(ctx, points->items, points->count, center, &rough));
        bool is_within;
        HTM_TRY(htm_region_from_caps(ctx, &outline->arcs[i].cap, 1, &disc));
        HTM_TRY(htm_region_holds(ctx, rough, disc, &is_within));
        htm_region_free(ctx, disc);
        if (!is_within)
            HTM_TRY(add_tangent_corners(ctx, &outline->arcs[i], points));
    }
    htm_region_free(ctx, rough);
    return HTM_OK;
}

static HtmStatus add_every_edge(HtmContext *ctx, const HtmRegion *region, HtmVecList *points)
{
    HtmWorkspace ws = {.ctx = ctx};
    for (int32_t i = 0; i < region->convex_count; i++) {
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&ws, region, i, &piece));
        if (piece == NULL)
            continue;
        HTM_TRY(htm_piece_list_arcs(&ws, piece));
        for (int32_t k = 0; k < ws.arcs.count; k++) {
            HTM_PUSH(ctx, *points, ws.arcs.items[k].start);
            if (curves_outward(&ws.arcs.items[k]))
                HTM_TRY(add_tangent_corners(ctx, &ws.arcs.items[k], points));
        }
        htm_piece_release(&ws, piece);
    }
    htm_workspace_free(&ws);
    return HTM_OK;
}

static HtmStatus hull_of(HtmContext *ctx, const HtmVecList *points, HtmVec center,
                         HtmRegion **result)
{
    for (int32_t i = 0; i < points->count; i++)
        if (htm_dot(points->items[i], center) <= 0)
            return htm_fail(ctx, HTM_ERR_SHAPE, "the region's hull would fill a hemisphere");
    return points->count < 3 ? htm_region_empty(ctx, result)
                             : htm_hull_about(ctx, points->items, points->count, center, result);
}

HtmStatus htm_region_hull(HtmContext *ctx, const HtmRegion *region, HtmRegion **result)
{
    HtmCap bound;
    bool exists;
    HTM_TRY(htm_region_bounding_cap(ctx, region, &exists, &bound));
    if (exists && htm_cap_offset(&bound) < 4 * HTM_BOUNDARY_SLACK_RAD)
        return htm_fail(ctx, HTM_ERR_SHAPE,
                        "only a region within one open hemisphere has a convex hull");
    HtmBoundary outline;
    HtmVecList points = {0};
    HTM_TRY(htm_region_outline_arcs(ctx, region, &outline));
    for (int32_t i = 0; i < outline.arc_count; i++)
        HTM_PUSH(ctx, points, outline.arcs[i].start);
    HTM_TRY(add_outer_curves(ctx, &outline, bound.axis, &points));
    htm_boundary_free(ctx, &outline);
    HTM_TRY(htm_region_list_tips(ctx, region, &points));
    HTM_TRY(hull_of(ctx, &points, bound.axis, result));

    /* The outline leaves out slivers and short edges that are still wide enough to stick out. */
    bool is_held;
    HTM_TRY(htm_region_holds(ctx, *result, region, &is_held));
    if (!is_held) {
        HtmRegion *rest;
        HTM_TRY(htm_region_difference(ctx, region, *result, false, &rest));
        HTM_TRY(add_every_edge(ctx, rest, &points));
        htm_region_free(ctx, rest);
        htm_region_free(ctx, *result);
        HTM_TRY(hull_of(ctx, &points, bound.axis, result));
    }
    htm_free(ctx, points.items);
    return HTM_OK;
}
