/* Random points. */
#ifndef HTM_REGION_DERIVED_SAMPLE_H
#define HTM_REGION_DERIVED_SAMPLE_H

#include "region/convexes/region.h"

/* Uniform points inside the region. A seed's first n points do not depend on `count`. */
HtmStatus htm_region_random_points(HtmContext *ctx, const HtmRegion *region, uint64_t seed,
                                   size_t count, double *ra_deg, double *dec_deg);

/* The same for disjoint convexes, each with a density from 0 to 1, or with NULL all alike. */
HtmStatus htm_convexes_random_points(HtmContext *ctx, const HtmRegion *region,
                                     const double *densities, uint64_t seed, size_t count,
                                     double *ra_deg, double *dec_deg);

#endif
