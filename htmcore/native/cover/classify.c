#include "cover/classify.h"

#include "region/convexes/layout.h"

#include <string.h>

/* The most caps that a trixel is clipped by. Each can add a corner. */
#define MAX_CLIPS 16

/* A node whose radius is under this share of the trixel's longest edge counts as its ball. */
#define SMALL_NODE 0.2

/* One trixel's test, as it goes through the candidates. */
typedef struct Inquiry {
    const HtmRegion *region;
    const HtmVec *corners;
    double edges[3];
    double longest_edge;
    double small_chord;
    HtmIndexList *kept;
    int32_t crossing_count; /* of convexes; a whole subtree counts as two */
    bool is_inside;
} Inquiry;

typedef struct Weights {
    double of[3];
} Weights;

HtmCandidates htm_all_candidates(const HtmRegion *region)
{
    static const int32_t root[2] = {0, 0};
    return (HtmCandidates){root, region->tree.node_count > 0 ? 2 : 0};
}

/*
 * The padded cap as a linear bound on the flat triangle under the trixel: wherever the trixel is
 * in the cap, the corners' values, weighted, sum to at least 0. The bound allows for that
 * triangle's sag below the sphere.
 */
static Weights linear_bound(const HtmDisc *disc, bool is_complement, const double *distances,
                            double longest_edge)
{
    double sag = disc->outer < 1 ? HTM_SAG_PER_EDGE * longest_edge * (1 - disc->outer) : 0;
    Weights bound;
    for (int i = 0; i < 3; i++)
        bound.of[i] = is_complement ? distances[i] - disc->inner : disc->outer + sag - distances[i];
    return bound;
}

static double weighted(const Weights *bound, const Weights *point)
{
    return bound->of[0] * point->of[0] + bound->of[1] * point->of[1] + bound->of[2] * point->of[2];
}

/* Whether any of the triangle may meet all the bounds. This keeps a sharp corner's cover tight. */
static bool survives_clipping(const Weights *bounds, int bound_count)
{
    enum { CAPACITY = MAX_CLIPS + 5 };
    Weights polygons[2][CAPACITY];
    memcpy(polygons[0], (Weights[]){{{1, 0, 0}}, {{0, 1, 0}}, {{0, 0, 1}}}, 3 * sizeof(Weights));
    int count = 3;
    for (int clip = 0; clip < bound_count && count > 0; clip++) {
        const Weights *polygon = polygons[clip & 1], *from = &polygon[count - 1];
        Weights *clipped = polygons[~clip & 1];
        double from_value = weighted(&bounds[clip], from);
        int clipped_count = 0;
        for (const Weights *to = polygon; to < polygon + count; from = to++) {
            if (clipped_count + 2 > CAPACITY)
                return true;
            double to_value = weighted(&bounds[clip], to);
            if ((from_value < 0) != (to_value < 0)) {
                double share = from_value / (from_value - to_value);
                for (int i = 0; i < 3; i++)
                    clipped[clipped_count].of[i] = from->of[i] + share * (to->of[i] - from->of[i]);
                clipped_count++;
            }
            if (!(to_value < 0))
                clipped[clipped_count++] = *to;
            from_value = to_value;
        }
        count = clipped_count;
    }
    return count > 0;
}

