/* Operations on a mask's polygons: convexes in order, of which the later cover the earlier. */
#ifndef HTM_REGION_DERIVED_LAYERS_H
#define HTM_REGION_DERIVED_LAYERS_H

#include "region/convexes/region.h"

/* Convexes made from those of another list, and in their order. */
typedef struct HtmLayerParts {
    HtmRegion *convexes;
    int32_t *parents; /* for each, the number of the one that it is part of */
} HtmLayerParts;

/* The parts inside a region, or outside it. */
HtmStatus htm_layers_cut(HtmContext *ctx, const HtmRegion *layers, const HtmRegion *region,
                         bool keeps_inside, HtmLayerParts *result);

/* The parts that no later layer covers. A layer that none overlaps keeps its very caps. */
HtmStatus htm_layers_flatten(HtmContext *ctx, const HtmRegion *layers, HtmLayerParts *result);

/* As htm_region_random_points(), with a density that follows the weight of the topmost layer. */
HtmStatus htm_layers_random_points(HtmContext *ctx, const HtmRegion *layers, const double *weights,
                                   uint64_t seed, size_t count, double *ra_deg, double *dec_deg);

#endif
