/* What HtmScan and HtmNearest share: a table, an index on its ids, and their part of EXPLAIN. */
#ifndef PGHTM_EXECUTOR_TABLE_NODE_H
#define PGHTM_EXECUTOR_TABLE_NODE_H

#include "executor/custom_node.h"
#include "access/row_cursor.h"

#include "base/position.h"

typedef struct TableNode {
    CustomScanState base;
    Relation index;
    IdCursor cursor;
    RowCursor rows;
    ExprState *ra_deg, *dec_deg;
} TableNode;

void pghtm_table_node_begin(TableNode *node, EState *executor);
void pghtm_table_node_end(TableNode *node);
void pghtm_table_node_explain(TableNode *node, const char *clause_label, List *ancestors,
                              ExplainState *output);

/* The counts use the executor's spare counters, which it adds up over parallel workers. */
static inline void pghtm_count_ranges(TableNode *node, double count)
{
    InstrCountTuples2(node, count);
}

static inline void pghtm_count_rejected(TableNode *node, double count)
{
    InstrCountFiltered2(node, count);
}

/* Puts the next visible row of the id cursor's ranges in the scan slot. NULL after the last. */
static inline const IdHit *pghtm_next_row(TableNode *node)
{
    const IdHit *hit;
    while ((hit = pghtm_fetch_next(&node->rows, node->base.ss.ss_ScanTupleSlot)) == NULL &&
           pghtm_cursor_read(&node->cursor))
        pghtm_fetch_start(&node->rows, node->cursor.hits, node->cursor.hit_count);
    return hit;
}

static inline void pghtm_start_ranges(TableNode *node, const IdRange *ranges, int32 first,
                                      int32 end)
{
    pghtm_cursor_start(&node->cursor, ranges, first, end);
    pghtm_fetch_start(&node->rows, NULL, 0);
    pghtm_count_ranges(node, end - first);
}

/* The position of the row in the slot. False if it is NULL or impossible. */
static inline bool pghtm_row_position(TableNode *node, TupleTableSlot *slot, HtmVec *position)
{
    ExprContext *row = node->base.ss.ps.ps_ExprContext;
    ResetExprContext(row);
    row->ecxt_scantuple = slot;
    bool ra_is_null, dec_is_null;
    Datum dec_deg = ExecEvalExprSwitchContext(node->dec_deg, row, &dec_is_null);
    Datum ra_deg = ExecEvalExprSwitchContext(node->ra_deg, row, &ra_is_null);
    return !ra_is_null && !dec_is_null &&
           htm_radec_to_vec(DatumGetFloat8(ra_deg), DatumGetFloat8(dec_deg), position);
}

#endif
