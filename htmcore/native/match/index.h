/* An index of points in memory. tree.h has its form and says why its searches are exact. */
#ifndef HTM_MATCH_INDEX_H
#define HTM_MATCH_INDEX_H

#include "mesh/id.h"
#include "region/convexes/region.h"

#define HTM_MAX_INDEX_ROWS 2000000000

/* Immutable, so several threads may search it. It belongs to the context that built it. */
typedef struct HtmSkyIndex HtmSkyIndex;

/*
 * Rows with an impossible position are left out. Equally near rows rank by their number. With
 * `ranks_by_position` they rank first by RA and then by Dec, and the arrays must outlive the index.
 */
HtmStatus htm_sky_index_build(HtmContext *ctx, HtmKernel kernel, const double *ra_deg,
                              const double *dec_deg, int32_t row_count, bool ranks_by_position,
                              HtmSkyIndex **result);

/* The rows that the region holds, in no order. */
HtmStatus htm_sky_index_in_region(HtmContext *ctx, const HtmSkyIndex *index,
                                  const HtmRegion *region, int32_t **rows, int32_t *count);

/*
 * Friends of friends: rows within the radius of each other share a label. Labels count from 0, in
 * the order of each group's first row. A row that was left out is a group by itself.
 */
HtmStatus htm_sky_index_groups(HtmContext *ctx, const HtmSkyIndex *index, double radius_deg,
                               int64_t *labels);

#endif
