/* A trixel against a region, given what was still undecided in its parent. */
#ifndef HTM_COVER_CLASSIFY_H
#define HTM_COVER_CLASSIFY_H

#include "cover/relation.h"
#include "cover/outline_index.h"

typedef struct HtmClassifier {
    const HtmRegion *region;
    HtmOutlineIndex
        outline; /* built when a trixel first seems to lie across a seam between convexes */
    bool has_outline;
} HtmClassifier;

/*
 * The parts of the region that may cross a trixel, packed into numbers. Each has a node of the
 * region's tree, then a count and that many of its convex's caps, those still undecided. The count
 * is 0 for a node that has been too small beside the trixel to look into.
 */
typedef struct HtmCandidates {
    const int32_t *numbers;
    int32_t size;
} HtmCandidates;

/* The candidates for a face. */
HtmCandidates htm_all_candidates(const HtmRegion *region);

/* When the trixel is crossed, appends its own candidates to `kept`. */
HtmStatus htm_classify(HtmContext *ctx, HtmClassifier *classifier, const HtmTrixel *trixel,
                       HtmCandidates candidates, HtmIndexList *kept, HtmRelation *relation);

#endif
