/*
 * Polygons, by binary space partition. The sky is cut along edges, and between them where there are
 * many, until no cell has an edge in it. Each cell knows how often the ring winds round one of its
 * points, from the edges crossed on the way from its parent's point. So no cell's side rests on a
 * near-degenerate corner, and neither winding nor size needs a special case.
 */
#include "region/shapes/shapes.h"

#include "base/sort.h"
#include "region/convexes/builder.h"
#include "region/convexes/measure.h"
#include "region/convexes/needle.h"
#include "region/convexes/stitch.h"

#define FEW_EDGES 24
#define SAMPLE_COUNT 48
#define TRIAL_COUNT 5

/* Two sides whose areas agree this closely, which is 0.04 square arcseconds, halve the sky. */
#define HALF_SKY_SR 1e-12

/* How far a corner may slide, as a share of its convex's size. Past that it is a spur of no width.
 */
#define MAX_SLIDE 1e-4

typedef struct RingEdge {
    HtmVec start, end;
    HtmCap left;
    int32_t start_vertex, end_vertex; /* the user's numbers, from 1 */
} RingEdge;

/* The part of an edge within a cell. */
typedef struct Fragment {
    HtmVec start, end;
    int32_t edge;
} Fragment;

typedef struct Cell {
    HtmPiece *piece;
    int32_t first, end;               /* its fragments */
    int32_t first_vertex, end_vertex; /* those that lie in it or on its walls */
    HtmVec probe;
    int32_t winding; /* round the probe */
    bool is_wide;    /* the probe is clear of every wall */
} Cell;

typedef struct Partition {
    HtmWorkspace ws;
    HTM_LIST(RingEdge) edges;
    HTM_LIST(Fragment) fragments;
    HtmVecList vertices;
    HTM_LIST(Cell) cells;
    HtmBuilder sides[2]; /* the cells of even and of odd winding */
    int32_t least_winding, most_winding;
    uint64_t seed;
} Partition;

static HtmStatus add_edge(Partition *partition, const HtmVec *vertices, int32_t from, int32_t to)
{
    HtmContext *ctx = partition->ws.ctx;
    HtmVec start = vertices[from], end = vertices[to];
    if (htm_chord2(start, htm_negate(end)) < 1e-24)
        return htm_fail(ctx, HTM_ERR_SHAPE,
                        "polygon vertices %d and %d are opposite points, so no one edge joins them",
                        from + 1, to + 1);
    RingEdge edge = {start, end, htm_cap_left_of(start, end), from + 1, to + 1};
    if (htm_dot(start, end) < 0) {
        /*
         * Points along a chord through the middle of the sphere would lose their digits. The joint
         * is off centre, because a symmetric bow tie crosses there.
         */
        HtmArc whole = {edge.left, start, end, htm_angle_rad(start, end)};
        edge.end = htm_arc_point(&whole, 0.4771);
        HTM_PUSH(ctx, partition->edges, edge);
        edge.start = edge.end;
        edge.end = end;
    }
    HTM_PUSH(ctx, partition->edges, edge);
    return HTM_OK;
}

static bool is_same_vertex(HtmVec a, HtmVec b)
{
    return htm_chord2(a, b) <= HTM_BOUNDARY_SLACK_RAD * HTM_BOUNDARY_SLACK_RAD;
}

static HtmStatus list_edges(Partition *partition, const HtmVec *vertices, int32_t count)
{
    while (count > 1 && is_same_vertex(vertices[count - 1], vertices[0]))
        count--;
    int32_t last = 0, distinct = 1;
    for (int32_t i = 1; i < count; i++) {
        if (is_same_vertex(vertices[i], vertices[last]))
            continue;
        HTM_TRY(add_edge(partition, vertices, last, i));
        last = i;
        distinct++;
    }
    if (distinct < 3)
        return htm_fail(partition->ws.ctx, HTM_ERR_SHAPE,
                        "a polygon needs at least three distinct vertices");
    return is_same_vertex(vertices[last], vertices[0]) ? HTM_OK
                                                       : add_edge(partition, vertices, last, 0);
}