/* Tests the listed caps of a leaf's convex, or all of them if the list is NULL. */
static HtmStatus examine_convex(HtmContext *ctx, Inquiry *inquiry, int32_t node,
                                const int32_t *listed, int32_t cap_count)
{
    const HtmRegion *region = inquiry->region;
    const HtmConvex *convex = &region->convexes[region->tree.nodes[node].item];
    if (listed == NULL)
        cap_count = convex->cap_count;
    HTM_RESERVE(ctx, *inquiry->kept, (int64_t)inquiry->kept->count + 2 + cap_count);
    int32_t *entry = inquiry->kept->items + inquiry->kept->count, crossing_count = 0;

    Weights bounds[MAX_CLIPS];
    int corners_held = 7;
    for (int32_t i = 0; i < cap_count; i++) {
        int32_t index = listed != NULL ? listed[i] : convex->first_cap + i;
        const HtmCap *cap = &region->caps[index];
        HtmDisc disc = htm_disc_of_cap(cap);
        double distances[3];
        HtmRelation relation = htm_relation_to_cap(
            htm_relate(&disc, inquiry->corners, inquiry->edges, distances), cap->is_complement);
        if (relation == HTM_OUTSIDE)
            return HTM_OK;
        if (relation == HTM_INSIDE || htm_cap_is_whole_sky(cap))
            continue;
        Weights bound = linear_bound(&disc, cap->is_complement, distances, inquiry->longest_edge);
        corners_held &= (bound.of[0] >= 0) | (bound.of[1] >= 0) << 1 | (bound.of[2] >= 0) << 2;
        bounds[crossing_count % MAX_CLIPS] = bound;
        entry[2 + crossing_count++] = index;
    }
    if (crossing_count == 0) {
        inquiry->is_inside = true;
        return HTM_OK;
    }
    int bound_count = crossing_count < MAX_CLIPS ? crossing_count : MAX_CLIPS;
    if (corners_held == 0 && bound_count > 1 &&
        !(survives_clipping(bounds, bound_count) &&
          htm_ball_may_meet_trixel(&convex->bound, inquiry->corners, inquiry->edges)))
        return HTM_OK;
    entry[0] = node;
    entry[1] = crossing_count;
    inquiry->kept->count += 2 + crossing_count;
    inquiry->crossing_count++;
    return HTM_OK;
}

static HtmStatus examine_subtree(HtmContext *ctx, Inquiry *inquiry, int32_t root)
{
    int32_t stack[HTM_TREE_MAX_DEPTH + 1];
    stack[0] = root;
    for (int depth = 1; depth > 0 && !inquiry->is_inside;) {
        HTM_TRY(htm_poll(ctx));
        int32_t index = stack[--depth];
        const HtmBallNode *node = &inquiry->region->tree.nodes[index];
        if (!htm_ball_may_meet_trixel(&node->ball, inquiry->corners, inquiry->edges))
            continue;
        if (node->ball.chord < inquiry->small_chord) {
            HTM_PUSH(ctx, *inquiry->kept, index);
            HTM_PUSH(ctx, *inquiry->kept, 0);
            inquiry->crossing_count += node->second_child != 0 ? 2 : 1;
        } else if (node->second_child != 0) {
            stack[depth++] = node->second_child;
            stack[depth++] = index + 1;
        } else {
            HTM_TRY(examine_convex(ctx, inquiry, index, NULL, 0));
        }
    }
    return HTM_OK;
}

static bool holds_corners(const HtmRegion *region, const HtmVec *corners)
{
    return htm_region_contains(region, corners[0]) && htm_region_contains(region, corners[1]) &&
           htm_region_contains(region, corners[2]);
}

/* Several convexes together hold a trixel if they hold one of its points and no outline is near. */
static HtmStatus examine_seams(HtmContext *ctx, HtmClassifier *classifier, const HtmTrixel *trixel,
                               Inquiry *inquiry)
{
    const HtmRegion convexes = htm_region_convexes_only(classifier->region), *region = &convexes;
    if (!classifier->has_outline) {
        if (!holds_corners(region, trixel->corners))
            return HTM_OK;
        HTM_TRY(htm_outline_index_build(ctx, region, &classifier->outline));
        classifier->has_outline = true;
    }
    inquiry->is_inside =
        !htm_outline_index_may_meet(&classifier->outline, trixel->corners, inquiry->edges) &&
        htm_region_contains(region, htm_trixel_center(trixel));
    return HTM_OK;
}

/* Updates the trixel's relation to the union of a compact region's ellipses, by those under a node.
 */
