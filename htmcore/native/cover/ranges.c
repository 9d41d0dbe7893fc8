#include "cover/ranges.h"

#include "base/vec.h"

#include <string.h>

#define IDS_PER_SR (0x1p43 / HTM_SKY_SR)

/* An inner range saves a row's test but not its fetch, and usually costs two more ranges. */
#define INNER_DISCOUNT_BITS 3

/* Four ranks to each doubling of a value, which is at most 2^43. */
#define RANK_COUNT 180

/* The span of the cover alternates between ranges, the even pieces, and gaps, the odd ones. */
typedef enum PieceState { PARTIAL, INNER, OPEN, ABSENT } PieceState;

#define PIECE(field, piece) (scratch[(piece) >> 1].field[(piece) & 1])

static inline uint8_t rank_of(int64_t value)
{
    double real = (double)(value | 1);
    uint64_t bits;
    memcpy(&bits, &real, sizeof bits);
    return (uint8_t)((bits >> 50) - 4 * 1023 + 1);
}

static inline int64_t value_of(const HtmRange *ranges, int32_t piece)
{
    const HtmRange *range = &ranges[piece >> 1];
    return piece & 1 ? range[1].lo - range->hi - 1
                     : (range->hi - range->lo + 1) >> INNER_DISCOUNT_BITS;
}

/* Lists the gaps and inner ranges, most valuable first, and returns their count. */
static int32_t order_pieces(const HtmRange *ranges, int32_t count, HtmRangeScratch *scratch)
{
    int32_t starts[RANK_COUNT] = {0};
    int highest = 0, lowest = RANK_COUNT;
    for (int32_t piece = 0; piece < 2 * count - 1; piece++) {
        int64_t value = value_of(ranges, piece);
        bool is_choice = piece & 1 ? value > 0 : ranges[piece >> 1].is_inner;
        int rank = rank_of(value) & -(int)is_choice;
        PIECE(states, piece) = (piece & 1 & !is_choice) * ABSENT;
        PIECE(ranks, piece) = (uint8_t)rank;
        starts[rank]++;
        highest = rank > highest ? rank : highest;
        lowest = (unsigned)(rank - 1) < (unsigned)(lowest - 1) ? rank : lowest;
    }
    int32_t choice_count = 0;
    for (int rank = highest; rank >= lowest; rank--) {
        int32_t size = starts[rank];
        starts[rank] = choice_count;
        choice_count += size;
    }
    starts[0] = choice_count;
    for (int32_t piece = 0; piece < 2 * count - 1; piece++) {
        int32_t place = starts[PIECE(ranks, piece)]++;
        PIECE(order, place) = piece;
    }
    return choice_count;
}

static inline int state_beside(const HtmRangeScratch *scratch, int32_t count, int32_t piece,
                               int direction)
{
    piece += direction;
    if (piece < 0 || piece > 2 * count - 2)
        return OPEN;
    piece += direction * (PIECE(states, piece) == ABSENT);
    return PIECE(states, piece);
}

static inline int starts_range(int before, int state)
{
    return (state != OPEN) & (state != before);
}

int32_t htm_ranges_reduce(HtmRange *ranges, int32_t count, int32_t max_ranges, double range_cost_sr,
                          HtmRangeScratch *scratch)
{
    if (max_ranges == 0)
        max_ranges = INT32_MAX;
    if (count == 0 || (count <= max_ranges && !(range_cost_sr > 0)))
        return count;

    /* From one partial range over everything, take the best pieces while the budget lasts. */
    int32_t choice_count = order_pieces(ranges, count, scratch), used = 1;
    double least_value = range_cost_sr * IDS_PER_SR;
    for (int32_t i = 0; i < choice_count; i++) {
        int32_t piece = PIECE(order, i);
        int state = INNER + (piece & 1);
        int left = state_beside(scratch, count, piece, -1);
        int right = state_beside(scratch, count, piece, 1);
        int added = starts_range(left, state) + starts_range(state, right) -
                    starts_range(left, PARTIAL) - starts_range(PARTIAL, right);
        bool is_worthy = !((double)value_of(ranges, piece) < least_value);
        int taken = -((added <= 0) | (is_worthy & (used + added <= max_ranges)));
        PIECE(states, piece) = (uint8_t)(state & taken);
        used += added & taken;
    }

    /* A closed gap joins the partial range before it. After an inner one it opens, for free. */
    int32_t kept = 0;
    int64_t lo = ranges[0].lo;
    for (int32_t i = 0; i < count; i++) {
        HtmRange range = {lo, ranges[i].hi, scratch[i].states[0] == INNER};
        if (i + 1 < count) {
            lo = ranges[i + 1].lo;
            if (scratch[i].states[1] == PARTIAL && !range.is_inner)
                range.hi = lo - 1;
        }
        kept = htm_ranges_append(ranges, kept, range);
    }
    return kept;
}

int htm_level_of_area(double area_sr)
{
    /* The mean area is (pi / 2) / 4^level. */
    double trixels_per_face = HTM_PI / 2 / area_sr;
    if (!(trixels_per_face >= 0 && trixels_per_face < 0x1p40))
        return HTM_INDEX_LEVEL;
    uint64_t whole = (uint64_t)trixels_per_face;
    return whole == 0 ? 0 : (65 - __builtin_clzll(whole)) / 2;
}

int htm_level_for_density(double rows_per_sr, double rows_per_probe)
{
    return htm_level_of_area(12 * rows_per_probe / rows_per_sr);
}
