/*
 * _htm_rewrite(): fills a table's id column and stores its rows in id order, in one pass.
 *
 * Like CLUSTER, it writes new storage and swaps it in under the same table. So everything attached
 * to the table stays as it is, and an error or a crash leaves the old storage in place.
 */
#include "common/glue.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "access/sysattr.h"
#include "access/tableam.h"
#include "catalog/catalog.h"
#include "catalog/partition.h"
#include "catalog/pg_class.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "commands/cluster.h"
#include "commands/tablecmds.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "storage/predicate.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"

#include "mesh/id.h"

/* Rows and bytes handed to the table at once, as in COPY. */
#define BATCH_ROWS 1000
#define BATCH_BYTES 65536

typedef struct IdRule {
    ExprState *ra_deg, *dec_deg;
    AttrNumber id_column;
    bool may_change;
} IdRule;

static void require_owner(Oid table)
{
#if PG_VERSION_NUM >= 160000
    bool is_owner = object_ownercheck(RelationRelationId, table, GetUserId());
#else
    bool is_owner = pg_class_ownercheck(table, GetUserId());
#endif
    if (!is_owner)
        aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(table));
}

static Relation open_for_rewrite(Oid oid)
{
    PreventCommandIfReadOnly("_htm_rewrite()");
    require_owner(oid); /* before waiting for the lock, and again once it is held */
    Relation table = table_open(oid, AccessExclusiveLock);
    require_owner(oid);
    if (table->rd_rel->relkind != RELKIND_RELATION || IsSystemRelation(table) ||
        RelationIsUsedAsCatalogTable(table) || RELATION_IS_OTHER_TEMP(table))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("\"%s\" is not an ordinary table", RelationGetRelationName(table)));
    CheckTableNotInUse(table, "rewrite");
    return table;
}

static Form_pg_attribute find_column(Relation table, Name name)
{
    AttrNumber number = get_attnum(RelationGetRelid(table), NameStr(*name));
    if (number <= 0)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
                errmsg("table \"%s\" has no column \"%s\"", RelationGetRelationName(table),
                       NameStr(*name)));
    return TupleDescAttr(RelationGetDescr(table), number - 1);
}

static ExprState *read_as_degrees(Form_pg_attribute column)
{
    Var *stored = makeVar(1, column->attnum, column->atttypid, column->atttypmod, InvalidOid, 0);
    Node *degrees = coerce_to_target_type(NULL, (Node *)stored, column->atttypid, FLOAT8OID, -1,
                                          COERCION_IMPLICIT, COERCE_IMPLICIT_CAST, -1);
    if (degrees == NULL || column->attgenerated == 'v') /* virtual, from PostgreSQL 18 */
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" does not store numbers", NameStr(column->attname)));
    return ExecInitExpr(expression_planner((Expr *)degrees), NULL);
}

/* Whether a valid constraint, a generated column or a partition key reads the column. */
static bool is_relied_on(Relation table, Form_pg_attribute column)
{
    static const char query[] =
        "SELECT FROM pg_catalog.pg_depend d "
        "LEFT JOIN pg_catalog.pg_constraint c ON c.oid OPERATOR(pg_catalog.=) d.objid "
        "  AND c.tableoid OPERATOR(pg_catalog.=) d.classid "
        "WHERE d.refclassid OPERATOR(pg_catalog.=) 'pg_catalog.pg_class'::pg_catalog.regclass "
        "  AND d.refobjid OPERATOR(pg_catalog.=) $1 AND d.refobjsubid OPERATOR(pg_catalog.=) $2 "
        "  AND (c.convalidated OR d.objsubid OPERATOR(pg_catalog.>) 0 "
        "    OR d.classid OPERATOR(pg_catalog.=) 'pg_catalog.pg_attrdef'::pg_catalog.regclass)";
    Oid types[] = {OIDOID, INT4OID};
    Datum values[] = {ObjectIdGetDatum(RelationGetRelid(table)), Int32GetDatum(column->attnum)};
    ListCell *cell;

    SPI_connect();
    PushActiveSnapshot(GetLatestSnapshot());
    if (SPI_execute_with_args(query, 2, types, values, NULL, true, 1) != SPI_OK_SELECT)
        elog(ERROR, "could not read a column's dependencies");
    bool relied_on = SPI_processed > 0;
    PopActiveSnapshot();
    SPI_finish();

    if (!table->rd_rel->relispartition)
        return relied_on;
    foreach (cell, get_partition_ancestors(RelationGetRelid(table))) {
        Relation parent = table_open(lfirst_oid(cell), AccessShareLock);
        int number = get_attnum(lfirst_oid(cell), NameStr(column->attname));
        relied_on |= has_partition_attrs(
            parent, bms_make_singleton(number - FirstLowInvalidHeapAttributeNumber), NULL);
        table_close(parent, NoLock);
    }
    return relied_on;
}