static HtmSides sides_of_ends(HtmVec normal, HtmVec start, HtmVec end)
{
    double a = htm_dot(normal, start), b = htm_dot(normal, end);
    return (a > HTM_SNAP_RAD || b > HTM_SNAP_RAD ? HTM_SIDES_INSIDE : HTM_SIDES_NONE) |
           (a < -HTM_SNAP_RAD || b < -HTM_SNAP_RAD ? HTM_SIDES_OUTSIDE : HTM_SIDES_NONE);
}

/* The usual case needs no partition: a short ring with every vertex on one side of every edge. */
static HtmStatus add_if_convex(Partition *partition, bool *is_convex)
{
    const RingEdge *edges = partition->edges.items;
    int32_t count = partition->edges.count;
    HtmSides sides = HTM_SIDES_NONE;
    *is_convex = count <= HTM_PIECE_MAX_CAPS;
    for (int32_t i = 0; i < count && *is_convex; i++) {
        /* The next edge must turn, and no other vertex may touch this one's circle. */
        for (int32_t k = 2; k < count && *is_convex; k++) {
            HtmVec vertex = edges[(i + k) % count].start;
            HtmSides side = sides_of_ends(edges[i].left.axis, vertex, vertex);
            sides |= side;
            *is_convex = side != HTM_SIDES_NONE && sides != HTM_SIDES_BOTH;
        }
    }
    if (!*is_convex)
        return HTM_OK;
    HtmCap caps[HTM_PIECE_MAX_CAPS];
    for (int32_t i = 0; i < count; i++) {
        HtmVec normal = edges[i].left.axis;
        caps[i] =
            htm_cap_from_versine(sides == HTM_SIDES_INSIDE ? normal : htm_negate(normal), 1, false);
    }
    return htm_builder_add_caps(&partition->sides[0], caps, count);
}

/* How far a point is within all the walls of a cell. */
static double clearance_of(const HtmPiece *piece, HtmVec point)
{
    double clearance = 1;
    for (int32_t i = 0; i < piece->circles.count; i++) {
        double height = htm_dot(htm_cap_center(&piece->circles.items[i].cap), point);
        clearance = height < clearance ? height : clearance;
    }
    return clearance;
}

/* Random weights keep the probe off the vertices of a symmetric ring. */
static HtmStatus place_probe(Partition *partition, Cell *cell)
{
    const HtmPiece *piece = cell->piece;
    HTM_TRY(htm_piece_list_points(&partition->ws, piece));
    HtmVec among_points = {0, 0, 0}, among_poles = {0, 0, 0};
    for (int32_t i = 0; i < partition->ws.points.count; i++) {
        double weight = 1 + htm_random_index(&partition->seed, 1 << 30) * 0x1p-30;
        among_points = htm_add(among_points, htm_scale(partition->ws.points.items[i], weight));
    }
    for (int32_t i = 0; i < piece->circles.count; i++)
        among_poles = htm_add(among_poles, htm_cap_center(&piece->circles.items[i].cap));
    among_poles = htm_add(among_poles, htm_scale(among_points, 0.01)); /* for near-hemispheres */

    double best = -2;
    for (int i = 0; i < 2; i++) {
        HtmVec sum = i == 0 ? among_points : among_poles, probe;
        if (htm_xyz_to_vec(sum.x, sum.y, sum.z, &probe) && clearance_of(piece, probe) > best) {
            best = clearance_of(piece, probe);
            cell->probe = probe;
        }
    }
    cell->is_wide = best > 10 * HTM_SNAP_RAD;
    return HTM_OK;
}

/* The change in winding on the way from a cell's probe to another of its points. */
static int32_t winding_change(const Partition *partition, const Cell *cell, HtmVec point)
{
    HtmVec path = htm_cross(htm_add(cell->probe, point), htm_sub(point, cell->probe));
    int32_t change = 0;
    for (int32_t i = cell->first; i < cell->end; i++) {
        const RingEdge *edge = &partition->edges.items[partition->fragments.items[i].edge];
        bool ends_on_left = htm_dot(edge->left.axis, point) > 0;
        if (ends_on_left != (htm_dot(edge->left.axis, cell->probe) > 0) &&
            ends_on_left == (htm_dot(path, edge->start) > 0) &&
            ends_on_left != (htm_dot(path, edge->end) > 0))
            change += ends_on_left ? 1 : -1;
    }
    return change;
}

