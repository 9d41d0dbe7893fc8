#include "search/shape.h"

void pghtm_shape_source_init(ShapeSource *source, List *encoded, int log_density, PlanState *node)
{
    const Search *search = pghtm_decode_search(encoded);
    *source =
        (ShapeSource){.kind = search->kind,
                      .is_bounded = pghtm_is_bounded(search),
                      .rejected_rows = 1,
                      .budget = {.range_cost_sr = ROWS_PER_RANGE / ldexp(1, log_density),
                                 .max_ranges = MAX_REGION_RANGES,
                                 .cap_ranges = palloc(HTM_MAX_CAP_RANGES * sizeof(HtmRange))}};
    if (search->kind < SEARCH_ANY_REGION)
        pghtm_leaf_init(&source->leaf, search, false, node);
    else
        source->tree = pghtm_tree_create(search, node);
}

const HtmRange *pghtm_shape_cover(ShapeSource *source, const Shape *shape, int32 *range_count)
{
    bool is_leaf = source->tree == NULL;
    const HtmRange *ranges =
        is_leaf ? pghtm_leaf_cover(&source->leaf, shape, &source->budget, range_count)
                : pghtm_tree_cover(source->tree, &source->budget, range_count);
    double area_sr =
        is_leaf ? pghtm_leaf_area_sr(&source->leaf, shape) : pghtm_tree_area_sr(source->tree);

    int64 ids = 0;
    for (int32 i = 0; i < *range_count; i++)
        ids += ranges[i].is_inner ? 0 : ranges[i].hi - ranges[i].lo + 1;
    /* About half of a fine cover's boundary ranges lies outside the shape. */
    double boundary_sr = (double)ids * SR_PER_ID;
    source->unreported_sr += Max(boundary_sr - area_sr, boundary_sr / 2);
    return ranges;
}

void pghtm_shape_learn(ShapeSource *source, double rejected_rows)
{
    if (source->unreported_sr == 0)
        return;
    /* Old reports fade, since the searches may have moved on to a denser part of the sky. */
    const double kept = 0.875;
    source->rejected_rows = kept * source->rejected_rows + rejected_rows + (1 - kept);
    source->excess_sr = kept * source->excess_sr + source->unreported_sr;
    source->unreported_sr = 0;
    source->budget.range_cost_sr = ROWS_PER_RANGE * source->excess_sr / source->rejected_rows;
    source->budget.is_measured = true;
}
