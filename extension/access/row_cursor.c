#include "access/row_cursor.h"
#include "access/majors.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

/* A row's header and first few columns. */
#define PREFETCHED_ROW_BYTES 48

void pghtm_fetch_init(RowCursor *cursor, Relation table, Relation index, Snapshot snapshot)
{
    *cursor = (RowCursor){.table = table,
                          .index = index,
                          .snapshot = snapshot,
                          .buffer = InvalidBuffer,
                          .block = InvalidBlockNumber,
                          .tuple.t_tableOid = RelationGetRelid(table)};
}

void pghtm_fetch_end(RowCursor *cursor)
{
    if (BufferIsValid(cursor->buffer))
        ReleaseBuffer(cursor->buffer);
}

static void pin_page(RowCursor *cursor, BlockNumber block)
{
    cursor->buffer = ReleaseAndReadBuffer(cursor->buffer, cursor->table, block);
    cursor->page = BufferGetPage(cursor->buffer);
    cursor->block = block;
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
        if (hit->visible == InvalidOffsetNumber &&
            heap_hot_search_buffer(&version, cursor->table, cursor->buffer, cursor->snapshot,
                                   &unused, NULL, true))
            hit->visible = ItemPointerGetOffsetNumber(&version);
        if (hit->visible != InvalidOffsetNumber)
            pgstat_count_heap_fetch(cursor->index);
    }
    LockBuffer(cursor->buffer, BUFFER_LOCK_UNLOCK);
}
