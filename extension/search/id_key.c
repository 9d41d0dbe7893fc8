#include "search/id_key.h"

#include "access/parallel.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_am.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "tcop/pquery.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/plancache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "mesh/trixel.h"

#define PARSED_DEFINITIONS 16
#define REMEMBERED_CHECKS 61

/* Parsing a stored expression would be a tenth of a small query's time. */
typedef struct ParsedDefinition {
    MemoryContext memory;
    char *source;
    Node *tree;
} ParsedDefinition;

static ParsedDefinition parsed_definitions[PARSED_DEFINITIONS];
static unsigned parse_count;

/* The tree depends on the text alone, so an entry never goes stale. It is good for one use. */
static Node *parse_definition(const char *source)
{
    for (int i = 0; i < PARSED_DEFINITIONS; i++)
        if (parsed_definitions[i].source != NULL &&
            strcmp(parsed_definitions[i].source, source) == 0)
            return parsed_definitions[i].tree;

    ParsedDefinition *entry = &parsed_definitions[parse_count++ % PARSED_DEFINITIONS];
    entry->source = NULL;
    if (entry->memory == NULL)
        entry->memory =
            AllocSetContextCreate(CacheMemoryContext, "htm id definition", ALLOCSET_SMALL_SIZES);
    MemoryContextReset(entry->memory);
    MemoryContext caller = MemoryContextSwitchTo(entry->memory);
    entry->tree = stringToNode(source);
    entry->source = pstrdup(source);
    MemoryContextSwitchTo(caller);
    return entry->tree;
}

static bool is_id_of(Node *expression, List *point)
{
    if (!IsA(expression, FuncExpr))
        return false;
    List *arguments = ((FuncExpr *)expression)->args;
    if (list_length(arguments) < 2 || !equal(linitial(arguments), linitial(point)) ||
        !equal(lsecond(arguments), lsecond(point)) || !pghtm_is_call_of(expression, "pghtm_id"))
        return false;
    if (list_length(arguments) == 2)
        return true;
    Const *level = lthird(arguments);
    return IsA(level, Const) && !level->constisnull &&
           DatumGetInt32(level->constvalue) == HTM_INDEX_LEVEL;
}

/* A stored expression calls its table 1, and has not been simplified as the query has. */
static bool defines_id_of(RelOptInfo *rel, Node *stored, List *point)
{
    if (!IsA(stored, FuncExpr))
        return false;
    Node *expression = copyObjectImpl(stored);
    ChangeVarNodes(expression, 1, (int)rel->relid, 0);
    return is_id_of(expression, point) ||
           (pghtm_is_call_of(expression, "pghtm_id") &&
            is_id_of(eval_const_expressions(NULL, expression), point));
}

/* Reads `column IS NOT DISTINCT FROM definition`, either way round. Else the column is 0. */
static AttrNumber constrained_column(Node *constraint, Node **definition)
{
    if (!is_notclause(constraint) || !IsA(get_notclausearg(constraint), DistinctExpr))
        return InvalidAttrNumber;
    DistinctExpr *distinct = (DistinctExpr *)get_notclausearg(constraint);
    int side = IsA(linitial(distinct->args), Var) ? 0 : 1;
    Var *column = list_nth(distinct->args, side);
    *definition = list_nth(distinct->args, 1 - side);
    return IsA(column, Var) && distinct->opfuncid == F_INT8EQ ? column->varattno
                                                              : InvalidAttrNumber;
}

/* A function's query may run under the snapshot of the statement that called it. */
static bool may_run_under_old_snapshot(void)
{
    return ActiveSnapshotSet() &&
           (IsolationUsesXactSnapshot() || ActivePortal != NULL || IsParallelWorker());
}

/* A snapshot from before the check was validated can see rows that break it. */
static bool predates_snapshot(Relation table, Oid check, Snapshot snapshot)
{
    HeapTuple row = SearchSysCache1(CONSTROID, ObjectIdGetDatum(check));
    if (!HeapTupleIsValid(row))
        return false;
    TransactionId validator = HeapTupleHeaderGetXmin(row->t_data);
    ReleaseSysCache(row);
    /* Our own validation read the newest rows, which need not be those of our transaction. */
    if (TransactionIdIsCurrentTransactionId(validator))
        return !IsolationUsesXactSnapshot() || table->rd_createSubid != InvalidSubTransactionId;
    return !XidInMVCCSnapshot(validator, snapshot);
}

/* No system cache finds a constraint by name, so the last answer is tried before a scan. */
static Oid check_named(Oid table, const char *name)
{
    static Oid remembered[REMEMBERED_CHECKS];
    Oid *check = &remembered[table % REMEMBERED_CHECKS];
    HeapTuple row = SearchSysCache1(CONSTROID, ObjectIdGetDatum(*check));
    if (HeapTupleIsValid(row)) {
        Form_pg_constraint form = (Form_pg_constraint)GETSTRUCT(row);
        bool is_same = form->conrelid == table && strcmp(NameStr(form->conname), name) == 0;
        ReleaseSysCache(row);
        if (is_same)
            return *check;
    }
    return *check = get_relation_constraint_oid(table, name, true);
}

/* The check's Oid if a plan that is made now may rely on it. */
static Oid trusted_check(PlannerInfo *root, Relation table, const char *name)
{
    Oid check = check_named(RelationGetRelid(table), name);
    if (!may_run_under_old_snapshot() || predates_snapshot(table, check, GetActiveSnapshot()))
        return check;
    root->glob->transientPlan = true;
    return InvalidOid;
}

