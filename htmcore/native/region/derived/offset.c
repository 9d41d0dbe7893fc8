#include "region/derived/offset.h"

#include "region/algebra/algebra.h"
#include "region/algebra/simplify.h"
#include "region/convexes/builder.h"
#include "region/convexes/measure.h"
#include "region/convexes/stitch.h"
#include "region/derived/boundary.h"

/* A matrix may be this far from a rotation: what ten printed digits allow. */
#define MAX_MATRIX_ERROR 1e-9

/* The radius within which a buffer's corners are cleared of specks. The longest seen is 1e-12. */
#define SPECK_REACH_RAD 1e-8

static HtmStatus require_finite_angle(HtmContext *ctx, double angle_deg)
{
    return isfinite(angle_deg) ? HTM_OK : htm_fail(ctx, HTM_ERR_VALUE, "the angle is not finite");
}

static HtmVec turned(const HtmVec *rows, HtmVec p)
{
    HtmVec image = {htm_dot(rows[0], p), htm_dot(rows[1], p), htm_dot(rows[2], p)};
    htm_xyz_to_vec(image.x, image.y, image.z, &image);
    return image;
}

/* Makes the rows orthonormal to rounding, so that disjoint convexes stay so. */
static HtmStatus require_rotation(HtmContext *ctx, const double *matrix, HtmVec *rows)
{
    HtmVec given[3];
    for (int i = 0; i < 3; i++)
        given[i] = (HtmVec){matrix[3 * i], matrix[3 * i + 1], matrix[3 * i + 2]};
    rows[0] = htm_normalize(given[0]);
    rows[2] = htm_normalize(htm_cross(given[0], given[1]));
    rows[1] = htm_cross(rows[2], rows[0]);
    for (int i = 0; i < 3; i++)
        if (!(htm_chord2(rows[i], given[i]) <= MAX_MATRIX_ERROR * MAX_MATRIX_ERROR))
            return htm_fail(ctx, HTM_ERR_VALUE, "the matrix is not a rotation");
    return HTM_OK;
}

/* An unsimplified region with the same layout as `model`, over other caps. */
static HtmStatus with_caps(HtmContext *ctx, const HtmRegion *model, const HtmCap *caps,
                           HtmRegion **result)
{
    int32_t *first_cap;
    HTM_NEW(ctx, first_cap, model->convex_count + 1);
    for (int32_t i = 0; i < model->convex_count; i++)
        first_cap[i] = model->convexes[i].first_cap;
    first_cap[model->convex_count] = model->cap_count;
    HTM_TRY(htm_region_from_convexes(ctx, caps, first_cap, model->convex_count, result));
    htm_free(ctx, first_cap);
    return HTM_OK;
}

HtmStatus htm_region_rotate(HtmContext *ctx, const HtmRegion *region, const double *matrix,
                            HtmRegion **result)
{
    HtmVec rows[3];
    HTM_TRY(require_rotation(ctx, matrix, rows));
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    HtmCapList caps = {0};
    for (int32_t i = 0; i < region->convex_count; i++) {
        const HtmConvex *convex = &region->convexes[i];
        caps.count = 0;
        for (int32_t k = 0; k < convex->cap_count; k++) {
            const HtmCap *cap = &region->caps[convex->first_cap + k];
            HTM_PUSH(
                ctx, caps,
                htm_cap_from_versine(turned(rows, cap->axis), cap->versine, cap->is_complement));
        }
        HTM_TRY(htm_builder_add_caps(&builder, caps.items, caps.count));
    }
    htm_free(ctx, caps.items);
    htm_region_free(ctx, made);
    return htm_builder_close(&builder, false, result);
}

HtmStatus htm_region_grow(HtmContext *ctx, const HtmRegion *region, double angle_deg, int steps,
                          HtmRegion **result)
{
    HTM_TRY(require_finite_angle(ctx, angle_deg));
    HtmCap *caps;
    HTM_NEW(ctx, caps, region->cap_count);
    for (int32_t i = 0; i < region->cap_count; i++)
        caps[i] = angle_deg == 0 ? region->caps[i]
                                 : htm_cap_grown(&region->caps[i], angle_deg * HTM_RAD_PER_DEG);
    HtmRegion *grown;
    HTM_TRY(with_caps(ctx, region, caps, &grown));
    htm_free(ctx, caps);
    HTM_TRY(htm_region_simplify(ctx, grown, steps, result));
    htm_region_free(ctx, grown);
    return HTM_OK;
}

/* The hemisphere ahead of a point of the arc. Its edge runs through the arc's axis. */
static HtmCap ahead_of(const HtmArc *arc, HtmVec point)
{
    return htm_cap_from_versine(htm_arc_heading(arc, point), 1, false);
}

/* Adds the points that lie square to the arc, on its right and within the angle. */
static HtmStatus add_band(HtmBuilder *builder, const HtmArc *arc, double angle_rad)
{
    HtmCap caps[4] = {htm_cap_complement(arc->cap), htm_cap_grown(&arc->cap, angle_rad)};
    if (arc->sweep_rad >= 2 * HTM_PI)
        return htm_builder_add_caps(builder, caps, 2);
    int32_t parts = 1 + (int32_t)(arc->sweep_rad / 3); /* two walls hold at most half a turn */
    for (int32_t i = 0; i < parts; i++) {
        HtmArc part = htm_arc_part(arc, i, parts);
        caps[2] = ahead_of(arc, part.start);
        caps[3] = htm_cap_complement(ahead_of(arc, part.end));
        HTM_TRY(htm_builder_add_caps(builder, caps, 4));
    }
    return HTM_OK;
}

