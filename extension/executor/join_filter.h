/* A bit for each of many equal cells of ids, set where some shape's cover touches the cell. */
#ifndef PGHTM_EXECUTOR_JOIN_FILTER_H
#define PGHTM_EXECUTOR_JOIN_FILTER_H

#include "executor/batch.h"

typedef struct IdFilter {
    ByteArray words;
    int shift; /* from an id's place among the sky's to its cell */
} IdFilter;

/* Clears it, with as many cells as fit in `bytes`. */
void pghtm_filter_start(IdFilter *filter, size_t bytes);

void pghtm_filter_add(IdFilter *filter, const IdRange *ranges, int32 count);

static inline uint64 pghtm_filter_cell(const IdFilter *filter, int64 id)
{
    return (uint64)(id & (SKY_IDS - 1)) >> filter->shift;
}

/* Starts loading the bit of an id, or of 0. */
static pg_attribute_always_inline void pghtm_filter_prefetch(const IdFilter *filter, int64 id)
{
    __builtin_prefetch(filter->words.data + pghtm_filter_cell(filter, id) / 8);
}

static inline bool pghtm_filter_passes(const IdFilter *filter, int64 id)
{
    uint64 cell = pghtm_filter_cell(filter, id);
    return ((const uint64 *)filter->words.data)[cell / 64] >> cell % 64 & 1;
}

/* The first run of ids that pass, from a cell's first id on. False if there is none. */
bool pghtm_filter_next_run(const IdFilter *filter, int64 from_id, IdRange *run);

#endif
