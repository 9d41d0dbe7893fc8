/* One shape of a search, once its arguments have values: its cover and its test. */
#ifndef PGHTM_SEARCH_LEAF_H
#define PGHTM_SEARCH_LEAF_H

#include "common/region_value.h"
#include "search/moc.h"
#include "search/predicates.h"
#include "search/search.h"

#include "nodes/execnodes.h"
#include "utils/float.h"

#include "cover/cover.h"
#include "search/rough_circle.h"

/* The level-20 ids run from this number to just under twice it. */
#define SKY_IDS (INT64CONST(8) << (2 * HTM_INDEX_LEVEL))
#define SR_PER_ID (HTM_SKY_SR / (double)SKY_IDS)

/* Making and opening one more range takes as long as fetching and rejecting this many rows. */
#define ROWS_PER_RANGE 4.0

#define MAX_REGION_RANGES 65536

/* An ellipse appears here as the circle round it; the clause itself then makes the exact test. */
typedef struct Shape {
    HtmCap cap;
    HtmRoughCircle circle;
    uint64 center_id; /* if not 0, it stands in for the cap's axis, and only `circle` can test */
    union {
        double radius_deg;
        PgHtmCachedRegion *region;
        PgHtmCachedMoc *moc;
    };
} Shape;

/* Whether a point passes. AND takes the least of these, and OR the greatest. */
typedef enum Verdict { VERDICT_OUT, VERDICT_UNSURE, VERDICT_IN } Verdict;

/* How fine a cover should be. */
typedef struct CoverBudget {
    double range_cost_sr; /* see HtmCoverLimits */
    bool is_measured;     /* on this part of the sky, and not just expected */
    int32 max_ranges;
    HtmRange *cap_ranges; /* room for HTM_MAX_CAP_RANGES */
} CoverBudget;

/* Makes a leaf's shapes, one after another. */
typedef struct Leaf {
    SearchKind kind;
    SearchFit fit;
    List *arguments; /* of ExprState */
    bool has_constant_center;
    bool is_q3c;       /* see Search */
    bool is_quiet;     /* raises no error for bad arguments */
    Shape last_circle; /* spares the trigonometry while the radius stays the same */
    PgHtmRegionCache *regions;
    PgHtmMocCache *mocs;

    /* An ellipse whose own centre is the shape's is covered by just a strip of its circle. */
    bool has_strip;
    double ellipse_deg[SHAPE_ANGLE + 1];
} Leaf;

typedef enum LeafState {
    LEAF_HAS_SHAPE,
    LEAF_IS_EMPTY,  /* the test is true of no point: an argument may be NULL */
    LEAF_IS_INVALID /* of a quiet leaf, where another would raise an error */
} LeafState;

/* A cap that holds the points of a search with a centre. The radius is not negative. */
HtmCap pghtm_search_cap(SearchKind kind, HtmVec center, double radius_deg);

void pghtm_leaf_init(Leaf *leaf, const Search *search, bool is_quiet, PlanState *node);

/* Bad arguments raise what the search function would raise. `center_id` is 0, or see Shape. */
LeafState pghtm_leaf_evaluate(Leaf *leaf, ExprContext *row, uint64 center_id, Shape *shape);

/* The shape's area, or somewhat more. */
double pghtm_leaf_area_sr(const Leaf *leaf, const Shape *shape);

/* Covers the shape that was last evaluated. The ranges are good until the next is. */
const HtmRange *pghtm_leaf_cover(const Leaf *leaf, const Shape *shape, const CoverBudget *budget,
                                 int32 *range_count);

/* The test of a plain search: see pghtm_is_plain. */
static inline bool pghtm_shape_holds(SearchKind kind, const Shape *shape, HtmVec point)
{
    if (kind == SEARCH_REGION)
        return htm_region_contains(shape->region->region, point);
    if (kind == SEARCH_OPEN_CIRCLE)
        return pghtm_open_cap_holds(&shape->cap, shape->radius_deg, point);
    if (!pghtm_is_comparison(kind))
        return htm_cap_contains(&shape->cap, point);
    double distance_deg = pghtm_distance_deg(point, htm_cap_center(&shape->cap));
    return kind == SEARCH_NEARER ? float8_lt(distance_deg, shape->radius_deg)
                                 : float8_le(distance_deg, shape->radius_deg);
}

/*
 * A cap's overshoot is never more than the distance from its edge, and rounds by under 1e-15. So a
 * point past this lies on the same side of any shape that differs from the cap by rounding.
 */
#define CLEAR_OVERSHOOT 1e-13

/* Of a leaf with a centre. It is unsure a little more often than pghtm_leaf_verdict. */
static inline Verdict pghtm_rough_verdict(const Leaf *leaf, const HtmRoughCircle *circle,
                                          double ra_deg, double dec_deg)
{
    int side = htm_rough_side(circle, ra_deg, dec_deg);
    return (Verdict)(VERDICT_UNSURE - (side > 0) + (side < 0 && leaf->fit != FIT_LOOSE));
}

static inline Verdict pghtm_leaf_verdict(const Leaf *leaf, const Shape *shape, HtmVec point)
{
    if (pghtm_has_center(leaf->kind)) {
        double overshoot = htm_cap_overshoot(&shape->cap, point);
        if (overshoot > CLEAR_OVERSHOOT)
            return VERDICT_OUT;
        if (leaf->fit == FIT_LOOSE)
            return VERDICT_UNSURE;
        if (overshoot < -CLEAR_OVERSHOOT)
            return VERDICT_IN;
        if (leaf->fit == FIT_ROUNDED)
            return VERDICT_UNSURE;
    }
    if (leaf->kind == SEARCH_MOC) { /* a vector has lost the bits that decide on a cell's edge */
        HtmRelation relation = htm_moc_relate_point(&shape->moc->probe, point);
        return relation == HTM_OUTSIDE                            ? VERDICT_OUT
               : relation == HTM_INSIDE && leaf->fit != FIT_LOOSE ? VERDICT_IN
                                                                  : VERDICT_UNSURE;
    }
    if (!pghtm_shape_holds(leaf->kind, shape, point))
        return VERDICT_OUT;
    return leaf->fit == FIT_EXACT ? VERDICT_IN : VERDICT_UNSURE;
}

#endif
