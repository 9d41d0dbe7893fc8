/*
 * Cutting convexes by caps.
 *
 * Algorithm. A piece starts as the whole sky and is cut by one cap at a time. A cut first asks
 * which sides of the cap the piece reaches (htm_piece_sides). Only if it reaches both is the new
 * circle crossed with each old one. Each crossing gives a span on either circle: the old circle's
 * edges are intersected with theirs, and the new circle, which starts whole, with all of its own.
 * So a cut takes one crossing for each circle, and intersects intervals.
 *
 * Invariants.
 *  - The piece is the intersection of its caps. The edges are derived: those of a circle are the
 *    stretches of it that every other cap holds, in order of place, and none spans the seam.
 *  - Every cap cut more than HTM_SNAP_RAD off the piece when it came, so no two circles match.
 *  - A cap with no edges is "idle". It may still be needed, since caps larger than a hemisphere can
 *    meet in several patches, and an idle cap may be all that excludes one.
 *
 * Why it is correct. A cap's excess is linear on the sphere, so over a piece it is greatest and
 * least at a corner, at the point of an edge nearest to or farthest from the axis, or at a pole of
 * the axis. htm_piece_sides tries exactly those. The two parts of a split take complementary spans
 * from the same crossing, so they share their corners bit for bit and no crack opens.
 *
 * The obvious method, walking round loops of edges, must decide at each corner which edge comes
 * next, and where three circles nearly meet one wrong choice loses a whole patch. Here each circle
 * is settled alone, and rounding can only add or drop an interval about as long as the error of a
 * crossing, which circle.c keeps under half the snap.
 */
#include "region/convexes/piece.h"

#include <string.h>

static HtmStatus new_piece(HtmWorkspace *ws, HtmPiece **piece)
{
    if (ws->spare == NULL) {
        HTM_NEW(ws->ctx, ws->spare, 1);
        *ws->spare = (HtmPiece){0};
    }
    *piece = ws->spare;
    ws->spare = ws->spare->next_spare;
    (*piece)->circles.count = (*piece)->edges.count = 0;
    return HTM_OK;
}

void htm_piece_release(HtmWorkspace *ws, HtmPiece *piece)
{
    if (piece != NULL) {
        piece->next_spare = ws->spare;
        ws->spare = piece;
    }
}

void htm_workspace_free(HtmWorkspace *ws)
{
    while (ws->spare != NULL) {
        HtmPiece *piece = ws->spare;
        ws->spare = piece->next_spare;
        htm_free(ws->ctx, piece->circles.items);
        htm_free(ws->ctx, piece->edges.items);
        htm_free(ws->ctx, piece);
    }
    htm_free(ws->ctx, ws->cut_edges[0].items);
    htm_free(ws->ctx, ws->cut_edges[1].items);
    htm_free(ws->ctx, ws->indexes.items);
    htm_free(ws->ctx, ws->caps.items);
    htm_free(ws->ctx, ws->arcs.items);
    htm_free(ws->ctx, ws->points.items);
}

/* A new piece with the same circles, room for one more, and no edges yet. */
static HtmStatus copy_circles(HtmWorkspace *ws, const HtmPiece *piece, HtmPiece **copy)
{
    HTM_TRY(new_piece(ws, copy));
    HTM_RESERVE(ws->ctx, (*copy)->circles, piece->circles.count + 1);
    (*copy)->circles.count = piece->circles.count;
    if (piece->circles.count > 0)
        memcpy((*copy)->circles.items, piece->circles.items,
               (size_t)piece->circles.count * sizeof(HtmCircle));
    return HTM_OK;
}

static HtmStatus append_edges(HtmContext *ctx, HtmEdgeList *to, const HtmEdgeList *from)
{
    HTM_RESERVE(ctx, *to, to->count + from->count);
    for (int32_t i = 0; i < from->count; i++)
        to->items[to->count++] = from->items[i];
    return HTM_OK;
}

HtmStatus htm_piece_copy(HtmWorkspace *ws, const HtmPiece *piece, HtmPiece **copy)
{
    HTM_TRY(copy_circles(ws, piece, copy));
    return append_edges(ws->ctx, &(*copy)->edges, &piece->edges);
}

bool htm_piece_contains(const HtmPiece *piece, HtmVec point)
{
    for (int32_t i = 0; i < piece->circles.count; i++) {
        const HtmCap *cap = &piece->circles.items[i].cap;
        double excess = htm_cap_excess(cap, point);
        if (cap->is_complement ? excess < 0 : excess > 0)
            return false;
    }
    return true;
}

