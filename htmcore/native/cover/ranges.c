#include "cover/ranges.h"

#include "base/vec.h"

#include <string.h>

#define IDS_PER_SR (0x1p43 / HTM_SKY_SR)

/* An inner range saves a row's test but not its fetch, and usually costs two more ranges. */
#define INNER_DISCOUNT_BITS 3

/* Four ranks to each doubling of a value, which is at most 2^43. Rank 0 is for partial runs. */
#define RANK_COUNT 176

static inline int64_t value_of(const HtmRun *run)
{
    return (run[1].lo - run->lo) >> (run->relation == HTM_INSIDE ? INNER_DISCOUNT_BITS : 0);
}

static inline int rank_of(const HtmRun *run)
{
    double value = (double)(value_of(run) | 1);
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return ((int)(bits >> 50) - 4 * 1023 + 1) & -(run->relation != HTM_CROSSING);
}

/* Lists the gaps and inner runs in `order`, most valuable first, and returns their count. */
static int32_t order_choices(HtmRun *runs, int32_t count)
{
    int32_t starts[RANK_COUNT] = {0};
    uint64_t doublings = 0; /* that occur */
    for (int32_t i = 0; i < count; i++) {
        int rank = rank_of(&runs[i]);
        runs[i].rank = (uint8_t)rank;
        starts[rank]++;
        doublings |= (uint64_t)1 << rank / 4;
    }
    int32_t partial_count = starts[0], placed = 0;
    for (; doublings != 0; doublings ^= (uint64_t)1 << (63 - __builtin_clzll(doublings))) {
        int32_t *four = &starts[4 * (63 - __builtin_clzll(doublings))];
#pragma GCC unroll 4
        for (int i = 3; i >= 0; i--) {
            int32_t size = four[i];
            four[i] = placed;
            placed += size;
        }
    }
    for (int32_t i = 0; i < count; i++)
        runs[starts[runs[i].rank]++].order = i;
    return count - partial_count;
}

/* From one partial range over everything, keeps the best runs while the budget lasts. */
static void choose_runs(HtmRun *runs, int32_t count, int32_t max_ranges, double least_value)
{
    int32_t choice_count = order_choices(runs, count), spare = max_ranges - 1;
    for (int32_t i = 0; i < count; i++)
        runs[i].kept = HTM_CROSSING;
    runs[-1].kept = runs[count].kept = HTM_OUTSIDE;
    for (int32_t i = 0; i < choice_count; i++) {
        HtmRun *run = &runs[runs[i].order];
        /* Each partial neighbour becomes a range apart, and a gap is no range itself. */
        int added = (run[-1].kept == HTM_CROSSING) + (run[1].kept == HTM_CROSSING) -
                    (run->relation == HTM_OUTSIDE);
        int allowed = spare & -!((double)value_of(run) < least_value);
        int taken = -(added <= allowed);
        run->kept = (uint8_t)(HTM_CROSSING ^ ((HTM_CROSSING ^ run->relation) & taken));
        spare -= added & taken;
    }
}

int32_t htm_runs_to_ranges(HtmRuns runs, int32_t max_ranges, double range_cost_sr, HtmRange *ranges)
{
    HtmRun *items = runs.items;
    int32_t count = 0;
    for (int32_t i = 0; i < runs.count; i++) {
        items[i].kept = items[i].relation;
        count += items[i].relation != HTM_OUTSIDE;
    }
    if (max_ranges == 0)
        max_ranges = INT32_MAX / 2;
    if (count > max_ranges || (count > 1 && range_cost_sr > 0))
        choose_runs(items + 1, runs.count - 2, max_ranges, range_cost_sr * IDS_PER_SR);

    /* Joins the runs that are now alike, in place. */
    HtmRuns joined = htm_runs_begin(items);
    for (int32_t i = 1; i < runs.count; i++)
        htm_runs_mark(&joined, items[i].lo, items[i].kept);
    count = 0;
    for (int32_t i = 1; i < joined.count - 1; i++) {
        ranges[count] =
            (HtmRange){items[i].lo, items[i + 1].lo - 1, items[i].relation == HTM_INSIDE};
        count += items[i].relation != HTM_OUTSIDE;
    }
    return count;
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