void pghtm_require_check_holds(Relation table, Oid check, Snapshot snapshot)
{
    /* A worker's leader has passed this test, and knows more of the transaction. */
    if (!OidIsValid(check) || IsParallelWorker() || predates_snapshot(table, check, snapshot))
        return;
    ResetPlanCache();
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("the snapshot is older than the ids of \"%s\", on which a cached plan relies",
                   RelationGetRelationName(table)),
            errhint("Run the query again, and it will be planned afresh."));
}

/* The column that is proven to hold the point's id: `wanted` only, unless that is 0. */
static AttrNumber proven_column(PlannerInfo *root, RelOptInfo *rel, List *point, AttrNumber wanted,
                                Oid *proof)
{
    Relation table = table_open(planner_rt_fetch(rel->relid, root)->relid, NoLock);
    TupleDesc columns = RelationGetDescr(table);
    TupleConstr *rules = columns->constr;
    AttrNumber found = InvalidAttrNumber;

    for (int i = 0; rules != NULL && !found && i < rules->num_defval; i++) {
        AttrNumber column = rules->defval[i].adnum;
        if ((!wanted || column == wanted) &&
            TupleDescAttr(columns, column - 1)->attgenerated == ATTRIBUTE_GENERATED_STORED &&
            defines_id_of(rel, parse_definition(rules->defval[i].adbin), point))
            found = column;
    }
    for (int i = 0; rules != NULL && !found && i < rules->num_check; i++) {
        ConstrCheck *check = &rules->check[i];
        if (!check->ccvalid || strstr(check->ccbin, "DISTINCTEXPR") == NULL)
            continue;
        Node *definition = NULL;
        AttrNumber column = constrained_column(parse_definition(check->ccbin), &definition);
        if (column > 0 && (!wanted || column == wanted) && defines_id_of(rel, definition, point) &&
            OidIsValid(*proof = trusted_check(root, table, check->ccname)))
            found = column;
    }
    table_close(table, NoLock);
    return found;
}

IdTie pghtm_id_tie(PlannerInfo *root, RelOptInfo *rel, const Search *search, Expr *key, Oid *check)
{
    *check = InvalidOid;
    if (is_id_of((Node *)key, search->point))
        return ID_PROVEN;
    if (IsA(key, Var) && proven_column(root, rel, search->point, ((Var *)key)->varattno, check))
        return ID_PROVEN;
    return !search->is_reversed && equal(search->leading_id, key) ? ID_CLAIMED : ID_UNRELATED;
}

static bool has_order(IndexOptInfo *index, int strategy, Oid function)
{
    Oid operator_id = get_opfamily_member(index->opfamily[0], INT8OID, INT8OID, strategy);
    return OidIsValid(operator_id) && get_opcode(operator_id) == function;
}

/* BRIN's minmax classes number their strategies as B-trees do. */
static bool finds_id_ranges(IndexOptInfo *index)
{
    return (index->relam == BTREE_AM_OID || index->relam == BRIN_AM_OID) && !index->hypothetical &&
           (index->indpred == NIL || index->predOK) && index->opcintype[0] == INT8OID &&
           has_order(index, BTLessEqualStrategyNumber, F_INT8LE) &&
           has_order(index, BTGreaterEqualStrategyNumber, F_INT8GE);
}

/* From PostgreSQL 16 a partitioned table lists its indexes too, but with no order. */
static bool is_ascending_btree(IndexOptInfo *index)
{
    return index->relam == BTREE_AM_OID && index->sortopfamily != NULL && !index->reverse_sort[0] &&
           !index->nulls_first[0];
}

List *pghtm_id_indexes(PlannerInfo *root, RelOptInfo *rel, const Search *search)
{
    List *found = NIL;
    ListCell *cell;
    foreach (cell, rel->indexlist) {
        IndexOptInfo *index = lfirst(cell);
        if (!finds_id_ranges(index))
            continue;
        Expr *key = linitial_node(TargetEntry, index->indextlist)->expr;
        Oid check;
        IdTie tie = pghtm_id_tie(root, rel, search, key, &check);
        if (tie == ID_UNRELATED)
            continue;
        IdIndex *entry = palloc(sizeof(IdIndex));
        *entry = (IdIndex){index, key, tie, check, is_ascending_btree(index)};
        found = lappend(found, entry);
    }
    return found;
}

IdIndex *pghtm_ordered_id_index(PlannerInfo *root, RelOptInfo *rel, const Search *search,
                                IdTie least_tie)
{
    List *indexes = pghtm_id_indexes(root, rel, search);
    ListCell *cell;
    foreach (cell, indexes) {
        IdIndex *entry = lfirst(cell);
        if (entry->is_ordered && entry->tie >= least_tie)
            return entry;
    }
    return NULL;
}

Expr *pghtm_any_id_key(PlannerInfo *root, RelOptInfo *rel, const Search *search)
{
    if (rel->rtekind != RTE_RELATION)
        return NULL;
    if (search->leading_id != NULL && !search->is_reversed)
        return search->leading_id;
    Oid check;
    AttrNumber column = proven_column(root, rel, search->point, InvalidAttrNumber, &check);
    if (column)
        return (Expr *)makeVar(rel->relid, column, INT8OID, -1, InvalidOid, 0);
    List *indexes = pghtm_id_indexes(root, rel, search);
    return indexes == NIL ? NULL : ((IdIndex *)linitial(indexes))->key;
}
