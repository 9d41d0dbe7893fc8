/* The order of a query's neighbours: nearest first, and then by the index's rank. */
#ifndef HTM_MATCH_RANK_H
#define HTM_MATCH_RANK_H

#include "match/tree.h"

typedef struct HtmNeighbor {
    double distance; /* a squared chord while a search runs, and then a separation */
    int32_t place;   /* in the tree */
    int32_t row;     /* set with the separation */
} HtmNeighbor;

/* `spare` has room for as many. */
HtmStatus htm_neighbors_sort(HtmContext *ctx, const HtmSkyIndex *index, HtmNeighbor *neighbors,
                             int32_t count, HtmNeighbor *spare);

#endif
