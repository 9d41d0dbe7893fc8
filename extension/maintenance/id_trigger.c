/*
 * htm_set_id(): the trigger that keeps an id column true.
 *
 * It learns what to set from its own clause, WHEN (NEW.id IS DISTINCT FROM expression). Column
 * names as arguments would break at a rename, and column numbers at a restore or in a partition;
 * the server keeps the clause right through all three.
 */
#include "common/glue.h"

#include "access/htup_details.h"
#include "catalog/partition.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"
#include "utils/rel.h"

/* Lives in fn_extra, which the executor keeps for one trigger of one table in one statement. */
typedef struct IdTrigger {
    int id_column;
    ExprState *id;
    ExprContext *row;
    ExprState *fits_partition; /* NULL unless the table is a partition */
    SPIPlanPtr insert_at_root; /* prepared when first needed */
    MemoryContextCallback release;
} IdTrigger;

static bool is_new_column(const Node *node)
{
    return IsA(node, Var) && ((const Var *)node)->varno == PRS2_NEW_VARNO &&
           ((const Var *)node)->varattno > 0;
}

static bool reads_beyond_new_columns(Node *node, void *unused)
{
    if (node != NULL && IsA(node, Var))
        return !is_new_column(node);
    return expression_tree_walker(node, reads_beyond_new_columns, unused);
}

static DistinctExpr *read_when_clause(const Trigger *trigger)
{
    Node *when = trigger->tgqual != NULL ? stringToNode(trigger->tgqual) : NULL;
    if (when != NULL && IsA(when, DistinctExpr) && !reads_beyond_new_columns(when, NULL)) {
        List *sides = ((DistinctExpr *)when)->args;
        if (is_new_column(linitial(sides)) && exprType(linitial(sides)) == INT8OID &&
            exprType(lsecond(sides)) == INT8OID)
            return (DistinctExpr *)when;
    }
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("trigger \"%s\" does not tell htm_set_id which bigint column to set",
                   trigger->tgname),
            errhint("Give it a clause such as "
                    "WHEN (NEW.htmid IS DISTINCT FROM htm_id(NEW.ra, NEW.dec))."));
}

static void release_plan(void *argument)
{
    IdTrigger *state = argument;
    if (state->insert_at_root != NULL)
        SPI_freeplan(state->insert_at_root);
}

static IdTrigger *prepare(const TriggerData *event, MemoryContext lifetime)
{
    MemoryContext caller = MemoryContextSwitchTo(lifetime);
    List *sides = read_when_clause(event->tg_trigger)->args;
    IdTrigger *state = palloc0(sizeof *state);

    state->id_column = ((Var *)linitial(sides))->varattno;
    state->id = ExecInitExpr(expression_planner(lsecond(sides)), NULL);
    state->row = CreateStandaloneExprContext();
    if (TRIGGER_FIRED_BY_INSERT(event->tg_event) && event->tg_relation->rd_rel->relispartition) {
        Expr *bounds = make_ands_explicit(RelationGetPartitionQual(event->tg_relation));
        state->fits_partition = ExecInitCheck(list_make1(expression_planner(bounds)), NULL);
    }
    state->release = (MemoryContextCallback){.func = release_plan, .arg = state};
    MemoryContextRegisterResetCallback(lifetime, &state->release);
    MemoryContextSwitchTo(caller);
    return state;
}

static bool is_insertable(Form_pg_attribute column)
{
    return !column->attisdropped && !column->attgenerated;
}

