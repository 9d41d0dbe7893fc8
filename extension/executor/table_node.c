#include "executor/table_node.h"

#include "access/genam.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

#include "search/id_key.h"

Node *pghtm_table_node_create(size_t bytes, const CustomExecMethods *methods)
{
    CustomScanState *node = (CustomScanState *)newNode(bytes, T_CustomScanState);
    node->methods = methods;
#if PG_VERSION_NUM >= 160000
    node->slotOps = &TTSOpsBufferHeapTuple;
#endif
    return (Node *)node;
}

#if PG_VERSION_NUM < 160000
/* These versions give a custom scan a virtual slot, and compile its expressions for that. */
static void use_heap_slot(ScanState *scan, EState *executor)
{
    ExecInitScanTupleSlot(executor, scan, RelationGetDescr(scan->ss_currentRelation),
                          &TTSOpsBufferHeapTuple);
    scan->ps.subPlan = NIL;
    ExecAssignScanProjectionInfo(scan);
    scan->ps.qual = ExecInitQual(scan->ps.plan->qual, &scan->ps);
}
#endif

void pghtm_table_node_begin(TableNode *node, EState *executor)
{
    ScanState *scan = &node->base.ss;
#if PG_VERSION_NUM < 160000
    use_heap_slot(scan, executor);
#endif
    RangeTblEntry *entry = exec_rt_fetch(((Scan *)scan->ps.plan)->scanrelid, executor);
    node->index = index_open((Oid)pghtm_option(&node->base, OPTION_INDEX), entry->rellockmode);
    pghtm_fetch_init(&node->rows, scan->ss_currentRelation, node->index, executor->es_snapshot);
    pghtm_cursor_init(&node->cursor, scan->ss_currentRelation, node->index, executor->es_snapshot);
    pghtm_require_check_holds(scan->ss_currentRelation,
                              (Oid)pghtm_option(&node->base, OPTION_CHECK), executor->es_snapshot);

    List *point = pghtm_part(&node->base, PART_POINT);
    node->ra_deg = ExecInitExpr(linitial(point), &scan->ps);
    node->dec_deg = ExecInitExpr(lsecond(point), &scan->ps);
}

void pghtm_table_node_end(TableNode *node)
{
    ExecClearTuple(node->base.ss.ss_ScanTupleSlot);
    pghtm_fetch_end(&node->rows);
    index_close(node->index, NoLock);
}

void pghtm_explain_part(CustomScanState *node, NodePart part, const char *label, List *ancestors,
                        ExplainState *output)
{
    List *expressions = pghtm_part(node, part);
    if (expressions == NIL)
        return;
    List *names = set_deparse_context_plan(output->deparse_cxt, node->ss.ps.plan, ancestors);
    bool names_tables = output->verbose || node->ss.ss_currentRelation == NULL;
    ExplainPropertyText(
        label,
        deparse_expression((Node *)make_ands_explicit(expressions), names, names_tables, false),
        output);
}

void pghtm_table_node_explain(TableNode *node, const char *clause_label, List *ancestors,
                              ExplainState *output)
{
    ExplainPropertyText("Index Name", RelationGetRelationName(node->index), output);
    pghtm_explain_part(&node->base, PART_CLAUSE, clause_label, ancestors, output);

    Instrumentation *counts = node->base.ss.ps.instrument;
    if (!output->analyze || counts == NULL || counts->nloops == 0)
        return;
    ExplainPropertyFloat("Ranges", NULL, counts->ntuples2, 0, output);
    ExplainPropertyFloat("Candidates", NULL,
                         counts->ntuples + counts->nfiltered1 + counts->nfiltered2, 0, output);
    ExplainPropertyFloat("Rows Rejected", NULL, counts->nfiltered2, 0, output);
}