/* Pushes the part of a cell on one side of a cut, with the fragments that reach into it. */
static HtmStatus push_child(Partition *partition, const Cell *parent, HtmPiece *piece,
                            HtmVec normal, int32_t used_edge)
{
    HtmContext *ctx = partition->ws.ctx;
    if (piece == NULL)
        return HTM_OK;
    Cell child = {.piece = piece, .first = partition->fragments.count, .probe = parent->probe};
    HTM_TRY(place_probe(partition, &child));
    child.winding = parent->winding + winding_change(partition, parent, child.probe);
    for (int32_t i = parent->first; i < parent->end; i++) {
        HTM_TRY(htm_poll(ctx));
        Fragment fragment = partition->fragments.items[i];
        HtmSides sides = sides_of_ends(normal, fragment.start, fragment.end);
        if (fragment.edge == used_edge || !(sides & HTM_SIDES_INSIDE))
            continue;
        if (sides == HTM_SIDES_BOTH) {
            double a = htm_dot(normal, fragment.start), b = htm_dot(normal, fragment.end);
            *(a < 0 ? &fragment.start : &fragment.end) = htm_normalize(
                htm_add(htm_scale(fragment.start, fabs(b)), htm_scale(fragment.end, fabs(a))));
        }
        HTM_PUSH(ctx, partition->fragments, fragment);
    }
    child.end = partition->fragments.count;
    child.first_vertex = partition->vertices.count;
    for (int32_t i = parent->first_vertex; i < parent->end_vertex; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmVec vertex = partition->vertices.items[i];
        if (htm_dot(normal, vertex) >= -2 * HTM_SNAP_RAD)
            HTM_PUSH(ctx, partition->vertices, vertex);
    }
    child.end_vertex = partition->vertices.count;
    HTM_PUSH(ctx, partition->cells, child);
    return HTM_OK;
}

static HtmStatus refuse_if_crossing(HtmContext *ctx, const RingEdge *a, const RingEdge *b)
{
    if (sides_of_ends(a->left.axis, b->start, b->end) != HTM_SIDES_BOTH ||
        sides_of_ends(b->left.axis, a->start, a->end) != HTM_SIDES_BOTH ||
        (htm_dot(a->left.axis, b->end) > 0) != (htm_dot(b->left.axis, a->start) > 0))
        return htm_poll(ctx);
    const RingEdge *first = a < b ? a : b, *second = a < b ? b : a;
    return htm_fail(ctx, HTM_ERR_SHAPE,
                    "the polygon crosses itself: the edge from vertex %d to %d crosses the edge "
                    "from vertex %d to %d",
                    first->start_vertex, first->end_vertex, second->start_vertex,
                    second->end_vertex);
}

/* Two edges that cross share a cell until a cut runs along one of them, so this finds them. */
static HtmStatus check_edges_on_cut(Partition *partition, const Cell *cell, HtmVec normal,
                                    int32_t cut_edge)
{
    HtmContext *ctx = partition->ws.ctx;
    const RingEdge *edges = partition->edges.items;
    HtmIndexList *along = &partition->ws.indexes;
    along->count = 0;
    for (int32_t i = cell->first; i < cell->end; i++) {
        const Fragment *fragment = &partition->fragments.items[i];
        if (fragment->edge == cut_edge ||
            sides_of_ends(normal, fragment->start, fragment->end) == HTM_SIDES_NONE)
            HTM_PUSH(ctx, *along, fragment->edge);
    }
    for (int32_t i = cell->first; i < cell->end && along->count > 0; i++) {
        const RingEdge *edge = &edges[partition->fragments.items[i].edge];
        if (sides_of_ends(normal, edge->start, edge->end) == HTM_SIDES_BOTH)
            for (int32_t k = 0; k < along->count; k++)
                HTM_TRY(refuse_if_crossing(ctx, edge, &edges[along->items[k]]));
    }
    return HTM_OK;
}

