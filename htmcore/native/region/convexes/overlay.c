/*
 * Overlay: the parts of a piece that lie under none of a list of convexes, or under at least n.
 * Difference, union, depth and containment are all made of this.
 *
 * Algorithm. A task is a part of the piece, the candidates not yet laid over it, and how many more
 * must cover it. A candidate that holds the part lowers that number, and one that misses it is
 * dropped. One that cuts it, with caps c1 ... cn, splits it into the part outside c1, that inside
 * c1 and outside c2, and so on, and the part inside them all. Each becomes a task with the
 * remaining candidates. A task ends when the number reaches 0, or too few candidates are left to
 * reach it.
 *
 * In a labelling run a convex that holds a part is noted instead of counted, so every part is kept.
 *
 * Invariants.
 *  - The parts that are settled or waiting are disjoint, and make up the piece but for slivers
 *    thinner than HTM_SNAP_RAD.
 *  - Every convex that is not among a task's candidates either misses its part, or holds it and
 *    has been counted.
 *  - Tasks are a stack, and so are their lists in `candidates`. A task shares the tail of its
 *    parent's list or appends its own, so taking a task frees all that lies past its `list_count`.
 *
 * Why it is correct. Each step divides a part along circles whose two sides are exact complements,
 * which keeps the first invariant, and drops a candidate only after a test on that very part, which
 * keeps the second. So a settled part has one depth throughout. Every step uses up a candidate or
 * halves the part, so the work ends.
 *
 * Cost. Taking n candidates in turn would test each against every fragment so far. Instead a part
 * with many is halved by a great circle that shares them out, as in a k-d tree. Where none does,
 * they are taken in random order and dealt out to the fragments, as in quicksort.
 */
#include "region/convexes/overlay.h"

#include "base/sort.h"
#include "region/convexes/measure.h"

/* With more candidates than this, a piece is halved, or its candidates are dealt out by part. */
#define FEW_CANDIDATES 32

static HtmStatus push_task(HtmOverlay *overlay, HtmOverlayTask task)
{
    task.list_count = overlay->candidates.count;
    if (task.piece != NULL)
        HTM_PUSH(overlay->ws->ctx, overlay->tasks, task);
    return HTM_OK;
}

/* Takes account of a convex that holds the task's whole part. */
static inline HtmStatus count_cover(HtmOverlay *overlay, HtmOverlayTask *task, int32_t convex)
{
    if (overlay->labels == NULL) {
        task->depth_needed--;
        return HTM_OK;
    }
    HTM_PUSH(overlay->ws->ctx, overlay->labels->links, (HtmLabelLink){convex, task->label});
    task->label = overlay->labels->links.count - 1;
    return HTM_OK;
}

/* Keeps or drops a part whose fate is known. */
static HtmStatus settle(HtmOverlay *overlay, const HtmOverlayTask *task)
{
    HtmPiece *piece = task->piece;
    bool is_kept = piece != NULL && (task->depth_needed == 0) == (overlay->min_depth > 0);
    if (is_kept && overlay->output != NULL) {
        HTM_TRY(htm_builder_add_piece(overlay->output, piece));
        HtmLabels *labels = overlay->labels;
        while (labels != NULL && labels->last_links.count < overlay->output->convexes.count)
            HTM_PUSH(overlay->ws->ctx, labels->last_links, task->label);
        return HTM_OK;
    }
    if (is_kept) {
        double area_sr;
        HTM_TRY(htm_piece_area_sr(overlay->ws, piece, HTM_BOUNDARY_SLACK_RAD, &area_sr));
        overlay->has_found |= area_sr > 0;
    }
    htm_piece_release(overlay->ws, piece);
    return HTM_OK;
}

/* INSIDE or OUTSIDE where single caps tell. Otherwise BOTH, with cutting_caps filled in. */
static HtmStatus compare(HtmOverlay *overlay, const HtmPiece *piece, const HtmConvex *convex,
                         HtmSides *result)
{
    overlay->cutting_caps.count = 0;
    for (int32_t i = convex->first_cap; i < convex->first_cap + convex->cap_count; i++) {
        HTM_TRY(htm_poll(overlay->ws->ctx));
        *result = htm_piece_sides(piece, &overlay->caps[i]);
        if (*result == HTM_SIDES_BOTH)
            HTM_PUSH(overlay->ws->ctx, overlay->cutting_caps, i);
        else if (*result != HTM_SIDES_INSIDE)
            return HTM_OK;
    }
    *result = overlay->cutting_caps.count > 0 ? HTM_SIDES_BOTH : HTM_SIDES_INSIDE;
    return HTM_OK;
}

