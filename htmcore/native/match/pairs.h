/* The neighbours of many positions in an index: first counted, so that they can be refused. */
#ifndef HTM_MATCH_PAIRS_H
#define HTM_MATCH_PAIRS_H

#include "match/index.h"
#include "mesh/id.h"

typedef struct HtmPairQuery {
    const double *ra_deg;
    const double *dec_deg;
    const double *radii_deg; /* one for each row, or NULL for `radius_deg`; none is negative */
    double radius_deg;
    int32_t row_count;
    int32_t max_neighbors; /* each row keeps this many of its nearest; at least 1 */
    int64_t first_row;     /* the number that the output gives to the first row */
    bool skips_own_row;    /* these are the index's own rows, and none is its own neighbour */
    double units_per_deg;  /* separations are ranked and written in this unit */
    int64_t max_pairs;     /* counting stops once it passes this */
    HtmKernel kernel;
} HtmPairQuery;

typedef struct HtmPairSearch HtmPairSearch;

/* For a worker thread: the context, which must be over malloc, is interrupted by this flag alone.
 */
void htm_context_stop_by(HtmContext *ctx, bool *is_stopped);

/* The index and the query's arrays must outlive the search. */
HtmStatus htm_pairs_count(HtmContext *ctx, const HtmSkyIndex *index, const HtmPairQuery *query,
                          HtmPairSearch **search, int64_t *pair_count);

/*
 * Writes the pairs of a search that stayed within `max_pairs`, and frees it. They are in the order
 * of the query's rows, and then nearest first. A separation has the bits of SQL's htm_distance.
 */
HtmStatus htm_pairs_write(HtmContext *ctx, HtmPairSearch *search, int64_t *left, int64_t *right,
                          double *separations);

#endif
