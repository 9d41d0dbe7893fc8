/*
 * CLUSTER's copy, with one column changed on the way.
 *
 * 1. Read every row version that some snapshot may still see, and sort them by the new key. A sort
 *    keeps values and drops headers, so each version takes its header along after its values.
 * 2. Write them to a new heap, and swap its files with the table's.
 *
 * A version is "settled" if every present and future snapshot sees it. Of such a header only xmin
 * matters, and only to those who read that column. If all versions are settled, as in a quiet
 * database, we build frozen pages and mark them in the visibility map, so that no vacuum need write
 * the table again. Otherwise all go through the server's rewriteheap.c, which keeps each version's
 * transactions and relinks the chains of updates. Either way, a snapshot sees the same rows before
 * and after.
 *
 * Both writers log whole pages, which logical decoding skips. heap_multi_insert() would not do: it
 * does not honour TABLE_INSERT_NO_LOGICAL, and asserts that nobody passes it. Every replication
 * slot would collect the whole table, only to drop it at the commit as a transient heap's.
 */
#include "access/heap_copy.h"

#include "access/heapam.h"
#include "access/heaptoast.h"
#include "access/multixact.h"
#include "access/rewriteheap.h"
#include "access/tableam.h"
#include "access/visibilitymap.h"
#include "access/xloginsert.h"
#include "catalog/pg_operator.h"
#include "commands/cluster.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"

#include "access/majors.h"

/*
 * In the sort, a tuple's length takes in a trailer, which no column reaches: the xmin of a settled
 * version, or else its History; and then one byte with the size of that.
 */
typedef struct History {
    ItemPointerData place;
    char header[SizeofHeapTupleHeader];
} History;

typedef struct HeapCopy {
    Relation table;
    TransactionId horizon; /* every snapshot sees the work of older transactions */
    TransactionId freeze_xid;
    MultiXactId freeze_multi;
    Tuplesortstate *sort;
    MemoryContext row_memory;
    int64 live_rows;
    bool is_all_settled;
} HeapCopy;

typedef struct FrozenWriter {
    Relation storage;
    BufferAccessStrategy ring;
    Buffer map;
    Page page; /* private until it is full */
    BlockNumber block;
} FrozenWriter;

/* As in CLUSTER, all that can be frozen is, and the table's own limits never move back. */
static void choose_cutoffs(HeapCopy *copy)
{
    Form_pg_class form = copy->table->rd_rel;

    /* A vacuum of the TOAST table, with a later horizon, would take values that we still copy. */
    if (OidIsValid(form->reltoastrelid))
        LockRelationOid(form->reltoastrelid, AccessExclusiveLock);
    copy->freeze_xid = copy->horizon = GetOldestNonRemovableTransactionId(copy->table);
    if (TransactionIdPrecedes(copy->freeze_xid, form->relfrozenxid))
        copy->freeze_xid = form->relfrozenxid;
    copy->freeze_multi = GetOldestMultiXactId();
    if (MultiXactIdPrecedes(copy->freeze_multi, form->relminmxid))
        copy->freeze_multi = form->relminmxid;
}

static void begin_sort(HeapCopy *copy, AttrNumber key_column)
{
    Oid order = Int8LessOperator, collation = InvalidOid;
    bool nulls_first = false;

    copy->sort = tuplesort_begin_heap(RelationGetDescr(copy->table), 1, &key_column, &order,
                                      &collation, &nulls_first, maintenance_work_mem, NULL, 0);
}

static HTSV_Result state_of(const HeapCopy *copy, HeapTuple version, Buffer buffer)
{
    /* Under our lock on the table, nobody changes a row that is frozen and was never deleted. */
    if (HeapTupleHeaderXminFrozen(version->t_data) &&
        (version->t_data->t_infomask & HEAP_XMAX_INVALID))
        return HEAPTUPLE_LIVE;
    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    HTSV_Result state = HeapTupleSatisfiesVacuum(version, copy->horizon, buffer);
    LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
    return state;
}

static MinimalTuple with_trailer(TupleTableSlot *values, const void *trailer, uint8 size)
{
    MinimalTuple bare = ExecCopySlotMinimalTuple(values);
    MinimalTuple whole = palloc(bare->t_len + size + 1);
    char *end = (char *)memcpy(whole, bare, bare->t_len) + bare->t_len;

    memcpy(end, trailer, size);
    end[size] = size;
    whole->t_len += size + 1;
    return whole;
}

