/* The searches that one pass of an HtmSweep serves for an HtmJoin. */
#ifndef PGHTM_EXECUTOR_BATCH_H
#define PGHTM_EXECUTOR_BATCH_H

#include "access/id_cursor.h"
#include "search/shape.h"

typedef struct SearchBatch {
    char *records; /* each starts with its shape; a join keeps its outer row after that */
    size_t record_bytes;
    IdRange *ranges;
    int32 range_count, range_capacity;

    /* Written by the scan. */
    uint32 matched_shape; /* the one that holds the row that it last returned */
    double rejected_rows;
} SearchBatch;

static inline Shape *pghtm_batch_shape(const SearchBatch *batch, uint32 number)
{
    return (Shape *)(batch->records + number * batch->record_bytes);
}

/* The list is first allocated in the current memory context. */
static inline void pghtm_batch_add_range(SearchBatch *batch, IdRange range)
{
    if (unlikely(batch->range_count == batch->range_capacity)) {
        batch->range_capacity = Max(64, 2 * batch->range_capacity);
        size_t bytes = batch->range_capacity * sizeof(IdRange);
        batch->ranges = batch->ranges == NULL ? palloc(bytes) : repalloc(batch->ranges, bytes);
    }
    batch->ranges[batch->range_count++] = range;
}

/* Makes every HtmSweep in a join's inner plan read this batch. */
void pghtm_attach_batch(PlanState *plan, SearchBatch *batch);

#endif
