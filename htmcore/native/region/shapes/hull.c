/* Convex hulls: Andrew's monotone chain in a gnomonic projection, where great circles are lines. */
#include "base/sort.h"
#include "region/algebra/algebra.h"
#include "region/primitives/enclose.h"
#include "region/shapes/shapes.h"

/* Tangents this far apart meet 1 / cos(step / 2) - 1, or under a millionth, outside the circle. */
#define TANGENT_STEP_RAD 2.8e-3

typedef struct Projected {
    double x, y;
} Projected;

static bool turns_left(Projected a, Projected b, Projected c)
{
    return (b.x - a.x) * (c.y - b.y) > (b.y - a.y) * (c.x - b.x);
}

static HtmStatus order_by_x_then_y(HtmContext *ctx, const Projected *flat, int32_t count,
                                   HtmKeyed *order)
{
    for (int32_t i = 0; i < count; i++)
        order[i] = (HtmKeyed){htm_double_key(flat[i].y + 0.0), i};
    HTM_TRY(htm_sort_keyed(ctx, order, count));
    for (int32_t i = 0; i < count; i++)
        order[i].key = htm_double_key(flat[order[i].item].x + 0.0);
    return htm_sort_keyed(ctx, order, count);
}

/* Gives the empty region for points on one great circle. */
static HtmStatus hull_about(HtmContext *ctx, const HtmVec *points, int32_t count, HtmVec center,
                            HtmRegion **result)
{
    Projected *flat;
    HtmKeyed *order;
    int32_t *chain, length = 0;
    HTM_NEW(ctx, flat, count);
    HTM_NEW(ctx, order, count);
    HTM_NEW(ctx, chain, 2 * (int64_t)count);
    HtmVec u = htm_perpendicular(center), v = htm_cross(center, u);
    for (int32_t i = 0; i < count; i++) {
        HtmVec offset = htm_scale(htm_sub(points[i], center), 1 / htm_dot(points[i], center));
        flat[i] = (Projected){htm_dot(offset, u), htm_dot(offset, v)};
    }
    HTM_TRY(order_by_x_then_y(ctx, flat, count, order));
    for (int half = 0; half < 2; half++, length--) {
        for (int32_t i = 0, base = length; i < count; i++) {
            int32_t next = order[half == 0 ? i : count - 1 - i].item;
            while (length >= base + 2 &&
                   !turns_left(flat[chain[length - 2]], flat[chain[length - 1]], flat[next]))
                length--;
            chain[length++] = next;
        }
    }

    HtmVecList corners = {0};
    for (int32_t i = 0; i < length; i++) {
        HtmVec corner = points[chain[i]];
        if (i == 0 || (htm_chord2(corner, corners.items[corners.count - 1]) > 1e-27 &&
                       htm_chord2(corner, corners.items[0]) > 1e-27))
            HTM_PUSH(ctx, corners, corner);
    }
    htm_free(ctx, chain);
    htm_free(ctx, order);
    htm_free(ctx, flat);
    HTM_TRY(corners.count < 3 ? htm_region_empty(ctx, result)
                              : htm_shape_polygon(ctx, corners.items, corners.count, result));
    htm_free(ctx, corners.items);
    return HTM_OK;
}

HtmStatus htm_shape_hull(HtmContext *ctx, const HtmVec *points, int32_t point_count,
                         HtmRegion **result)
{
    HTM_TRY(htm_check_vertex_count(ctx, "hull", point_count));
    HtmCap bound;
    bool fits;
    HTM_TRY(
        htm_enclose(ctx, &(HtmEnclosed){.points = points, .count = point_count}, &fits, &bound));
    if (!fits)
        return htm_fail(ctx, HTM_ERR_SHAPE, "a hull's points must lie within one open hemisphere");
    HTM_TRY(hull_about(ctx, points, point_count, bound.axis, result));
    if (htm_region_summary(*result).convex_count == 0)
        return htm_fail(ctx, HTM_ERR_SHAPE, "the hull's points all lie on one great circle");
    return HTM_OK;
}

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
            HTM_TRY(hull_about(ctx, points->items, points->count, center, &rough));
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
    for (int32_t i = 0; i < points.count; i++)
        if (htm_dot(points.items[i], bound.axis) <= 0)
            return htm_fail(ctx, HTM_ERR_SHAPE, "the region's hull would fill a hemisphere");
    HTM_TRY(points.count < 3 ? htm_region_empty(ctx, result)
                             : hull_about(ctx, points.items, points.count, bound.axis, result));
    htm_free(ctx, points.items);
    return HTM_OK;
}
