/* A set of HEALPix cells, as ranges of those of order 29. */
#ifndef HTM_HEALPIX_BOUNDS_H
#define HTM_HEALPIX_BOUNDS_H

#include "base/context.h"

#define HTM_HEALPIX_ORDER 29
#define HTM_HEALPIX_CELLS 3458764513820540928

/*
 * The cells at which the set starts and stops, strictly ascending. They may lie beyond the sky's.
 * One that the core makes has pairs within the sky, and owns them: free them with htm_free.
 */
typedef struct HtmMoc {
    int64_t *bounds;
    int32_t bound_count;
    bool starts_inside; /* the first bound is a stop */
} HtmMoc;

#endif
