/*
 * CLUSTER's copy, with one column changed on the way.
 *
 * 1. Read every row version that some snapshot may still see, and sort them by the new key. A sort
 *    keeps values and drops headers, so each version takes its header along in two more columns.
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
#include "catalog/pg_type.h"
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

/* The sort's columns after the table's. A tuple may have 64 more columns than a table. */
enum { XMIN_COLUMN, HISTORY_COLUMN, EXTRA_COLUMNS };

/* What a version that is not settled takes through the sort, as a bytea. */
typedef struct History {
    int32 varlena_header;
    ItemPointerData place;
    char header[SizeofHeapTupleHeader];
} History;

typedef struct HeapCopy {
    Relation table;
    TransactionId horizon; /* every snapshot sees the work of older transactions */
    TransactionId freeze_xid;
    MultiXactId freeze_multi;
    TupleDesc sorted_columns;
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
    TupleDesc columns = RelationGetDescr(copy->table);
    TupleDesc sorted = CreateTemplateTupleDesc(columns->natts + EXTRA_COLUMNS);
    Oid order = Int8LessOperator, collation = InvalidOid;
    bool nulls_first = false;

    for (AttrNumber number = 1; number <= columns->natts; number++)
        TupleDescCopyEntry(sorted, number, columns, number);
    TupleDescInitEntry(sorted, columns->natts + 1 + XMIN_COLUMN, NULL, XIDOID, -1, 0);
    TupleDescInitEntry(sorted, columns->natts + 1 + HISTORY_COLUMN, NULL, BYTEAOID, -1, 0);
    copy->sorted_columns = sorted;
    copy->sort = tuplesort_begin_heap(sorted, 1, &key_column, &order, &collation, &nulls_first,
                                      maintenance_work_mem, NULL, 0);
}

static HTSV_Result state_of(const HeapCopy *copy, HeapTuple version, Buffer buffer)
{
    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    HTSV_Result state = HeapTupleSatisfiesVacuum(version, copy->horizon, buffer);
    LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
    return state;
}

/* Under our lock, work that is in progress and row locks that still hold are our own. */
static void sort_versions(HeapCopy *copy, AttrNumber key_column, KeyMaker make_key, void *argument)
{
    TupleDesc columns = RelationGetDescr(copy->table);
    TableScanDesc scan = table_beginscan(copy->table, SnapshotAny, 0, NULL);
    TupleTableSlot *row = table_slot_create(copy->table, NULL);
    TupleTableSlot *entry = MakeSingleTupleTableSlot(copy->sorted_columns, &TTSOpsVirtual);
    Datum *extra = entry->tts_values + columns->natts;
    bool *lacks_extra = entry->tts_isnull + columns->natts;
    History history = {0};

    SET_VARSIZE(&history, sizeof history);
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
        ExecClearTuple(entry);
        for (int i = 0; i < columns->natts; i++) {
            entry->tts_values[i] = row->tts_values[i];
            entry->tts_isnull[i] = row->tts_isnull[i] || TupleDescAttr(columns, i)->attisdropped;
        }
        NullableDatum key = make_key(row, is_live, argument);
        entry->tts_values[key_column - 1] = key.value;
        entry->tts_isnull[key_column - 1] = key.isnull;

        history.place = version->t_self;
        memcpy(history.header, version->t_data, sizeof history.header);
        extra[XMIN_COLUMN] = TransactionIdGetDatum(HeapTupleHeaderGetRawXmin(version->t_data));
        lacks_extra[XMIN_COLUMN] = false;
        extra[HISTORY_COLUMN] = PointerGetDatum(&history);
        lacks_extra[HISTORY_COLUMN] = is_settled;
        tuplesort_puttupleslot(copy->sort, ExecStoreVirtualTuple(entry));
    }
    ExecDropSingleTupleTableSlot(entry);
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

/* The next version in key order, with the header of a settled one; NULL after the last. */
static HeapTuple next_version(HeapCopy *copy, TupleTableSlot *entry)
{
    TupleDesc columns = RelationGetDescr(copy->table);

    CHECK_FOR_INTERRUPTS();
    MemoryContextReset(copy->row_memory);
    if (!tuplesort_gettupleslot(copy->sort, true, false, entry, NULL))
        return NULL;
    slot_getallattrs(entry);
    HeapTuple version = heap_form_tuple(columns, entry->tts_values, entry->tts_isnull);
    freeze(version->t_data, DatumGetTransactionId(entry->tts_values[columns->natts + XMIN_COLUMN]));
    return version;
}

static void write_with_histories(HeapCopy *copy, Relation storage, TupleTableSlot *entry)
{
    RewriteState writer = begin_heap_rewrite(copy->table, storage, copy->horizon, copy->freeze_xid,
                                             copy->freeze_multi);
    int at = RelationGetDescr(copy->table)->natts + HISTORY_COLUMN;
    MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);

    for (HeapTuple version; (version = next_version(copy, entry)) != NULL;) {
        /* Of the old version, the writer reads only the place and the fixed header. */
        HeapTupleData old = {.t_data = palloc(sizeof(HeapTupleHeaderData))};
        if (entry->tts_isnull[at]) {
            memcpy(old.t_data, version->t_data, SizeofHeapTupleHeader);
            ItemPointerSet(&old.t_self, 0, FirstOffsetNumber); /* it is in no chain */
            old.t_data->t_ctid = old.t_self;
        } else {
            History *history = (History *)PG_DETOAST_DATUM_COPY(entry->tts_values[at]);
            memcpy(old.t_data, history->header, SizeofHeapTupleHeader);
            old.t_self = history->place;
        }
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

    PageInit(writer.page, BLCKSZ, 0);
    for (HeapTuple version; (version = next_version(copy, entry)) != NULL;)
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
    TupleTableSlot *entry = MakeSingleTupleTableSlot(copy.sorted_columns, &TTSOpsMinimalTuple);
    copy.row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "htm rewrite", ALLOCSET_DEFAULT_SIZES);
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