/* Among the sampled fragments: how many the fuller side would get, and how many would be cut. */
static void try_cut(const Partition *partition, const Cell *cell, HtmVec normal, double *fullest,
                    double *cut)
{
    int32_t count = cell->end - cell->first, tally[4] = {0};
    int32_t samples = count < SAMPLE_COUNT ? count : SAMPLE_COUNT;
    for (int32_t i = 0; i < samples; i++) {
        const Fragment *fragment =
            &partition->fragments.items[cell->first + (int64_t)i * count / samples];
        tally[sides_of_ends(normal, fragment->start, fragment->end)]++;
    }
    *cut = (double)tally[HTM_SIDES_BOTH] / samples;
    *fullest = *cut + fmax(tally[HTM_SIDES_INSIDE], tally[HTM_SIDES_OUTSIDE]) / samples;
}

/* Gives the cut, and the edge that it follows or -1. */
static int32_t choose_cut(Partition *partition, const Cell *cell, HtmCap *cap)
{
    const Fragment *fragments = partition->fragments.items + cell->first;
    int32_t count = cell->end - cell->first, chosen = fragments[0].edge;
    double fullest, cut, least_cost = INFINITY;
    if (count > FEW_EDGES) {
        HtmVec points[SAMPLE_COUNT];
        for (int32_t i = 0; i < SAMPLE_COUNT; i++)
            points[i] = fragments[htm_random_index(&partition->seed, count)].start;
        *cap = htm_parting_cap(points, SAMPLE_COUNT, true);
        try_cut(partition, cell, cap->axis, &fullest, &cut);
        if (fullest < 0.8 && cut < 0.15 && htm_piece_sides(cell->piece, cap) == HTM_SIDES_BOTH)
            return -1;
    }
    for (int32_t i = 0; i < count && i < TRIAL_COUNT; i++) {
        int32_t edge =
            fragments[count <= TRIAL_COUNT ? i : htm_random_index(&partition->seed, count)].edge;
        try_cut(partition, cell, partition->edges.items[edge].left.axis, &fullest, &cut);
        double cost = count > FEW_EDGES ? fullest + 3 * cut : cut;
        if (cost < least_cost) {
            least_cost = cost;
            chosen = edge;
        }
    }
    *cap = partition->edges.items[chosen].left;
    return chosen;
}

static HtmStatus cut_cell(Partition *partition, const Cell *cell)
{
    HtmWorkspace *ws = &partition->ws;
    HtmCap cap;
    int32_t edge = choose_cut(partition, cell, &cap);
    HTM_TRY(check_edges_on_cut(partition, cell, cap.axis, edge));
    HtmSides sides = htm_piece_sides(cell->piece, &cap);
    HtmPiece *left = sides == HTM_SIDES_INSIDE ? cell->piece : NULL;
    HtmPiece *right = sides == HTM_SIDES_OUTSIDE ? cell->piece : NULL;
    if (sides == HTM_SIDES_BOTH)
        HTM_TRY(htm_piece_split(ws, cell->piece, &cap, &left, &right));
    if (left != cell->piece && right != cell->piece)
        htm_piece_release(ws, cell->piece);
    HTM_TRY(push_child(partition, cell, left, cap.axis, edge));
    return push_child(partition, cell, right, htm_negate(cap.axis), edge);
}

static HtmStatus add_leaf(Partition *partition, const Cell *cell)
{
    if (cell->is_wide && cell->winding < partition->least_winding)
        partition->least_winding = cell->winding;
    if (cell->is_wide && cell->winding > partition->most_winding)
        partition->most_winding = cell->winding;
    /* The edge that should end a needle does not reach into it, and so has not cut it. */
    HtmPiece *piece = cell->piece;
    HTM_TRY(htm_needle_trim(&partition->ws, &piece, partition->vertices.items + cell->first_vertex,
                            cell->end_vertex - cell->first_vertex));
    return htm_builder_add_piece(&partition->sides[cell->winding & 1], piece);
}

