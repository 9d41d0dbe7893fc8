/* Convex hulls: Andrew's monotone chain in a gnomonic projection, where great circles are lines. */
#include "region/shapes/hull.h"

#include "base/sort.h"
#include "region/convexes/piece.h"
#include "region/primitives/enclose.h"
#include "region/shapes/shapes.h"

/* Corners this close are one, as they are in a polygon. */
#define SAME_CHORD2 (HTM_BOUNDARY_SLACK_RAD * HTM_BOUNDARY_SLACK_RAD)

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

HtmStatus htm_hull_about(HtmContext *ctx, const HtmVec *points, int32_t count, HtmVec center,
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
        if (i == 0 || (htm_chord2(corner, corners.items[corners.count - 1]) > SAME_CHORD2 &&
                       htm_chord2(corner, corners.items[0]) > SAME_CHORD2))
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
    HTM_TRY(htm_hull_about(ctx, points, point_count, bound.axis, result));
    if (htm_region_summary(*result).convex_count == 0)
        return htm_fail(ctx, HTM_ERR_SHAPE, "the hull's points all lie on one great circle");
    return HTM_OK;
}
