/* Lays convexes over a piece, and keeps the parts that few or many of them cover. */
#ifndef HTM_REGION_CONVEXES_OVERLAY_H
#define HTM_REGION_CONVEXES_OVERLAY_H

#include "region/convexes/builder.h"

/* A part of the piece, and the convexes still to be laid over it. */
typedef struct HtmOverlayTask {
    HtmPiece *piece;
    int32_t first, end;   /* a stretch of the list of candidates */
    int32_t list_count;   /* how much of that list this task and the older ones use */
    int32_t depth_needed; /* it counts as covered under this many more convexes */
    int32_t label;        /* in a labelling run, the last of the convexes known to hold it, or -1 */
    bool is_fresh;        /* the stretch is this task's own, and not yet in order */
} HtmOverlayTask;

/* A convex that holds a part, and the link for the one found before it, or -1. */
typedef struct HtmLabelLink {
    int32_t convex, previous;
} HtmLabelLink;

/* Which convexes hold each part. Start it as {0}. */
typedef struct HtmLabels {
    HTM_LIST(HtmLabelLink) links;
    HtmIndexList last_links; /* for each convex of the output */
} HtmLabels;

/* Start it with htm_overlay_of(). It can be run on any number of pieces. */
typedef struct HtmOverlay {
    HtmWorkspace *ws;
    const HtmConvex *convexes;
    const HtmCap *caps;
    HtmIndexList candidates; /* the convexes that may meet the next piece; a run empties it */

    HtmBuilder *output; /* if NULL, a run stops at the first kept part that has any width */
    bool has_found;     /* whether it did */
    int32_t min_depth;  /* 0 keeps what no convex covers; n keeps what at least n cover */
    HtmLabels *labels;  /* if set, with min_depth 0, every part is kept and labelled instead */

    HTM_LIST(HtmOverlayTask) tasks;
    HTM_LIST(HtmPiece *) parts;
    HtmIndexList cutting_caps;
    uint64_t seed;
} HtmOverlay;

static inline HtmOverlay htm_overlay_of(HtmWorkspace *ws, const HtmRegion *layers,
                                        HtmBuilder *output)
{
    return (HtmOverlay){
        .ws = ws, .convexes = layers->convexes, .caps = layers->caps, .output = output};
}

/* Takes the piece over. */
HtmStatus htm_overlay_run(HtmOverlay *overlay, HtmPiece *piece);

void htm_overlay_free(HtmOverlay *overlay);

/* Adds the intersection of any number of caps, as several convexes if it has too many. */
HtmStatus htm_overlay_intersect_caps(HtmBuilder *builder, const HtmCap *caps, int32_t count);

#endif
