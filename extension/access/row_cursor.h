/*
 * Fetches the table rows that index hits point to.
 *
 * Neighbours on the sky are mostly neighbours in the table. So, like a bitmap scan, it settles all
 * the coming hits on a page under one lock, and then reads them under a pin alone.
 *
 * Once a page has had to be read from outside the server's cache, it asks for the coming hits'
 * pages ahead of their use. A search that finds everything cached pays nothing for that.
 */
#ifndef PGHTM_ACCESS_ROW_CURSOR_H
#define PGHTM_ACCESS_ROW_CURSOR_H

#include "access/dead_entries.h"
#include "access/id_cursor.h"
#include "access/majors.h"

#include "access/htup.h"
#include "executor/tuptable.h"
#include "storage/bufpage.h"

typedef struct RowCursor {
    Relation table, index;
    Snapshot snapshot;
    Buffer buffer; /* pinned, or invalid */
    Page page;
    BlockNumber block;
    HeapTupleData tuple;

    IdHit *next, *settled, *end;
    DeadEntries dead;

    IdHit *requested;        /* the pages of the hits before this one have been asked for */
    int32 pages_ahead;       /* how many of those are still to be visited */
    int32 most_pages_ahead;  /* the tablespace's effective_io_concurrency */
    int32 pages_until_trust; /* the cached pages in a row that will end the reading ahead */
    float mean_step;         /* in pages, between the latest of those */
} RowCursor;

void pghtm_fetch_init(RowCursor *cursor, Relation table, Relation index, Snapshot snapshot);
void pghtm_fetch_end(RowCursor *cursor);

/* Finds the visible versions of the hits from `next` on that share its page. */
void pghtm_fetch_settle(RowCursor *cursor);

static inline void pghtm_fetch_start(RowCursor *cursor, IdHit *hits, int32 count)
{
    if (unlikely(cursor->dead.count > 0))
        pghtm_mark_dead(&cursor->dead, cursor->table, cursor->index, cursor->snapshot);
    cursor->next = cursor->settled = cursor->requested = hits;
    cursor->pages_ahead = 0;
    cursor->end = count == 0 ? hits : hits + count;
}

/* A slot that holds the page's last row already has the pin, and need only forget its columns. */
static inline void pghtm_fetch_store(RowCursor *cursor, OffsetNumber offset, TupleTableSlot *slot)
{
    ItemId line = PageGetItemId(cursor->page, offset);
    cursor->tuple.t_data = (HeapTupleHeader)PageGetItem(cursor->page, line);
    cursor->tuple.t_len = ItemIdGetLength(line);
    ItemPointerSet(&cursor->tuple.t_self, cursor->block, offset);

    BufferHeapTupleTableSlot *heap_slot = (BufferHeapTupleTableSlot *)slot;
    if (heap_slot->buffer != cursor->buffer || heap_slot->base.tuple != &cursor->tuple) {
        ExecStoreBufferHeapTuple(&cursor->tuple, slot, cursor->buffer);
        return;
    }
    slot->tts_nvalid = 0;
    slot->tts_tid.ip_posid = offset; /* copying the whole would wait for the stores above */
    heap_slot->base.off = 0;
}

/* Puts the next visible row in the slot, and returns its hit. NULL when there are no more. */
static inline const IdHit *pghtm_fetch_next(RowCursor *cursor, TupleTableSlot *slot)
{
    while (cursor->next != cursor->end) {
        if (cursor->next == cursor->settled)
            pghtm_fetch_settle(cursor);
        const IdHit *hit = cursor->next++;
        if (hit->visible == InvalidOffsetNumber)
            continue;
        pghtm_fetch_store(cursor, hit->visible, slot);
        return hit;
    }
    return NULL;
}

#endif
