/* The area of a compact region, in bounded memory. */
#ifndef HTM_REGION_DERIVED_COMPACT_AREA_H
#define HTM_REGION_DERIVED_COMPACT_AREA_H

#include "region/convexes/region.h"

/*
 * Sets the area and the estimate of convexes in a compact region's summary, unless that is done.
 * The stored form needs them. It is the one change that a region undergoes: let one thread do it.
 */
HtmStatus htm_compact_measure(HtmContext *ctx, HtmRegion *region);

#endif