/* Adds the round corner between two arcs' bands. It shares its walls with them exactly. */
static HtmStatus add_corner(HtmBuilder *builder, const HtmArc *before, const HtmArc *after,
                            double angle_rad)
{
    HtmCap caps[3] = {htm_cap_from_radius(htm_normalize(before->end), angle_rad * HTM_DEG_PER_RAD),
                      ahead_of(before, before->end),
                      htm_cap_complement(ahead_of(after, after->start))};
    bool turns_right = htm_dot(htm_cross(caps[1].axis, caps[2].axis), before->end) < -1e-6;
    return turns_right ? HTM_OK : htm_builder_add_caps(builder, caps, 3);
}

/* The overlapping convexes that hold every point near the outline on its right, or left. */
static HtmStatus build_margin(HtmContext *ctx, const HtmBoundary *outline, double angle_rad,
                              bool is_on_left, HtmRegion **margin)
{
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    for (int32_t i = 0; i < outline->loop_count; i++) {
        const HtmArc *arcs = outline->arcs + outline->loops[i].first_arc;
        int32_t count = outline->loops[i].arc_count;
        for (int32_t k = 0; k < count; k++) {
            const HtmArc *next = &arcs[(k + 1) % count];
            HtmArc before = is_on_left ? htm_arc_reversed(next) : arcs[k];
            HtmArc after = is_on_left ? htm_arc_reversed(&arcs[k]) : *next;
            HTM_TRY(add_band(&builder, &before, angle_rad));
            if (count > 1)
                HTM_TRY(add_corner(&builder, &before, &after, angle_rad));
        }
    }
    HTM_TRY(htm_builder_finish(&builder, false, margin));
    htm_workspace_free(&ws);
    return HTM_OK;
}

/* A small disc on each corner, well within the margin's reach. */
static HtmStatus build_corner_discs(HtmContext *ctx, const HtmBoundary *outline, double angle_rad,
                                    HtmRegion **discs)
{
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    double radius_deg = fmin(0.5 * angle_rad, SPECK_REACH_RAD) * HTM_DEG_PER_RAD;
    for (int32_t i = 0; i < outline->arc_count; i++) {
        HtmCap disc = htm_cap_from_radius(htm_normalize(outline->arcs[i].end), radius_deg);
        HTM_TRY(htm_builder_add_caps(&builder, &disc, 1));
    }
    HTM_TRY(htm_builder_finish(&builder, false, discs));
    htm_workspace_free(&ws);
    return HTM_OK;
}

HtmStatus htm_region_buffer(HtmContext *ctx, const HtmRegion *region, double angle_deg,
                            HtmRegion **result)
{
    HTM_TRY(require_finite_angle(ctx, angle_deg));
    if (angle_deg == 0 ||
        (region->convex_count == 1 && region->cap_count == 1 && region->is_simplified))
        return htm_region_grow(ctx, region, angle_deg, HTM_STEP_ALL, result);
    HtmBoundary outline;
    HtmRegion *margin, *discs, *rough;
    HTM_TRY(htm_region_outline(ctx, region, &outline));
    double angle_rad = fmin(fabs(angle_deg), 180) * HTM_RAD_PER_DEG;
    HTM_TRY(build_margin(ctx, &outline, angle_rad, angle_deg < 0, &margin));
    HTM_TRY(build_corner_discs(ctx, &outline, angle_rad, &discs));
    htm_boundary_free(ctx, &outline);
    HTM_TRY(angle_deg < 0 ? htm_region_difference(ctx, region, margin, true, &rough)
                          : htm_region_union(ctx, region, margin, true, &rough));
    htm_region_free(ctx, margin);
    /*
     * The outline's arcs join only to within its tolerance, so the margin can miss a speck at a
     * corner. The next buffer would blow that up. The discs come last, so they cut nothing else.
     */
    HTM_TRY(angle_deg < 0 ? htm_region_difference(ctx, rough, discs, false, result)
                          : htm_region_union(ctx, rough, discs, false, result));
    htm_region_free(ctx, rough);
    htm_region_free(ctx, discs);
    return HTM_OK;
}

HtmStatus htm_region_around_arc(HtmContext *ctx, HtmVec start, HtmVec middle, HtmVec end,
                                double angle_deg, HtmRegion **result)
{
    HTM_TRY(require_finite_angle(ctx, angle_deg));
    if (angle_deg < 0)
        return htm_fail(ctx, HTM_ERR_VALUE, "the distance from the arc is negative");
    HtmVec axis = htm_circle_axis_through(start, middle, end);
    if (!htm_xyz_to_vec(axis.x, axis.y, axis.z, &axis) || htm_chord2(start, end) < 1e-26)
        return htm_fail(
            ctx, HTM_ERR_SHAPE,
            "an arc needs three distinct points, with the middle one opposite neither end");
    HtmArc there = {htm_cap_through(axis, middle), start, end, 0};
    there.sweep_rad = htm_arc_sweep_between(&there, start, end);
    there.sweep_rad += there.sweep_rad < 0 ? 2 * HTM_PI : 0;

    /* There and back again is the outline of a shape with no width. */
    HtmArc arcs[2] = {there, htm_arc_reversed(&there)};
    HtmBoundary outline = {arcs, &(HtmLoop){.arc_count = 2}, 2, 1};
    HtmRegion *margin;
    HTM_TRY(build_margin(ctx, &outline, fmin(angle_deg, 180) * HTM_RAD_PER_DEG, false, &margin));
    HTM_TRY(htm_region_simplify(ctx, margin, HTM_STEP_ALL, result));
    htm_region_free(ctx, margin);
    return HTM_OK;
}
