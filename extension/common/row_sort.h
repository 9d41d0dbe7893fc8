/*
 * Sorts rows by id within a budget of memory: radix-sorted runs, which spill and are merged.
 *
 * PostgreSQL's tuplesort would take about as long as all the rest of a crossmatch or of a table's
 * rewrite, and its parallel form gives every row to the leader.
 */
#ifndef PGHTM_COMMON_ROW_SORT_H
#define PGHTM_COMMON_ROW_SORT_H

#include "common/row_runs.h"

#include "nodes/execnodes.h"

#include "base/sort.h"

/* A row in memory has an entry in the order, and another while that is being sorted. */
#define ORDER_BYTES_PER_ROW (2 * sizeof(HtmKeyed))

#define GREATEST_SORTED_ID (PG_INT64_MAX - 1)

/* Rows in memory. An entry's key is a row's id, and its item the row's offset in words. */
typedef struct OrderedRows {
    ByteArray rows;
    HtmKeyed *order; /* NULL until they are ordered */
    int32 count;
} OrderedRows;

static inline PackedRow *pghtm_ordered_row(const OrderedRows *rows, int32 place)
{
    return (PackedRow *)(rows->rows.data + (size_t)rows->order[place].item * MAXIMUM_ALIGNOF);
}

/* Makes `order` list the rows as they lie. `count` must be at least their number, and becomes it.
 */
void pghtm_list_rows(OrderedRows *rows, bool wants_matched);

void pghtm_free_rows(OrderedRows *rows);

typedef struct RowSorter {
    PlanState *node; /* if not NULL, it counts the bytes that are spilled */
    const RowLayout *layout;
    size_t budget_bytes, widest_bytes;
    size_t most_read_bytes; /* from one run at a time; a caller with no other use for the budget may
                               raise it */
    int64 total_bytes;
    OrderedRows held;

    BufFile *file; /* NULL until it spills */
    ByteArray runs;

    int32 next_held;
    RunMerger *merger;
} RowSorter;

void pghtm_sorter_init(RowSorter *sorter, PlanState *node, const RowLayout *layout,
                       MemoryContext memory, size_t budget_bytes);

/* Forgets every row, and closes the file. Memory is kept for the next rows. */
void pghtm_sorter_reset(RowSorter *sorter);

/* Whether the next row would make it spill. */
static inline bool pghtm_sorter_is_full(const RowSorter *sorter)
{
    return sorter->held.rows.used + sorter->held.count * ORDER_BYTES_PER_ROW >=
           sorter->budget_bytes;
}

/* The row's id is from 0 to GREATEST_SORTED_ID. */
void pghtm_sorter_add(RowSorter *sorter, const PackedRow *row);

/* Orders the rows in memory. More may still be added. */
void pghtm_sorter_order(RowSorter *sorter);

/* Starts reading from the first row, after which none may be added. It may be called again. */
void pghtm_sorter_rewind(RowSorter *sorter);

/* Sorted rows lie all over memory. Asked for together, their pages are looked up together. */
#define PREFETCHED_ROWS 64

/* GCC drops a call of a function that only prefetches, unless it is inlined first. */
static pg_attribute_always_inline void pghtm_sorter_prefetch(const RowSorter *sorter)
{
    int32 end = Min(sorter->next_held + PREFETCHED_ROWS, sorter->held.count);
    for (int32 place = sorter->next_held; place < end; place++) {
        const char *row = (char *)pghtm_ordered_row(&sorter->held, place);
        __builtin_prefetch(row);
        __builtin_prefetch(row + sorter->layout->fixed_bytes - 1);
    }
}

/* The row is good until the next call. NULL after the last. */
static inline PackedRow *pghtm_sorter_next(RowSorter *sorter)
{
    if (sorter->merger != NULL)
        return pghtm_merge_next(sorter->merger);
    if (sorter->next_held % PREFETCHED_ROWS == 0)
        pghtm_sorter_prefetch(sorter);
    return sorter->next_held < sorter->held.count
               ? pghtm_ordered_row(&sorter->held, sorter->next_held++)
               : NULL;
}

/*
 * Moves all the rows to an empty file as one run, of `total_bytes`, and frees the sorter's memory.
 * It marks the first row, and then each that starts at least `spacing_bytes` after the last mark.
 * Returns the number of marks.
 */
int32 pghtm_sorter_export(RowSorter *sorter, BufFile *file, int64 spacing_bytes, RunMark *marks);

#endif
