/*
 * A join's points in order of id, which stand in for an index.
 *
 * If they fit in memory they are one block. Otherwise they are one run in a file, cut into blocks
 * at its marks, of which a few are cached. A row keeps its `is_matched` flag in either place.
 */
#ifndef PGHTM_EXECUTOR_JOIN_STORE_H
#define PGHTM_EXECUTOR_JOIN_STORE_H

#include "common/row_sort.h"

typedef struct PointBlock {
    OrderedRows rows;
    int32 number; /* -1 for none */
    bool is_changed;
    int64 passed_matched; /* since the matched rows were last dropped from the order */
} PointBlock;

typedef struct PointStore {
    RowSorter sorter;   /* rows are added to this */
    bool drops_matched; /* a row is not given again once it is matched */

    BufFile *file;  /* NULL when they fit */
    RunMark *marks; /* one for each block, and one for the end */
    bool *is_spent; /* for each block: every row of it has been dropped */
    int32 block_count, cache_size;
    PointBlock *cache;

    PointBlock *block; /* the cursor's; NULL at the end of its range */
    int32 place;
    int64 first_id, last_id;
} PointStore;

void pghtm_store_init(PointStore *store, PlanState *node, const RowLayout *layout,
                      MemoryContext memory, size_t budget_bytes, bool drops_matched);

/* Forgets every row, and closes the files. */
void pghtm_store_reset(PointStore *store);

/* Call it after the last row is added. False if there was none. */
bool pghtm_store_finish(PointStore *store);

/* Starts on the rows with these ids, both included. */
void pghtm_store_seek(PointStore *store, int64 first_id, int64 last_id);

/* The row is good until the next call of either function. NULL after the last. */
PackedRow *pghtm_store_next(PointStore *store);

/* Flags the row that was last given. */
static inline void pghtm_store_match(PointStore *store, PackedRow *row)
{
    store->block->is_changed |= !row->is_matched;
    row->is_matched = true;
}

#endif
