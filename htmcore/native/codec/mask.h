/* Weighted masks. */
#ifndef HTM_CODEC_MASK_H
#define HTM_CODEC_MASK_H

#include "region/convexes/region.h"

/* Convex i of `polygons` has ids[i] and weights[i]. Where convexes overlap, the later one counts.
 */
typedef struct HtmMask {
    HtmRegion *polygons; /* unsimplified, in the order of the file */
    int64_t *ids;
    double *weights;
    int32_t count;
} HtmMask;

#endif
