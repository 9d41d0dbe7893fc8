/*
 * Igloo simplification (Budavari, Szalay and Fekete 2010, section 3.4). Each hemisphere starts as
 * three wedges from the pole. A wedge splits into a wedge a quarter its size and three cells; a
 * cell splits at its middle RA and its middle versine. All are convexes with shared circles, so the
 * covered ones stitch together.
 */
#include "region/derived/igloo.h"

#include "region/algebra/algebra.h"
#include "region/algebra/simplify.h"
#include "region/convexes/measure.h"
#include "region/convexes/overlay.h"
#include "region/convexes/stitch.h"
#include "region/convexes/tips.h"
#include "region/primitives/walls.h"

/* A pixel this many times narrower than every convex in it is not split. */
#define MAX_FINENESS 32

typedef struct Pixel {
    double pole_z;
    double near, far;        /* versines from that pole; `near` is 0 in a wedge */
    int64_t column, columns; /* its RA range is this one of so many equal ones */
} Pixel;

typedef struct Igloo {
    HtmWorkspace ws;
    const HtmRegion *region;
    double min_fill;
    HtmBuilder kept, mask;
    HtmOverlay overlay;
    HtmIndexList candidates; /* a stack of lists, one a level */
} Igloo;

static HtmStatus solve_pixel(HtmWorkspace *ws, const Pixel *pixel, HtmPiece **piece)
{
    HtmVec pole = {0, 0, pixel->pole_z};
    double columns = (double)pixel->columns;
    HtmCap caps[4] = {
        htm_cap_east_of(360 * (double)pixel->column / columns),
        htm_cap_complement(htm_cap_east_of(360 * (double)(pixel->column + 1) / columns)),
        htm_cap_from_versine(pole, pixel->far, false),
        htm_cap_from_versine(pole, pixel->near, true)};
    return htm_piece_solve(ws, caps, 4, piece);
}

static Pixel child_of(const Pixel *p, int index)
{
    if (p->near == 0 && index == 3)
        return (Pixel){p->pole_z, 0, p->far / 4, p->column, p->columns};
    if (p->near == 0)
        return (Pixel){p->pole_z, p->far / 4, p->far, 3 * p->column + index, 3 * p->columns};
    double middle = 0.5 * (p->near + p->far);
    return (Pixel){p->pole_z, index < 2 ? p->near : middle, index < 2 ? middle : p->far,
                   2 * p->column + index % 2, 2 * p->columns};
}

/* Pushes those of the parent's candidates that no single cap parts from the pixel. */
static HtmStatus push_candidates(Igloo *igloo, const HtmPiece *piece, int32_t first, int32_t end,
                                 bool *is_fine_enough)
{
    HtmBall ball = htm_piece_ball(piece);
    *is_fine_enough = true;
    for (int32_t i = first; i < end; i++) {
        HTM_TRY(htm_poll(igloo->ws.ctx));
        int32_t candidate = igloo->candidates.items[i];
        const HtmConvex *convex = &igloo->region->convexes[candidate];
        bool may_meet = htm_balls_may_meet(&ball, &convex->bound);
        bool is_large = convex->bound.chord > ball.chord;
        for (int32_t k = 0; k < convex->cap_count && may_meet && is_large; k++)
            may_meet = htm_piece_sides(piece, &igloo->region->caps[convex->first_cap + k]) &
                       HTM_SIDES_INSIDE;
        if (may_meet) {
            HTM_PUSH(igloo->ws.ctx, igloo->candidates, candidate);
            *is_fine_enough &= convex->bound.chord > MAX_FINENESS * ball.chord;
        }
    }
    return HTM_OK;
}

static HtmStatus add_copy(HtmBuilder *builder, const HtmPiece *piece, const HtmCap *caps,
                          int32_t cap_count)
{
    HtmPiece *copy;
    HTM_TRY(htm_piece_copy(builder->ws, piece, &copy));
    HTM_TRY(htm_piece_clip(builder->ws, &copy, caps, cap_count));
    return htm_builder_add_piece(builder, copy);
}

typedef struct Mark {
    int32_t convex_count, cap_count;
} Mark;

static Mark mark_of(const HtmBuilder *builder)
{
    return (Mark){builder->convexes.count, builder->caps.count};
}

static void rewind_to(HtmBuilder *builder, Mark mark)
{
    builder->convexes.count = mark.convex_count;
    builder->caps.count = mark.cap_count;
}

