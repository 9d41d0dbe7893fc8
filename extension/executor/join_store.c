#include "executor/join_store.h"

#include <math.h>

#include "miscadmin.h"

void pghtm_store_init(PointStore *store, PlanState *node, const RowLayout *layout,
                      MemoryContext memory, size_t budget_bytes, bool drops_matched)
{
    *store = (PointStore){.drops_matched = drops_matched};
    pghtm_sorter_init(&store->sorter, node, layout, memory, budget_bytes);
}

void pghtm_store_reset(PointStore *store)
{
    pghtm_sorter_reset(&store->sorter);
    for (int32 i = 0; i < store->cache_size; i++)
        pghtm_free_rows(&store->cache[i].rows);
    if (store->cache != NULL)
        pfree(store->cache);
    if (store->file != NULL) {
        BufFileClose(store->file);
        pfree(store->marks);
        pfree(store->is_spent);
    }
    *store = (PointStore){.sorter = store->sorter, .drops_matched = store->drops_matched};
}

/* Returns the most memory that a block can take. The marks together take about as much. */
static size_t write_blocks(PointStore *store)
{
    int64 bytes = store->sorter.total_bytes;
    int64 spacing_bytes = Max(BLCKSZ, (int64)sqrt((double)bytes * sizeof(RunMark)));
    size_t block_bytes = spacing_bytes + store->sorter.widest_bytes;
    store->marks = palloc((bytes / spacing_bytes + 2) * sizeof(RunMark));
    store->is_spent = palloc0(bytes / spacing_bytes + 1);
    store->file = BufFileCreateTemp(false);
    store->block_count =
        pghtm_sorter_export(&store->sorter, store->file, spacing_bytes, store->marks);
    store->marks[store->block_count] = (RunMark){PG_INT64_MAX, bytes};
    return block_bytes + block_bytes / store->sorter.layout->fixed_bytes * sizeof(HtmKeyed);
}

bool pghtm_store_finish(PointStore *store)
{
    RowSorter *sorter = &store->sorter;
    MemoryContext memory = sorter->runs.memory, caller = MemoryContextSwitchTo(memory);
    bool has_rows = sorter->total_bytes > 0;
    int32 cache_size = store->block_count = 1;
    if (sorter->file != NULL) {
        /* palloc may round a block up to twice its size. */
        size_t fitting = sorter->budget_bytes / (2 * write_blocks(store));
        cache_size = (int32)Min(Max(fitting, 2), (size_t)store->block_count);
    }
    store->cache = palloc(cache_size * sizeof(PointBlock));
    for (; store->cache_size < cache_size; store->cache_size++)
        store->cache[store->cache_size] = (PointBlock){.rows.rows.memory = memory, .number = -1};
    if (store->file == NULL) {
        pghtm_sorter_order(sorter);
        store->cache[0] = (PointBlock){.rows = sorter->held};
        sorter->held = (OrderedRows){.rows.memory = memory};
    }
    MemoryContextSwitchTo(caller);
    return has_rows;
}

static void load_block(PointStore *store, PointBlock *block, int32 number)
{
    ByteArray *bytes = &block->rows.rows;
    if (block->is_changed) {
        pghtm_file_seek(store->file, store->marks[block->number].offset);
        BufFileWrite(store->file, bytes->data, bytes->used);
    }
    int64 start = store->marks[number].offset, size = store->marks[number + 1].offset - start;
    bytes->used = 0;
    pghtm_file_read(store->file, start, pghtm_array_extend(bytes, size, 0), size);
    block->rows.count = (int32)(size / store->sorter.layout->fixed_bytes);
    pghtm_list_rows(&block->rows, !store->drops_matched);
    *block = (PointBlock){.rows = block->rows, .number = number};
}

/* The passing over of matched rows has paid for this. */
static void drop_matched(PointBlock *block)
{
    OrderedRows *rows = &block->rows;
    int32 kept = 0;
    for (int32 i = 0; i < rows->count; i++)
        if (!pghtm_ordered_row(rows, i)->is_matched)
            rows->order[kept++] = rows->order[i];
    rows->count = kept;
    block->passed_matched = 0;
}

/* Moves to the first row in range, in this block or a later one. */
static void enter_block(PointStore *store, int32 number)
{
    store->block = NULL;
    if (store->file != NULL)
        while (number < store->block_count && store->marks[number].id <= store->last_id &&
               store->is_spent[number])
            number++;
    if (number == store->block_count ||
        (store->file != NULL && store->marks[number].id > store->last_id))
        return;

    PointBlock *block = store->block = &store->cache[number % store->cache_size];
    if (block->number != number)
        load_block(store, block, number);
    if (block->passed_matched > block->rows.count)
        drop_matched(block);
    if (store->file != NULL)
        store->is_spent[number] = block->rows.count == 0;

    int32 low = 0;
    for (int32 count = block->rows.count; count > 0; count /= 2)
        low +=
            (int64)block->rows.order[low + count / 2].key < store->first_id ? (count + 1) / 2 : 0;
    store->place = low;
}

void pghtm_store_seek(PointStore *store, int64 first_id, int64 last_id)
{
    store->first_id = first_id;
    store->last_id = last_id;
    enter_block(store, store->file == NULL
                           ? 0
                           : pghtm_mark_before(store->marks, store->block_count, first_id));
}

PackedRow *pghtm_store_next(PointStore *store)
{
    for (PointBlock *block; (block = store->block) != NULL;) {
        CHECK_FOR_INTERRUPTS();
        if (store->place == block->rows.count) {
            enter_block(store, block->number + 1);
        } else if ((int64)block->rows.order[store->place].key > store->last_id) {
            store->block = NULL;
        } else {
            PackedRow *row = pghtm_ordered_row(&block->rows, store->place++);
            if (!store->drops_matched || !row->is_matched)
                return row;
            block->passed_matched++;
        }
    }
    return NULL;
}
