/*
 * The sort is a radix sort from the top digit down, which swaps each hit straight into its bucket.
 * It needs no second array, so a run may fill all of its memory.
 */
#include "access/hits.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

/* In a table in random order, every second hit steps back. */
#define HITS_PER_STEP_BACK 8
#define SAMPLED_HITS 64

#define MAX_DIGIT_BITS 10
#define INSERTION_SORT_HITS 16

static inline BlockNumber block_of(const IdHit *hit)
{
    return ItemPointerGetBlockNumberNoCheck(&hit->row);
}

bool pghtm_hits_are_scattered(const IdHit *hits, int32 count)
{
    int32 steps_back = 0;
    count = Min(count, SAMPLED_HITS);
    for (int32 i = 1; i < count; i++)
        steps_back += block_of(&hits[i]) < block_of(&hits[i - 1]);
    return steps_back > count / HITS_PER_STEP_BACK;
}

static void insertion_sort(IdHit *hits, int32 count)
{
    for (int32 i = 1; i < count; i++) {
        IdHit hit = hits[i];
        int32 at = i;
        for (; at > 0 && block_of(&hits[at - 1]) > block_of(&hit); at--)
            hits[at] = hits[at - 1];
        hits[at] = hit;
    }
}

/* The blocks differ only in their lowest `bits`. */
static void radix_sort(IdHit *hits, int32 count, int bits)
{
    CHECK_FOR_INTERRUPTS();
    int digit_bits = Min(Min(bits, MAX_DIGIT_BITS), pg_leftmost_one_pos32(count));
    int shift = bits - digit_bits, mask = (1 << digit_bits) - 1;
    int32 next[1 << MAX_DIGIT_BITS], end[1 << MAX_DIGIT_BITS];
    memset(end, 0, sizeof(int32) << digit_bits);
    for (int32 i = 0; i < count; i++)
        end[block_of(&hits[i]) >> shift & mask]++;
    for (int32 digit = 0, total = 0; digit <= mask; digit++) {
        next[digit] = total;
        end[digit] = total += end[digit];
    }

    for (int32 digit = 0, first = 0; digit <= mask; first = end[digit++]) {
        while (next[digit] < end[digit]) {
            IdHit hit = hits[next[digit]];
            for (int home; (home = block_of(&hit) >> shift & mask) != digit;) {
                IdHit displaced = hits[next[home]];
                hits[next[home]++] = hit;
                hit = displaced;
            }
            hits[next[digit]++] = hit;
        }
        if (shift > 0 && end[digit] - first > INSERTION_SORT_HITS)
            radix_sort(hits + first, end[digit] - first, shift);
        else if (shift > 0)
            insertion_sort(hits + first, end[digit] - first);
    }
}

void pghtm_sort_hits(IdHit *hits, int32 count)
{
    BlockNumber differing = 0;
    for (int32 i = 1; i < count; i++)
        differing |= block_of(&hits[i]) ^ block_of(&hits[0]);
    if (differing != 0)
        radix_sort(hits, count, pg_leftmost_one_pos32(differing) + 1);
}