/* Pushes a part with its own list: those of the task's candidates that may meet it. */
static HtmStatus push_filtered(HtmOverlay *overlay, HtmOverlayTask task, HtmPiece *part)
{
    if (part == NULL)
        return HTM_OK;
    HtmBall ball = htm_piece_ball(part);
    int32_t first = overlay->candidates.count;
    for (int32_t i = task.first; i < task.end && task.depth_needed > 0; i++) {
        int32_t candidate = overlay->candidates.items[i];
        if (!htm_balls_may_meet(&ball, &overlay->convexes[candidate].bound))
            continue;
        HtmSides sides;
        HTM_TRY(compare(overlay, part, &overlay->convexes[candidate], &sides));
        if (sides == HTM_SIDES_BOTH)
            HTM_PUSH(overlay->ws->ctx, overlay->candidates, candidate);
        if (sides == HTM_SIDES_INSIDE)
            HTM_TRY(count_cover(overlay, &task, candidate));
    }
    return push_task(overlay, (HtmOverlayTask){part, first, overlay->candidates.count, 0,
                                               task.depth_needed, task.label, true});
}

/* Replaces the task by one for each side of the cap, if the cap cuts its piece. */
static HtmStatus halve(HtmOverlay *overlay, const HtmOverlayTask *task, const HtmCap *cap,
                       bool *did_halve)
{
    *did_halve = htm_piece_sides(task->piece, cap) == HTM_SIDES_BOTH;
    if (!*did_halve)
        return HTM_OK;
    HtmPiece *inside, *outside;
    HTM_TRY(htm_piece_split(overlay->ws, task->piece, cap, &inside, &outside));
    htm_piece_release(overlay->ws, task->piece);
    HTM_TRY(push_filtered(overlay, *task, inside));
    return push_filtered(overlay, *task, outside);
}

/* Halves a piece that many small convexes are spread over, if a great circle shares them out. */
static HtmStatus halve_by_candidates(HtmOverlay *overlay, const HtmOverlayTask *task,
                                     bool *did_halve)
{
    HtmVec centers[FEW_CANDIDATES];
    const int32_t *candidates = overlay->candidates.items + task->first;
    int32_t count = task->end - task->first, on_side[2] = {0, 0};
    for (int32_t i = 0; i < FEW_CANDIDATES; i++)
        centers[i] =
            overlay->convexes[candidates[(int64_t)i * count / FEW_CANDIDATES]].bound.center;
    HtmCap cap = htm_parting_cap(centers, FEW_CANDIDATES, true);
    for (int32_t i = 0; i < count; i++) {
        const HtmBall *bound = &overlay->convexes[candidates[i]].bound;
        double height = htm_dot(cap.axis, bound->center);
        on_side[0] += height > -bound->chord;
        on_side[1] += height < bound->chord;
    }
    *did_halve = false;
    bool is_shared_out = on_side[0] < 0.8 * count && on_side[1] < 0.8 * count;
    return is_shared_out ? halve(overlay, task, &cap, did_halve) : HTM_OK;
}

/*
 * A few candidates go deepest overlap first, which leaves the fewest fragments. Many go in random
 * order, so that each cut deals them out evenly, as in quicksort.
 */
static HtmStatus order_candidates(HtmOverlay *overlay, const HtmOverlayTask *task, HtmVec center)
{
    int32_t *candidates = overlay->candidates.items + task->first, count = task->end - task->first;
    if (count > FEW_CANDIDATES) {
        for (int32_t i = count - 1; i > 0; i--) {
            int32_t other = htm_random_index(&overlay->seed, i + 1), swapped = candidates[other];
            candidates[other] = candidates[i];
            candidates[i] = swapped;
        }
        return HTM_OK;
    }
    HtmKeyed order[FEW_CANDIDATES];
    for (int32_t i = 0; i < count; i++) {
        const HtmBall *bound = &overlay->convexes[candidates[i]].bound;
        double gap = sqrt(htm_chord2(center, bound->center)) - bound->chord;
        order[i] = (HtmKeyed){htm_double_key(gap), candidates[i]};
    }
    HTM_TRY(htm_sort_keyed(overlay->ws->ctx, order, count));
    for (int32_t i = 0; i < count; i++)
        candidates[i] = order[i].item;
    return HTM_OK;
}

