/* Cuts overlapping regions into sectors: disjoint convexes, each under one set of the regions. */
#ifndef HTM_REGION_DERIVED_SECTORS_H
#define HTM_REGION_DERIVED_SECTORS_H

#include "region/convexes/region.h"

typedef struct HtmSectors {
    HtmRegion *convexes; /* simplified */
    int32_t
        *first_member; /* sector i has the members from first_member[i] up to first_member[i + 1] */
    int32_t *members;  /* the regions' numbers, ascending within a sector */
} HtmSectors;

HtmStatus htm_sectors_build(HtmContext *ctx, const HtmRegion *const *regions, int32_t region_count,
                            HtmSectors *result);

typedef enum HtmCombine {
    HTM_COMBINE_SUM,
    HTM_COMBINE_MEAN,
    HTM_COMBINE_PRODUCT,
    HTM_COMBINE_MIN,
    HTM_COMBINE_MAX,
    HTM_COMBINE_FIRST,
    HTM_COMBINE_LAST
} HtmCombine;

/* From its name in lower case, such as "sum". */
HtmStatus htm_require_combine(HtmContext *ctx, const char *name, HtmCombine *result);

/* Fills in a weight for each sector from those of its members. It must come out finite. */
HtmStatus htm_sectors_weigh(HtmContext *ctx, const HtmSectors *sectors,
                            const double *region_weights, HtmCombine combine, double *weights);

#endif
