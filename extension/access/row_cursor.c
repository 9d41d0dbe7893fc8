#include "access/row_cursor.h"
#include "access/majors.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "executor/instrument.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/spccache.h"

/* A row's header and first few columns. */
#define PREFETCHED_ROW_BYTES 48

/* A page's header, and the line pointers of as many narrow rows as it holds. */
#define PREFETCHED_LINE_BYTES 640

#define CACHED_PAGES_TO_TRUST 64

/*
 * Pages that lie closer than DENSE_STEP, on average over some MEAN_STEPS, are left to the kernel's
 * own reading ahead. That makes large requests, and asking for single pages would stop it.
 */
#define DENSE_STEP 2
#define MEAN_STEPS 16
#define LONGEST_STEP 32

void pghtm_fetch_init(RowCursor *cursor, Relation table, Relation index, Snapshot snapshot)
{
    *cursor = (RowCursor){.table = table,
                          .index = index,
                          .snapshot = snapshot,
                          .buffer = InvalidBuffer,
                          .block = InvalidBlockNumber,
                          .dead.memory = CurrentMemoryContext,
                          .tuple.t_tableOid = RelationGetRelid(table)};
}

void pghtm_fetch_end(RowCursor *cursor)
{
    pghtm_fetch_start(cursor, NULL, 0);
    if (BufferIsValid(cursor->buffer))
        ReleaseBuffer(cursor->buffer);
}

/* Keeps the pages that follow `next`'s on their way in. */
static void read_ahead(RowCursor *cursor)
{
    if (cursor->requested <= cursor->next) {
        cursor->requested = cursor->next + 1;
        cursor->pages_ahead = 0;
    }
    for (; cursor->requested != cursor->end && cursor->pages_ahead < cursor->most_pages_ahead;
         cursor->requested++) {
        BlockNumber block = ItemPointerGetBlockNumber(&cursor->requested->row);
        BlockNumber previous = ItemPointerGetBlockNumber(&cursor->requested[-1].row);
        if (block == previous)
            continue;
        cursor->pages_ahead++;
        cursor->mean_step += (Min(block - previous, LONGEST_STEP) - cursor->mean_step) / MEAN_STEPS;
        if (cursor->mean_step > DENSE_STEP)
            PrefetchBuffer(cursor->table, MAIN_FORKNUM, block);
    }
}

static inline int64 pages_read(void)
{
    return pgBufferUsage.shared_blks_read + pgBufferUsage.local_blks_read;
}

static void pin_page(RowCursor *cursor, BlockNumber block)
{
    CHECK_FOR_INTERRUPTS();
    cursor->pages_ahead -= cursor->pages_ahead > 0;
    if (cursor->pages_until_trust > 0) {
        cursor->pages_until_trust--;
        read_ahead(cursor);
    }
    int64 read_before = pages_read();
    cursor->buffer = ReleaseAndReadBuffer(cursor->buffer, cursor->table, block);
    if (pages_read() != read_before) {
        if (cursor->pages_until_trust == 0)
            cursor->most_pages_ahead =
                get_tablespace_io_concurrency(cursor->table->rd_rel->reltablespace);
        cursor->pages_until_trust = CACHED_PAGES_TO_TRUST;
    }
    cursor->page = BufferGetPage(cursor->buffer);
    cursor->block = block;
    for (int at = 0; at < PREFETCHED_LINE_BYTES; at += CACHE_LINE_BYTES)
        __builtin_prefetch((char *)cursor->page + at);
    heap_page_prune_opt(cursor->table, cursor->buffer);
}

/* Starts loading the row, and says whether the line points straight at one. */
static inline bool prefetch_row(Page page, OffsetNumber offset)
{
    if (offset > PageGetMaxOffsetNumber(page) || !ItemIdIsNormal(PageGetItemId(page, offset)))
        return false;
    const char *row = (char *)PageGetItem(page, PageGetItemId(page, offset));
    __builtin_prefetch(row);
    __builtin_prefetch(row + PREFETCHED_ROW_BYTES - 1);
    return true;
}

void pghtm_fetch_settle(RowCursor *cursor)
{
    BlockNumber block = ItemPointerGetBlockNumber(&cursor->next->row);
    if (block != cursor->block)
        pin_page(cursor, block);
    LockBuffer(cursor->buffer, BUFFER_LOCK_SHARE);

    /* A standby cannot trust the page's flag, and a serializable transaction locks each row. */
    bool is_all_visible = PageIsAllVisible(cursor->page) &&
                          !cursor->snapshot->takenDuringRecovery && !IsolationIsSerializable();
    IdHit *hit = cursor->next;
    for (; hit != cursor->end && ItemPointerGetBlockNumber(&hit->row) == block; hit++) {
        OffsetNumber offset = ItemPointerGetOffsetNumber(&hit->row);
        hit->visible =
            prefetch_row(cursor->page, offset) && is_all_visible ? offset : InvalidOffsetNumber;
    }
    cursor->settled = hit;

    for (hit = cursor->next; hit != cursor->settled; hit++) {
        ItemPointerData version = hit->row;
        HeapTupleData unused;
        bool is_dead = false;
        if (hit->visible == InvalidOffsetNumber &&
            heap_hot_search_buffer(&version, cursor->table, cursor->buffer, cursor->snapshot,
                                   &unused, &is_dead, true))
            hit->visible = ItemPointerGetOffsetNumber(&version);
        if (hit->visible != InvalidOffsetNumber)
            pgstat_count_heap_fetch(cursor->index);
        else if (is_dead && !TransactionStartedDuringRecovery())
            pghtm_note_dead(&cursor->dead, hit);
    }
    LockBuffer(cursor->buffer, BUFFER_LOCK_UNLOCK);
}
