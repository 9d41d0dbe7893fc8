/* Measures of a whole region: perimeter, centroid and bounding cap. */
#include "region/algebra/simplify.h"
#include "region/convexes/layout.h"
#include "region/convexes/measure.h"
#include "region/derived/boundary.h"
#include "region/primitives/enclose.h"

/* Below this size the exact moment cancels badly, and the flat one is good to 1e-12 rad. */
#define FLAT_CHORD 1e-4

HtmStatus htm_region_perimeter_rad(HtmContext *ctx, const HtmRegion *region, double *result)
{
    HtmBoundary outline;
    HTM_TRY(htm_region_outline_arcs(ctx, region, &outline));
    *result = 0;
    for (int32_t i = 0; i < outline.arc_count; i++)
        *result += outline.arcs[i].sweep_rad * outline.arcs[i].cap.sine;
    htm_boundary_free(ctx, &outline);
    return HTM_OK;
}

/* The moment about `origin` of the triangle from there to the arc's chord, and of its segment. */
static HtmVec flat_moment(const HtmArc *arc, HtmVec origin)
{
    HtmVec chord_middle =
        htm_scale(htm_add(htm_sub(arc->start, origin), htm_sub(arc->end, origin)), 0.5);
    HtmVec sagitta = htm_sub(htm_sub(htm_arc_point(arc, 0.5), origin), chord_middle);
    double sweep = arc->sweep_rad, half_sine = sin(0.5 * sweep), half_cosine = cos(0.5 * sweep);
    double rise = 0.4; /* of the segment's centroid, as a share of the sagitta */
    if (sweep > 0.05)
        rise = (4 * half_sine * half_sine * half_sine / (3 * (sweep - sin(sweep))) - half_cosine) /
               (1 - half_cosine);
    return htm_add(
        htm_scale(chord_middle, 2.0 / 3 * htm_triangle_area_sr(origin, arc->start, arc->end)),
        htm_scale(htm_add(chord_middle, htm_scale(sagitta, rise)), htm_arc_segment_area_sr(arc)));
}

HtmStatus htm_region_centroid(HtmContext *ctx, const HtmRegion *region, bool *exists,
                              HtmVec *result)
{
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    HtmWorkspace ws = {.ctx = ctx};
    HtmVec moment = {0, 0, 0};
    double noise = 0;
    for (int32_t i = 0; i < region->convex_count; i++) {
        const HtmConvex *convex = &region->convexes[i];
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&ws, region, i, &piece));
        if (piece == NULL)
            continue;
        HTM_TRY(htm_piece_list_arcs(&ws, piece));
        bool is_flat = convex->bound.chord < FLAT_CHORD;
        HtmVec own = htm_scale(convex->bound.center, is_flat ? convex->area_sr : 0);
        if (piece->circles.count == 1) {
            const HtmCap *cap = &piece->circles.items[0].cap;
            own = htm_scale(htm_cap_center(cap), HTM_PI * cap->sine * cap->sine);
        }
        for (int32_t k = 0; k < ws.arcs.count && piece->circles.count > 1; k++) {
            const HtmArc *arc = &ws.arcs.items[k];
            own = htm_add(own,
                          is_flat ? flat_moment(arc, convex->bound.center) : htm_arc_moment(arc));
            noise += is_flat ? 0 : HTM_SNAP_RAD * arc->sweep_rad * arc->cap.sine;
        }
        moment = htm_add(moment, own);
        noise += 1e-13 * htm_length(own);
        htm_piece_release(&ws, piece);
    }
    htm_workspace_free(&ws);
    htm_region_free(ctx, made);
    *exists = htm_length(moment) > noise && htm_xyz_to_vec(moment.x, moment.y, moment.z, result);
    return HTM_OK;
}

static bool region_holds(const void *region, HtmVec point)
{
    return htm_region_contains(region, point);
}

HtmStatus htm_region_bounding_cap(HtmContext *ctx, const HtmRegion *region, bool *exists,
                                  HtmCap *result)
{
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    HtmBoundary outline;
    HTM_TRY(htm_region_outline_arcs(ctx, region, &outline));
    *exists = region->convex_count > 0;
    if (region->convex_count == 1 && region->cap_count == 1) {
        *result = region->caps[0];
    } else if (outline.arc_count > 0) {
        HtmEnclosed boundary = {.arcs = outline.arcs, .count = outline.arc_count};
        HTM_TRY(htm_enclose_shape(ctx, &boundary, region_holds, region, result));
    } else {
        *result = htm_ball_cap(&region->bound);
    }
    htm_boundary_free(ctx, &outline);
    htm_region_free(ctx, made);
    return HTM_OK;
}