/* Whether the piece passes the snap on the near (sign 1) or far (-1) side, its corners aside. */
static bool bulges_into(const HtmPiece *piece, const HtmCap *cap, double sign)
{
    double depth = HTM_SNAP_RAD * cap->sine;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        const HtmEdge *edge = &piece->edges.items[i];
        const HtmCircle *circle = &piece->circles.items[edge->circle];
        /* Up to a quarter of a great circle stays on the side of another where its ends are. */
        if (htm_cap_is_great(cap) && htm_cap_is_great(&circle->cap) && edge->to - edge->from < 1)
            continue;
        HtmVec extreme;
        if (htm_edge_extreme(circle, edge, cap->axis, sign, &extreme) &&
            sign * htm_cap_excess(cap, extreme) < -depth)
            return true;
    }
    return htm_piece_contains(piece, htm_scale(cap->axis, sign));
}

HtmSides htm_piece_sides(const HtmPiece *piece, const HtmCap *cap)
{
    HtmSides near = cap->is_complement ? HTM_SIDES_OUTSIDE : HTM_SIDES_INSIDE;
    HtmSides far = HTM_SIDES_BOTH ^ near;
    if (cap->sine <= HTM_SNAP_RAD)
        return far;
    for (int32_t i = 0; i < piece->circles.count; i++) {
        int match = htm_circles_match(cap, &piece->circles.items[i].cap);
        if (match != 0)
            return match > 0 ? HTM_SIDES_INSIDE : HTM_SIDES_OUTSIDE;
    }

    double depth = HTM_SNAP_RAD * cap->sine;
    bool is_near = false, is_far = false;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        double at_start = htm_cap_excess(cap, piece->edges.items[i].start);
        double at_end = htm_cap_excess(cap, piece->edges.items[i].end);
        is_near |= (at_start < -depth) | (at_end < -depth);
        is_far |= (at_start > depth) | (at_end > depth);
    }
    return (is_near || bulges_into(piece, cap, 1) ? near : HTM_SIDES_NONE) |
           (is_far || bulges_into(piece, cap, -1) ? far : HTM_SIDES_NONE);
}

/* The part of a circle on one side of another. It wraps past the seam when from > to. */
typedef struct Span {
    enum { SPAN_NONE, SPAN_PART, SPAN_ALL } kind;
    double from, to;
    HtmVec start, end;
    int32_t cutter;
} Span;

static inline Span span_of(const HtmCircle *circle, bool crosses, bool is_most, HtmVec start,
                           HtmVec end, int32_t cutter)
{
    Span span = {.kind = is_most ? SPAN_ALL : SPAN_NONE, .cutter = cutter};
    if (!crosses)
        return span;
    span.from = htm_circle_place(circle, start);
    span.to = htm_circle_place(circle, end);
    span.start = start;
    span.end = end;
    /* Where circles barely cross, rounding may swap the ends: a speck must not become a ring. */
    double length = span.to - span.from + (span.to < span.from ? 4 : 0);
    if (is_most ? length > 1 : length > 0 && length < 3)
        span.kind = SPAN_PART;
    return span;
}

static inline Span other_span(const Span *span)
{
    return (Span){SPAN_ALL - span->kind, span->to,    span->from, span->end,
                  span->start,           span->cutter};
}

/* Appends the part of the edge after the span's start, before its end, or both. */
static inline void append_part(HtmEdgeList *list, const HtmEdge *edge, const Span *span,
                               bool after_start, bool before_end)
{
    HtmEdge *part = &list->items[list->count];
    if ((after_start && span->from >= edge->to) || (before_end && span->to <= edge->from))
        return;
    *part = *edge;
    if (after_start && span->from >= edge->from) {
        part->from = span->from;
        part->start = span->start;
        part->start_circle = span->cutter;
    }
    if (before_end && span->to <= edge->to) {
        part->to = span->to;
        part->end = span->end;
        part->end_circle = span->cutter;
    }
    list->count++;
}

/* The list must have room for two more edges. */
static inline void append_within(HtmEdgeList *list, const HtmEdge *edge, const Span *span)
{
    if (span->kind == SPAN_ALL) {
        list->items[list->count++] = *edge;
    } else if (span->kind == SPAN_PART && span->from < span->to) {
        append_part(list, edge, span, true, true);
    } else if (span->kind == SPAN_PART) {
        append_part(list, edge, span, false, true);
        append_part(list, edge, span, true, false);
    }
}