/* Finds whether the pixel is to be taken whole. If not, adds the region's parts within it. */
static HtmStatus fill_leaf(Igloo *igloo, const HtmPiece *piece, const Pixel *pixel, int32_t first,
                           bool *is_full)
{
    HtmPiece *copy;
    Mark mark = mark_of(&igloo->mask);
    HTM_TRY(htm_piece_copy(&igloo->ws, piece, &copy));
    for (int32_t i = first; i < igloo->candidates.count; i++)
        HTM_PUSH(igloo->ws.ctx, igloo->overlay.candidates, igloo->candidates.items[i]);
    HTM_TRY(htm_overlay_run(&igloo->overlay, copy));
    double uncovered_sr = 0;
    for (int32_t i = mark.convex_count; i < igloo->mask.convexes.count; i++)
        uncovered_sr += igloo->mask.convexes.items[i].area_sr;
    double pixel_sr = (pixel->far - pixel->near) * 2 * HTM_PI / (double)pixel->columns;
    *is_full = uncovered_sr <= (1 - igloo->min_fill) * pixel_sr;
    if (*is_full)
        return HTM_OK;

    rewind_to(&igloo->mask, mark);
    for (int32_t i = first; i < igloo->candidates.count; i++) {
        const HtmConvex *convex = &igloo->region->convexes[igloo->candidates.items[i]];
        HTM_TRY(add_copy(&igloo->kept, piece, igloo->region->caps + convex->first_cap,
                         convex->cap_count));
    }
    return HTM_OK;
}

/* The parent's candidates are those from `parent_first` on. */
static HtmStatus visit(Igloo *igloo, const Pixel *pixel, int levels_left, int32_t parent_first,
                       bool *is_full)
{
    HtmPiece *piece;
    *is_full = false;
    HTM_TRY(solve_pixel(&igloo->ws, pixel, &piece));
    if (piece == NULL)
        return HTM_OK;
    int32_t first = igloo->candidates.count;
    bool is_fine_enough;
    HTM_TRY(push_candidates(igloo, piece, parent_first, first, &is_fine_enough));
    int32_t count = igloo->candidates.count - first;

    /*
     * Pixels smaller than the convexes in them would only make more pieces. Along slivers that lie
     * side by side, the count never falls, and the pixels would double at each level.
     */
    Mark mark = mark_of(&igloo->kept);
    if (count > 0 && (levels_left == 0 || count <= 2 || is_fine_enough)) {
        HTM_TRY(fill_leaf(igloo, piece, pixel, first, is_full));
    } else if (count > 0) {
        *is_full = true;
        for (int i = 0; i < 4; i++) {
            Pixel child = child_of(pixel, i);
            bool is_child_full;
            HTM_TRY(visit(igloo, &child, levels_left - 1, first, &is_child_full));
            *is_full &= is_child_full;
        }
    }
    if (*is_full) {
        rewind_to(&igloo->kept, mark);
        HTM_TRY(add_copy(&igloo->kept, piece, NULL, 0));
    }
    igloo->candidates.count = first;
    htm_piece_release(&igloo->ws, piece);
    return HTM_OK;
}

/* The first level whose pixels are no larger than the region's mean convex. */
static int level_for(const HtmRegion *region)
{
    int level = 0;
    for (double pixel_sr = HTM_SKY_SR / 6;
         level < HTM_MAX_IGLOO_LEVEL && pixel_sr * region->convex_count > 2 * region->area_sr;
         pixel_sr /= 4)
        level++;
    return level;
}

HtmStatus htm_region_igloo(HtmContext *ctx, const HtmRegion *region, int level, double min_fill,
                           HtmRegion **result, HtmRegion **mask)
{
    if (level > HTM_MAX_IGLOO_LEVEL)
        return htm_fail(ctx, HTM_ERR_VALUE, "the Igloo level may be at most %d, not %d",
                        HTM_MAX_IGLOO_LEVEL, level);
    if (!(min_fill > 0 && min_fill <= 1))
        return htm_fail(ctx, HTM_ERR_VALUE, "the least fill must be above 0 and at most 1, not %g",
                        min_fill);
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    Igloo igloo = {.ws = {.ctx = ctx}, .region = region, .min_fill = min_fill};
    igloo.kept = igloo.mask = (HtmBuilder){.ws = &igloo.ws};
    igloo.overlay = htm_overlay_of(&igloo.ws, region, &igloo.mask);
    for (int32_t i = 0; i < region->convex_count; i++)
        HTM_PUSH(ctx, igloo.candidates, i);
    for (int i = 0; i < 6; i++) {
        Pixel wedge = {i < 3 ? 1 : -1, 0, 1, i % 3, 3};
        bool is_full;
        HTM_TRY(visit(&igloo, &wedge, level < 0 ? level_for(region) : level, 0, &is_full));
    }
    htm_overlay_free(&igloo.overlay);
    htm_free(ctx, igloo.candidates.items);

    HTM_TRY(htm_builder_stitch(&igloo.kept));
    if (igloo.mask.convexes.count == 0 && igloo.kept.convexes.count >= region->convex_count) {
        htm_builder_free(&igloo.kept);
        HTM_TRY(htm_builder_add_region(&igloo.kept, region));
    }
    if (mask != NULL) {
        HTM_TRY(htm_builder_stitch(&igloo.mask));
        HTM_TRY(htm_builder_finish(&igloo.mask, true, mask));
    }
    htm_builder_free(&igloo.mask);
    HTM_TRY(htm_builder_close(&igloo.kept, false, result));
    HTM_TRY(htm_region_keep_tips(ctx, *result, &region, 1));
    htm_region_free(ctx, made);
    return HTM_OK;
}
