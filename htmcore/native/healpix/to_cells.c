/*
 * A shape as cells. The cells are divided from the faces down, each standing for the disc that
 * holds it. A disc that the shape's edge does not meet is wholly in or wholly out. A cell of the
 * last order whose disc is met is divided a little further, only to learn whether it is cut.
 */
#include "healpix/moc.h"

#include "healpix/grid.h"
#include "healpix/relate.h"
#include "region/derived/boundary.h"
#include "region/primitives/ball.h"

#include <string.h>

/* Two reaches of a cell this much deeper are under a seventh of a side. */
#define EXTRA_ORDERS 4

/* Far more than the error of an outline, which counts among the cells past order 29. */
#define OUTLINE_PAD_RAD 1e-12

/* The arcs that may meet a cell, as a stretch of Raster.near. */
typedef struct Arcs {
    int32_t first, end;
} Arcs;

/* A cell, which may be deeper than order 29. */
typedef struct Cell {
    int order;
    HtmSquare square;
} Cell;

/* The shape is a region, or else a MOC in another frame. */
typedef struct Raster {
    HtmContext *ctx;
    int order;
    HtmMocMode mode;
    HTM_LIST(int64_t) bounds;

    const HtmRegion *region;
    HtmBoundary outline;
    HtmBall *balls; /* round each arc */
    HtmIndexList near;

    HtmMocProbe probe;
    const double *matrix;
} Raster;

static Cell child_of(Cell cell, int index)
{
    return (Cell){
        cell.order + 1,
        {cell.square.face, 2 * cell.square.x + (index & 1), 2 * cell.square.y + index / 2}};
}

/* In the shape's frame. */
static HtmVec center_of(const Raster *raster, Cell cell)
{
    HtmVec p = htm_grid_point(cell.order + 1, child_of(cell, 3).square);
    const double *m = raster->matrix;
    return m == NULL ? p
                     : (HtmVec){m[0] * p.x + m[1] * p.y + m[2] * p.z,
                                m[3] * p.x + m[4] * p.y + m[5] * p.z,
                                m[6] * p.x + m[7] * p.y + m[8] * p.z};
}

static bool holds(const Raster *raster, HtmVec point)
{
    if (raster->region != NULL)
        return htm_region_contains(raster->region, point);
    double ra_deg, dec_deg;
    htm_vec_to_radec(point, &ra_deg, &dec_deg);
    return htm_moc_holds_cell(&raster->probe.moc, htm_healpix_cell(ra_deg, dec_deg));
}

/* Narrows the parent's arcs to the cell's, which replace any that a sibling left. */
static HtmStatus may_be_cut(Raster *raster, int order, HtmVec center, Arcs *arcs, bool *result)
{
    HtmBall disc = {center, htm_healpix_reach_rad(order) + OUTLINE_PAD_RAD};
    HTM_TRY(htm_poll(raster->ctx));
    if (raster->region == NULL) {
        *result = htm_moc_relate_disc(&raster->probe, center, disc.chord) == HTM_CROSSING;
        return HTM_OK;
    }
    raster->near.count = arcs->end;
    for (int32_t i = arcs->first; i < arcs->end; i++) {
        HTM_TRY(htm_poll(raster->ctx));
        int32_t arc = raster->near.items[i];
        if (htm_balls_may_meet(&raster->balls[arc], &disc) &&
            htm_ball_contains(&disc, htm_arc_nearest(&raster->outline.arcs[arc], center)))
            HTM_PUSH(raster->ctx, raster->near, arc);
    }
    *arcs = (Arcs){arcs->end, raster->near.count};
    *result = arcs->end > arcs->first;
    return HTM_OK;
}

/* Whether a cell that may be cut may have a point on one side. */
static HtmStatus may_reach(Raster *raster, Cell cell, Arcs arcs, bool side, bool *result)
{
    HtmVec centers[4];
    *result = cell.order == raster->order + EXTRA_ORDERS;
    for (int i = 0; i < 4 && !*result; i++) {
        centers[i] = center_of(raster, child_of(cell, i));
        *result = holds(raster, centers[i]) == side;
    }
    for (int i = 0; i < 4 && !*result; i++) {
        Arcs own = arcs;
        HTM_TRY(may_be_cut(raster, cell.order + 1, centers[i], &own, result));
        if (*result)
            HTM_TRY(may_reach(raster, child_of(cell, i), own, side, result));
    }
    return HTM_OK;
}

