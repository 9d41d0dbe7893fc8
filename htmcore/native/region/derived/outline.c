/*
 * The outline: what is left of the convexes' edges when those that run against each other cancel.
 * Most lie on the very same circle, and cancel in one sweep round it. The others are neighbours'
 * edges whose circles were worked out from different corners, and agree only where the edges are.
 */
#include "base/sort.h"
#include "region/algebra/simplify.h"
#include "region/convexes/layout.h"
#include "region/convexes/measure.h"
#include "region/derived/boundary.h"
#include "region/derived/loops.h"

/* Circles farther apart than this are not taken for one, however short their edges. */
#define MAX_CIRCLE_DIFFERENCE 1e-6

/* An edge within one half of a circle, as places about the axis that both its sides agree on. */
typedef struct Side {
    HtmCap cap; /* with that axis */
    double from, to;
    HtmVec start, end;
} Side;

/* An arc of the outline so far. Cancelling its middle leaves two, which `next` links. */
typedef struct Link {
    HtmArc arc;
    int32_t next;
    int32_t circle_first, circle_end; /* the links of its own circle */
} Link;

typedef struct Outline {
    HtmContext *ctx;
    HTM_LIST(Side) sides;
    HTM_LIST(HtmKeyed) events;
    HTM_LIST(Link) links;
} Outline;

/* A number that differs by no more than two circles do, whichever way their axes point. */
static double circle_key(const HtmCap *cap)
{
    return 0.5 * fabs(htm_dot(cap->axis, HTM_SKEW)) +
           0.25 * fabs(htm_dot(cap->axis, HTM_OTHER_SKEW)) + 0.25 * (cap->sine + cap->versine);
}

static HtmStatus add_side(Outline *outline, Side side)
{
    if (htm_cap_is_great(&side.cap) && htm_dot(side.cap.axis, HTM_SKEW) < 0) {
        /* Turning the axis over negates u and keeps v, which mirrors the places in each half. */
        double mirror = side.to > 0 ? 2 : -2;
        HtmCap turned = htm_cap_from_versine(htm_negate(side.cap.axis), 1, !side.cap.is_complement);
        side = (Side){turned, mirror - side.to, mirror - side.from, side.end, side.start};
    }
    HTM_PUSH(outline->ctx, outline->sides, side);
    return HTM_OK;
}

static HtmStatus list_sides(Outline *outline, const HtmRegion *region)
{
    HtmWorkspace ws = {.ctx = outline->ctx};
    HTM_RESERVE(ws.ctx, outline->sides, region->cap_count + region->cap_count / 2);
    for (int32_t i = 0; i < region->convex_count; i++) {
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&ws, region, i, &piece));
        for (int32_t k = 0; piece != NULL && k < piece->edges.count; k++) {
            const HtmEdge *edge = &piece->edges.items[k];
            const HtmCircle *circle = &piece->circles.items[edge->circle];
            Side side = {circle->cap, edge->from, edge->to, edge->start, edge->end};
            if (side.from < 0 && side.to > 0) {
                HtmVec middle = htm_circle_toward(circle, 1, 0);
                HTM_TRY(add_side(outline, (Side){side.cap, side.from, 0, side.start, middle}));
                side.from = 0;
                side.start = middle;
            }
            HTM_TRY(add_side(outline, side));
        }
        htm_piece_release(&ws, piece);
    }
    htm_workspace_free(&ws);
    return HTM_OK;
}

/* `excess` is how many more sides have the near side inside than the far side. */
static HtmStatus add_links(Outline *outline, HtmCap cap, const HtmEdge *edge, int32_t excess)
{
    cap.is_complement = excess < 0;
    for (int32_t i = 0; i < excess || i < -excess; i++)
        HTM_PUSH(outline->ctx, outline->links,
                 (Link){.arc = htm_arc_of_edge(&cap, edge), .next = -1});
    return HTM_OK;
}

