/*
 * Stitching. Two convexes on opposite sides of one circle are a single convex when each lies within
 * all the other's remaining caps. They then share that circle's edges from corner to corner, so a
 * hash of those corners finds the pairs.
 */
#include "region/convexes/stitch.h"

#include "base/sort.h"
#include "region/convexes/needle.h"

/* One side of a convex, waiting for its neighbour. Key 0 marks a free slot. */
typedef struct Joint {
    uint32_t key;
    int32_t convex;
} Joint;

typedef struct Stitcher {
    HtmBuilder *builder;
    const HtmBallTree *changed;
    Joint *joints;
    uint32_t slot_mask;
    uint32_t used_slots;
} Stitcher;

/* A convex that has become part of another. */
static const double MERGED_AREA = -1;

/* Rounding can put a shared corner in two cells, which only costs a stitch. */
static uint64_t hash_cell(uint64_t hash, double value, double cells_per_unit)
{
    return htm_mix(hash + (uint64_t)(int64_t)((value + 1024.3183) * cells_per_unit));
}

/* Hashes the circle and corners of the edges from *next on that share a circle, and skips them. */
static uint32_t next_joint_key(const HtmPiece *piece, int32_t *next)
{
    int32_t circle = piece->edges.items[*next].circle;
    HtmVec corners = {0, 0, 0};
    for (; *next < piece->edges.count && piece->edges.items[*next].circle == circle; ++*next) {
        const HtmEdge *edge = &piece->edges.items[*next];
        if (edge->start_circle != HTM_SEAM)
            corners = htm_add(corners, edge->start);
        if (edge->end_circle != HTM_SEAM)
            corners = htm_add(corners, edge->end);
    }
    const HtmCap *cap = &piece->circles.items[circle].cap;
    uint64_t hash = hash_cell(0, fabs(htm_dot(cap->axis, HTM_SKEW)) + cap->sine, 1e6);
    hash = hash_cell(hash_cell(hash_cell(hash, corners.x, 1e10), corners.y, 1e10), corners.z, 1e10);
    return (uint32_t)hash | 1;
}

/* The joint's slot, or the free one where it belongs. */
static Joint *find_joint(const Stitcher *stitcher, uint32_t key)
{
    uint32_t slot = key >> 1 & stitcher->slot_mask;
    while (stitcher->joints[slot].key != 0 && stitcher->joints[slot].key != key)
        slot = (slot + 1) & stitcher->slot_mask;
    return &stitcher->joints[slot];
}

static void record_joints(Stitcher *stitcher, const HtmPiece *piece, int32_t convex)
{
    for (int32_t next = 0; next < piece->edges.count;) {
        uint32_t key = next_joint_key(piece, &next);
        Joint *joint = find_joint(stitcher, key);
        if (joint->key == 0 && stitcher->used_slots >= stitcher->slot_mask / 4 * 3)
            return;
        stitcher->used_slots += joint->key == 0;
        *joint = (Joint){key, convex};
    }
}

/* Gives the union of the piece and the convex if that is a convex, and otherwise NULL. */
static HtmStatus try_union(HtmBuilder *builder, const HtmPiece *piece, const HtmCap *shared,
                           const HtmConvex *convex, HtmPiece **united)
{
    HtmWorkspace *ws = builder->ws;
    const HtmCap *caps = builder->caps.items + convex->first_cap;
    *united = NULL;
    if (convex->area_sr == MERGED_AREA ||
        piece->circles.count + convex->cap_count > HTM_PIECE_MAX_CAPS + 2)
        return HTM_OK;
    int32_t facing = -1;
    for (int32_t i = 0; i < convex->cap_count; i++) {
        if (htm_circles_match(shared, &caps[i]) < 0)
            facing = i;
        else if (htm_piece_sides(piece, &caps[i]) != HTM_SIDES_INSIDE)
            return HTM_OK;
    }
    if (facing < 0)
        return HTM_OK;

    HtmPiece *other;
    HTM_TRY(htm_piece_solve(ws, caps, convex->cap_count, &other));
    bool fits = other != NULL;
    for (int32_t i = 0; i < piece->circles.count && fits; i++) {
        const HtmCap *cap = &piece->circles.items[i].cap;
        fits = cap == shared || htm_piece_sides(other, cap) == HTM_SIDES_INSIDE;
    }
    htm_piece_release(ws, other);
    if (!fits)
        return HTM_OK;

    HTM_TRY(htm_piece_solve(ws, caps, facing, united));
    HTM_TRY(htm_piece_clip(ws, united, caps + facing + 1, convex->cap_count - facing - 1));
    for (int32_t i = 0; i < piece->circles.count; i++)
        if (&piece->circles.items[i].cap != shared)
            HTM_TRY(htm_piece_clip(ws, united, &piece->circles.items[i].cap, 1));
    HTM_TRY(htm_piece_prune(ws, united));
    if (*united != NULL && htm_needle_outruns(*united, piece, &convex->bound)) {
        htm_piece_release(ws, *united);
        *united = NULL;
    }
    return HTM_OK;
}

