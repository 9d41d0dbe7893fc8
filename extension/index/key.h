/* The key of the footprint index, a box in x, y and z, and the order in which keys are packed. */
#ifndef PGHTM_INDEX_KEY_H
#define PGHTM_INDEX_KEY_H

#include "common/region_value.h"

/*
 * Stored in index pages. It holds every point of its footprints. An empty footprint is the centre
 * of the sphere, which no point query meets.
 */
typedef struct PgHtmBox {
    float low[3];
    float high[3];
} PgHtmBox;

PgHtmBox pghtm_box_of(const HtmRegionSummary *region);

/*
 * Orders boxes by their class of size, and then along a Hilbert curve. One all-sky footprint on a
 * page of tiny ones would send every search there, so the classes keep to their own pages.
 */
uint64 pghtm_box_rank(const PgHtmBox *box);

int pghtm_box_size_class(const PgHtmBox *box);

#endif
