/* Lists of ranges: building them in order, and fitting them to a budget. */
#ifndef HTM_COVER_RANGES_H
#define HTM_COVER_RANGES_H

#include "cover/cover.h"

static inline HtmRange htm_range_of(uint64_t id, int level, bool is_inner)
{
    int shift = 2 * (HTM_INDEX_LEVEL - level);
    return (HtmRange){(int64_t)(id << shift), (int64_t)((id + 1) << shift) - 1, is_inner};
}

/* Appends a later range, joining it to the last where they touch, and returns the new count. */
static inline int32_t htm_ranges_append(HtmRange *ranges, int32_t count, HtmRange range)
{
    if (count > 0 && ranges[count - 1].hi + 1 == range.lo &&
        ranges[count - 1].is_inner == range.is_inner) {
        ranges[count - 1].hi = range.hi;
        return count;
    }
    ranges[count] = range;
    return count + 1;
}

/* Room for htm_ranges_reduce to work in: one of these for each range. */
typedef struct HtmRangeScratch {
    int32_t order[2];
    uint8_t ranks[2];
    uint8_t states[2];
} HtmRangeScratch;

/*
 * Closes the least valuable gaps, and gives up the least valuable inner flags, until at most
 * `max_ranges` are left (0 for any number) and none is there for less than `range_cost_sr`.
 * Every id stays covered. Returns the new count.
 */
int32_t htm_ranges_reduce(HtmRange *ranges, int32_t count, int32_t max_ranges, double range_cost_sr,
                          HtmRangeScratch *scratch);

/* The first level whose trixels are on average no larger than the area, or 20. */
int htm_level_of_area(double area_sr);

/* A small shape is followed this much deeper than its catalogue calls for: it adds no range. */
#define HTM_FREE_LEVELS 2

#endif
