#include "match/rank.h"

#include <string.h>

#define INSERTION_SORT_COUNT 12
#define POLL_COUNT 4096

static inline bool precedes(const HtmSkyIndex *index, HtmNeighbor a, HtmNeighbor b)
{
    if (__builtin_expect(a.distance != b.distance, 1))
        return a.distance < b.distance;
    const double *ra = index->rank_ra, *dec = index->rank_dec;
    if (ra != NULL && ra[a.row] != ra[b.row])
        return ra[a.row] < ra[b.row];
    if (ra != NULL && dec[a.row] != dec[b.row])
        return dec[a.row] < dec[b.row];
    return a.row < b.row;
}

/* A merge sort, which is linear on the sorted runs that repeated positions give. */
HtmStatus htm_neighbors_sort(HtmContext *ctx, const HtmSkyIndex *index, HtmNeighbor *neighbors,
                             int32_t count, HtmNeighbor *spare)
{
    if (count <= INSERTION_SORT_COUNT) {
        for (int32_t i = 1; i < count; i++) {
            HtmNeighbor next = neighbors[i];
            int32_t place = i;
            for (; place > 0 && precedes(index, next, neighbors[place - 1]); place--)
                neighbors[place] = neighbors[place - 1];
            neighbors[place] = next;
        }
        return HTM_OK;
    }
    if (count > POLL_COUNT)
        HTM_TRY(htm_check_interrupt(ctx));
    int32_t half = count / 2;
    HTM_TRY(htm_neighbors_sort(ctx, index, neighbors, half, spare));
    HTM_TRY(htm_neighbors_sort(ctx, index, neighbors + half, count - half, spare));
    if (precedes(index, neighbors[half - 1], neighbors[half]))
        return HTM_OK;
    memcpy(spare, neighbors, (size_t)half * sizeof *spare);
    const HtmNeighbor *a = spare, *b = neighbors + half, *end = neighbors + count;
    while (a < spare + half && b < end) {
        bool takes_second = precedes(index, *b, *a);
        *neighbors++ = *(takes_second ? b : a);
        b += takes_second;
        a += !takes_second;
    }
    memcpy(neighbors, a, (size_t)(spare + half - a) * sizeof *a);
    return HTM_OK;
}
