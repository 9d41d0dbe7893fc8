/*
 * Says of single ids whether their points lie in a cap, with a cover's guarantees. It is a cover
 * that is refined only where it is asked, and is fastest when asked in id order.
 */
#ifndef HTM_COVER_SIEVE_H
#define HTM_COVER_SIEVE_H

#include "cover/relation.h"

typedef struct HtmSieve {
    HtmDisc disc;
    bool is_complement;

    /* The last id's answer, the level that gave it, and its ancestors with their siblings. */
    uint64_t id;
    HtmRelation relation;
    int level;
    HtmTrixel families[HTM_INDEX_LEVEL + 1][4];
} HtmSieve;

void htm_sieve_init(HtmSieve *sieve, const HtmCap *cap);

/* The id is of level 20. HTM_CROSSING means that only the point itself can tell. */
HtmRelation htm_sieve_relate(HtmSieve *sieve, uint64_t id);

#endif