/* Under our lock, work that is in progress and row locks that still hold are our own. */
static void sort_versions(HeapCopy *copy, AttrNumber key_column, KeyMaker make_key, void *argument)
{
    TupleDesc columns = RelationGetDescr(copy->table);
    TableScanDesc scan = table_beginscan(copy->table, SnapshotAny, 0, NULL);
    TupleTableSlot *row = table_slot_create(copy->table, NULL);
    TupleTableSlot *changed = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
    TupleTableSlot *entry = MakeSingleTupleTableSlot(columns, &TTSOpsMinimalTuple);

    while (table_scan_getnextslot(scan, ForwardScanDirection, row)) {
        CHECK_FOR_INTERRUPTS();
        HeapTuple version = ExecFetchSlotHeapTuple(row, false, NULL);
        HTSV_Result state = state_of(copy, version, ((BufferHeapTupleTableSlot *)row)->buffer);
        if (state == HEAPTUPLE_DEAD)
            continue;
        bool is_live = state == HEAPTUPLE_LIVE || state == HEAPTUPLE_INSERT_IN_PROGRESS;
        bool is_settled =
            state == HEAPTUPLE_LIVE &&
            TransactionIdPrecedes(HeapTupleHeaderGetXmin(version->t_data), copy->horizon);
        copy->live_rows += is_live;
        copy->is_all_settled &= is_settled;

        slot_getallattrs(row);
        ExecClearTuple(changed);
        for (int i = 0; i < columns->natts; i++) {
            changed->tts_values[i] = row->tts_values[i];
            changed->tts_isnull[i] = row->tts_isnull[i] || TupleDescAttr(columns, i)->attisdropped;
        }
        NullableDatum key = make_key(row, is_live, argument);
        changed->tts_values[key_column - 1] = key.value;
        changed->tts_isnull[key_column - 1] = key.isnull;
        ExecStoreVirtualTuple(changed);

        TransactionId xmin = HeapTupleHeaderGetRawXmin(version->t_data);
        History history = {.place = version->t_self};
        memcpy(history.header, version->t_data, sizeof history.header);
        MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);
        MinimalTuple tuple = is_settled ? with_trailer(changed, &xmin, sizeof xmin)
                                        : with_trailer(changed, &history, sizeof history);
        MemoryContextSwitchTo(caller);
        tuplesort_puttupleslot(copy->sort, ExecStoreMinimalTuple(tuple, entry, false));
        MemoryContextReset(copy->row_memory);
    }
    ExecDropSingleTupleTableSlot(entry);
    ExecDropSingleTupleTableSlot(changed);
    ExecDropSingleTupleTableSlot(row);
    table_endscan(scan);
    tuplesort_performsort(copy->sort);
}

static void freeze(HeapTupleHeader header, TransactionId xmin)
{
    header->t_infomask = (header->t_infomask & ~HEAP_XACT_MASK) | HEAP_XMAX_INVALID;
    HeapTupleHeaderSetXmin(header, xmin);
    HeapTupleHeaderSetXminFrozen(header);
    HeapTupleHeaderSetXmax(header, InvalidTransactionId);
    HeapTupleHeaderSetCmin(header, FirstCommandId);
}

/*
 * The next version in key order, or NULL after the last. A settled one comes frozen, with a history
 * that puts it in no chain.
 */
static HeapTuple next_version(HeapCopy *copy, TupleTableSlot *entry, History *history)
{
    bool is_copy;

    CHECK_FOR_INTERRUPTS();
    MemoryContextReset(copy->row_memory);
    if (!tuplesort_gettupleslot(copy->sort, true, false, entry, NULL))
        return NULL;
    HeapTuple version = heap_tuple_from_minimal_tuple(ExecFetchSlotMinimalTuple(entry, &is_copy));
    uint8 size = ((uint8 *)version->t_data)[version->t_len - 1];
    version->t_len -= size + 1;
    const char *trailer = (char *)version->t_data + version->t_len;
    if (size == sizeof *history) {
        memcpy(history, trailer, size);
        return version;
    }
    TransactionId xmin;
    memcpy(&xmin, trailer, sizeof xmin);
    freeze(version->t_data, xmin);
    ItemPointerSet(&history->place, 0, FirstOffsetNumber);
    version->t_data->t_ctid = history->place;
    memcpy(history->header, version->t_data, sizeof history->header);
    return version;
}

static void write_with_histories(HeapCopy *copy, Relation storage, TupleTableSlot *entry)
{
    RewriteState writer = begin_heap_rewrite(copy->table, storage, copy->horizon, copy->freeze_xid,
                                             copy->freeze_multi);
    MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);
    History history;

    for (HeapTuple version; (version = next_version(copy, entry, &history)) != NULL;) {
        /* Of the old version, the writer reads only the place and the fixed header. */
        HeapTupleData old = {.t_self = history.place,
                             .t_data = palloc(sizeof(HeapTupleHeaderData))};
        memcpy(old.t_data, history.header, sizeof history.header);
        rewrite_heap_tuple(writer, &old, version);
    }
    MemoryContextSwitchTo(caller);
    end_heap_rewrite(writer);
}

