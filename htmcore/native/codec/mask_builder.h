/* Collects the convexes of a weighted mask, in order. */
#ifndef HTM_CODEC_MASK_BUILDER_H
#define HTM_CODEC_MASK_BUILDER_H

#include "base/runtime.h"
#include "codec/mask.h"

/* Start it as {0}. */
typedef struct HtmMaskBuilder {
    HTM_LIST(HtmCap) caps;
    HTM_LIST(int32_t) first_caps;
    HTM_LIST(int64_t) ids;
    HTM_LIST(double) weights;
} HtmMaskBuilder;

HtmStatus htm_mask_add_convex(HtmContext *ctx, HtmMaskBuilder *builder, const HtmCap *caps,
                              int32_t cap_count, int64_t id, double weight);

/* Each of the region's convexes gets the same id and weight. */
HtmStatus htm_mask_add_region(HtmContext *ctx, HtmMaskBuilder *builder, const HtmRegion *region,
                              int64_t id, double weight);

/* The result's ids and weights are the builder's own arrays. */
HtmStatus htm_mask_build(HtmContext *ctx, const HtmMaskBuilder *builder, HtmMask *result);

#endif
