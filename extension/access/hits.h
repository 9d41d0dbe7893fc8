/* Index hits, and the order in which they visit the table's pages. */
#ifndef PGHTM_ACCESS_HITS_H
#define PGHTM_ACCESS_HITS_H

#include "common/glue.h"

#include "storage/itemptr.h"

#define CACHE_LINE_BYTES 64

typedef struct IdHit {
    ItemPointerData row;
    OffsetNumber visible; /* left to the row cursor */
    int32 range;
    BlockNumber leaf; /* where its entry was */
} IdHit;

/* Whether the hits often step back in the table, as they do when it is not in id order. */
bool pghtm_hits_are_scattered(const IdHit *hits, int32 count);

/* Sorts by table block, in place. The hits of one block come in no particular order. */
void pghtm_sort_hits(IdHit *hits, int32 count);

#endif
