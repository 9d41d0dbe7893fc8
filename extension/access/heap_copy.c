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
#include "commands/cluster.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "access/hits.h"
#include "access/majors.h"
#include "common/row_sort.h"

/*
 * In the sort, a tuple's length takes in a trailer, which no column reaches: the xmin of a settled
 * version, or else its History; and then one byte with the size of that.
 */
typedef struct History {
    ItemPointerData place;
    char header[SizeofHeapTupleHeader];
} History;

#define TRAILER_ROOM (sizeof(History) + 1)

/* The tuple follows the header of a PackedRow, and is padded to a whole word. */
#define TUPLE_OFFSET MAXALIGN(sizeof(PackedRow))

#define MOST_READ_BYTES (32 * BLCKSZ)

/* The sorter asks memory for this much of each row ahead of its turn. */
static const RowLayout sorted_layout = {.fixed_bytes = TUPLE_OFFSET + CACHE_LINE_BYTES};

typedef struct HeapCopy {
    Relation table;
    TransactionId horizon; /* every snapshot sees the work of older transactions */
    TransactionId freeze_xid;
    MultiXactId freeze_multi;
    RowSorter sorter;
    MemoryContext sort_memory, row_memory;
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

static void begin_sort(HeapCopy *copy)
{
    copy->sort_memory =
        AllocSetContextCreate(CurrentMemoryContext, "htm rewrite sort", ALLOCSET_SMALL_SIZES);
    pghtm_sorter_init(&copy->sorter, NULL, &sorted_layout, copy->sort_memory,
                      (size_t)maintenance_work_mem * 1024);
    copy->sorter.most_read_bytes = MOST_READ_BYTES;
}

/* Zeroed, within a row of the sort that has room for a trailer. */
static MinimalTuple new_tuple(Size bytes)
{
    return (MinimalTuple)((char *)palloc0(TUPLE_OFFSET + MAXALIGN(bytes + TRAILER_ROOM)) +
                          TUPLE_OFFSET);
}

/* NULL sorts last. So does a key that is no id, which a dead version may have kept. */
static void sort_tuple(HeapCopy *copy, MinimalTuple tuple, NullableDatum key)
{
    PackedRow *row = (PackedRow *)((char *)tuple - TUPLE_OFFSET);
    row->id = key.isnull ? GREATEST_SORTED_ID
                         : (int64)Min(DatumGetUInt64(key.value), (uint64)GREATEST_SORTED_ID);
    row->bytes = TUPLE_OFFSET + MAXALIGN(tuple->t_len);
    pghtm_sorter_add(&copy->sorter, row);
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

/* Whether rows from before the key's column was added need nothing but the key at their end. */
static bool is_key_appendable(TupleDesc columns, AttrNumber key_column)
{
    for (int i = 0; i < columns->natts; i++)
        if (TupleDescAttr(columns, i)->attisdropped)
            return false; /* its values are to go */
    return key_column == columns->natts && !TupleDescAttr(columns, key_column - 1)->atthasmissing;
}

/* The usual case, which spares a wide row from being taken apart. */
static MinimalTuple with_key_appended(HeapTuple version, Datum key)
{
    HeapTupleHeader old = version->t_data;
    int at = HeapTupleHeaderGetNatts(old);
    Size bitmap_size = HeapTupleHasNulls(version) ? BITMAPLEN(at + 1) : 0;
    Size start = MAXALIGN(SizeofMinimalTupleHeader + bitmap_size);
    Size data_size = version->t_len - old->t_hoff, key_start = start + DOUBLEALIGN(data_size);
    MinimalTuple tuple = new_tuple(key_start + sizeof(int64));

    tuple->t_len = key_start + sizeof(int64);
    tuple->t_hoff = start + MINIMAL_TUPLE_OFFSET;
    tuple->t_infomask = old->t_infomask & (HEAP_HASNULL | HEAP_HASVARWIDTH | HEAP_HASEXTERNAL);
    tuple->t_infomask2 = at + 1; /* the number of columns, and no flags */
    if (bitmap_size > 0) {
        memcpy(tuple->t_bits, old->t_bits, BITMAPLEN(at));
        tuple->t_bits[at / BITS_PER_BYTE] |= 1 << at % BITS_PER_BYTE;
    }
    memcpy((char *)tuple + start, (char *)old + old->t_hoff, data_size);
    *(int64 *)((char *)tuple + key_start) = DatumGetInt64(key);
    return tuple;
}

/* Any case. `changed` is a virtual slot to work in. */
static MinimalTuple with_key_set(TupleTableSlot *row, TupleTableSlot *changed,
                                 AttrNumber key_column, NullableDatum key)
{
    TupleDesc columns = row->tts_tupleDescriptor;

    slot_getallattrs(row);
    ExecClearTuple(changed);
    for (int i = 0; i < columns->natts; i++) {
        changed->tts_values[i] = row->tts_values[i];
        changed->tts_isnull[i] = row->tts_isnull[i] || TupleDescAttr(columns, i)->attisdropped;
    }
    changed->tts_values[key_column - 1] = key.value;
    changed->tts_isnull[key_column - 1] = key.isnull;
    MinimalTuple tuple = ExecCopySlotMinimalTuple(ExecStoreVirtualTuple(changed));
    return memcpy(new_tuple(tuple->t_len), tuple, tuple->t_len);
}

static void add_trailer(MinimalTuple tuple, HeapTuple version, bool is_settled)
{
    TransactionId xmin = HeapTupleHeaderGetRawXmin(version->t_data);
    History history = {.place = version->t_self};
    uint8 size = is_settled ? sizeof xmin : sizeof history;
    char *end = (char *)tuple + tuple->t_len;

    memcpy(history.header, version->t_data, sizeof history.header);
    memcpy(end, is_settled ? (void *)&xmin : (void *)&history, size);
    end[size] = size;
    tuple->t_len += size + 1;
}

/* Under our lock, work that is in progress and row locks that still hold are our own. */
static void sort_versions(HeapCopy *copy, AttrNumber key_column, KeyMaker make_key, void *argument)
{
    TupleDesc columns = RelationGetDescr(copy->table);
    TableScanDesc scan = table_beginscan(copy->table, SnapshotAny, 0, NULL);
    TupleTableSlot *row = table_slot_create(copy->table, NULL);
    TupleTableSlot *changed = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
    bool may_append = is_key_appendable(columns, key_column);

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

        bool lacks_key = may_append && HeapTupleHeaderGetNatts(version->t_data) == key_column - 1;
        NullableDatum key = {.isnull = true};
        if (!lacks_key)
            key.value = slot_getattr(row, key_column, &key.isnull);
        key = make_key(row, key, is_live, argument);

        MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);
        MinimalTuple tuple = lacks_key && !key.isnull ? with_key_appended(version, key.value)
                                                      : with_key_set(row, changed, key_column, key);
        add_trailer(tuple, version, is_settled);
        MemoryContextSwitchTo(caller);
        sort_tuple(copy, tuple, key);
        MemoryContextReset(copy->row_memory);
    }
    ExecDropSingleTupleTableSlot(changed);
    ExecDropSingleTupleTableSlot(row);
    table_endscan(scan);
    pghtm_sorter_rewind(&copy->sorter);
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
static HeapTuple next_version(HeapCopy *copy, History *history)
{
    CHECK_FOR_INTERRUPTS();
    MemoryContextReset(copy->row_memory);
    PackedRow *row = pghtm_sorter_next(&copy->sorter);
    if (row == NULL)
        return NULL;
    HeapTuple version = heap_tuple_from_minimal_tuple((MinimalTuple)((char *)row + TUPLE_OFFSET));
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

static void write_with_histories(HeapCopy *copy, Relation storage)
{
    RewriteState writer = begin_heap_rewrite(copy->table, storage, copy->horizon, copy->freeze_xid,
                                             copy->freeze_multi);
    MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);
    History history;

    for (HeapTuple version; (version = next_version(copy, &history)) != NULL;) {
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

static void write_frozen(HeapCopy *copy, Relation storage)
{
    FrozenWriter writer = {.storage = storage,
                           .ring = GetAccessStrategy(BAS_BULKWRITE),
                           .map = InvalidBuffer,
                           .page = palloc(BLCKSZ)};
    MemoryContext caller = MemoryContextSwitchTo(copy->row_memory);
    History unused;

    PageInit(writer.page, BLCKSZ, 0);
    for (HeapTuple version; (version = next_version(copy, &unused)) != NULL;)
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
    begin_sort(&copy);
    sort_versions(&copy, key_column, make_key, argument);

    Oid storage_oid = make_new_heap(oid, table->rd_rel->reltablespace,
#if PG_VERSION_NUM >= 150000
                                    table->rd_rel->relam,
#endif
                                    persistence, AccessExclusiveLock);
    Relation storage = table_open(storage_oid, AccessExclusiveLock);
    (copy.is_all_settled ? write_frozen : write_with_histories)(&copy, storage);
    MemoryContextDelete(copy.row_memory);
    pghtm_sorter_reset(&copy.sorter);
    MemoryContextDelete(copy.sort_memory);
    table_close(storage, NoLock);
    table_close(table, NoLock);

    /* Rebuilds the table's indexes, checking the unique ones, and drops the old storage. */
    finish_heap_swap(oid, storage_oid, false, false, true, true, copy.freeze_xid, copy.freeze_multi,
                     persistence);
    return copy.live_rows;
}
