/* Gathers any number of regions, and reduces them to one. */
#ifndef PGHTM_FUNCTIONS_REGION_PILE_H
#define PGHTM_FUNCTIONS_REGION_PILE_H

#include "common/region_value.h"

#include "lib/stringinfo.h"

/* The depth that asks for the points in every region. */
#define PGHTM_DEPTH_ALL (-1)

typedef struct PgHtmPile {
    int32 min_depth; /* 1 for a union */
    bool stitch;
    int32 count;
    int reduced_size;       /* of `entries` after the last reduction */
    int judged_size;        /* of `entries` when a reduction was last considered */
    StringInfoData entries; /* for each region, an int32 size and the core's bytes */
} PgHtmPile;

/* The pile lives in the current memory context. */
PgHtmPile *pghtm_pile_create(int32 min_depth, bool stitch);

void pghtm_pile_add(PgHtmPile *pile, Datum value);

/* The points that `min_depth` of the regions hold. The pile may be added to afterwards. */
HtmRegion *pghtm_pile_reduce(HtmContext *ctx, PgHtmPile *pile);

#endif
