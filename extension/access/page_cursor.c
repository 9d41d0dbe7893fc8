#include "access/page_cursor.h"
#include "access/majors.h"

#include "access/genam.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"
#include "storage/predicate.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"

void pghtm_pages_init(PageCursor *cursor, Relation table, Relation index, Snapshot snapshot)
{
    *cursor = (PageCursor){.table = table, .index = index, .snapshot = snapshot};
    cursor->run_capacity = 16;
    cursor->runs = palloc(cursor->run_capacity * sizeof(PageRun));
}

/* The width that at most `count` - 1 of the cover's gaps exceed. */
static int64 widest_closed_gap(const HtmRange *ranges, int32 range_count, int32 count)
{
    for (int64 width = 1;; width *= 2) {
        int32 wider = 0;
        for (int32 i = 1; i < range_count; i++)
            wider += ranges[i].lo - ranges[i - 1].hi > width;
        if (wider < count)
            return width;
    }
}

static void add_page(PageCursor *cursor, BlockNumber block)
{
    CHECK_FOR_INTERRUPTS();
    /* A scan of a range of pages tells a serializable transaction nothing of what it reads. */
    PredicateLockPage(cursor->table, block, cursor->snapshot);
    if (cursor->run_count > 0 && cursor->runs[cursor->run_count - 1].last + 1 == block) {
        cursor->runs[cursor->run_count - 1].last = block;
        return;
    }
    if (cursor->run_count == cursor->run_capacity) {
        cursor->run_capacity *= 2;
        cursor->runs = repalloc_huge(cursor->runs, cursor->run_capacity * sizeof(PageRun));
    }
    cursor->runs[cursor->run_count++] = (PageRun){block, block};
}

static void add_pages(PageCursor *cursor, TIDBitmap *pages)
{
#if PG_VERSION_NUM >= 180000
    TBMPrivateIterator *iterator = tbm_begin_private_iterate(pages);
    TBMIterateResult page;
    while (tbm_private_iterate(iterator, &page))
        add_page(cursor, page.blockno);
    tbm_end_private_iterate(iterator);
#else
    TBMIterator *iterator = tbm_begin_iterate(pages);
    for (TBMIterateResult *page; (page = tbm_iterate(iterator)) != NULL;)
        add_page(cursor, page->blockno);
    tbm_end_iterate(iterator);
#endif
}

int32 pghtm_pages_start(PageCursor *cursor, const HtmRange *ranges, int32 range_count)
{
    cursor->run_count = cursor->next_run = 0;
    cursor->is_in_run = false;
    if (range_count == 0)
        return 0;

    /* An index scan may keep what it caches in the current context, so this one has its own. */
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "htm page search", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(scratch);
    TIDBitmap *pages = tbm_create((Size)work_mem * 1024, NULL);
#if PG_VERSION_NUM >= 180000
    IndexScanDesc scan = index_beginscan_bitmap(cursor->index, cursor->snapshot, NULL, 2);
#else
    IndexScanDesc scan = index_beginscan_bitmap(cursor->index, cursor->snapshot, 2);
#endif
    bool is_brin = cursor->index->rd_rel->relam == BRIN_AM_OID;
    int64 closed_gap = is_brin ? widest_closed_gap(ranges, range_count, BRIN_RANGES) : 1;
    int32 lookups = 0;
    for (int32 first = 0, last = 0; first < range_count; first = ++last, lookups++) {
        while (last + 1 < range_count && ranges[last + 1].lo - ranges[last].hi <= closed_gap)
            last++;
        ScanKeyData keys[2];
        ScanKeyEntryInitialize(&keys[0], 0, 1, BTGreaterEqualStrategyNumber, INT8OID, InvalidOid,
                               F_INT8GE, Int64GetDatum(ranges[first].lo));
        ScanKeyEntryInitialize(&keys[1], 0, 1, BTLessEqualStrategyNumber, INT8OID, InvalidOid,
                               F_INT8LE, Int64GetDatum(ranges[last].hi));
        index_rescan(scan, keys, 2, NULL, 0);
        index_getbitmap(scan, pages);
    }
    index_endscan(scan);
    add_pages(cursor, pages);
    MemoryContextSwitchTo(caller);
    MemoryContextDelete(scratch);
    return lookups;
}

bool pghtm_pages_next_row(PageCursor *cursor, TupleTableSlot *slot)
{
    while (!cursor->is_in_run ||
           !table_scan_getnextslot_tidrange(cursor->scan, ForwardScanDirection, slot)) {
        cursor->is_in_run = cursor->next_run < cursor->run_count;
        if (!cursor->is_in_run)
            return false;
        PageRun run = cursor->runs[cursor->next_run++];
        ItemPointerData first, last;
        ItemPointerSet(&first, run.first, FirstOffsetNumber);
        ItemPointerSet(&last, run.last, MaxOffsetNumber);
        if (cursor->scan == NULL)
            cursor->scan = table_beginscan_tidrange(cursor->table, cursor->snapshot, &first, &last);
        else
            table_rescan_tidrange(cursor->scan, &first, &last);
    }
    return true;
}

void pghtm_pages_end(PageCursor *cursor)
{
    if (cursor->scan != NULL)
        table_endscan(cursor->scan);
}
