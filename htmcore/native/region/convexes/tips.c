/*
 * Rounding the edges of a corner of angle t slides their crossing by about 1e-16 / t, which can
 * leave a user's vertex well beyond it. The caps' slack still holds the vertex, so a polygon only
 * has to let its convex's ball out that far. But an operation works out new balls from the caps,
 * which know nothing of the vertex. So afterwards each operand's tips are looked up in the result,
 * and a convex that ends at the same corner has its ball let out again.
 */
#include "region/convexes/tips.h"

#include "region/convexes/measure.h"
#include "region/convexes/needle.h"

typedef struct Tip {
    HtmVec point;
    double slide_rad; /* from the crossing */
} Tip;

typedef struct TipList {
    HTM_LIST(Tip) tips;
    double min_slide_rad;
} TipList;

/* How far a line can be followed from a point within the ball. */
static double distance_to_leave(const HtmBall *ball, HtmVec point, HtmVec heading)
{
    HtmVec offset = htm_sub(point, ball->center);
    double ahead = htm_dot(offset, heading), radius = htm_length(offset);
    double room = (ball->chord - radius) * (ball->chord + radius);
    double root = sqrt(ahead * ahead + room);
    return ahead > 0 ? room / (root + ahead) : root - ahead;
}

/* The two orders of a pair of walls give its two crossings. */
static HtmStatus add_tip(HtmContext *ctx, const HtmRegion *region, int32_t convex, HtmVec wall,
                         HtmVec other, TipList *list)
{
    const HtmBall *ball = &region->convexes[convex].bound;
    HtmVec widening = htm_add(wall, other), crossing = htm_cross(widening, wall);
    double angle_rad = htm_length(crossing);
    if (angle_rad < HTM_SNAP_RAD)
        return HTM_OK;
    crossing = htm_scale(crossing, 1 / angle_rad);
    if (!htm_ball_contains(ball, crossing))
        return HTM_OK;
    HtmVec outward = htm_negate(htm_normalize(widening));
    /* The point test gives up where the walls have overlapped by half the snap. */
    double slide_rad = fmin(distance_to_leave(ball, crossing, outward),
                            0.3 * HTM_SNAP_RAD / angle_rad + HTM_BOUNDARY_SLACK_RAD);
    if (!(slide_rad > list->min_slide_rad))
        return HTM_OK;
    HtmVec point = htm_normalize(
        htm_add(crossing, htm_scale(outward, slide_rad - 0.5 * HTM_BOUNDARY_SLACK_RAD)));
    if (htm_convex_caps_nearly_hold(region, convex, point))
        HTM_PUSH(ctx, list->tips, (Tip){point, slide_rad});
    return HTM_OK;
}

static HtmStatus list_tips(HtmContext *ctx, const HtmRegion *region, TipList *list)
{
    for (int32_t convex = 0; convex < region->convex_count; convex++) {
        int32_t count = region->convexes[convex].cap_count;
        const HtmCap *caps = region->caps + region->convexes[convex].first_cap;
        for (int32_t i = 1; i < count && count <= 2 * HTM_PIECE_MAX_CAPS; i++) {
            HTM_TRY(htm_poll(ctx));
            for (int32_t k = 0; k < i && htm_cap_is_great(&caps[i]); k++) {
                if (!htm_caps_are_opposed(&caps[i], &caps[k]))
                    continue;
                HtmVec wall = htm_cap_center(&caps[i]), other = htm_cap_center(&caps[k]);
                HTM_TRY(add_tip(ctx, region, convex, wall, other, list));
                HTM_TRY(add_tip(ctx, region, convex, other, wall, list));
            }
        }
    }
    return HTM_OK;
}

HtmStatus htm_region_list_tips(HtmContext *ctx, const HtmRegion *region, HtmVecList *points)
{
    TipList list = {.min_slide_rad = HTM_BOUNDARY_SLACK_RAD};
    HTM_TRY(list_tips(ctx, region, &list));
    for (int32_t i = 0; i < list.tips.count; i++)
        HTM_PUSH(ctx, *points, list.tips.items[i].point);
    htm_free(ctx, list.tips.items);
    return HTM_OK;
}

/* Says whether a convex under the node has had its ball let out. */
static bool let_out(HtmRegion *region, int32_t index, const Tip *tip)
{
    const HtmBallNode *node = &region->tree.nodes[index];
    if (!htm_balls_may_meet(&node->ball, &(HtmBall){tip->point, tip->slide_rad}))
        return false;
    if (node->second_child != 0)
        return let_out(region, index + 1, tip) || let_out(region, node->second_child, tip);
    if (!htm_convex_caps_nearly_hold(region, node->item, tip->point))
        return false;
    HtmBall *ball = &region->convexes[node->item].bound;
    double reach = sqrt(htm_chord2(ball->center, tip->point)) + 0.5 * HTM_BOUNDARY_SLACK_RAD;
    ball->chord = fmax(ball->chord, fmin(reach, 2));
    return true;
}

HtmStatus htm_region_keep_tips(HtmContext *ctx, HtmRegion *result, const HtmRegion *const *operands,
                               int32_t operand_count)
{
    /* Any ball round the crossing holds a tip that is within its pad. */
    TipList list = {.min_slide_rad = 1.1 * HTM_BALL_PAD};
    for (int32_t i = 0; i < operand_count && result->convex_count > 0; i++)
        HTM_TRY(list_tips(ctx, operands[i], &list));
    bool has_changed = false;
    for (int32_t i = 0; i < list.tips.count; i++) {
        HTM_TRY(htm_poll(ctx));
        if (!htm_region_contains(result, list.tips.items[i].point))
            has_changed |= let_out(result, 0, &list.tips.items[i]);
    }
    htm_free(ctx, list.tips.items);
    return has_changed ? htm_region_index(ctx, result, result->is_simplified) : HTM_OK;
}
