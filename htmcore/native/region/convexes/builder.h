/* Collects pieces into a region. */
#ifndef HTM_REGION_CONVEXES_BUILDER_H
#define HTM_REGION_CONVEXES_BUILDER_H

#include "region/convexes/layout.h"
#include "region/convexes/piece.h"

/* Start it as {.ws = &workspace}. */
typedef struct HtmBuilder {
    HtmWorkspace *ws;
    HTM_LIST(HtmConvex) convexes;
    HtmCapList caps;
    const HtmBallTree *changed; /* if set, stitching leaves alone what lies clear of these balls */
} HtmBuilder;

/* Takes the piece over, prunes it, and adds it unless it is empty or a sliver. */
HtmStatus htm_builder_add_piece(HtmBuilder *builder, HtmPiece *piece);

/* Adds the intersection of up to HTM_PIECE_MAX_CAPS caps in the same way. */
HtmStatus htm_builder_add_caps(HtmBuilder *builder, const HtmCap *caps, int32_t count);

/* Adds a convex as it stands. Its caps are at `caps + convex->first_cap`. */
HtmStatus htm_builder_add_convex(HtmBuilder *builder, const HtmConvex *convex, const HtmCap *caps);

HtmStatus htm_builder_add_region(HtmBuilder *builder, const HtmRegion *region);

double htm_builder_area_sr(const HtmBuilder *builder);

/* Makes the region, and frees the builder's lists. */
HtmStatus htm_builder_finish(HtmBuilder *builder, bool is_simplified, HtmRegion **result);

void htm_builder_free(HtmBuilder *builder);

#endif