/* Absorbs one recorded neighbour, if any will do. */
static HtmStatus absorb_neighbour(Stitcher *stitcher, HtmPiece **piece, bool *did_absorb)
{
    HtmBuilder *builder = stitcher->builder;
    *did_absorb = false;
    for (int32_t next = 0; next < (*piece)->edges.count && !*did_absorb;) {
        const HtmCap *shared = &(*piece)->circles.items[(*piece)->edges.items[next].circle].cap;
        const Joint *joint = find_joint(stitcher, next_joint_key(*piece, &next));
        if (joint->key == 0)
            continue;
        HtmConvex *neighbour = &builder->convexes.items[joint->convex];
        HtmPiece *united;
        HTM_TRY(try_union(builder, *piece, shared, neighbour, &united));
        if (united != NULL) {
            neighbour->area_sr = MERGED_AREA;
            htm_piece_release(builder->ws, *piece);
            *piece = united;
            *did_absorb = true;
        }
    }
    return HTM_OK;
}

static HtmStatus stitch_convex(Stitcher *stitcher, const HtmConvex *convex, const HtmCap *caps)
{
    HtmBuilder *builder = stitcher->builder;
    if (stitcher->changed != NULL && !htm_ball_tree_may_meet(stitcher->changed, &convex->bound))
        return htm_builder_add_convex(builder, convex, caps);
    HtmPiece *piece;
    HTM_TRY(htm_piece_solve(builder->ws, caps + convex->first_cap, convex->cap_count, &piece));
    if (piece == NULL)
        return HTM_OK;
    int32_t absorbed = 0;
    for (bool did_absorb = true; did_absorb; absorbed += did_absorb)
        HTM_TRY(absorb_neighbour(stitcher, &piece, &did_absorb));

    int32_t index = builder->convexes.count;
    if (absorbed == 0) {
        HTM_TRY(htm_builder_add_convex(builder, convex, caps));
    } else {
        HtmPiece *copy;
        HTM_TRY(htm_piece_copy(builder->ws, piece, &copy));
        HTM_TRY(htm_builder_add_piece(builder, copy));
    }
    if (builder->convexes.count == index + 1)
        record_joints(stitcher, piece, index);
    htm_piece_release(builder->ws, piece);
    return HTM_OK;
}

/* Row by row, so that a grid of boxes becomes rows and then one box, and not a pinwheel. */
static HtmStatus order_by_rows(const HtmBuilder *builder, HtmKeyed **order)
{
    HTM_NEW(builder->ws->ctx, *order, builder->convexes.count);
    for (int32_t i = 0; i < builder->convexes.count; i++) {
        const HtmBall *bound = &builder->convexes.items[i].bound;
        double row_height = ldexp(1, ilogb(bound->chord + 1e-9) - 1);
        double row = floor(fmax(bound->center.z + 1, 0) / row_height) * row_height;
        double place = htm_place_of_direction(bound->center.x, bound->center.y) + 2;
        (*order)[i] = (HtmKeyed){(uint64_t)(row * 1e9) << 32 | (uint64_t)(place * 1e9), i};
    }
    return htm_sort_keyed(builder->ws->ctx, *order, builder->convexes.count);
}

static void remove_merged(HtmBuilder *builder)
{
    int32_t convex_count = 0, cap_count = 0;
    for (int32_t i = 0; i < builder->convexes.count; i++) {
        HtmConvex convex = builder->convexes.items[i];
        if (convex.area_sr == MERGED_AREA)
            continue;
        memmove(builder->caps.items + cap_count, builder->caps.items + convex.first_cap,
                (size_t)convex.cap_count * sizeof(HtmCap));
        convex.first_cap = cap_count;
        cap_count += convex.cap_count;
        builder->convexes.items[convex_count++] = convex;
    }
    builder->convexes.count = convex_count;
    builder->caps.count = cap_count;
}

HtmStatus htm_builder_stitch(HtmBuilder *builder)
{
    if (builder->convexes.count < 2)
        return HTM_OK;
    HtmContext *ctx = builder->ws->ctx;
    HtmKeyed *order;
    HTM_TRY(order_by_rows(builder, &order));

    HtmBuilder stitched = {.ws = builder->ws};
    Stitcher stitcher = {.builder = &stitched, .changed = builder->changed, .slot_mask = 15};
    while (stitcher.slot_mask < 2 * (uint32_t)builder->caps.count)
        stitcher.slot_mask = 2 * stitcher.slot_mask + 1;
    HTM_NEW(ctx, stitcher.joints, stitcher.slot_mask + 1);
    memset(stitcher.joints, 0, (stitcher.slot_mask + (size_t)1) * sizeof(Joint));
    HTM_RESERVE(ctx, stitched.convexes, builder->convexes.count);
    HTM_RESERVE(ctx, stitched.caps, builder->caps.count + 1);

    for (int32_t i = 0; i < builder->convexes.count; i++)
        HTM_TRY(
            stitch_convex(&stitcher, &builder->convexes.items[order[i].item], builder->caps.items));
    remove_merged(&stitched);
    htm_free(ctx, stitcher.joints);
    htm_free(ctx, order);
    htm_builder_free(builder);
    *builder = stitched;
    return HTM_OK;
}

HtmStatus htm_builder_close(HtmBuilder *builder, bool stitch, HtmRegion **result)
{
    if (stitch)
        HTM_TRY(htm_builder_stitch(builder));
    HTM_TRY(htm_builder_finish(builder, true, result));
    htm_workspace_free(builder->ws);
    return HTM_OK;
}
