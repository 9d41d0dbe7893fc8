#include "region/derived/compact.h"

#include "region/algebra/algebra.h"
#include "region/convexes/layout.h"
#include "region/shapes/shapes.h"

#include <string.h>

typedef HTM_LIST(double) NumberList;

static bool can_stay_whole(const double *numbers_deg)
{
    double major_deg = numbers_deg[2], minor_deg = numbers_deg[3];
    return major_deg <= HTM_ELLIPSE_MAX_MAJOR_DEG && minor_deg >= HTM_ELLIPSE_MIN_MINOR_DEG &&
           minor_deg < major_deg && minor_deg >= HTM_ELLIPSE_MIN_RATIO * major_deg;
}

static HtmStatus prepare(HtmContext *ctx, const double *n, HtmSlicedEllipse *ellipse)
{
    HTM_TRY(htm_poll(ctx));
    return htm_ellipse_prepare(ctx, n[0], n[1], n[2], n[3], n[4], ellipse);
}

static HtmStatus find_bound(HtmContext *ctx, const HtmRegion *region, HtmWholeEllipses *ellipses)
{
    HtmBall both[] = {ellipses->tree.nodes[0].ball, region->bound};
    ellipses->bound = both[ellipses->are_holes];
    if (ellipses->are_holes || region->convex_count == 0)
        return HTM_OK;
    HtmBallTree tree;
    HTM_TRY(htm_ball_tree_build(ctx, both, sizeof *both, 2, &tree));
    ellipses->bound = tree.nodes[0].ball;
    htm_free(ctx, tree.nodes);
    return HTM_OK;
}

HtmStatus htm_compact_attach(HtmContext *ctx, HtmRegion *region, const double *numbers_deg,
                             int32_t count, bool are_holes)
{
    if (count < 1 || count > HTM_COMPACT_MAX_ELLIPSES)
        return htm_fail(ctx, HTM_ERR_LIMIT, "a region may keep 1 to %d ellipses whole",
                        HTM_COMPACT_MAX_ELLIPSES);
    size_t number_bytes = (size_t)count * sizeof(double[5]);
    void *memory;
    HTM_TRY(htm_allocate(
        ctx, sizeof(HtmWholeEllipses) + (size_t)count * sizeof(HtmSlicedEllipse) + number_bytes, 1,
        &memory));
    HtmWholeEllipses *ellipses = region->ellipses = memory;
    *ellipses = (HtmWholeEllipses){.count = count, .are_holes = are_holes, .area_sr = NAN};
    ellipses->items = (HtmSlicedEllipse *)(ellipses + 1);
    ellipses->numbers_deg = memcpy(ellipses->items + count, numbers_deg, number_bytes);
    for (int32_t i = 0; i < count; i++) {
        HTM_TRY(prepare(ctx, ellipses->numbers_deg[i], &ellipses->items[i]));
        if (!can_stay_whole(ellipses->numbers_deg[i]))
            return htm_fail(ctx, HTM_ERR_VALUE, "ellipse %d cannot be kept whole", i);
    }
    HTM_TRY(htm_ball_tree_build(ctx, &ellipses->items->bound, sizeof(HtmSlicedEllipse), count,
                                &ellipses->tree));
    return find_bound(ctx, region, ellipses);
}

HtmStatus htm_compact_ellipse(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                              double semi_minor_deg, double angle_deg, HtmRegion **result)
{
    const double numbers_deg[] = {ra_deg, dec_deg, semi_major_deg, semi_minor_deg, angle_deg};
    if (!can_stay_whole(numbers_deg))
        return htm_shape_ellipse(ctx, ra_deg, dec_deg, semi_major_deg, semi_minor_deg, angle_deg,
                                 result);
    HTM_TRY(htm_region_empty(ctx, result));
    return htm_compact_attach(ctx, *result, numbers_deg, 1, false);
}

