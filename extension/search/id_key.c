/*
 * A search may use a key only if that key is the id of the searched point in every row that the
 * query can see. A wrong guess here loses rows without a word, so there are just these proofs:
 *
 * - The key is the expression htm_id(ra, dec) itself, at level 20.
 * - It is a stored generated column with that expression.
 * - It is a column under a validated CHECK (key IS NOT DISTINCT FROM htm_id(ra, dec)). A plain `=`
 *   would not do, since it lets a NULL key through.
 *
 * Otherwise the query may name the key as a leading argument, and is taken at its word.
 *
 * A check holds for the row versions that were live when it was validated, and for all later ones.
 * An older snapshot sees versions from before a backfill, whose ids are NULL. So a check is trusted
 * in planning only if no snapshot that the backend holds seems older than its validation, and the
 * plan is made again once those have gone. A cached plan can still meet an older snapshot, such as
 * an imported one. So each plan lists the checks that it leans on, for a scan or for pruning, and
 * the executor refuses to start it under a snapshot from before any of them.
 */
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
#include "storage/proc.h"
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

/* A plan lists its checks among its dependencies, as entries of a cache that does not exist. */
#define TRUSTED_CHECKS (-20)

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
    if (list_length(arguments) < 2 || !pghtm_is_same_point(arguments, point) ||
        !pghtm_is_call_of(expression, "pghtm_id"))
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
           (((FuncExpr *)expression)->funcid >= FirstNormalObjectId &&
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

/* The transaction that validated the check, and the check's table. */
static TransactionId validator_of(Oid check, Oid *table)
{
    HeapTuple row = SearchSysCache1(CONSTROID, ObjectIdGetDatum(check));
    if (!HeapTupleIsValid(row))
        elog(ERROR, "cache lookup failed for constraint %u", check);
    TransactionId validator = HeapTupleHeaderGetXmin(row->t_data);
    *table = ((Form_pg_constraint)GETSTRUCT(row))->conrelid;
    ReleaseSysCache(row);
    return validator;
}

static bool predates_snapshot(TransactionId validator, Oid table, Snapshot snapshot)
{
    if (!TransactionIdIsCurrentTransactionId(validator))
        return !XidInMVCCSnapshot(validator, snapshot);
    /* Our own validation read the newest rows, which need not be those of our transaction. */
    Relation opened = table_open(table, AccessShareLock);
    bool is_new = opened->rd_createSubid != InvalidSubTransactionId;
    table_close(opened, NoLock);
    return is_new || !IsolationUsesXactSnapshot();
}

/* Whether the backend holds a snapshot older than this one, as a cursor does, that may not see it.
 */
static bool may_be_hidden_from_older(TransactionId validator, Snapshot snapshot)
{
    return TransactionIdIsValid(MyProc->xmin) &&
           TransactionIdPrecedes(MyProc->xmin, snapshot->xmin) &&
           !TransactionIdPrecedes(validator, MyProc->xmin) &&
           !TransactionIdIsCurrentTransactionId(validator);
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

/* Whether a plan that is made now may lean on the check. If so, the plan lists it. */
static bool trust_check(PlannerInfo *root, Oid table, const char *name)
{
    Oid check = check_named(table, name);
    if (!OidIsValid(check))
        return false;
    ListCell *cell;
    foreach (cell, root->glob->invalItems) {
        PlanInvalItem *listed = lfirst(cell);
        if (listed->cacheId == TRUSTED_CHECKS && listed->hashValue == check)
            return true;
    }
    if (may_run_under_old_snapshot()) {
        TransactionId validator = validator_of(check, &table);
        if (!predates_snapshot(validator, table, GetActiveSnapshot()) ||
            may_be_hidden_from_older(validator, GetActiveSnapshot())) {
            root->glob->transientPlan = true;
            return false;
        }
    }
    PlanInvalItem *item = makeNode(PlanInvalItem);
    item->cacheId = TRUSTED_CHECKS;
    item->hashValue = check;
    root->glob->invalItems = lcons(item, root->glob->invalItems);
    return true;
}

void pghtm_require_checks_hold(const PlannedStmt *plan, Snapshot snapshot)
{
    ListCell *cell;
    foreach (cell, plan->invalItems) {
        const PlanInvalItem *item = lfirst(cell);
        if (item->cacheId != TRUSTED_CHECKS || snapshot == NULL || !IsMVCCSnapshot(snapshot))
            continue;
        Oid table;
        TransactionId validator = validator_of(item->hashValue, &table);
        if (predates_snapshot(validator, table, snapshot))
            continue;
        ResetPlanCache();
        ereport(
            ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("the snapshot is older than the ids of \"%s\", on which a cached plan relies",
                   get_rel_name(table)),
            errhint("Run the query again, and it will be planned afresh."));
    }
}

/* The column that is proven to hold the point's id: `wanted` only, unless that is 0. */
static AttrNumber proven_column(PlannerInfo *root, RelOptInfo *rel, List *point, AttrNumber wanted)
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
            trust_check(root, RelationGetRelid(table), check->ccname))
            found = column;
    }
    table_close(table, NoLock);
    return found;
}

IdTie pghtm_id_tie(PlannerInfo *root, RelOptInfo *rel, const Search *search, Expr *key)
{
    if (is_id_of((Node *)key, search->point))
        return ID_PROVEN;
    if (IsA(key, Var) && proven_column(root, rel, search->point, ((Var *)key)->varattno))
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
        IdTie tie = pghtm_id_tie(root, rel, search, key);
        if (tie == ID_UNRELATED)
            continue;
        IdIndex *entry = palloc(sizeof(IdIndex));
        *entry = (IdIndex){index, key, tie, is_ascending_btree(index)};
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
    AttrNumber column = proven_column(root, rel, search->point, InvalidAttrNumber);
    if (column)
        return (Expr *)makeVar(rel->relid, column, INT8OID, -1, InvalidOid, 0);
    List *indexes = pghtm_id_indexes(root, rel, search);
    return indexes == NIL ? NULL : ((IdIndex *)linitial(indexes))->key;
}