/* Adds the stretches of one circle where its sides do not cancel. */
static HtmStatus sweep_circle(Outline *outline, const HtmKeyed *order, int32_t count)
{
    const Side *sides = outline->sides.items;
    HTM_RESERVE(outline->ctx, outline->events, 2 * (int64_t)count);
    HtmKeyed *events = outline->events.items;
    for (int32_t i = 0; i < count; i++) {
        int32_t side = order[i].item;
        events[2 * i] = (HtmKeyed){htm_double_key(sides[side].from + 0.0), 2 * side};
        events[2 * i + 1] = (HtmKeyed){htm_double_key(sides[side].to + 0.0), 2 * side + 1};
    }
    HTM_TRY(htm_sort_keyed(outline->ctx, events, 2 * count));

    const HtmCap cap = sides[order[0].item].cap;
    HtmEdge run = {0}, step = {0};
    int32_t run_excess = 0, excess = 0;
    for (int32_t i = 0; i < 2 * count; i++) {
        const Side *side = &sides[events[i].item / 2];
        bool is_end = events[i].item % 2;
        step = (HtmEdge){.from = step.to,
                         .to = is_end ? side->to : side->from,
                         .start = step.end,
                         .end = is_end ? side->end : side->start};
        if (i > 0 && (step.to - step.from) * cap.sine > 0.5 * HTM_JOIN_RAD) {
            if (excess != run_excess || (run.from < 0 && step.to > 0)) {
                HTM_TRY(add_links(outline, cap, &run, run_excess));
                run = step;
                run_excess = excess;
            }
            run.to = step.to;
            run.end = step.end;
        }
        excess += is_end == side->cap.is_complement ? 1 : -1;
    }
    return add_links(outline, cap, &run, run_excess);
}

static bool is_same_circle(const HtmCap *a, const HtmCap *b)
{
    return a->versine == b->versine && htm_chord2(a->axis, b->axis) == 0;
}

/* Leaves the links in the order of their circles' keys. */
static HtmStatus cancel_on_each_circle(Outline *outline)
{
    const Side *sides = outline->sides.items;
    HtmKeyed *order;
    HTM_NEW(outline->ctx, order, outline->sides.count);
    for (int32_t i = 0; i < outline->sides.count; i++)
        order[i] = (HtmKeyed){htm_double_key(circle_key(&sides[i].cap)), i};
    HTM_TRY(htm_sort_keyed(outline->ctx, order, outline->sides.count));

    for (int32_t first = 0, end; first < outline->sides.count; first = end) {
        HTM_TRY(htm_poll(outline->ctx));
        /* Circles that differ in their last bits can share a key, so gather this one's sides. */
        end = first + 1;
        for (int32_t i = end; i < outline->sides.count && order[i].key == order[first].key; i++) {
            if (is_same_circle(&sides[order[i].item].cap, &sides[order[first].item].cap)) {
                HtmKeyed swapped = order[end];
                order[end++] = order[i];
                order[i] = swapped;
            }
        }
        int32_t first_link = outline->links.count;
        HTM_TRY(sweep_circle(outline, order + first, end - first));
        for (int32_t i = first_link; i < outline->links.count; i++) {
            outline->links.items[i].circle_first = first_link;
            outline->links.items[i].circle_end = outline->links.count;
        }
    }
    htm_free(outline->ctx, order);
    return HTM_OK;
}

static bool is_on_arc(const HtmArc *arc, HtmVec point)
{
    return fabs(htm_cap_excess(&arc->cap, point)) <= HTM_JOIN_RAD * arc->cap.sine &&
           htm_chord2(point, htm_arc_nearest(arc, point)) <= HTM_JOIN_RAD * HTM_JOIN_RAD;
}

/* The part of an arc between two of its points, at most half a circle apart and in order. */
static HtmArc part_between(const HtmArc *arc, HtmVec start, HtmVec end)
{
    double sweep = htm_arc_sweep_between(arc, start, end);
    return (HtmArc){arc->cap, start, end, sweep < -3 ? HTM_PI : fmax(sweep, 0)};
}

static HtmStatus remove_part(Outline *outline, int32_t index, HtmVec start, HtmVec end)
{
    Link *link = &outline->links.items[index], rest = *link;
    rest.arc = part_between(&link->arc, end, link->arc.end);
    link->arc = part_between(&link->arc, link->arc.start, start);
    if (htm_arc_is_negligible(&link->arc)) {
        link->arc = rest.arc;
    } else if (!htm_arc_is_negligible(&rest.arc)) {
        link->next = outline->links.count;
        HTM_PUSH(outline->ctx, outline->links, rest);
    }
    return HTM_OK;
}

/* Cancels the whole of two arcs' overlap or none of it, so the boundary stays closed. */
static HtmStatus cancel_overlap(Outline *outline, int32_t first, int32_t second)
{
    const HtmArc *a = &outline->links.items[first].arc, *b = &outline->links.items[second].arc;
    double reach = a->sweep_rad * a->cap.sine + b->sweep_rad * b->cap.sine;
    if (htm_chord2(a->start, b->start) > 1.01 * reach * reach || htm_arc_is_negligible(a) ||
        htm_arc_is_negligible(b) || htm_dot(htm_cap_center(&a->cap), htm_cap_center(&b->cap)) > 0)
        return HTM_OK;
    bool starts_at_b = is_on_arc(a, b->end), ends_at_b = is_on_arc(a, b->start);
    if ((!starts_at_b && !is_on_arc(b, a->start)) || (!ends_at_b && !is_on_arc(b, a->end)))
        return HTM_OK;
    HtmArc shared = part_between(a, starts_at_b ? b->end : a->start, ends_at_b ? b->start : a->end);
    HtmVec middle = htm_arc_point(&shared, 0.5);
    if (htm_arc_is_negligible(&shared) || !is_on_arc(a, middle) || !is_on_arc(b, middle))
        return HTM_OK;
    HTM_TRY(remove_part(outline, first, shared.start, shared.end));
    return remove_part(outline, second, shared.end, shared.start);
}

