/* What a plan node asks of a search as it runs: the shape, its cover, and a test of a point. */
#ifndef PGHTM_SEARCH_SHAPE_H
#define PGHTM_SEARCH_SHAPE_H

#include "search/tree.h"

/* Makes a plan node's shapes, one after another. */
typedef struct ShapeSource {
    SearchKind kind;
    bool is_bounded; /* otherwise a row with no id may pass, though no cover holds it */
    Leaf leaf;
    ShapeTree *tree; /* in place of the leaf; it keeps its own shapes, and fills no Shape */

    /* The density of rows, learnt from the rows that earlier covers took in needlessly. */
    double rejected_rows;
    double excess_sr;
    double unreported_sr;
    CoverBudget budget;
} ShapeSource;

/* `encoded` is from pghtm_encode_search, and 2 to the `log_density` rows are expected a steradian.
 */
void pghtm_shape_source_init(ShapeSource *source, List *encoded, int log_density, PlanState *node);

/* False when nothing can match. Bad arguments raise what the search function would raise. */
static inline bool pghtm_shape_evaluate(ShapeSource *source, ExprContext *row, Shape *shape)
{
    if (source->tree == NULL)
        return pghtm_leaf_evaluate(&source->leaf, row, 0, shape) == LEAF_HAS_SHAPE;
    pghtm_tree_evaluate(source->tree, row);
    return true;
}

/* Covers the shape that was last evaluated. The ranges are good until the next is. */
const HtmRange *pghtm_shape_cover(ShapeSource *source, const Shape *shape, int32 *range_count);

/* Reports the rows in all the covers since the last report that lay outside their shapes. */
void pghtm_shape_learn(ShapeSource *source, double rejected_rows);

/* Whether a point passes the search that was last evaluated. If unsure, the clause must decide. */
static inline Verdict pghtm_shape_verdict(const ShapeSource *source, const Shape *shape,
                                          HtmVec point)
{
    return source->tree == NULL ? pghtm_leaf_verdict(&source->leaf, shape, point)
                                : pghtm_tree_verdict(source->tree, point);
}

#endif
