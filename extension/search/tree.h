/* A search of several shapes, once their arguments have values: its cover and its test. */
#ifndef PGHTM_SEARCH_TREE_H
#define PGHTM_SEARCH_TREE_H

#include "search/leaf.h"

typedef struct ShapeTree ShapeTree;

ShapeTree *pghtm_tree_create(const Search *search, PlanState *node);

/* Bad arguments raise what the search functions would raise, except in a hint. */
void pghtm_tree_evaluate(ShapeTree *tree, ExprContext *row);

/* The area that may pass, or somewhat more. */
double pghtm_tree_area_sr(const ShapeTree *tree);

/* The ids of the sky that may pass. The ranges are good until the next call. */
const HtmRange *pghtm_tree_cover(ShapeTree *tree, const CoverBudget *budget, int32 *range_count);

Verdict pghtm_tree_verdict(const ShapeTree *tree, HtmVec point);

#endif
