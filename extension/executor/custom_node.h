/* What the plan nodes share in the executor. */
#ifndef PGHTM_EXECUTOR_CUSTOM_NODE_H
#define PGHTM_EXECUTOR_CUSTOM_NODE_H

#include "executor/nodes.h"

#include "commands/explain.h"
#include "executor/executor.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

/* Makes a zeroed node that reads a table. Its `begin` must first call pghtm_use_heap_slot. */
Node *pghtm_table_node_create(size_t bytes, const CustomExecMethods *methods);

void pghtm_use_heap_slot(ScanState *scan, EState *executor);

/* Shows one part of a node's expressions, unless that part is empty. */
void pghtm_explain_part(CustomScanState *node, NodePart part, const char *label, List *ancestors,
                        ExplainState *output);

#endif