static SPIPlanPtr prepare_insert_at_root(Relation partition)
{
    TupleDesc columns = RelationGetDescr(partition);
    Oid root = llast_oid(get_partition_ancestors(RelationGetRelid(partition)));
    Oid *types = palloc(columns->natts * sizeof *types);
    StringInfo names = makeStringInfo(), places = makeStringInfo();
    int count = 0;

    for (int i = 0; i < columns->natts; i++) {
        Form_pg_attribute column = TupleDescAttr(columns, i);
        const char *comma = count > 0 ? ", " : "";
        if (!is_insertable(column))
            continue;
        types[count++] = column->atttypid;
        appendStringInfo(names, "%s%s", comma, quote_identifier(NameStr(column->attname)));
        appendStringInfo(places, "%s$%d", comma, count);
    }
    const char *table =
        quote_qualified_identifier(get_namespace_name(get_rel_namespace(root)), get_rel_name(root));
    SPIPlanPtr plan =
        SPI_prepare(psprintf("INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE VALUES (%s)", table,
                             names->data, places->data),
                    count, types);
    if (plan == NULL || SPI_keepplan(plan) != 0)
        elog(ERROR, "could not prepare an insert into %s", table);
    return plan;
}

static void insert_at_root(IdTrigger *state, Relation partition, TupleTableSlot *row)
{
    TupleDesc columns = RelationGetDescr(partition);
    int count = 0;

    SPI_connect();
    if (state->insert_at_root == NULL)
        state->insert_at_root = prepare_insert_at_root(partition);
    Datum *values = palloc(columns->natts * sizeof *values);
    char *nulls = palloc(columns->natts);
    slot_getallattrs(row);
    for (int i = 0; i < columns->natts; i++) {
        if (!is_insertable(TupleDescAttr(columns, i)))
            continue;
        values[count] = row->tts_values[i];
        nulls[count++] = row->tts_isnull[i] ? 'n' : ' ';
    }
    int result = SPI_execute_plan(state->insert_at_root, values, nulls, false, 0);
    if (result < 0)
        elog(ERROR, "could not insert a row again: %s", SPI_result_code_string(result));
    SPI_finish();
}

/*
 * A row is routed before triggers run, so where the id is the partition key, a row that came
 * without its id is in the wrong partition. The server would refuse to move it; we insert it again.
 */
static bool is_rerouted(IdTrigger *state, Relation partition, HeapTuple corrected)
{
    if (state->fits_partition == NULL || !ExecCheck(state->fits_partition, state->row))
        return false;
    TupleTableSlot *row = MakeSingleTupleTableSlot(RelationGetDescr(partition), &TTSOpsHeapTuple);
    state->row->ecxt_scantuple = ExecStoreHeapTuple(corrected, row, false);
    bool has_left = !ExecCheck(state->fits_partition, state->row);
    if (has_left)
        insert_at_root(state, partition, row);
    ExecDropSingleTupleTableSlot(row);
    return has_left;
}

PGHTM_FUNCTION(pghtm_set_id)
{
    TriggerData *event = (TriggerData *)fcinfo->context;
    if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_BEFORE(event->tg_event) ||
        !TRIGGER_FIRED_FOR_ROW(event->tg_event) || TRIGGER_FIRED_BY_DELETE(event->tg_event))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("htm_set_id must be fired BEFORE INSERT OR UPDATE, FOR EACH ROW"));
    if (fcinfo->flinfo->fn_extra == NULL)
        fcinfo->flinfo->fn_extra = prepare(event, fcinfo->flinfo->fn_mcxt);

    IdTrigger *state = fcinfo->flinfo->fn_extra;
    bool is_update = TRIGGER_FIRED_BY_UPDATE(event->tg_event), is_null;

    ResetExprContext(state->row);
    state->row->ecxt_scantuple = is_update ? event->tg_newslot : event->tg_trigslot;
    Datum id = ExecEvalExprSwitchContext(state->id, state->row, &is_null);
    HeapTuple corrected = heap_modify_tuple_by_cols(
        is_update ? event->tg_newtuple : event->tg_trigtuple, RelationGetDescr(event->tg_relation),
        1, &state->id_column, &id, &is_null);
    return PointerGetDatum(is_rerouted(state, event->tg_relation, corrected) ? NULL : corrected);
}