static void release_parts(HtmOverlay *overlay)
{
    while (overlay->parts.count > 0)
        htm_piece_release(overlay->ws, overlay->parts.items[--overlay->parts.count]);
}

/*
 * Peels off the part outside each cutting cap in turn, into overlay->parts, and leaves the part
 * inside them all. If that is empty there are no parts. Caps that cut nothing leave the list.
 */
static HtmStatus peel(HtmOverlay *overlay, const HtmPiece *piece, HtmPiece **common)
{
    HtmWorkspace *ws = overlay->ws;
    HtmIndexList *cutting = &overlay->cutting_caps;
    int32_t used = 0;
    *common = NULL;
    for (int32_t i = 0; i < cutting->count; i++) {
        const HtmCap *cap = &overlay->caps[cutting->items[i]];
        HtmSides sides = htm_piece_sides(piece, cap);
        if (sides == HTM_SIDES_INSIDE)
            continue;
        HtmPiece *inside = NULL, *outside = NULL;
        if (sides == HTM_SIDES_BOTH)
            HTM_TRY(htm_piece_split(ws, piece, cap, &inside, &outside));
        if (outside != NULL)
            HTM_PUSH(ws->ctx, overlay->parts, outside);
        htm_piece_release(ws, *common);
        piece = *common = inside;
        if (inside == NULL) {
            release_parts(overlay);
            return HTM_OK;
        }
        cutting->items[used++] = cutting->items[i];
    }
    cutting->count = used;
    return HTM_OK;
}

/* Drops the cutting caps that the common part has shed, and says whether there were any. */
static bool drop_shed_caps(HtmOverlay *overlay, const HtmPiece *common)
{
    HtmIndexList *cutting = &overlay->cutting_caps;
    int32_t kept = 0, count = cutting->count;
    for (int32_t i = 0; i < count; i++) {
        bool is_held = false;
        for (int32_t k = 0; k < common->circles.count && !is_held; k++)
            is_held = htm_circles_match(&overlay->caps[cutting->items[i]],
                                        &common->circles.items[k].cap) > 0;
        if (is_held)
            cutting->items[kept++] = cutting->items[i];
    }
    if (kept > 0)
        cutting->count = kept;
    return cutting->count < count;
}

/* Cuts the task's piece by the cutting caps, and replaces the task unless the convex misses it. */
static HtmStatus cut_by_convex(HtmOverlay *overlay, const HtmOverlayTask *task, int32_t convex,
                               bool *did_cut)
{
    HtmWorkspace *ws = overlay->ws;
    HtmPiece *common = NULL, *outside = NULL;
    if (overlay->cutting_caps.count == 1 && overlay->min_depth == 0 && overlay->labels == NULL) {
        HtmCap other_side = htm_cap_complement(overlay->caps[overlay->cutting_caps.items[0]]);
        HTM_TRY(htm_piece_split(ws, task->piece, &other_side, &outside, NULL));
        HTM_PUSH(ws->ctx, overlay->parts, outside);
        *did_cut = true;
    } else {
        HTM_TRY(peel(overlay, task->piece, &common));
        /* A cap that does not bound the common part would only make more fragments. */
        if (common != NULL && drop_shed_caps(overlay, common)) {
            release_parts(overlay);
            htm_piece_release(ws, common);
            HTM_TRY(peel(overlay, task->piece, &common));
        }
        *did_cut = common != NULL;
    }
    if (!*did_cut)
        return HTM_OK;
    htm_piece_release(ws, task->piece);

    HtmOverlayTask rest = *task;
    bool is_branching =
        overlay->parts.count + (task->depth_needed > 1 || overlay->labels != NULL) > 1;
    bool deals_out = is_branching && rest.end - rest.first > FEW_CANDIDATES;
    HTM_PUSH(ws->ctx, overlay->parts, common);
    for (int32_t i = 0; i < overlay->parts.count; i++) {
        rest.piece = overlay->parts.items[i];
        if (i == overlay->parts.count - 1)
            HTM_TRY(count_cover(overlay, &rest, convex));
        if (rest.depth_needed == 0)
            HTM_TRY(settle(overlay, &rest));
        else
            HTM_TRY(deals_out ? push_filtered(overlay, rest, rest.piece)
                              : push_task(overlay, rest));
    }
    overlay->parts.count = 0;
    return HTM_OK;
}

