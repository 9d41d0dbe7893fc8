#include "cover/outline_index.h"

#include "cover/relation.h"
#include "region/derived/boundary.h"

/* At most a quarter of a circle. Its points are on the positive side of both `ends`. */
struct HtmOutlinePiece {
    HtmBall bound;
    HtmDisc circle;
    HtmVec ends[2];
    double end_pad;
};

static int piece_count_of(const HtmArc *arc)
{
    return 1 + (int)(arc->sweep_rad / (HTM_PI / 2));
}

static HtmOutlinePiece piece_of(const HtmArc *arc, int index, int count)
{
    HtmVec start = index == 0 ? arc->start : htm_arc_point(arc, (double)index / count);
    HtmVec end = index == count - 1 ? arc->end : htm_arc_point(arc, (index + 1.0) / count);
    HtmVec middle = htm_arc_point(arc, (index + 0.5) / count);
    HtmVec center = htm_cap_center(&arc->cap), axis = arc->cap.axis;
    double chord = sqrt(fmax(htm_chord2(middle, start), htm_chord2(middle, end)));
    return (HtmOutlinePiece){
        .bound = {middle, chord},
        .circle = htm_disc_of_cap(&arc->cap),
        .ends = {htm_cross(center, htm_sub(start, axis)), htm_cross(htm_sub(end, axis), center)},
        .end_pad = HTM_COVER_PAD_RAD * arc->cap.sine,
    };
}

HtmStatus htm_outline_index_build(HtmContext *ctx, const HtmRegion *region,
                                  HtmOutlineIndex *outline)
{
    HtmBoundary boundary;
    HTM_TRY(htm_region_outline_arcs(ctx, region, &boundary));
    int32_t count = 0;
    for (int32_t i = 0; i < boundary.arc_count; i++)
        count += piece_count_of(&boundary.arcs[i]);
    HTM_NEW(ctx, outline->pieces, count + 1);
    HtmOutlinePiece *piece = outline->pieces;
    for (int32_t i = 0; i < boundary.arc_count; i++) {
        HTM_TRY(htm_poll(ctx));
        int piece_count = piece_count_of(&boundary.arcs[i]);
        for (int index = 0; index < piece_count; index++)
            *piece++ = piece_of(&boundary.arcs[i], index, piece_count);
    }
    htm_boundary_free(ctx, &boundary);
    return htm_ball_tree_build(ctx, &outline->pieces->bound, sizeof *piece, count, &outline->tree);
}

void htm_outline_index_free(HtmContext *ctx, HtmOutlineIndex *outline)
{
    htm_free(ctx, outline->pieces);
    htm_free(ctx, outline->tree.nodes);
}

static bool is_past_end(const HtmOutlinePiece *piece, int end, const HtmVec *corners)
{
    HtmVec normal = piece->ends[end];
    double sides[3] = {htm_dot(normal, corners[0]), htm_dot(normal, corners[1]),
                       htm_dot(normal, corners[2])};
    return htm_largest(sides) < -piece->end_pad;
}

static bool piece_may_meet(const HtmOutlinePiece *piece, const HtmVec *corners, const double *edges)
{
    double distances[3];
    return htm_relate(&piece->circle, corners, edges, distances) == HTM_CROSSING &&
           !is_past_end(piece, 0, corners) && !is_past_end(piece, 1, corners);
}

bool htm_outline_index_may_meet(const HtmOutlineIndex *outline, const HtmVec *corners,
                                const double *edges)
{
    HtmBall around = htm_trixel_ball(corners);
    int32_t stack[HTM_TREE_MAX_DEPTH + 1] = {0};
    for (int depth = outline->tree.node_count > 0; depth > 0;) {
        int32_t index = stack[--depth];
        const HtmBallNode *node = &outline->tree.nodes[index];
        if (!htm_balls_may_meet(&node->ball, &around))
            continue;
        if (node->second_child != 0) {
            stack[depth++] = node->second_child;
            stack[depth++] = index + 1;
        } else if (piece_may_meet(&outline->pieces[node->item], corners, edges)) {
            return true;
        }
    }
    return false;
}
