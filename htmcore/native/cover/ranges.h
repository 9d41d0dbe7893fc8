/* From trixels in id order to ranges that fit a budget. */
#ifndef HTM_COVER_RANGES_H
#define HTM_COVER_RANGES_H

#include "cover/cover.h"

#define HTM_FIRST_ID ((int64_t)8 << 2 * HTM_INDEX_LEVEL)
#define HTM_END_ID (2 * HTM_FIRST_ID)

typedef enum HtmRelation {
    HTM_OUTSIDE,  /* certain */
    HTM_CROSSING, /* or too close to tell */
    HTM_INSIDE    /* certain */
} HtmRelation;

/* Ids of one relation, from `lo` up to the next run's. */
typedef struct HtmRun {
    int64_t lo;
    uint8_t relation;
    uint8_t kept; /* the rest is room for htm_runs_to_ranges to work in */
    uint8_t rank;
    int32_t order;
} HtmRun;

/* Neighbours differ in relation. The first run is outside, and so is the last once it is ended. */
typedef struct HtmRuns {
    HtmRun *items;
    int32_t count;
    int last_relation;
} HtmRuns;

static inline HtmRuns htm_runs_begin(HtmRun *memory)
{
    memory[0] = (HtmRun){.relation = HTM_OUTSIDE};
    return (HtmRuns){memory, 1, HTM_OUTSIDE};
}

/* The relation from `lo` onwards. There must be room for one more run. */
static inline void htm_runs_mark(HtmRuns *runs, int64_t lo, int relation)
{
    runs->items[runs->count].lo = lo;
    runs->items[runs->count].relation = (uint8_t)relation;
    runs->count += relation != runs->last_relation;
    runs->last_relation = relation;
}

static inline HtmRange htm_range_of(uint64_t id, int level, bool is_inner)
{
    int shift = 2 * (HTM_INDEX_LEVEL - level);
    return (HtmRange){(int64_t)(id << shift), (int64_t)((id + 1) << shift) - 1, is_inner};
}

/* Adds a later range, and whatever gap there is before it. That needs room for two more runs. */
static inline void htm_runs_add(HtmRuns *runs, HtmRange range)
{
    if (runs->count > 1 && runs->items[runs->count - 1].lo == range.lo)
        runs->last_relation = runs->items[--runs->count - 1].relation;
    htm_runs_mark(runs, range.lo, range.is_inner ? HTM_INSIDE : HTM_CROSSING);
    htm_runs_mark(runs, range.hi + 1, HTM_OUTSIDE);
}

/*
 * Writes the runs that are not outside as ranges, and returns their count. The least valuable gaps
 * are closed, and the least valuable inner flags given up, until there are at most `max_ranges`
 * (0 for any number) and none is there for less than `range_cost_sr`. Every id stays covered.
 */
int32_t htm_runs_to_ranges(HtmRuns runs, int32_t max_ranges, double range_cost_sr,
                           HtmRange *ranges);

/* The first level whose trixels are on average no larger than the area, or 20. */
int htm_level_of_area(double area_sr);

/* A small shape is followed this much deeper than its catalogue calls for: it adds no range. */
#define HTM_FREE_LEVELS 2

#endif
