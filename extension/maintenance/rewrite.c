/*
 * _htm_rewrite(): fills a table's id column and stores its rows in id order, in one pass.
 *
 * Like CLUSTER, it writes new storage and swaps it in under the same table. So everything attached
 * to the table stays as it is, older snapshots see the rows that they saw, and an error or a crash
 * leaves the old storage in place.
 */
#include "access/heap_copy.h"

#include <math.h>

#include "access/genam.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/catalog.h"
#include "catalog/partition.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "commands/cluster.h"
#include "commands/tablecmds.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "common/degrees.h"
#include "mesh/id.h"

typedef struct Coordinate {
    ExprState *value; /* a numeric, or else a float8 */
    bool is_numeric;
} Coordinate;

typedef struct IdRule {
    Coordinate ra, dec;
    ExprContext *row;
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
    if (table->rd_tableam != GetHeapamTableAmRoutine())
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("\"%s\" is not stored as a heap", RelationGetRelationName(table)));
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

static Coordinate make_coordinate(Form_pg_attribute column)
{
    bool is_numeric = getBaseType(column->atttypid) == NUMERICOID;
    Var *stored = makeVar(1, column->attnum, column->atttypid, column->atttypmod, InvalidOid, 0);
    Node *value = coerce_to_target_type(NULL, (Node *)stored, column->atttypid,
                                        is_numeric ? NUMERICOID : FLOAT8OID, -1, COERCION_IMPLICIT,
                                        COERCE_IMPLICIT_CAST, -1);
    if (value == NULL || column->attgenerated == 'v') /* virtual, from PostgreSQL 18 */
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" does not store numbers", NameStr(column->attname)));
    return (Coordinate){ExecInitExpr(expression_planner((Expr *)value), NULL), is_numeric};
}

/* NULL is read as NaN, which is no position either. */
static double read_degrees(const Coordinate *coordinate, ExprContext *row)
{
    bool is_null;
    Datum value = ExecEvalExpr(coordinate->value, row, &is_null);
    if (is_null)
        return NAN;
    return coordinate->is_numeric ? pghtm_numeric_degrees(value) : DatumGetFloat8(value);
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
    IdRule rule = {.id_column = column->attnum, .row = CreateStandaloneExprContext()};
    rule.may_change = !column->attgenerated && !is_relied_on(table, column);
    rule.ra = make_coordinate(find_column(table, ra));
    rule.dec = make_coordinate(find_column(table, dec));
    return rule;
}

static NullableDatum make_id(TupleTableSlot *row, NullableDatum stored, bool is_live,
                             void *argument)
{
    const IdRule *rule = argument;
    Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, rule->id_column - 1);

    ResetExprContext(rule->row);
    rule->row->ecxt_scantuple = row;
    MemoryContext caller = MemoryContextSwitchTo(rule->row->ecxt_per_tuple_memory);
    uint64_t id = htm_radec_to_id(read_degrees(&rule->ra, rule->row),
                                  read_degrees(&rule->dec, rule->row), HTM_INDEX_LEVEL);
    MemoryContextSwitchTo(caller);

    /* No constraint is checked on the way back in, so none may be affected. */
    if (rule->may_change && (id != 0 || !column->attnotnull))
        return (NullableDatum){Int64GetDatum((int64)id), id == 0};
    bool is_right = stored.isnull ? id == 0 : id != 0 && DatumGetInt64(stored.value) == (int64)id;
    if (is_live && !is_right)
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("a rewrite cannot change column \"%s\", which a constraint, generated column "
                   "or partition key relies on",
                   NameStr(column->attname)),
            errhint("Backfill it online first."));
    return stored;
}

/* The mark says whose order the rows are in, and a bare CLUSTER would bring that order back. */
static void clear_stale_cluster_mark(Relation table, AttrNumber id_column)
{
    ListCell *cell;
    foreach (cell, RelationGetIndexList(table)) {
        Relation index = index_open(lfirst_oid(cell), AccessShareLock);
        bool is_stale =
            index->rd_index->indisclustered && index->rd_index->indkey.values[0] != id_column;
        index_close(index, NoLock);
        if (is_stale) {
            mark_index_clustered(table, InvalidOid, true);
            CommandCounterIncrement();
        }
    }
}

PGHTM_FUNCTION(pghtm_rewrite)
{
    Relation table = open_for_rewrite(PG_GETARG_OID(0));
    IdRule rule = make_rule(table, PG_GETARG_NAME(1), PG_GETARG_NAME(2), PG_GETARG_NAME(3));

    clear_stale_cluster_mark(table, rule.id_column);
    PG_RETURN_INT64(pghtm_rewrite_heap(table, rule.id_column, make_id, &rule));
}
