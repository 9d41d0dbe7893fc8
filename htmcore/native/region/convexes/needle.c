#include "region/convexes/needle.h"

#include "region/convexes/measure.h"

/* The cosine between the inward normals at a corner of 14 degrees. */
#define SHARP_COSINE (-0.97)

bool htm_caps_are_opposed(const HtmCap *a, const HtmCap *b)
{
    double cosine = htm_dot(a->axis, b->axis) * (a->is_complement == b->is_complement ? 1 : -1);
    return cosine < SHARP_COSINE && htm_cap_is_great(a) && htm_cap_is_great(b);
}

static bool find_tip(const HtmPiece *piece, HtmVec *tip)
{
    for (int32_t i = 0; i < 2 * piece->edges.count; i++) {
        const HtmEdge *edge = &piece->edges.items[i / 2];
        int32_t other = i % 2 ? edge->end_circle : edge->start_circle;
        *tip = i % 2 ? edge->end : edge->start;
        if (other != HTM_SEAM && htm_caps_are_opposed(&piece->circles.items[edge->circle].cap,
                                                      &piece->circles.items[other].cap))
            return true;
    }
    return false;
}

static HtmBall ball_about(const HtmPiece *piece, HtmVec direction)
{
    HtmVec center = htm_normalize(direction);
    return (HtmBall){center, sqrt(htm_piece_extreme_chord2(piece, center, -1))};
}

HtmBall htm_needle_ball(const HtmPiece *piece)
{
    HtmBall usual = htm_piece_ball(piece);
    HtmVec tip;
    if (usual.chord > 1.4 || !find_tip(piece, &tip))
        return usual;
    HtmVec far = tip;
    for (int32_t i = 0; i < 2 * piece->edges.count; i++) {
        HtmVec corner = i % 2 ? piece->edges.items[i / 2].end : piece->edges.items[i / 2].start;
        far = htm_chord2(corner, tip) > htm_chord2(far, tip) ? corner : far;
    }
    HtmBall ball = ball_about(piece, htm_add(tip, far));
    double beyond_tip = ball.chord - sqrt(htm_chord2(ball.center, tip));
    if (beyond_tip > HTM_SNAP_RAD && htm_chord2(far, tip) > 0) {
        HtmVec away = htm_scale(htm_normalize(htm_sub(far, tip)), beyond_tip);
        ball = ball_about(piece, htm_add(ball.center, away));
    }
    ball.chord += HTM_BALL_PAD;
    return ball.chord < 1.1 * usual.chord ? ball : usual;
}

bool htm_needle_outruns(const HtmPiece *united, const HtmPiece *part, const HtmBall *other_part)
{
    HtmVec corner;
    if (!find_tip(united, &corner))
        return false;
    HtmBall ball = htm_needle_ball(part);
    for (int32_t i = 0; i < 2 * united->edges.count; i++) {
        corner = i % 2 ? united->edges.items[i / 2].end : united->edges.items[i / 2].start;
        if (!htm_ball_contains(&ball, corner) && !htm_ball_contains(other_part, corner))
            return true;
    }
    return false;
}

/*
 * Lists a cap that ends the lune of two walls at its vertex nearest to one tip, among those where
 * the lune has no width.
 */
static HtmStatus list_stop(HtmWorkspace *ws, HtmVec wall, HtmVec other, const HtmVec *vertices,
                           int32_t count)
{
    HtmVec widening = htm_add(wall, other), toward_tip = htm_cross(widening, wall);
    HtmVec inward = htm_cross(wall, toward_tip);
    const HtmVec *outermost = NULL;
    double least = INFINITY;
    for (int32_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ws->ctx));
        if (fabs(htm_dot(wall, vertices[i])) <= 2 * HTM_SNAP_RAD &&
            fabs(htm_dot(other, vertices[i])) <= 2 * HTM_SNAP_RAD &&
            htm_dot(toward_tip, vertices[i]) > 0 && htm_dot(inward, vertices[i]) < least) {
            least = htm_dot(inward, vertices[i]);
            outermost = &vertices[i];
        }
    }
    if (outermost != NULL && least > HTM_BOUNDARY_SLACK_RAD * htm_length(inward))
        HTM_PUSH(ws->ctx, ws->points, htm_normalize(htm_cross(wall, *outermost)));
    return HTM_OK;
}

HtmStatus htm_needle_trim(HtmWorkspace *ws, HtmPiece **piece, const HtmVec *vertices, int32_t count)
{
    const HtmCircle *circles = (*piece)->circles.items;
    ws->points.count = 0;
    /* The two orders of a pair give its two tips. */
    for (int32_t i = 0; i < (*piece)->circles.count; i++)
        for (int32_t k = 0; k < (*piece)->circles.count; k++)
            if (htm_caps_are_opposed(&circles[i].cap, &circles[k].cap))
                HTM_TRY(list_stop(ws, htm_cap_center(&circles[i].cap),
                                  htm_cap_center(&circles[k].cap), vertices, count));
    for (int32_t i = 0; i < ws->points.count; i++) {
        HtmCap stop = htm_cap_from_versine(ws->points.items[i], 1, false);
        HTM_TRY(htm_piece_clip(ws, piece, &stop, 1));
    }
    return HTM_OK;
}
