/* The order of a query's neighbours: nearest first, and then by the index's rank. */
#ifndef HTM_MATCH_RANK_H
#define HTM_MATCH_RANK_H

#include "match/tree.h"

/* While a search runs it holds a squared chord and a place in the tree; then an angle and a row. */
typedef struct HtmNeighbor {
    double distance;
    int32_t item;
} HtmNeighbor;

/* `spare` has room for as many. */
HtmStatus htm_neighbors_sort(HtmContext *ctx, const HtmSkyIndex *index, HtmNeighbor *neighbors,
                             int32_t count, HtmNeighbor *spare);

#endif