static HtmStatus check_expansion(HtmContext *ctx, const HtmRegion *region)
{
    const HtmWholeEllipses *ellipses = region->ellipses;
    int64_t estimate = region->convex_count;
    for (int32_t i = 0; i < ellipses->count && ellipses->count > 1 && estimate <= HTM_MAX_CONVEXES;
         i++) {
        HTM_TRY(htm_check_interrupt(ctx));
        int32_t slice_count;
        htm_ellipse_area_sr(&ellipses->items[i], &slice_count);
        estimate += ellipses->are_holes ? 2 * slice_count : slice_count;
    }
    if (estimate <= HTM_MAX_CONVEXES)
        return HTM_OK;
    return htm_fail(ctx, HTM_ERR_LIMIT,
                    "this needs the arcs of all the region's %d ellipses, which would make over %d "
                    "convexes: work on a smaller part of it",
                    ellipses->count, HTM_MAX_CONVEXES);
}

HtmStatus htm_compact_unite_ellipses(HtmContext *ctx, const HtmRegion *region,
                                     const int32_t *chosen, int32_t count, HtmRegion **result)
{
    HtmRegion **shapes;
    HTM_NEW(ctx, shapes, count);
    for (int32_t i = 0; i < count; i++) {
        const double *n = region->ellipses->numbers_deg[chosen != NULL ? chosen[i] : i];
        HTM_TRY(htm_shape_ellipse(ctx, n[0], n[1], n[2], n[3], n[4], &shapes[i]));
    }
    if (count == 1)
        *result = shapes[--count];
    else
        HTM_TRY(htm_region_union_all(ctx, (const HtmRegion *const *)shapes, count, chosen == NULL,
                                     result));
    while (count > 0)
        htm_region_free(ctx, shapes[--count]);
    htm_free(ctx, shapes);
    return HTM_OK;
}

HtmStatus htm_compact_expand(HtmContext *ctx, const HtmRegion *region, HtmRegion **result)
{
    if (region->ellipses == NULL)
        return htm_region_copy(ctx, region, result);
    HTM_TRY(check_expansion(ctx, region));
    HTM_TRY(htm_compact_unite_ellipses(ctx, region, NULL, region->ellipses->count, result));
    if (!region->ellipses->are_holes && region->convex_count == 0)
        return HTM_OK;
    HtmRegion convexes = htm_region_convexes_only(region), *ellipses = *result;
    HTM_TRY((region->ellipses->are_holes ? htm_region_difference : htm_region_union)(
        ctx, &convexes, ellipses, true, result));
    htm_region_free(ctx, ellipses);
    return HTM_OK;
}

/* An operand as convexes. Its ellipses are listed if they are of the kind wanted, or else expanded.
 */
typedef struct Operand {
    HtmRegion convexes;
    HtmRegion *made;
} Operand;

/* Expands the region, but for the ellipses that are clear of the window, if there is one. */
static HtmStatus expand_within(HtmContext *ctx, const HtmRegion *region, const HtmRegion *window,
                               HtmRegion **result)
{
    if (window == NULL)
        return htm_compact_expand(ctx, region, result);
    const HtmWholeEllipses *ellipses = region->ellipses;
    bool is_bounded = window->ellipses == NULL || window->ellipses->are_holes;
    NumberList near = {0};
    for (int32_t i = 0; i < ellipses->count; i++) {
        HTM_TRY(htm_poll(ctx));
        const HtmBall *bound = &ellipses->items[i].bound;
        if (htm_region_may_meet_ball(window, bound) ||
            (!is_bounded && htm_ball_tree_may_meet(&window->ellipses->tree, bound)))
            for (int k = 0; k < 5; k++)
                HTM_PUSH(ctx, near, ellipses->numbers_deg[i][k]);
    }
    HtmRegion *part;
    HTM_TRY(htm_region_copy(ctx, region, &part)); /* of the convexes alone */
    if (near.count > 0)
        HTM_TRY(htm_compact_attach(ctx, part, near.items, near.count / 5, ellipses->are_holes));
    htm_free(ctx, near.items);
    HTM_TRY(htm_compact_expand(ctx, part, result));
    htm_region_free(ctx, part);
    return HTM_OK;
}