static HtmStatus relate_to_ellipses(HtmContext *ctx, const Inquiry *inquiry, int32_t index,
                                    HtmRelation *relation)
{
    const HtmWholeEllipses *ellipses = inquiry->region->ellipses;
    const HtmBallNode *node = &ellipses->tree.nodes[index];
    bool may_tell = *relation == HTM_OUTSIDE ||
                    (*relation == HTM_CROSSING && node->ball.chord >= inquiry->small_chord);
    if (!may_tell || !htm_ball_may_meet_trixel(&node->ball, inquiry->corners, inquiry->edges))
        return HTM_OK;
    HTM_TRY(htm_poll(ctx));
    if (node->ball.chord < inquiry->small_chord) {
        *relation = HTM_CROSSING;
    } else if (node->second_child != 0) {
        HTM_TRY(relate_to_ellipses(ctx, inquiry, index + 1, relation));
        HTM_TRY(relate_to_ellipses(ctx, inquiry, node->second_child, relation));
    } else if (htm_ellipse_holds_triangle(&ellipses->items[node->item], inquiry->corners,
                                          HTM_COVER_PAD_RAD)) {
        *relation = HTM_INSIDE;
    } else if (htm_ellipse_may_meet_triangle(&ellipses->items[node->item], inquiry->corners,
                                             HTM_COVER_PAD_RAD)) {
        *relation = HTM_CROSSING;
    }
    return HTM_OK;
}

/* Turns the relation to a compact region's convexes into that to the whole region. */
static HtmStatus allow_for_ellipses(HtmContext *ctx, const Inquiry *inquiry,
                                    HtmCandidates candidates, int32_t kept_before,
                                    HtmRelation *relation)
{
    HtmRelation in_ellipse = inquiry->region->ellipses->are_holes ? HTM_OUTSIDE : HTM_INSIDE;
    HtmRelation to_ellipses = HTM_OUTSIDE;
    if (*relation != in_ellipse)
        HTM_TRY(relate_to_ellipses(ctx, inquiry, 0, &to_ellipses));
    if (to_ellipses == HTM_INSIDE) {
        inquiry->kept->count = kept_before;
        *relation = in_ellipse;
    } else if (to_ellipses == HTM_CROSSING) {
        /* The children must find again that the convexes hold them. */
        for (int32_t i = 0; i < candidates.size && *relation == HTM_INSIDE; i++)
            HTM_PUSH(ctx, *inquiry->kept, candidates.numbers[i]);
        *relation = HTM_CROSSING;
    }
    return HTM_OK;
}

HtmStatus htm_classify(HtmContext *ctx, HtmClassifier *classifier, const HtmTrixel *trixel,
                       HtmCandidates candidates, HtmIndexList *kept, HtmRelation *relation)
{
    const HtmRegion *region = classifier->region;
    Inquiry inquiry = {.region = region, .corners = trixel->corners, .kept = kept};
    htm_measure_edges(trixel->corners, inquiry.edges);
    inquiry.longest_edge = htm_largest(inquiry.edges);
    inquiry.small_chord = SMALL_NODE * sqrt(2 * inquiry.longest_edge);

    int32_t kept_before = kept->count;
    const int32_t *entry = candidates.numbers, *end = entry + candidates.size;
    for (; entry < end && !inquiry.is_inside; entry += 2 + entry[1]) {
        HTM_TRY(htm_poll(ctx));
        if (entry[1] == 0)
            HTM_TRY(examine_subtree(ctx, &inquiry, entry[0]));
        else
            HTM_TRY(examine_convex(ctx, &inquiry, entry[0], entry + 2, entry[1]));
    }
    /* The outline of overlapping convexes would cost a whole simplification. */
    if (!inquiry.is_inside && inquiry.crossing_count > 1 && region->is_simplified)
        HTM_TRY(examine_seams(ctx, classifier, trixel, &inquiry));

    if (inquiry.is_inside)
        kept->count = kept_before;
    *relation = inquiry.is_inside            ? HTM_INSIDE
                : inquiry.crossing_count > 0 ? HTM_CROSSING
                                             : HTM_OUTSIDE;
    return region->ellipses ? allow_for_ellipses(ctx, &inquiry, candidates, kept_before, relation)
                            : HTM_OK;
}
