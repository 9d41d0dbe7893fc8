#include "base/sort.h"

#define INSERTION_SORT_COUNT 40

static void insertion_sort(HtmKeyed *entries, int32_t count)
{
    for (int32_t i = 1; i < count; i++) {
        HtmKeyed entry = entries[i];
        int32_t place = i;
        for (; place > 0 && entries[place - 1].key > entry.key; place--)
            entries[place] = entries[place - 1];
        entries[place] = entry;
    }
}

/* Buckets by the highest eight bits in which the keys differ, so it nests at most eight deep. */
static HtmStatus radix_sort(HtmContext *ctx, HtmKeyed *entries, HtmKeyed *spare, int32_t count)
{
    if (count <= INSERTION_SORT_COUNT) {
        insertion_sort(entries, count);
        return HTM_OK;
    }
    HTM_TRY(htm_poll(ctx));
    uint64_t differing = 0;
    for (int32_t i = 1; i < count; i++)
        differing |= entries[i].key ^ entries[0].key;
    if (differing == 0)
        return HTM_OK;
    int shift = 56 - __builtin_clzll(differing | 255);

    int32_t ends[257] = {0};
    for (int32_t i = 0; i < count; i++)
        ends[(entries[i].key >> shift & 255) + 1]++;
    for (int bucket = 0; bucket < 256; bucket++)
        ends[bucket + 1] += ends[bucket];
    for (int32_t i = 0; i < count; i++)
        spare[ends[entries[i].key >> shift & 255]++] = entries[i];
    memcpy(entries, spare, (size_t)count * sizeof *entries);

    for (int32_t bucket = 0, start = 0; bucket < 256; start = ends[bucket++])
        if (ends[bucket] - start > 1)
            HTM_TRY(radix_sort(ctx, entries + start, spare, ends[bucket] - start));
    return HTM_OK;
}

HtmStatus htm_sort_keyed(HtmContext *ctx, HtmKeyed *entries, int32_t count)
{
    HtmKeyed *spare = NULL;
    if (count > INSERTION_SORT_COUNT)
        HTM_NEW(ctx, spare, count);
    HTM_TRY(radix_sort(ctx, entries, spare, count));
    htm_free(ctx, spare);
    return HTM_OK;
}