static HtmStatus take_apart(HtmContext *ctx, const HtmRegion *region, bool wants_holes,
                            const HtmRegion *window, NumberList *numbers, Operand *operand)
{
    const HtmWholeEllipses *ellipses = region->ellipses;
    *operand = (Operand){htm_region_convexes_only(region), NULL};
    if (ellipses != NULL && ellipses->are_holes != wants_holes) {
        HTM_TRY(expand_within(ctx, region, window, &operand->made));
        operand->convexes = *operand->made;
    } else if (ellipses != NULL) {
        HTM_RESERVE(ctx, *numbers, numbers->count + 5 * (int64_t)ellipses->count);
        memcpy(numbers->items + numbers->count, ellipses->numbers_deg,
               (size_t)ellipses->count * sizeof(double[5]));
        numbers->count += 5 * ellipses->count;
    }
    return HTM_OK;
}

/* Gives *result those of the listed ellipses that may matter, and frees the list. */
static HtmStatus put_together(HtmContext *ctx, NumberList *numbers, bool are_holes,
                              HtmRegion **result)
{
    int32_t count = 0;
    for (int32_t i = 0; i < numbers->count; i += 5) {
        HtmSlicedEllipse ellipse;
        HTM_TRY(prepare(ctx, numbers->items + i, &ellipse));
        if (!are_holes || htm_region_may_meet_ball(*result, &ellipse.bound))
            memmove(numbers->items + 5 * count++, numbers->items + i, sizeof(double[5]));
    }
    if (count > 0)
        HTM_TRY(htm_compact_attach(ctx, *result, numbers->items, count, are_holes));
    htm_free(ctx, numbers->items);
    if (count > 0 && count < HTM_COMPACT_MIN_ELLIPSES) {
        HtmRegion *compact = *result;
        HTM_TRY(htm_compact_expand(ctx, compact, result));
        htm_region_free(ctx, compact);
    }
    return HTM_OK;
}

HtmStatus htm_compact_union_all(HtmContext *ctx, const HtmRegion *const *regions,
                                int32_t region_count, HtmRegion **result)
{
    NumberList numbers = {0};
    Operand *operands;
    const HtmRegion **parts;
    HTM_NEW(ctx, operands, region_count);
    HTM_NEW(ctx, parts, region_count);
    for (int32_t i = 0; i < region_count; i++) {
        HTM_TRY(take_apart(ctx, regions[i], false, NULL, &numbers, &operands[i]));
        parts[i] = &operands[i].convexes;
    }
    HTM_TRY(htm_region_union_all(ctx, parts, region_count, true, result));
    for (int32_t i = 0; i < region_count; i++)
        htm_region_free(ctx, operands[i].made);
    htm_free(ctx, parts);
    htm_free(ctx, operands);
    return put_together(ctx, &numbers, false, result);
}

HtmStatus htm_compact_union(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                            HtmRegion **result)
{
    return htm_compact_union_all(ctx, (const HtmRegion *[]){a, b}, 2, result);
}

/* The holes of a, and the holes of b or what b adds, are all holes of the result. */
static HtmStatus restrict_by(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                             bool subtracts, HtmRegion **result)
{
    NumberList numbers = {0};
    Operand first, second;
    HTM_TRY(take_apart(ctx, a, true, subtracts ? NULL : b, &numbers, &first));
    HTM_TRY(take_apart(ctx, b, !subtracts, a, &numbers, &second));
    HTM_TRY((subtracts ? htm_region_difference : htm_region_intersection)(
        ctx, &first.convexes, &second.convexes, true, result));
    htm_region_free(ctx, first.made);
    htm_region_free(ctx, second.made);
    return put_together(ctx, &numbers, true, result);
}

HtmStatus htm_compact_intersection(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                   HtmRegion **result)
{
    return restrict_by(ctx, a, b, false, result);
}

HtmStatus htm_compact_difference(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                 HtmRegion **result)
{
    return restrict_by(ctx, a, b, true, result);
}

HtmStatus htm_compact_complement(HtmContext *ctx, const HtmRegion *region, HtmRegion **result)
{
    bool has_holes = region->ellipses != NULL && region->ellipses->are_holes;
    NumberList numbers = {0};
    Operand operand;
    HTM_TRY(take_apart(ctx, region, has_holes, NULL, &numbers, &operand));
    HTM_TRY(htm_region_complement(ctx, &operand.convexes, result));
    return put_together(ctx, &numbers, !has_holes, result);
}
