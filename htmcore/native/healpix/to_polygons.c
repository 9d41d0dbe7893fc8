/*
 * Cells as polygons with great-circle edges, one for each largest cell that has one label.
 *
 * No crack opens, because the cells on both sides of an edge give it the same vertices. A side is
 * halved until the cell across it has one label too. If that is the same label, the chord serves.
 * If not, the curve is followed by halving, which depends on nothing but its two ends.
 */
#include "healpix/moc.h"

#include "healpix/grid.h"
#include "region/convexes/stitch.h"
#include "region/primitives/circle.h"
#include "region/shapes/shapes.h"

#define MIXED INT32_MIN

/* Points are on a grid finer than the cells', so that the shortest side has quarters. */
#define POINT_ORDER (HTM_HEALPIX_ORDER + 2)

/* An edge may bend twice, and then strays by up to 1.1 times as much as at its quarters. */
#define PROBE_SHARE 0.85

typedef struct Tracer {
    HtmContext *ctx;
    const HtmMoc *runs;
    const int32_t *labels; /* NULL for a MOC */
    double tolerance_rad;
    int32_t label; /* of the cell in hand */
    HtmVecList vertices;
    HtmBuilder builder;
    HtmIndexList convex_labels;
} Tracer;

/* Anticlockwise from the south corner: where each side starts, and which way it runs. */
static const int starts[4][2] = {{0, 0}, {1, 0}, {1, 1}, {0, 1}};
static const int headings[4][2] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};

static int32_t label_of(const Tracer *tracer, int order, HtmSquare square)
{
    const HtmMoc *runs = tracer->runs;
    int64_t first = htm_square_cell(order, square) * htm_cells_in(order);
    int32_t run = htm_bounds_up_to(runs->bounds, runs->bound_count, first);
    if (run < runs->bound_count && runs->bounds[run] < first + htm_cells_in(order))
        return MIXED;
    return tracer->labels != NULL ? tracer->labels[run] : (run & 1) != runs->starts_inside ? 0 : -1;
}

static HtmSquare across(int order, HtmSquare cell, int side)
{
    int64_t last = ((int64_t)1 << order) - 1;
    int64_t x = cell.x + headings[side][1], y = cell.y - headings[side][0];
    if (x >= 0 && x <= last && y >= 0 && y <= last)
        return (HtmSquare){cell.face, x, y};
    int row = cell.face / 4, east = (cell.face + 1) & 3, west = (cell.face + 3) & 3;
    if (row == 0 && (x > last || y > last))
        return x > last ? (HtmSquare){east, y, last} : (HtmSquare){west, last, x};
    if (row == 2 && (x < 0 || y < 0))
        return x < 0 ? (HtmSquare){8 + west, y, 0} : (HtmSquare){8 + east, 0, x};
    int rising = 4 + (cell.face & 3) + (row == 0), falling = 4 + (cell.face & 3) + (row == 2);
    return (HtmSquare){htm_face_at(rising + (x > last) - (x < 0), falling + (y < 0) - (y > last)),
                       x & last, y & last};
}

static HtmSquare corner_of(int order, HtmSquare cell, int side)
{
    return (HtmSquare){cell.face, (cell.x + starts[side & 3][0]) << (POINT_ORDER - order),
                       (cell.y + starts[side & 3][1]) << (POINT_ORDER - order)};
}

static HtmSquare middle_of(HtmSquare a, HtmSquare b)
{
    return (HtmSquare){a.face, (a.x + b.x) / 2, (a.y + b.y) / 2};
}

/* Adds the vertices along a curved edge, but for its end. */
static HtmStatus follow(Tracer *tracer, HtmSquare start, HtmSquare end, int order)
{
    HtmVec first = htm_grid_point(POINT_ORDER, start);
    HtmVec pole = htm_cap_left_of(first, htm_grid_point(POINT_ORDER, end)).axis;
    HtmSquare middle = middle_of(start, end);
    HtmSquare probes[3] = {middle, middle_of(start, middle), middle_of(middle, end)};
    for (int i = 0; i < 3 && order < HTM_HEALPIX_ORDER; i++) {
        HtmVec offset = htm_sub(htm_grid_point(POINT_ORDER, probes[i]), first);
        if (fabs(htm_dot(pole, offset)) > PROBE_SHARE * tracer->tolerance_rad) {
            HTM_TRY(follow(tracer, start, middle, order + 1));
            return follow(tracer, middle, end, order + 1);
        }
    }
    if (tracer->vertices.count >= HTM_MAX_VERTICES ||
        tracer->builder.caps.count + tracer->vertices.count >= HTM_MAX_CAPS)
        return htm_fail(tracer->ctx, HTM_ERR_LIMIT,
                        "the cells need too many vertices; raise the tolerance");
    HTM_PUSH(tracer->ctx, tracer->vertices, first);
    return htm_poll(tracer->ctx);
}

