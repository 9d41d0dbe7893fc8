#include "executor/custom_node.h"

#include "nodes/makefuncs.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"

Node *pghtm_table_node_create(size_t bytes, const CustomExecMethods *methods)
{
    CustomScanState *node = (CustomScanState *)newNode(bytes, T_CustomScanState);
    node->methods = methods;
#if PG_VERSION_NUM >= 160000
    node->slotOps = &TTSOpsBufferHeapTuple;
#endif
    return (Node *)node;
}

/* Before 16, a custom scan is given a virtual slot, and its expressions are compiled for that. */
void pghtm_use_heap_slot(ScanState *scan, EState *executor)
{
#if PG_VERSION_NUM < 160000
    ExecInitScanTupleSlot(executor, scan, RelationGetDescr(scan->ss_currentRelation),
                          &TTSOpsBufferHeapTuple);
    scan->ps.subPlan = NIL;
    ExecAssignScanProjectionInfo(scan);
    scan->ps.qual = ExecInitQual(scan->ps.plan->qual, &scan->ps);
#endif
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