static HtmStatus add_cell(Raster *raster, Cell cell)
{
    int64_t size = htm_cells_in(cell.order),
            first = htm_square_cell(cell.order, cell.square) * size;
    if (raster->bounds.count > 0 && raster->bounds.items[raster->bounds.count - 1] == first)
        raster->bounds.count--;
    else
        HTM_PUSH(raster->ctx, raster->bounds, first);
    HTM_PUSH(raster->ctx, raster->bounds, first + size);
    if (raster->bounds.count / 2 > HTM_MAX_MOC_RANGES)
        return htm_fail(raster->ctx, HTM_ERR_LIMIT,
                        "at order %d the MOC has more than the limit of %d ranges", raster->order,
                        HTM_MAX_MOC_RANGES);
    return HTM_OK;
}

static HtmStatus visit(Raster *raster, Cell cell, Arcs arcs)
{
    HtmVec center = center_of(raster, cell);
    bool is_cut = false;
    if (cell.order < raster->order || raster->mode != HTM_MOC_CENTER)
        HTM_TRY(may_be_cut(raster, cell.order, center, &arcs, &is_cut));
    if (is_cut && cell.order < raster->order) {
        for (int i = 0; i < 4; i++)
            HTM_TRY(visit(raster, child_of(cell, i), arcs));
        return HTM_OK;
    }
    bool is_taken = holds(raster, center), is_outer = raster->mode == HTM_MOC_OUTER;
    if (is_cut && is_taken != is_outer) {
        HTM_TRY(may_reach(raster, cell, arcs, is_outer, &is_cut));
        is_taken ^= is_cut;
    }
    return is_taken ? add_cell(raster, cell) : HTM_OK;
}

static HtmStatus visit_faces(Raster *raster, HtmMoc *result)
{
    HTM_RESERVE(raster->ctx, raster->bounds, 2);
    for (int face = 0; face < 12; face++)
        HTM_TRY(visit(raster, (Cell){0, {face, 0, 0}}, (Arcs){0, raster->outline.arc_count}));
    *result = (HtmMoc){raster->bounds.items, raster->bounds.count, false};
    return HTM_OK;
}

HtmStatus htm_moc_from_region(HtmContext *ctx, const HtmRegion *region, int order, HtmMocMode mode,
                              HtmMoc *result)
{
    HTM_TRY(htm_require_order(ctx, order));
    Raster raster = {ctx, order, mode, .region = region};
    HTM_TRY(htm_region_outline_arcs(ctx, region, &raster.outline));
    HTM_NEW(ctx, raster.balls, raster.outline.arc_count);
    double length_rad = 0;
    for (int32_t i = 0; i < raster.outline.arc_count; i++) {
        const HtmArc *arc = &raster.outline.arcs[i];
        HtmVec middle = htm_arc_point(arc, 0.5);
        double chord2 = fmax(htm_chord2(middle, arc->start), htm_chord2(middle, arc->end));
        raster.balls[i] = (HtmBall){middle, sqrt(chord2)};
        length_rad += arc->sweep_rad * arc->cap.sine;
        HTM_PUSH(ctx, raster.near, i);
    }
    if (length_rad > HTM_MAX_OUTLINE_CELLS * htm_healpix_side_rad(order))
        return htm_fail(ctx, HTM_ERR_LIMIT,
                        "at order %d the outline would cross more than the limit of %d cells",
                        order, HTM_MAX_OUTLINE_CELLS);
    HTM_TRY(visit_faces(&raster, result));
    htm_free(ctx, raster.near.items);
    htm_free(ctx, raster.balls);
    htm_boundary_free(ctx, &raster.outline);
    return HTM_OK;
}

HtmStatus htm_moc_rotated(HtmContext *ctx, const HtmMoc *moc, const double *matrix, int order,
                          HtmMocMode mode, HtmMoc *result)
{
    HTM_TRY(htm_require_order(ctx, order));
    return visit_faces(&(Raster){ctx, order, mode, .probe.moc = *moc, .matrix = matrix}, result);
}

HtmStatus htm_moc_mode_from_name(HtmContext *ctx, const char *name, HtmMocMode *mode)
{
    static const char *const names[] = {"outer", "inner", "center"};
    for (*mode = HTM_MOC_OUTER; *mode <= HTM_MOC_CENTER; ++*mode)
        if (strcmp(name, names[*mode]) == 0)
            return HTM_OK;
    return htm_fail(ctx, HTM_ERR_VALUE, "a MOC's mode is outer, inner or center");
}