static HtmStatus trace_side(Tracer *tracer, int order, HtmSquare cell, int side)
{
    int32_t beyond = label_of(tracer, order, across(order, cell, side));
    if (beyond == tracer->label) {
        HTM_PUSH(tracer->ctx, tracer->vertices,
                 htm_grid_point(POINT_ORDER, corner_of(order, cell, side)));
        return HTM_OK;
    }
    if (beyond != MIXED)
        return follow(tracer, corner_of(order, cell, side), corner_of(order, cell, side + 1),
                      order);
    for (int half = 0; half < 2; half++) {
        const int *at = starts[(side + half) & 3];
        HTM_TRY(trace_side(tracer, order + 1,
                           (HtmSquare){cell.face, 2 * cell.x + at[0], 2 * cell.y + at[1]}, side));
    }
    return HTM_OK;
}

static HtmStatus add_polygon(Tracer *tracer, int order, HtmSquare cell)
{
    tracer->vertices.count = 0;
    for (int side = 0; side < 4; side++)
        HTM_TRY(trace_side(tracer, order, cell, side));
    const HtmVec *vertices = tracer->vertices.items;
    if (tracer->vertices.count == 4) {
        HtmCap caps[4];
        for (int i = 0; i < 4; i++)
            caps[i] = htm_cap_left_of(vertices[i], vertices[(i + 1) & 3]);
        HTM_TRY(htm_builder_add_caps(&tracer->builder, caps, 4));
    } else {
        HtmRegion *polygon;
        HTM_TRY(htm_shape_polygon(tracer->ctx, vertices, tracer->vertices.count, &polygon));
        HTM_TRY(htm_builder_add_region(&tracer->builder, polygon));
        htm_region_free(tracer->ctx, polygon);
    }
    while (tracer->convex_labels.count < tracer->builder.convexes.count)
        HTM_PUSH(tracer->ctx, tracer->convex_labels, tracer->label);
    return HTM_OK;
}

static HtmStatus visit(Tracer *tracer, int order, HtmSquare cell)
{
    HTM_TRY(htm_poll(tracer->ctx));
    tracer->label = label_of(tracer, order, cell);
    if (tracer->label != MIXED)
        return tracer->label < 0 ? HTM_OK : add_polygon(tracer, order, cell);
    for (int i = 0; i < 4; i++)
        HTM_TRY(visit(tracer, order + 1,
                      (HtmSquare){cell.face, 2 * cell.x + (i & 1), 2 * cell.y + i / 2}));
    return HTM_OK;
}

static HtmStatus check_cell_count(HtmContext *ctx, const HtmMoc *runs, const int32_t *labels)
{
    int32_t count = 0;
    for (int32_t run = 0; run <= runs->bound_count; run++) {
        if (labels != NULL ? labels[run] < 0 : (run & 1) == runs->starts_inside)
            continue;
        int64_t at = htm_bound_on_sky(runs, run - 1), end = htm_bound_on_sky(runs, run);
        for (int64_t size; at < end; at += size) {
            size = (int64_t)1 << (__builtin_ctzll((uint64_t)(at | htm_cells_in(0))) & ~1);
            while (size > end - at)
                size /= 4;
            if (++count > HTM_MAX_REGION_CELLS)
                return htm_fail(ctx, HTM_ERR_LIMIT,
                                "more than the limit of %d cells would become polygons; degrade "
                                "them, or search with the cells themselves",
                                HTM_MAX_REGION_CELLS);
        }
    }
    return HTM_OK;
}

HtmStatus htm_runs_to_polygons(HtmContext *ctx, const HtmMoc *runs, const int32_t *labels,
                               double tolerance_rad, HtmRegion **result, int32_t **convex_labels)
{
    HTM_TRY(check_cell_count(ctx, runs, labels));
    HtmWorkspace ws = {.ctx = ctx};
    Tracer tracer = {ctx, runs, labels, tolerance_rad, .builder = {.ws = &ws}};
    HTM_RESERVE(ctx, tracer.convex_labels, 1);
    for (int face = 0; face < 12; face++)
        HTM_TRY(visit(&tracer, 0, (HtmSquare){face, 0, 0}));
    htm_free(ctx, tracer.vertices.items);
    *convex_labels = tracer.convex_labels.items;
    return htm_builder_close(&tracer.builder, labels == NULL, result);
}

HtmStatus htm_moc_to_region(HtmContext *ctx, const HtmMoc *moc, double tolerance_rad,
                            HtmRegion **result)
{
    if (moc->bound_count <= 2 && htm_moc_area_sr(moc) == HTM_SKY_SR && htm_moc_order(moc) == 0)
        return htm_region_from_caps(ctx, NULL, 0, result);
    int32_t *labels;
    HTM_TRY(htm_runs_to_polygons(ctx, moc, NULL, tolerance_rad, result, &labels));
    htm_free(ctx, labels);
    return HTM_OK;
}
