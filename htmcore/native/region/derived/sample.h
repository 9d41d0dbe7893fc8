/* Random points. */
#ifndef HTM_REGION_DERIVED_SAMPLE_H
#define HTM_REGION_DERIVED_SAMPLE_H

#include "region/convexes/region.h"

/* Uniform points inside the region. A seed's first n points do not depend on `count`. */
HtmStatus htm_region_random_points(HtmContext *ctx, const HtmRegion *region, uint64_t seed,
                                   size_t count, double *ra_deg, double *dec_deg);

#endif
