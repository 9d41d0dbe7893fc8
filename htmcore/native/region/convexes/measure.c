#include "region/convexes/measure.h"

/*
 * Great circles through one point meet at its antipode too, and rounding can put a sliver's corner
 * there. Its area is then rounding alone, of up to this much.
 */
#define FAR_CORNER_NOISE_SR 4e-15

HtmArc htm_arc_of_edge(const HtmCap *cap, const HtmEdge *edge)
{
    double x0 = 1 - fabs(edge->from), y0 = copysign(1 - fabs(x0), edge->from);
    double x1 = 1 - fabs(edge->to), y1 = copysign(1 - fabs(x1), edge->to);
    double sweep = atan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1);
    if (sweep <= 0)
        sweep = edge->to - edge->from > 1 ? sweep + 2 * HTM_PI : 0;
    return cap->is_complement ? (HtmArc){*cap, edge->end, edge->start, sweep}
                              : (HtmArc){*cap, edge->start, edge->end, sweep};
}

HtmStatus htm_piece_list_arcs(HtmWorkspace *ws, const HtmPiece *piece)
{
    HTM_RESERVE(ws->ctx, ws->arcs, piece->edges.count);
    ws->arcs.count = piece->edges.count;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        const HtmEdge *edge = &piece->edges.items[i];
        ws->arcs.items[i] = htm_arc_of_edge(&piece->circles.items[edge->circle].cap, edge);
    }
    return HTM_OK;
}

static HtmVec edge_middle(const HtmPiece *piece, const HtmEdge *edge)
{
    return htm_circle_at(&piece->circles.items[edge->circle], 0.5 * (edge->from + edge->to));
}

HtmStatus htm_piece_list_points(HtmWorkspace *ws, const HtmPiece *piece)
{
    ws->points.count = 0;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        HTM_PUSH(ws->ctx, ws->points, piece->edges.items[i].start);
        HTM_PUSH(ws->ctx, ws->points, edge_middle(piece, &piece->edges.items[i]));
        HTM_PUSH(ws->ctx, ws->points, piece->edges.items[i].end);
    }
    return HTM_OK;
}

/* Whether anything is left when every cap is drawn in by the angle. */
static HtmStatus survives_shrinking(HtmWorkspace *ws, const HtmPiece *piece, double angle_rad,
                                    bool *survives)
{
    HtmPiece *core;
    HTM_TRY(htm_piece_solve(ws, NULL, 0, &core));
    for (int32_t i = 0; i < piece->circles.count; i++) {
        HtmCap cap = htm_cap_grown(&piece->circles.items[i].cap, -angle_rad);
        HTM_TRY(htm_piece_clip(ws, &core, &cap, 1));
    }
    *survives = core != NULL;
    htm_piece_release(ws, core);
    return HTM_OK;
}

HtmStatus htm_piece_area_sr(HtmWorkspace *ws, const HtmPiece *piece, double min_depth_rad,
                            double *area_sr)
{
    /* The caps alone hold the area to a range shorter than the sky, which settles the 4 pi. */
    double least = HTM_SKY_SR, most = HTM_SKY_SR;
    for (int32_t i = 0; i < piece->circles.count; i++) {
        double cap_area = htm_cap_area_sr(&piece->circles.items[i].cap);
        least -= HTM_SKY_SR - cap_area;
        most = cap_area < most ? cap_area : most;
    }
    *area_sr = most;
    if (piece->circles.count <= 1)
        return HTM_OK;

    HTM_TRY(htm_piece_list_arcs(ws, piece));
    double area = htm_arcs_area_mod_sky_sr(ws->arcs.items, ws->arcs.count);
    double middle = 0.5 * ((least > 0 ? least : 0) + most);
    area += HTM_SKY_SR * round((middle - area) / HTM_SKY_SR);
    *area_sr = area > most ? most : area > 0 ? area : 0;

    /* A low mean width is only a hint: a long sliver may have a tiny round patch beside it. */
    double perimeter = 0;
    for (int32_t i = 0; i < ws->arcs.count; i++)
        perimeter += ws->arcs.items[i].sweep_rad * ws->arcs.items[i].cap.sine;
    bool survives = true;
    if (area <= 2 * min_depth_rad * perimeter + FAR_CORNER_NOISE_SR)
        HTM_TRY(survives_shrinking(ws, piece, min_depth_rad, &survives));
    if (!survives)
        *area_sr = 0;
    return HTM_OK;
}