static IdRule make_rule(Relation table, Name ra, Name dec, Name id)
{
    Form_pg_attribute column = find_column(table, id);
    if (column->atttypid != INT8OID || column->attgenerated == 'v')
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" does not store bigint values", NameStr(*id)));
    IdRule rule = {.id_column = column->attnum};
    rule.may_change = !column->attgenerated && !is_relied_on(table, column);
    rule.ra_deg = read_as_degrees(find_column(table, ra));
    rule.dec_deg = read_as_degrees(find_column(table, dec));
    return rule;
}

/* Copies the row that `context` scans, with its id set. */
static void copy_with_id(const IdRule *rule, ExprContext *context, TupleTableSlot *copy)
{
    TupleTableSlot *row = context->ecxt_scantuple;
    TupleDesc columns = row->tts_tupleDescriptor;
    int at = rule->id_column - 1;
    bool lacks_ra, lacks_dec;
    uint64_t id = 0;

    slot_getallattrs(row);
    Datum ra = ExecEvalExprSwitchContext(rule->ra_deg, context, &lacks_ra);
    Datum dec = ExecEvalExprSwitchContext(rule->dec_deg, context, &lacks_dec);
    if (!lacks_ra && !lacks_dec)
        id = htm_radec_to_id(DatumGetFloat8(ra), DatumGetFloat8(dec), HTM_INDEX_LEVEL);

    /* No constraint is checked on the way back in, so none may be affected. */
    bool changes =
        row->tts_isnull[at] ? id != 0 : id == 0 || DatumGetInt64(row->tts_values[at]) != (int64)id;
    if (changes && (!rule->may_change || (id == 0 && TupleDescAttr(columns, at)->attnotnull)))
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("a rewrite cannot change column \"%s\", which a constraint, generated column "
                   "or partition key relies on",
                   NameStr(TupleDescAttr(columns, at)->attname)),
            errhint("Backfill it online first."));

    ExecClearTuple(copy);
    for (int i = 0; i < columns->natts; i++) {
        copy->tts_values[i] = row->tts_values[i];
        copy->tts_isnull[i] = row->tts_isnull[i] || TupleDescAttr(columns, i)->attisdropped;
    }
    copy->tts_values[at] = Int64GetDatum((int64)id);
    copy->tts_isnull[at] = id == 0;
    ExecStoreVirtualTuple(copy);
}