static HtmStatus partition_sky(Partition *partition)
{
    HtmContext *ctx = partition->ws.ctx;
    for (int32_t i = 0; i < partition->edges.count; i++) {
        const RingEdge *edge = &partition->edges.items[i];
        HTM_PUSH(ctx, partition->fragments, (Fragment){edge->start, edge->end, i});
        HTM_PUSH(ctx, partition->vertices, edge->start);
    }
    Cell sky = {.end = partition->fragments.count,
                .end_vertex = partition->vertices.count,
                .probe = htm_normalize((HtmVec){0.318309886, -0.577215664, 0.693147180})};
    HTM_TRY(htm_piece_solve(&partition->ws, NULL, 0, &sky.piece));
    HTM_PUSH(ctx, partition->cells, sky);
    partition->least_winding = HTM_MAX_VERTICES;
    partition->most_winding = -HTM_MAX_VERTICES;
    while (partition->cells.count > 0) {
        Cell cell = partition->cells.items[--partition->cells.count];
        partition->fragments.count = cell.end;
        partition->vertices.count = cell.end_vertex;
        HTM_TRY(cell.first == cell.end ? add_leaf(partition, &cell) : cut_cell(partition, &cell));
    }
    /* A simple ring has just two winding numbers. */
    if (partition->most_winding - partition->least_winding > 1)
        return htm_fail(ctx, HTM_ERR_SHAPE,
                        "the polygon crosses itself at a vertex, or goes round more than once");
    return HTM_OK;
}

/*
 * Rounding slides a sharp corner along its edges, so a convex's ball can stop short of the user's
 * vertex. Finds each such vertex's convex in a copy with looser balls, and lets its ball out.
 */
static HtmStatus hold_vertices(HtmContext *ctx, HtmRegion *region, const HtmVec *vertices,
                               int32_t count)
{
    HtmRegion *loose = NULL;
    for (int32_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        if (htm_region_contains(region, vertices[i]))
            continue;
        if (loose == NULL) {
            HTM_TRY(htm_region_copy(ctx, region, &loose));
            for (int32_t k = 0; k < loose->convex_count; k++)
                loose->convexes[k].bound.chord *= 1 + MAX_SLIDE;
            HTM_TRY(htm_region_index(ctx, loose, true));
        }
        int32_t convex = htm_region_locate(loose, vertices[i]);
        if (convex >= 0) {
            HtmBall *bound = &region->convexes[convex].bound;
            double reach = sqrt(htm_chord2(bound->center, vertices[i])) + HTM_BOUNDARY_SLACK_RAD;
            bound->chord = fmax(bound->chord, reach);
        }
    }
    if (loose == NULL)
        return HTM_OK;
    htm_region_free(ctx, loose);
    return htm_region_index(ctx, region, true);
}

HtmStatus htm_check_vertex_count(HtmContext *ctx, const char *shape, int32_t count)
{
    if (count > HTM_MAX_VERTICES)
        return htm_fail(ctx, HTM_ERR_LIMIT, "a %s may have at most %d points", shape,
                        HTM_MAX_VERTICES);
    if (count < 3)
        return htm_fail(ctx, HTM_ERR_SHAPE, "a %s needs at least three points, not %d", shape,
                        count);
    return HTM_OK;
}

HtmStatus htm_shape_polygon(HtmContext *ctx, const HtmVec *vertices, int32_t vertex_count,
                            HtmRegion **result)
{
    HTM_TRY(htm_check_vertex_count(ctx, "polygon", vertex_count));
    Partition partition = {.ws = {.ctx = ctx},
                           .sides = {{.ws = &partition.ws}, {.ws = &partition.ws}}};
    bool is_convex;
    HTM_TRY(list_edges(&partition, vertices, vertex_count));
    HTM_TRY(add_if_convex(&partition, &is_convex));
    if (!is_convex)
        HTM_TRY(partition_sky(&partition));

    double even_sr = htm_builder_area_sr(&partition.sides[0]);
    double odd_sr = is_convex ? HTM_SKY_SR - even_sr : htm_builder_area_sr(&partition.sides[1]);
    if (fabs(even_sr - odd_sr) <= HALF_SKY_SR)
        return htm_fail(ctx, HTM_ERR_SHAPE,
                        "the polygon halves the sky, so neither side is the smaller one");
    int inside = odd_sr < even_sr;
    htm_builder_free(&partition.sides[!inside]);
    htm_free(ctx, partition.edges.items);
    htm_free(ctx, partition.fragments.items);
    htm_free(ctx, partition.vertices.items);
    htm_free(ctx, partition.cells.items);
    HTM_TRY(htm_builder_close(&partition.sides[inside], true, result));
    return hold_vertices(ctx, *result, vertices, vertex_count);
}
