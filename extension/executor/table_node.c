#include "executor/table_node.h"

#include "access/genam.h"
#include "utils/builtins.h"
#include "utils/rel.h"

void pghtm_table_node_begin(TableNode *node, EState *executor)
{
    ScanState *scan = &node->base.ss;
    pghtm_use_heap_slot(scan, executor);
    RangeTblEntry *entry = exec_rt_fetch(((Scan *)scan->ps.plan)->scanrelid, executor);
    node->index = index_open((Oid)pghtm_option(&node->base, OPTION_INDEX), entry->rellockmode);
    pghtm_fetch_init(&node->rows, scan->ss_currentRelation, node->index, executor->es_snapshot);
    pghtm_cursor_init(&node->cursor, scan->ss_currentRelation, node->index, executor->es_snapshot);

    List *point = pghtm_part(&node->base, PART_POINT);
    for (int i = 0; i < 2; i++) {
        node->point[i] = pghtm_row_value(list_nth(point, i), &scan->ps);
        if (node->point[i].expression == NULL)
            node->last_column = Max(node->last_column, node->point[i].column + 1);
    }
}

void pghtm_table_node_end(TableNode *node)
{
    ExecClearTuple(node->base.ss.ss_ScanTupleSlot);
    pghtm_fetch_end(&node->rows);
    index_close(node->index, NoLock);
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