/*
 * Caps of at most a hemisphere meet in one connected patch, so where only such caps have edges the
 * others mask nothing and can go. An edge too short to have survived rounding still shapes the
 * piece, so nothing goes while a corner names a circle that has no edge.
 */
static HtmStatus drop_idle_caps(HtmWorkspace *ws, HtmPiece *piece)
{
    HtmEdge *edges = piece->edges.items;
    HTM_RESERVE(ws->ctx, ws->indexes, piece->circles.count + 1);
    int32_t *renumbered = ws->indexes.items + 1, kept = 0;
    const int32_t idle = -2;
    renumbered[HTM_SEAM] = HTM_SEAM;
    for (int32_t i = 0; i < piece->circles.count; i++)
        renumbered[i] = idle;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        const HtmCap *cap = &piece->circles.items[edges[i].circle].cap;
        if (cap->is_complement && !htm_cap_is_great(cap))
            return HTM_OK;
        if (renumbered[edges[i].circle] == idle)
            renumbered[edges[i].circle] = kept++;
    }
    if (kept == piece->circles.count)
        return HTM_OK;
    for (int32_t i = 0; i < piece->edges.count; i++)
        if (renumbered[edges[i].start_circle] == idle || renumbered[edges[i].end_circle] == idle)
            return HTM_OK;

    for (int32_t i = 0; i < piece->circles.count; i++)
        if (renumbered[i] != idle)
            piece->circles.items[renumbered[i]] = piece->circles.items[i];
    piece->circles.count = kept;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        edges[i].circle = renumbered[edges[i].circle];
        edges[i].start_circle = renumbered[edges[i].start_circle];
        edges[i].end_circle = renumbered[edges[i].end_circle];
    }
    return HTM_OK;
}

/* Gives a part the cutting circle and that circle's edges. A part with no edges is empty. */
static HtmStatus close_part(HtmWorkspace *ws, HtmPiece **part, const HtmCircle *cutter,
                            const HtmEdgeList *cut_edges)
{
    (*part)->circles.items[(*part)->circles.count++] = *cutter;
    HTM_TRY(append_edges(ws->ctx, &(*part)->edges, cut_edges));
    if ((*part)->edges.count > 0)
        return drop_idle_caps(ws, *part);
    htm_piece_release(ws, *part);
    *part = NULL;
    return HTM_OK;
}

HtmStatus htm_piece_split(HtmWorkspace *ws, const HtmPiece *piece, const HtmCap *cap,
                          HtmPiece **inside, HtmPiece **outside)
{
    HtmContext *ctx = ws->ctx;
    HTM_TRY(htm_poll(ctx));
    const int32_t count = piece->circles.count;
    HTM_TRY(copy_circles(ws, piece, inside));
    HTM_RESERVE(ctx, (*inside)->edges, piece->edges.count + count + 4);
    if (outside != NULL) {
        HTM_TRY(copy_circles(ws, piece, outside));
        HTM_RESERVE(ctx, (*outside)->edges, piece->edges.count + count + 4);
    }

    /* A span removes one interval from a circle, so it adds at most one edge there. */
    HtmCircle cutter = htm_circle_of(cap);
    HtmEdgeList *cut_edges = &ws->cut_edges[0], *next_edges = &ws->cut_edges[1];
    HTM_RESERVE(ctx, *cut_edges, count + 4);
    HTM_RESERVE(ctx, *next_edges, count + 4);
    HtmVec seam = htm_circle_toward(&cutter, -1, 0);
    cut_edges->items[0] = (HtmEdge){-2, 2, seam, seam, count, HTM_SEAM, HTM_SEAM};
    cut_edges->count = 1;

    for (int32_t i = 0, next = 0; i < count; i++) {
        const HtmCircle *circle = &piece->circles.items[i];
        HtmCrossing at = {0};
        htm_circles_cross(&circle->cap, cap, &at);

        if (next < piece->edges.count && piece->edges.items[next].circle == i) {
            Span near =
                span_of(circle, at.crosses, at.a_is_mostly_near_b, at.enter, at.leave, count);
            Span far = other_span(&near);
            for (; next < piece->edges.count && piece->edges.items[next].circle == i; next++) {
                const HtmEdge *edge = &piece->edges.items[next];
                append_within(&(*inside)->edges, edge, cap->is_complement ? &far : &near);
                if (outside != NULL)
                    append_within(&(*outside)->edges, edge, cap->is_complement ? &near : &far);
            }
        }

        Span allowed = span_of(&cutter, at.crosses, at.b_is_mostly_near_a, at.leave, at.enter, i);
        if (circle->cap.is_complement)
            allowed = other_span(&allowed);
        if (allowed.kind != SPAN_ALL) {
            HtmEdgeList *previous = cut_edges;
            cut_edges = next_edges;
            next_edges = previous;
            cut_edges->count = 0;
            for (int32_t k = 0; k < previous->count; k++)
                append_within(cut_edges, &previous->items[k], &allowed);
        }
    }

    HTM_TRY(close_part(ws, inside, &cutter, cut_edges));
    cutter.cap.is_complement = !cap->is_complement;
    return outside != NULL ? close_part(ws, outside, &cutter, cut_edges) : HTM_OK;
}

