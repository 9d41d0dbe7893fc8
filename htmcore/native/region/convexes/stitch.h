/* Joins a builder's convexes where they make larger ones. */
#ifndef HTM_REGION_CONVEXES_STITCH_H
#define HTM_REGION_CONVEXES_STITCH_H

#include "region/convexes/builder.h"

/* Replaces neighbours whose union is a convex by that convex. */
HtmStatus htm_builder_stitch(HtmBuilder *builder);

/* The usual ending for disjoint pieces: stitches if asked, finishes, and frees the workspace. */
HtmStatus htm_builder_close(HtmBuilder *builder, bool stitch, HtmRegion **result);

#endif
