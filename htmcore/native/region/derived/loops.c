#include "region/derived/loops.h"

#include "base/sort.h"
#include "region/primitives/enclose.h"

/* The arcs, in the order of their starts along one direction in space. */
typedef struct Starts {
    const HtmArc *arcs;
    HtmKeyed *order;
    int32_t count;
    bool *is_taken;
} Starts;

static double height_of(HtmVec point)
{
    return htm_dot(point, HTM_SKEW);
}

/* Where loops touch at a corner, the sharpest left turn keeps to one patch. */
static double turn_rad(const HtmArc *from, const HtmArc *to)
{
    HtmVec before = htm_arc_heading(from, from->end), after = htm_arc_heading(to, to->start);
    double turn = atan2(htm_dot(htm_cross(before, after), from->end), htm_dot(before, after));
    /* Turning back is a left turn at a cusp of the inside, where the two curve apart. */
    if (fabs(turn) > HTM_PI - 1e-7) {
        double bend =
            htm_cap_offset(&from->cap) / from->cap.sine + htm_cap_offset(&to->cap) / to->cap.sine;
        return bend <= 0 ? HTM_PI : -HTM_PI;
    }
    return turn;
}

/* The free arc that starts nearest to where this one ends. */
static int32_t find_successor(const Starts *starts, const HtmArc *arc)
{
    double height = height_of(arc->end), nearest = INFINITY;
    int32_t low = 0, best = -1;
    for (int32_t high = starts->count; low < high;) {
        int32_t middle = (low + high) / 2;
        if (starts->order[middle].key < htm_double_key(height))
            low = middle + 1;
        else
            high = middle;
    }
    for (int32_t next[2] = {low, low - 1}, side = 0, sides_done = 0; sides_done < 2; side ^= 1) {
        int32_t rank = next[side];
        const HtmArc *other =
            rank >= 0 && rank < starts->count ? &starts->arcs[starts->order[rank].item] : NULL;
        if (other == NULL || fabs(height_of(other->start) - height) > nearest + HTM_JOIN_RAD) {
            sides_done++;
            continue;
        }
        sides_done = 0;
        next[side] += side == 0 ? 1 : -1;
        int32_t index = starts->order[rank].item;
        double gap = sqrt(htm_chord2(arc->end, other->start));
        if (starts->is_taken[index] || gap > nearest + HTM_JOIN_RAD)
            continue;
        if (gap < nearest - HTM_JOIN_RAD ||
            turn_rad(arc, other) > turn_rad(arc, &starts->arcs[best]))
            best = index;
        nearest = fmin(nearest, gap);
    }
    return best;
}

static bool continues(const HtmArc *arc, const HtmArc *next)
{
    return htm_circles_match(&arc->cap, &next->cap) > 0 &&
           arc->sweep_rad + next->sweep_rad < 2 * HTM_PI + 1e-3;
}

/* The smaller side of a loop. */
typedef struct Side {
    const HtmArc *arcs;
    int32_t count;
    double left_area_sr;
} Side;

static bool side_holds(const void *shape, HtmVec point)
{
    const Side *side = shape;
    double fan = htm_arcs_fan_area_sr(side->arcs, side->count, htm_negate(point), 256);
    bool is_on_left = fan < side->left_area_sr - 2 * HTM_PI;
    return is_on_left == (side->left_area_sr <= 2 * HTM_PI);
}

/* Makes a loop of the arcs from `first` on, unless they enclose nothing. */
static HtmStatus close_loop(HtmContext *ctx, HtmLoopList *list, int32_t first, int32_t convex)
{
    HtmArc *arcs = list->arcs.items + first;
    int32_t count = list->arcs.count - first;
    if (count > 1 && continues(&arcs[count - 1], &arcs[0])) {
        arcs[0].start = arcs[--count].start;
        arcs[0].sweep_rad += arcs[count].sweep_rad;
    }
    HtmLoop loop = {convex, first, count, 0, arcs[0].cap};
    if (count == 1 && arcs[0].sweep_rad > HTM_PI) {
        arcs[0].end = arcs[0].start;
        arcs[0].sweep_rad = 2 * HTM_PI;
        bool is_hole = loop.bound.is_complement && !htm_cap_is_great(&loop.bound);
        loop.bound.is_complement ^= is_hole;
        loop.area_sr = htm_cap_area_sr(&loop.bound) * (is_hole ? -1 : 1);
    } else {
        loop.area_sr = remainder(htm_arcs_area_mod_sky_sr(arcs, count), HTM_SKY_SR);
        double length = 0;
        for (int32_t i = 0; i < count; i++)
            length += arcs[i].sweep_rad * arcs[i].cap.sine;
        if (fabs(loop.area_sr) <= 0.25 * HTM_SNAP_RAD * length) {
            list->arcs.count = first;
            return HTM_OK;
        }
        Side side = {arcs, count, loop.area_sr + (loop.area_sr < 0 ? HTM_SKY_SR : 0)};
        HtmEnclosed boundary = {.arcs = arcs, .count = count};
        HTM_TRY(htm_enclose_shape(ctx, &boundary, side_holds, &side, &loop.bound));
    }
    list->arcs.count = first + count;
    HTM_PUSH(ctx, list->loops, loop);
    return HTM_OK;
}

HtmStatus htm_chain_loops(HtmContext *ctx, const HtmArc *arcs, int32_t count, int32_t convex,
                          HtmLoopList *list)
{
    Starts starts = {.arcs = arcs};
    int32_t *successor;
    HTM_NEW(ctx, starts.order, count);
    HTM_NEW(ctx, starts.is_taken, count);
    HTM_NEW(ctx, successor, count);
    for (int32_t i = 0; i < count; i++) {
        starts.is_taken[i] = false;
        successor[i] = -1;
        if (!htm_arc_is_negligible(&arcs[i]))
            starts.order[starts.count++] = (HtmKeyed){htm_double_key(height_of(arcs[i].start)), i};
    }
    HTM_TRY(htm_sort_keyed(ctx, starts.order, starts.count));

    /* Every arc gets one successor and is one's successor, so following them always closes. */
    for (int32_t rank = 0; rank < starts.count; rank++) {
        HTM_TRY(htm_poll(ctx));
        int32_t index = starts.order[rank].item;
        successor[index] = find_successor(&starts, &arcs[index]);
        starts.is_taken[successor[index]] = true;
    }
    for (int32_t i = 0; i < count; i++) {
        int32_t first = list->arcs.count;
        for (int32_t index = i, next; (next = successor[index]) >= 0; index = next) {
            successor[index] = -1;
            HtmArc *last =
                list->arcs.count > first ? &list->arcs.items[list->arcs.count - 1] : NULL;
            if (last != NULL && continues(last, &arcs[index])) {
                last->end = arcs[index].end;
                last->sweep_rad += arcs[index].sweep_rad;
            } else {
                HTM_PUSH(ctx, list->arcs, arcs[index]);
            }
        }
        if (list->arcs.count > first)
            HTM_TRY(close_loop(ctx, list, first, convex));
    }
    htm_free(ctx, successor);
    htm_free(ctx, starts.is_taken);
    htm_free(ctx, starts.order);
    return HTM_OK;
}
