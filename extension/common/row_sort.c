#include "common/row_sort.h"

#include "miscadmin.h"

/* Keeps offsets in words, and counts of rows, within 31 bits. */
#define MAX_BUDGET_BYTES ((size_t)4 << 30)

/* Under the least work_mem a narrower merge would take many passes, to save a few pages. */
#define LEAST_MERGED_RUNS 4

static void forget_order(OrderedRows *rows)
{
    if (rows->order != NULL)
        pfree(rows->order);
    rows->order = NULL;
}

void pghtm_list_rows(OrderedRows *rows, bool wants_matched)
{
    forget_order(rows);
    rows->order = MemoryContextAllocHuge(rows->rows.memory, rows->count * sizeof(HtmKeyed));
    rows->count = 0;
    for (size_t offset = 0; offset < rows->rows.used;) {
        const PackedRow *row = (PackedRow *)(rows->rows.data + offset);
        if (wants_matched || !row->is_matched)
            rows->order[rows->count++] = (HtmKeyed){row->id, (int32)(offset / MAXIMUM_ALIGNOF)};
        offset += row->bytes;
    }
}

void pghtm_free_rows(OrderedRows *rows)
{
    forget_order(rows);
    pghtm_array_free(&rows->rows);
    rows->count = 0;
}

void pghtm_sorter_init(RowSorter *sorter, PlanState *node, const RowLayout *layout,
                       MemoryContext memory, size_t budget_bytes)
{
    *sorter = (RowSorter){.node = node,
                          .layout = layout,
                          .budget_bytes = Min(budget_bytes, MAX_BUDGET_BYTES),
                          .most_read_bytes = BLCKSZ,
                          .held.rows.memory = memory,
                          .runs.memory = memory};
}

static void forget_held(RowSorter *sorter)
{
    forget_order(&sorter->held);
    sorter->held.rows.used = sorter->held.count = sorter->next_held = 0;
}

void pghtm_sorter_reset(RowSorter *sorter)
{
    forget_held(sorter);
    pghtm_merge_end(&sorter->merger);
    if (sorter->file != NULL)
        BufFileClose(sorter->file);
    sorter->file = NULL;
    sorter->total_bytes = sorter->widest_bytes = sorter->runs.used = 0;
}

void pghtm_sorter_order(RowSorter *sorter)
{
    OrderedRows *held = &sorter->held;
    if (held->order != NULL)
        return;
    pghtm_list_rows(held, true);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    ctx.user = held->rows.memory;
    ctx.budget_bytes = 0; /* work_mem bounds it */
    pghtm_check(&ctx, htm_sort_keyed(&ctx, held->order, held->count));
}

static BufFile *new_file(const RowSorter *sorter)
{
    MemoryContext caller = MemoryContextSwitchTo(sorter->runs.memory);
    BufFile *file = BufFileCreateTemp(false);
    MemoryContextSwitchTo(caller);
    return file;
}

static int run_count(const RowSorter *sorter)
{
    return (int)(sorter->runs.used / sizeof(Run));
}

static void count_spilled(const RowSorter *sorter, int64 bytes)
{
    if (sorter->node != NULL)
        InstrCountTuples2(sorter->node, bytes);
}

/* Few runs are read in longer stretches, which suits a disk. */
static void begin_merge(RowSorter *sorter, const Run *runs, int count)
{
    size_t share_bytes = sorter->budget_bytes / Max(count, 1) / BLCKSZ * BLCKSZ;
    sorter->merger = pghtm_merge_begin(sorter->runs.memory, runs, count,
                                       Min(Max(share_bytes, BLCKSZ), sorter->most_read_bytes));
}

/* Writes what pghtm_sorter_next has yet to give at the file's position, which is `start`. */
static Run write_run(RowSorter *sorter, BufFile *file, int64 start)
{
    Run run = {file, start, start};
    for (PackedRow *row; (row = pghtm_sorter_next(sorter)) != NULL; run.end += row->bytes)
        BufFileWrite(file, row, row->bytes);
    count_spilled(sorter, run.end - start);
    return run;
}

static void spill(RowSorter *sorter)
{
    if (sorter->file == NULL)
        sorter->file = new_file(sorter);
    pghtm_sorter_order(sorter);
    Run run = write_run(sorter, sorter->file, sorter->total_bytes - sorter->held.rows.used);
    *(Run *)pghtm_array_extend(&sorter->runs, sizeof(Run), SIZE_MAX) = run;
    forget_held(sorter);
}

void pghtm_sorter_add(RowSorter *sorter, const PackedRow *row)
{
    OrderedRows *held = &sorter->held;
    if (unlikely(pghtm_sorter_is_full(sorter)))
        spill(sorter);
    forget_order(held);
    size_t bytes = row->bytes;
    if (unlikely(held->rows.used + bytes > held->rows.capacity)) {
        double row_bytes = (double)(held->rows.used + bytes) / (held->count + 1);
        double share = row_bytes / (row_bytes + ORDER_BYTES_PER_ROW);
        pghtm_array_reserve(&held->rows, bytes, (size_t)(share * sorter->budget_bytes) + bytes);
    }
    pghtm_copy_row(pghtm_array_extend(&held->rows, bytes, 0), row);
    held->count++;
    sorter->total_bytes += bytes;
    sorter->widest_bytes = Max(sorter->widest_bytes, bytes);
}

/* Merges each group of `width` runs into one, in a new file. */
static void merge_runs(RowSorter *sorter, int width)
{
    Run *runs = (Run *)sorter->runs.data;
    BufFile *file = new_file(sorter);
    int count = run_count(sorter), merged = 0;
    for (int first = 0; first < count; first += width) {
        begin_merge(sorter, &runs[first], Min(width, count - first));
        runs[merged++] = write_run(sorter, file, runs[first].start);
        pghtm_merge_end(&sorter->merger);
    }
    BufFileClose(sorter->file);
    sorter->file = file;
    sorter->runs.used = merged * sizeof(Run);
}

void pghtm_sorter_rewind(RowSorter *sorter)
{
    sorter->next_held = 0;
    pghtm_merge_end(&sorter->merger);
    if (sorter->file == NULL) {
        pghtm_sorter_order(sorter);
        return;
    }
    if (sorter->held.count > 0)
        spill(sorter);
    pghtm_free_rows(&sorter->held);
    int width = (int)Max(sorter->budget_bytes / pghtm_merge_bytes_per_run(sorter->widest_bytes),
                         LEAST_MERGED_RUNS);
    while (run_count(sorter) > width)
        merge_runs(sorter, width);
    begin_merge(sorter, (Run *)sorter->runs.data, run_count(sorter));
}

int32 pghtm_sorter_export(RowSorter *sorter, BufFile *file, int64 spacing_bytes, RunMark *marks)
{
    int32 count = 0;
    int64 offset = 0;
    pghtm_sorter_rewind(sorter);
    for (PackedRow *row; (row = pghtm_sorter_next(sorter)) != NULL; offset += row->bytes) {
        if (count == 0 || offset - marks[count - 1].offset >= spacing_bytes)
            marks[count++] = (RunMark){row->id, offset};
        BufFileWrite(file, row, row->bytes);
    }
    count_spilled(sorter, offset);
    pghtm_sorter_reset(sorter);
    pghtm_free_rows(&sorter->held);
    return count;
}
