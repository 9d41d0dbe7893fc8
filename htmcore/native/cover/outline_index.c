#include "cover/outline_index.h"

#include "cover/relation.h"
#include "region/derived/boundary.h"

/* At most a quarter of a circle. Its points are on the positive side of both `ends`. */
struct HtmRimPiece {
    HtmBall bound;
    HtmDisc circle;
    HtmVec ends[2];
    double end_pad;
};

static int piece_count_of(const HtmArc *arc)
{
    return 1 + (int)(arc->sweep_rad / (HTM_PI / 2));
}

static HtmRimPiece piece_of(const HtmArc *arc, int index, int count)
{
    HtmVec start = index == 0 ? arc->start : htm_arc_point(arc, (double)index / count);
    HtmVec end = index == count - 1 ? arc->end : htm_arc_point(arc, (index + 1.0) / count);
    HtmVec middle = htm_arc_point(arc, (index + 0.5) / count);
    HtmVec center = htm_cap_center(&arc->cap), axis = arc->cap.axis;
    double chord = sqrt(fmax(htm_chord2(middle, start), htm_chord2(middle, end)));
    return (HtmRimPiece){
        .bound = {middle, chord},
        .circle = htm_disc_of_cap(&arc->cap),
        .ends = {htm_cross(center, htm_sub(start, axis)), htm_cross(htm_sub(end, axis), center)},
        .end_pad = HTM_COVER_PAD_RAD * arc->cap.sine,
    };
}

HtmStatus htm_rim_build(HtmContext *ctx, const HtmRegion *region, HtmRim *rim)
{
    HtmBoundary outline;
    HTM_TRY(htm_region_outline_arcs(ctx, region, &outline));
    int32_t count = 0;
    for (int32_t i = 0; i < outline.arc_count; i++)
        count += piece_count_of(&outline.arcs[i]);
    HTM_NEW(ctx, rim->pieces, count + 1);
    HtmRimPiece *piece = rim->pieces;
    for (int32_t i = 0; i < outline.arc_count; i++) {
        HTM_TRY(htm_poll(ctx));
        int piece_count = piece_count_of(&outline.arcs[i]);
        for (int index = 0; index < piece_count; index++)
            *piece++ = piece_of(&outline.arcs[i], index, piece_count);
    }
    htm_boundary_free(ctx, &outline);
    return htm_ball_tree_build(ctx, &rim->pieces->bound, sizeof *piece, count, &rim->tree);
}

void htm_rim_free(HtmContext *ctx, HtmRim *rim)
{
    htm_free(ctx, rim->pieces);
    htm_free(ctx, rim->tree.nodes);
}

static bool is_past_end(const HtmRimPiece *piece, int end, const HtmVec *corners)
{
    HtmVec normal = piece->ends[end];
    double sides[3] = {htm_dot(normal, corners[0]), htm_dot(normal, corners[1]),
                       htm_dot(normal, corners[2])};
    return htm_largest(sides) < -piece->end_pad;
}

static bool piece_may_meet(const HtmRimPiece *piece, const HtmVec *corners, const double *edges)
{
    double distances[3];
    return htm_relate(&piece->circle, corners, edges, distances) == HTM_CROSSING &&
           !is_past_end(piece, 0, corners) && !is_past_end(piece, 1, corners);
}

bool htm_rim_may_meet(const HtmRim *rim, const HtmVec *corners, const double *edges)
{
    HtmBall around = htm_trixel_ball(corners);
    int32_t stack[HTM_TREE_MAX_DEPTH + 1] = {0};
    for (int depth = rim->tree.node_count > 0; depth > 0;) {
        int32_t index = stack[--depth];
        const HtmBallNode *node = &rim->tree.nodes[index];
        if (!htm_balls_may_meet(&node->ball, &around))
            continue;
        if (node->second_child != 0) {
            stack[depth++] = node->second_child;
            stack[depth++] = index + 1;
        } else if (piece_may_meet(&rim->pieces[node->item], corners, edges)) {
            return true;
        }
    }
    return false;
}