double htm_piece_extreme_chord2(const HtmPiece *piece, HtmVec point, double sign)
{
    if (htm_piece_contains(piece, htm_scale(point, sign)))
        return sign > 0 ? 0 : 4;
    double least = INFINITY; /* of sign times the squared chord */
    for (int32_t i = 0; i < piece->edges.count; i++) {
        const HtmEdge *edge = &piece->edges.items[i];
        HtmVec tried[3] = {edge->start, edge->end, edge->end};
        htm_edge_extreme(&piece->circles.items[edge->circle], edge, point, sign, &tried[2]);
        for (int k = 0; k < 3; k++) {
            double value = sign * htm_chord2(point, tried[k]);
            least = value < least ? value : least;
        }
    }
    return sign * least;
}

HtmBall htm_piece_ball(const HtmPiece *piece)
{
    HtmBall ball = {{0, 0, 1}, 2};
    for (int32_t i = 0; i < piece->circles.count; i++) {
        const HtmCap *cap = &piece->circles.items[i].cap;
        if (i == 0 || (!cap->is_complement && 2 * cap->versine < ball.chord * ball.chord))
            ball = htm_cap_ball(cap);
    }

    HtmBox box = htm_box_empty();
    for (int32_t i = 0; i < piece->edges.count && piece->circles.count > 1; i++) {
        const HtmEdge *edge = &piece->edges.items[i];
        htm_box_add(&box, edge->start);
        htm_box_add(&box, edge->end);
        if (edge->to - edge->from > 0.3)
            htm_box_add(&box, edge_middle(piece, edge));
    }
    HtmVec center;
    if (htm_box_direction(&box, &center)) {
        double chord = sqrt(htm_piece_extreme_chord2(piece, center, -1));
        if (chord < ball.chord)
            ball = (HtmBall){center, chord};
    }
    ball.chord += HTM_BALL_PAD;
    return ball;
}

static HtmVec farthest_of(const HtmVec *points, int32_t count, HtmVec from)
{
    HtmVec farthest = from;
    for (int32_t i = 0; i < count; i++)
        if (htm_chord2(points[i], from) > htm_chord2(farthest, from))
            farthest = points[i];
    return farthest;
}

#define MEDIAN_SAMPLE_COUNT 32

HtmCap htm_parting_cap(const HtmVec *points, int32_t count, bool is_by_median)
{
    HtmVec a = farthest_of(points, count, points[0]), b = farthest_of(points, count, a);
    HtmVec sum = htm_add(a, b);
    HtmVec middle = htm_dot(sum, sum) > 1e-12 ? htm_normalize(sum) : htm_perpendicular(a);
    HtmVec along = htm_cross(middle, htm_cross(htm_sub(b, a), middle));
    along = htm_dot(along, along) > 1e-200 ? htm_normalize(along) : htm_perpendicular(middle);
    if (!is_by_median || count < 2)
        return htm_cap_from_versine(along, 1, false);

    /* Among the great circles square to the one through a and b, take the median point's. */
    double angles[MEDIAN_SAMPLE_COUNT];
    int32_t samples = count < MEDIAN_SAMPLE_COUNT ? count : MEDIAN_SAMPLE_COUNT;
    for (int32_t i = 0; i < samples; i++) {
        HtmVec point = points[(int64_t)i * count / samples];
        double angle = atan2(htm_dot(point, along), htm_dot(point, middle));
        int32_t slot = i;
        for (; slot > 0 && angles[slot - 1] > angle; slot--)
            angles[slot] = angles[slot - 1];
        angles[slot] = angle;
    }
    double angle = 0.5 * (angles[samples / 2 - 1] + angles[samples / 2]);
    HtmVec normal = htm_sub(htm_scale(along, cos(angle)), htm_scale(middle, sin(angle)));
    return htm_cap_from_versine(htm_normalize(normal), 1, false);
}

HtmStatus htm_piece_halve(HtmWorkspace *ws, HtmPiece *piece, bool is_by_median, bool *did_halve,
                          HtmPiece **inside, HtmPiece **outside)
{
    *did_halve = false;
    if (piece->edges.count == 0)
        return HTM_OK;
    HTM_TRY(htm_piece_list_points(ws, piece));
    HtmCap cap = htm_parting_cap(ws->points.items, ws->points.count, is_by_median);
    *did_halve = htm_piece_sides(piece, &cap) == HTM_SIDES_BOTH;
    if (*did_halve) {
        HTM_TRY(htm_piece_split(ws, piece, &cap, inside, outside));
        htm_piece_release(ws, piece);
    }
    return HTM_OK;
}