static void finish_page(FrozenWriter *writer)
{
    Relation storage = writer->storage;
    Buffer buffer = ReadBufferExtended(storage, MAIN_FORKNUM, P_NEW, RBM_NORMAL, writer->ring);

    if (BufferGetBlockNumber(buffer) != writer->block)
        elog(ERROR, "the new storage of a table was not empty");
    visibilitymap_pin(storage, writer->block, &writer->map);
    LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
    PageSetAllVisible(writer->page);
    START_CRIT_SECTION();
    memcpy(BufferGetPage(buffer), writer->page, BLCKSZ);
    MarkBufferDirty(buffer);
    if (RelationNeedsWAL(storage))
        log_newpage_buffer(buffer, true);
    END_CRIT_SECTION();
    visibilitymap_set(storage, writer->block, buffer, InvalidXLogRecPtr, writer->map,
                      InvalidTransactionId, VISIBILITYMAP_ALL_VISIBLE | VISIBILITYMAP_ALL_FROZEN);
    UnlockReleaseBuffer(buffer);
    writer->block++;
    PageInit(writer->page, BLCKSZ, 0);
}

static void add_to_page(FrozenWriter *writer, HeapTuple version)
{
    const int options = HEAP_INSERT_SKIP_FSM | HEAP_INSERT_FROZEN | HEAP_INSERT_NO_LOGICAL;
    Size kept_free = RelationGetTargetPageFreeSpace(writer->storage, HEAP_DEFAULT_FILLFACTOR);

    if (HeapTupleHasExternal(version) || version->t_len > TOAST_TUPLE_THRESHOLD)
        version = heap_toast_insert_or_update(writer->storage, version, NULL, options);
    Size size = MAXALIGN(version->t_len);
    if (size > MaxHeapTupleSize)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("with its id, a row of %zu bytes no longer fits a page", size));
    if (!PageIsEmpty(writer->page) && size + kept_free > PageGetHeapFreeSpace(writer->page))
        finish_page(writer);
    OffsetNumber offset = OffsetNumberNext(PageGetMaxOffsetNumber(writer->page));
    ItemPointerSet(&version->t_data->t_ctid, writer->block, offset);
    if (PageAddItem(writer->page, (Item)version->t_data, version->t_len, InvalidOffsetNumber, false,
                    true) != offset)
        elog(ERROR, "could not add a row to a page");
}

static void write_frozen(HeapCopy *copy, Relation storage, TupleTableSlot *entry)
{
    FrozenWriter writer = {.storage = storage,
                           .ring = GetAccessStrategy(BAS_BULKWRITE),
                           .map = InvalidBuffer,
                           .page = palloc(BLCKSZ)};
    MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);
    History unused;

    PageInit(writer.page, BLCKSZ, 0);
    for (HeapTuple version; (version = next_version(copy, entry, &unused)) != NULL;)
        add_to_page(&writer, version);
    if (!PageIsEmpty(writer.page))
        finish_page(&writer);
    MemoryContextSwitchTo(caller);
    if (BufferIsValid(writer.map))
        ReleaseBuffer(writer.map);
    FreeAccessStrategy(writer.ring);
}

int64 pghtm_rewrite_heap(Relation table, AttrNumber key_column, KeyMaker make_key, void *argument)
{
    Oid oid = RelationGetRelid(table);
    char persistence = table->rd_rel->relpersistence;
    HeapCopy copy = {.table = table, .is_all_settled = true};

    copy.row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "htm rewrite", ALLOCSET_DEFAULT_SIZES);
    TransferPredicateLocksToHeapRelation(table);
    choose_cutoffs(&copy);
    begin_sort(&copy, key_column);
    sort_versions(&copy, key_column, make_key, argument);

    Oid storage_oid = make_new_heap(oid, table->rd_rel->reltablespace,
#if PG_VERSION_NUM >= 150000
                                    table->rd_rel->relam,
#endif
                                    persistence, AccessExclusiveLock);
    Relation storage = table_open(storage_oid, AccessExclusiveLock);
    TupleTableSlot *entry = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsMinimalTuple);
    (copy.is_all_settled ? write_frozen : write_with_histories)(&copy, storage, entry);
    ExecDropSingleTupleTableSlot(entry);
    MemoryContextDelete(copy.row_memory);
    tuplesort_end(copy.sort);
    table_close(storage, NoLock);
    table_close(table, NoLock);

    /* Rebuilds the table's indexes, checking the unique ones, and drops the old storage. */
    finish_heap_swap(oid, storage_oid, false, false, true, true, copy.freeze_xid, copy.freeze_multi,
                     persistence);
    return copy.live_rows;
}