static HtmStatus run_task(HtmOverlay *overlay, HtmOverlayTask task)
{
    HtmWorkspace *ws = overlay->ws;
    HTM_TRY(htm_piece_tidy(ws, &task.piece));
    if (task.piece == NULL || task.depth_needed == 0 || task.end - task.first < task.depth_needed)
        return settle(overlay, &task);

    bool is_replaced = false;
    if (task.piece->edges.count > HTM_PIECE_MAX_CAPS && !task.is_fresh) {
        HTM_TRY(htm_piece_list_points(ws, task.piece));
        HtmCap cap = htm_parting_cap(ws->points.items, ws->points.count, true);
        HTM_TRY(halve(overlay, &task, &cap, &is_replaced));
    } else if (task.is_fresh && task.end - task.first > FEW_CANDIDATES) {
        HTM_TRY(halve_by_candidates(overlay, &task, &is_replaced));
    }
    if (is_replaced)
        return HTM_OK;

    HtmBall ball = htm_piece_ball(task.piece);
    if (task.is_fresh)
        HTM_TRY(order_candidates(overlay, &task, ball.center));
    task.is_fresh = false;
    while (!is_replaced && task.depth_needed > 0 && task.end - task.first >= task.depth_needed) {
        int32_t candidate = overlay->candidates.items[task.first++];
        const HtmConvex *convex = &overlay->convexes[candidate];
        if (!htm_balls_may_meet(&ball, &convex->bound))
            continue;
        HtmSides sides;
        HTM_TRY(compare(overlay, task.piece, convex, &sides));
        if (sides == HTM_SIDES_NONE) {
            htm_piece_release(ws, task.piece);
            return HTM_OK;
        }
        if (sides == HTM_SIDES_INSIDE)
            HTM_TRY(count_cover(overlay, &task, candidate));
        if (sides == HTM_SIDES_BOTH)
            HTM_TRY(cut_by_convex(overlay, &task, candidate, &is_replaced));
    }
    return is_replaced ? HTM_OK : settle(overlay, &task);
}

HtmStatus htm_overlay_run(HtmOverlay *overlay, HtmPiece *piece)
{
    int32_t depth_needed = overlay->min_depth > 0 ? overlay->min_depth : 1;
    HTM_TRY(push_task(
        overlay, (HtmOverlayTask){piece, 0, overlay->candidates.count, 0, depth_needed, -1, true}));
    while (overlay->tasks.count > 0) {
        HtmOverlayTask task = overlay->tasks.items[--overlay->tasks.count];
        overlay->candidates.count = task.list_count;
        HTM_TRY(htm_poll(overlay->ws->ctx));
        if (overlay->has_found)
            htm_piece_release(overlay->ws, task.piece);
        else
            HTM_TRY(run_task(overlay, task));
    }
    overlay->candidates.count = 0;
    return HTM_OK;
}

void htm_overlay_free(HtmOverlay *overlay)
{
    HtmContext *ctx = overlay->ws->ctx;
    htm_free(ctx, overlay->candidates.items);
    htm_free(ctx, overlay->tasks.items);
    htm_free(ctx, overlay->parts.items);
    htm_free(ctx, overlay->cutting_caps.items);
}

HtmStatus htm_overlay_intersect_caps(HtmBuilder *builder, const HtmCap *caps, int32_t count)
{
    if (count <= HTM_PIECE_MAX_CAPS)
        return htm_builder_add_caps(builder, caps, count);

    /* The intersection is the sky less the other side of each cap. */
    HtmContext *ctx = builder->ws->ctx;
    HtmRegion *outsides;
    HTM_TRY(htm_region_allocate(ctx, count, count, &outsides));
    HtmOverlay overlay = htm_overlay_of(builder->ws, outsides, builder);
    for (int32_t i = 0; i < count; i++) {
        outsides->caps[i] = htm_cap_complement(caps[i]);
        outsides->convexes[i] = (HtmConvex){htm_cap_ball(&outsides->caps[i]), 0, i, 1};
        HTM_PUSH(ctx, overlay.candidates, i);
    }
    HtmPiece *sky;
    HTM_TRY(htm_piece_solve(builder->ws, NULL, 0, &sky));
    HTM_TRY(htm_overlay_run(&overlay, sky));
    htm_overlay_free(&overlay);
    htm_region_free(ctx, outsides);
    return HTM_OK;
}