static HtmStatus clip_by_cap(HtmWorkspace *ws, HtmPiece **piece, const HtmCap *cap, bool *did_cut)
{
    HTM_TRY(htm_poll(ws->ctx));
    HtmSides sides = htm_piece_sides(*piece, cap);
    *did_cut = sides != HTM_SIDES_INSIDE;
    if (!*did_cut)
        return HTM_OK;
    HtmPiece *inside = NULL;
    if (sides == HTM_SIDES_BOTH)
        HTM_TRY(htm_piece_split(ws, *piece, cap, &inside, NULL));
    htm_piece_release(ws, *piece);
    *piece = inside;
    return HTM_OK;
}

HtmStatus htm_piece_clip(HtmWorkspace *ws, HtmPiece **piece, const HtmCap *caps, int32_t count)
{
    for (int32_t i = 0; i < count && *piece != NULL; i++) {
        bool did_cut;
        HTM_TRY(clip_by_cap(ws, piece, &caps[i], &did_cut));
        if (did_cut)
            HTM_TRY(htm_piece_tidy(ws, piece));
    }
    return HTM_OK;
}

HtmStatus htm_piece_solve(HtmWorkspace *ws, const HtmCap *caps, int32_t count, HtmPiece **piece)
{
    HTM_TRY(new_piece(ws, piece));
    return htm_piece_clip(ws, piece, caps, count);
}

/* Lists the caps with edges in order, then the idle ones from last to first. */
static HtmStatus list_bounding_caps_first(HtmWorkspace *ws, const HtmPiece *piece,
                                          int32_t *idle_count)
{
    HTM_RESERVE(ws->ctx, ws->caps, piece->circles.count);
    ws->caps.count = piece->circles.count;
    *idle_count = 0;
    for (int32_t i = 0, next = 0; i < piece->circles.count; i++) {
        int32_t first = next;
        while (next < piece->edges.count && piece->edges.items[next].circle == i)
            next++;
        int32_t slot = next > first ? i - *idle_count : piece->circles.count - ++*idle_count;
        ws->caps.items[slot] = piece->circles.items[i].cap;
    }
    return HTM_OK;
}

HtmStatus htm_piece_prune(HtmWorkspace *ws, HtmPiece **piece)
{
    /*
     * Solving again with the idle caps last keeps just those that still cut something off. The
     * second round tries them in the other order, in case a later mask does an earlier one's work.
     */
    for (int round = 0; round < 2 && *piece != NULL; round++) {
        int32_t idle_count;
        HTM_TRY(list_bounding_caps_first(ws, *piece, &idle_count));
        if (idle_count <= round)
            break;
        htm_piece_release(ws, *piece);
        HTM_TRY(new_piece(ws, piece));
        bool did_cut;
        for (int32_t i = 0; i < ws->caps.count && *piece != NULL; i++)
            HTM_TRY(clip_by_cap(ws, piece, &ws->caps.items[i], &did_cut));
    }
    return HTM_OK;
}

HtmStatus htm_piece_tidy(HtmWorkspace *ws, HtmPiece **piece)
{
    bool is_cluttered = *piece != NULL && (*piece)->circles.count > 16 + 2 * (*piece)->edges.count;
    return is_cluttered ? htm_piece_prune(ws, piece) : HTM_OK;
}