static Tuplesortstate *sort_rows(Relation table, IdRule *rule)
{
    Oid order = Int8LessOperator, collation = InvalidOid;
    bool nulls_first = false;
    Tuplesortstate *sort =
        tuplesort_begin_heap(RelationGetDescr(table), 1, &rule->id_column, &order, &collation,
                             &nulls_first, maintenance_work_mem, NULL, 0);
    /* Not the transaction's snapshot, which may miss rows committed before we got the lock. */
    Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
    TableScanDesc scan = table_beginscan(table, snapshot, 0, NULL);
    TupleTableSlot *row = table_slot_create(table, NULL);
    TupleTableSlot *copy = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsVirtual);
    ExprContext *context = CreateStandaloneExprContext();

    context->ecxt_scantuple = row;
    while (table_scan_getnextslot(scan, ForwardScanDirection, row)) {
        CHECK_FOR_INTERRUPTS();
        ResetExprContext(context);
        copy_with_id(rule, context, copy);
        tuplesort_puttupleslot(sort, copy);
    }
    FreeExprContext(context, true);
    ExecDropSingleTupleTableSlot(copy);
    ExecDropSingleTupleTableSlot(row);
    table_endscan(scan);
    UnregisterSnapshot(snapshot);
    tuplesort_performsort(sort);
    return sort;
}

/* Rows go in frozen: no later vacuum need write them again, and old snapshots still see them. */
static int64 write_rows(Tuplesortstate *sort, TupleDesc columns, Relation storage)
{
    const int options = TABLE_INSERT_SKIP_FSM | TABLE_INSERT_FROZEN | TABLE_INSERT_NO_LOGICAL;
    TupleTableSlot *row = MakeSingleTupleTableSlot(columns, &TTSOpsMinimalTuple);
    TupleTableSlot **batch = palloc0(BATCH_ROWS * sizeof *batch);
    BulkInsertState bulk = GetBulkInsertState();
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "htm rewrite", ALLOCSET_DEFAULT_SIZES);
    int64 total = 0;

    for (bool has_more = true; has_more;) {
        int count = 0;
        for (size_t bytes = 0; count < BATCH_ROWS && bytes < BATCH_BYTES; count++) {
            bool is_copy;
            if (!(has_more = tuplesort_gettupleslot(sort, true, false, row, NULL)))
                break;
            if (batch[count] == NULL)
                batch[count] = table_slot_create(storage, NULL);
            bytes += ExecFetchSlotMinimalTuple(row, &is_copy)->t_len;
            ExecCopySlot(batch[count], row);
        }
        CHECK_FOR_INTERRUPTS();
        MemoryContext caller = MemoryContextSwitchTo(scratch);
        if (count > 0)
            table_multi_insert(storage, batch, count, GetCurrentCommandId(true), options, bulk);
        MemoryContextSwitchTo(caller);
        for (int i = 0; i < count; i++)
            ExecClearTuple(batch[i]);
        MemoryContextReset(scratch);
        total += count;
    }
    FreeBulkInsertState(bulk);
    table_finish_bulk_insert(storage, options);
    for (int i = 0; i < BATCH_ROWS && batch[i] != NULL; i++)
        ExecDropSingleTupleTableSlot(batch[i]);
    ExecDropSingleTupleTableSlot(row);
    MemoryContextDelete(scratch);
    return total;
}

PGHTM_FUNCTION(pghtm_rewrite)
{
    Oid oid = PG_GETARG_OID(0);
    Relation table = open_for_rewrite(oid);
    IdRule rule = make_rule(table, PG_GETARG_NAME(1), PG_GETARG_NAME(2), PG_GETARG_NAME(3));
    char persistence = table->rd_rel->relpersistence;

    TransferPredicateLocksToHeapRelation(table);
    Tuplesortstate *sort = sort_rows(table, &rule);
    Oid storage_oid = make_new_heap(oid, table->rd_rel->reltablespace,
#if PG_VERSION_NUM >= 150000
                                    table->rd_rel->relam,
#endif
                                    persistence, AccessExclusiveLock);
    Relation storage = table_open(storage_oid, AccessExclusiveLock);
    int64 rows = write_rows(sort, RelationGetDescr(table), storage);
    tuplesort_end(sort);
    table_close(storage, NoLock);
    table_close(table, NoLock);

    /* Rebuilds the table's indexes, checking the unique ones, and drops the old storage. */
    finish_heap_swap(oid, storage_oid, false, false, true, true, RecentXmin, ReadNextMultiXactId(),
                     persistence);
    PG_RETURN_INT64(rows);
}
