/* The steps of a crossmatch that need no index, over arrays. Each gives the bits of its SQL twin.
 */
#ifndef HTM_MATCH_ARRAYS_H
#define HTM_MATCH_ARRAYS_H

#include "region/convexes/region.h"

/* htm_distance, with NaN for an impossible position. */
HtmStatus htm_distances_deg(HtmContext *ctx, const double *ra1_deg, const double *dec1_deg,
                            const double *ra2_deg, const double *dec2_deg, size_t count,
                            double *distances_deg);

/* htm_propagate_ra and _dec, in place, with NaN where those give NULL. */
HtmStatus htm_propagate_all(HtmContext *ctx, double *ra_deg, double *dec_deg,
                            const double *pm_ra_mas_yr, const double *pm_dec_mas_yr,
                            const double *years, size_t count);

/* Goes through the pairs in order, and keeps each whose rows are both still free. */
HtmStatus htm_pairs_take_free(HtmContext *ctx, const int64_t *left, const int64_t *right,
                              size_t count, bool *is_left_taken, bool *is_right_taken,
                              bool *is_kept);

/* The unsimplified region with a convex for each circle. A bad circle is an error. */
HtmStatus htm_region_from_circles(HtmContext *ctx, const double *ra_deg, const double *dec_deg,
                                  const double *radii_deg, size_t count, HtmRegion **result);

#endif
