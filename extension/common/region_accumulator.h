/* Gathers any number of regions, and reduces them to one. */
#ifndef PGHTM_COMMON_REGION_ACCUMULATOR_H
#define PGHTM_COMMON_REGION_ACCUMULATOR_H

#include "common/region_value.h"

#include "lib/stringinfo.h"

/* The depth that asks for the points in every region. */
#define PGHTM_DEPTH_ALL (-1)

typedef struct PgHtmAccumulator {
    int32 min_depth; /* 1 for a union */
    bool stitch;
    int32 count;
    int reduced_size;       /* of `entries` after the last reduction */
    int judged_size;        /* of `entries` when a reduction was last considered */
    StringInfoData entries; /* for each region, an int32 size and the core's bytes */
} PgHtmAccumulator;

/* The accumulator lives in the current memory context. */
PgHtmAccumulator *pghtm_accumulator_create(int32 min_depth, bool stitch);

void pghtm_accumulator_add(PgHtmAccumulator *accumulator, Datum value);

void pghtm_accumulator_merge(PgHtmAccumulator *accumulator, const PgHtmAccumulator *other);

/* Reduces what has been gathered, if that is likely to make it smaller. */
void pghtm_accumulator_shrink(PgHtmAccumulator *accumulator);

/* The points that `min_depth` of the regions hold. The accumulator may be added to afterwards. */
HtmRegion *pghtm_accumulator_reduce(HtmContext *ctx, PgHtmAccumulator *accumulator);

#endif