static HtmStatus cancel_between(Outline *outline, int32_t first, int32_t second)
{
    for (int32_t a = first; a >= 0; a = outline->links.items[a].next) {
        for (int32_t b = second; b >= 0; b = outline->links.items[b].next) {
            HTM_TRY(htm_poll(outline->ctx));
            HTM_TRY(cancel_overlap(outline, a, b));
        }
    }
    return HTM_OK;
}

/* The shorter an edge, the more its circle may stray from a neighbour's and still run along it. */
static HtmStatus cancel_across_circles(Outline *outline)
{
    int32_t count = outline->links.count;
    for (int32_t i = 0; i < count; i++) {
        const Link own = outline->links.items[i];
        double key = circle_key(&own.arc.cap), length = own.arc.sweep_rad * own.arc.cap.sine;
        double leeway = fmin(4 * HTM_JOIN_RAD / fmin(length, 1), MAX_CIRCLE_DIFFERENCE);
        for (int32_t step = -1; step <= 1; step += 2) {
            for (int32_t k = step < 0 ? own.circle_first - 1 : own.circle_end;
                 k >= 0 && k < count &&
                 (outline->links.items[i].next >= 0 ||
                  !htm_arc_is_negligible(&outline->links.items[i].arc)) &&
                 fabs(circle_key(&outline->links.items[k].arc.cap) - key) <= leeway;
                 k += step)
                HTM_TRY(cancel_between(outline, i, k));
        }
    }
    return HTM_OK;
}

HtmStatus htm_region_outline_arcs(HtmContext *ctx, const HtmRegion *region, HtmBoundary *result)
{
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    Outline outline = {.ctx = ctx};
    HTM_TRY(list_sides(&outline, region));
    HTM_TRY(cancel_on_each_circle(&outline));
    htm_free(ctx, outline.sides.items);
    htm_free(ctx, outline.events.items);
    htm_region_free(ctx, made);
    HTM_TRY(cancel_across_circles(&outline));

    *result = (HtmBoundary){0};
    HTM_NEW(ctx, result->arcs, outline.links.count);
    for (int32_t i = 0; i < outline.links.count; i++)
        if (!htm_arc_is_negligible(&outline.links.items[i].arc))
            result->arcs[result->arc_count++] = outline.links.items[i].arc;
    htm_free(ctx, outline.links.items);
    return HTM_OK;
}

static HtmBoundary boundary_of(const HtmLoopList *list)
{
    return (HtmBoundary){list->arcs.items, list->loops.items, list->arcs.count, list->loops.count};
}

HtmStatus htm_region_patches(HtmContext *ctx, const HtmRegion *region, HtmBoundary *result)
{
    HtmWorkspace ws = {.ctx = ctx};
    HtmLoopList list = {0};
    for (int32_t i = 0; i < region->convex_count; i++) {
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&ws, region, i, &piece));
        if (piece == NULL)
            continue;
        HTM_TRY(htm_piece_list_arcs(&ws, piece));
        HTM_TRY(htm_chain_loops(ctx, ws.arcs.items, ws.arcs.count, i, &list));
        htm_piece_release(&ws, piece);
    }
    htm_workspace_free(&ws);
    *result = boundary_of(&list);
    return HTM_OK;
}

HtmStatus htm_region_outline(HtmContext *ctx, const HtmRegion *region, HtmBoundary *result)
{
    HtmBoundary loose;
    HtmLoopList list = {0};
    HTM_TRY(htm_region_outline_arcs(ctx, region, &loose));
    HTM_TRY(htm_chain_loops(ctx, loose.arcs, loose.arc_count, -1, &list));
    htm_boundary_free(ctx, &loose);
    *result = boundary_of(&list);
    return HTM_OK;
}

void htm_boundary_free(HtmContext *ctx, HtmBoundary *boundary)
{
    htm_free(ctx, boundary->arcs);
    htm_free(ctx, boundary->loops);
    *boundary = (HtmBoundary){0};
}
