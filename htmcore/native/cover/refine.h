/* A cover that is refined a level at a time, and can be read at any point. */
#ifndef HTM_COVER_REFINE_H
#define HTM_COVER_REFINE_H

#include "cover/cover.h"

/* A cover with this many partial trixels is not refined again. */
#define HTM_MAX_PARTIAL_TRIXELS 2000000

typedef struct HtmCover HtmCover;

typedef enum HtmCoverKind {
    HTM_COVER_OUTER,   /* holds the whole region */
    HTM_COVER_INNER,   /* lies within the region */
    HTM_COVER_PARTIAL, /* the outer cover less the inner */
    HTM_COVER_FLAGGED  /* the outer cover, cut where `is_inner` changes */
} HtmCoverKind;

typedef struct HtmCoverProgress {
    int32_t level;
    bool is_finished; /* no step can change it */
    double inner_area_sr;
    double outer_area_sr;
} HtmCoverProgress;

/* The cover at level 0. The region must outlive it, and later calls need the same context. */
HtmStatus htm_cover_begin(HtmContext *ctx, const HtmRegion *region, bool uses_heuristic,
                          HtmCover **cover);
void htm_cover_free(HtmContext *ctx, HtmCover *cover);

/* Splits the partial trixels, unless the cover is finished. A failure leaves it as it was. */
HtmStatus htm_cover_step(HtmContext *ctx, HtmCover *cover);

/*
 * Steps until a limit is met; the heuristic and `flags_inner` are not read. Running into
 * HTM_MAX_PARTIAL_TRIXELS is an error only when the level was the one limit.
 */
HtmStatus htm_cover_run(HtmContext *ctx, HtmCover *cover, const HtmCoverLimits *limits);

HtmCoverProgress htm_cover_progress(const HtmCover *cover);

/*
 * Merged ranges; free them with htm_free. To keep within `max_ranges` (0 for any number), the inner
 * cover loses its smallest ranges and the others close their smallest gaps.
 */
HtmStatus htm_cover_ranges(HtmContext *ctx, const HtmCover *cover, HtmCoverKind kind,
                           int32_t max_ranges, double range_cost_sr, HtmRange **ranges,
                           int32_t *range_count);

/* One range for each trixel, with `is_inner` set whatever the kind. */
HtmStatus htm_cover_trixels(HtmContext *ctx, const HtmCover *cover, HtmCoverKind kind,
                            HtmRange **trixels, int32_t *trixel_count);

/* The id of the trixel that is exactly this range. */
uint64_t htm_range_trixel(HtmRange range);

#endif
