/* What each convex has added to a union so far, indexed as the union grows. */
#ifndef HTM_REGION_ALGEBRA_CLAIMS_H
#define HTM_REGION_ALGEBRA_CLAIMS_H

#include "region/convexes/builder.h"

/* A tree over a run of the union's convexes. */
typedef struct HtmClaimRun {
    int32_t first, count;
    HtmBallTree tree;
} HtmClaimRun;

/* Start it with the builder that collects the union, and the region whose convexes go in. */
typedef struct HtmClaims {
    const HtmBuilder *output;
    const HtmRegion *inputs;
    HtmIndexList owners;        /* for each convex of the output, the input that it is part of */
    HTM_LIST(HtmClaimRun) runs; /* each at least twice as long as the next */
    bool *is_listed;            /* for each input; all false between searches */
} HtmClaims;

/* Credits an input with the convexes that the output has gained. */
HtmStatus htm_claims_record(HtmClaims *claims, int32_t input);

/*
 * Fills an empty list with earlier inputs that together hold all that the union so far has in
 * common with this input. After `max_steps` it gives up, and leaves the list empty.
 */
HtmStatus htm_claims_find(HtmClaims *claims, int32_t input, int64_t max_steps, HtmIndexList *found,
                          bool *is_complete);

void htm_claims_free(HtmClaims *claims);

#endif
