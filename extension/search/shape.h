/* The shape of a search, once its arguments have values: its cover and its exact test. */
#ifndef PGHTM_SEARCH_SHAPE_H
#define PGHTM_SEARCH_SHAPE_H

#include "common/region_value.h"
#include "search/predicates.h"
#include "search/search.h"

#include "nodes/execnodes.h"
#include "utils/float.h"

#include "cover/cover.h"

/* The level-20 ids run from this number to just under twice it. */
#define SKY_IDS (INT64CONST(8) << (2 * HTM_INDEX_LEVEL))
#define SR_PER_ID (HTM_SKY_SR / (double)SKY_IDS)

/* An ellipse appears here as the circle round it; the clause itself then makes the exact test. */
typedef struct Shape {
    HtmCap cap;
    union {
        double radius_deg;
        PgHtmCachedRegion *region;
    };
} Shape;

/* Makes a plan node's shapes, one after another. */
typedef struct ShapeSource {
    SearchKind kind;
    List *arguments; /* of ExprState */
    bool has_constant_center;
    Shape last_circle; /* spares the trigonometry while the radius stays the same */
    PgHtmRegionCache *regions;
    HtmRange *cap_ranges;

    /* An ellipse whose own centre is the shape's is covered by just a strip of its circle. */
    bool has_strip;
    double ellipse_deg[SHAPE_ANGLE + 1];

    /* The density of rows, learnt from the rows that earlier covers took in needlessly. */
    double rejected_rows;
    double excess_sr;
    double unreported_sr;
    double range_cost_sr;
    bool has_learnt;
} ShapeSource;

/* A cap that holds the points of a search of any kind but a region. The radius is not negative. */
HtmCap pghtm_search_cap(SearchKind kind, HtmVec center, double radius_deg);

void pghtm_shape_source_init(ShapeSource *source, CustomScanState *node);

/* False when nothing can match. Bad arguments raise what the search function would raise. */
bool pghtm_shape_evaluate(ShapeSource *source, ExprContext *row, Shape *shape);

/* Covers the shape that was last evaluated. The ranges are good until the next is. */
const HtmRange *pghtm_shape_cover(ShapeSource *source, const Shape *shape, int32 *range_count);

/* Reports the rows in all the covers since the last report that lay outside their shapes. */
void pghtm_shape_learn(ShapeSource *source, double rejected_rows);

static inline bool pghtm_shape_holds(SearchKind kind, const Shape *shape, HtmVec point)
{
    if (kind == SEARCH_REGION)
        return htm_region_contains(shape->region->region, point);
    if (!pghtm_is_comparison(kind))
        return htm_cap_contains(&shape->cap, point);
    double distance_deg = pghtm_distance_deg(point, htm_cap_center(&shape->cap));
    return kind == SEARCH_NEARER ? float8_lt(distance_deg, shape->radius_deg)
                                 : float8_le(distance_deg, shape->radius_deg);
}

#endif
