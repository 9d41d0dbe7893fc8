/* Reads every row of the table pages that an index, such as BRIN, gives for ranges of ids. */
#ifndef PGHTM_ACCESS_PAGE_CURSOR_H
#define PGHTM_ACCESS_PAGE_CURSOR_H

#include "common/glue.h"

#include "access/relscan.h"
#include "executor/tuptable.h"

#include "cover/cover.h"

/* Each range costs a pass over a whole BRIN index, so a cover is merged down to this many. */
#define BRIN_RANGES 8

typedef struct PageRun {
    BlockNumber first, last;
} PageRun;

typedef struct PageCursor {
    Relation table, index;
    Snapshot snapshot;
    TableScanDesc scan; /* NULL until the first run */
    bool is_in_run;
    PageRun *runs;
    int32 run_count, run_capacity, next_run;
} PageCursor;

void pghtm_pages_init(PageCursor *cursor, Relation table, Relation index, Snapshot snapshot);

/* Finds the pages of a cover, and returns the number of ranges that it looked up. */
int32 pghtm_pages_start(PageCursor *cursor, const HtmRange *ranges, int32 range_count);

bool pghtm_pages_next_row(PageCursor *cursor, TupleTableSlot *slot);

void pghtm_pages_end(PageCursor *cursor);

#endif
