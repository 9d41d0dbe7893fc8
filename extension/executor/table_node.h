/* What HtmScan and HtmNearest share: a table, an index on its ids, and their part of EXPLAIN. */
#ifndef PGHTM_EXECUTOR_TABLE_NODE_H
#define PGHTM_EXECUTOR_TABLE_NODE_H

#include "executor/custom_node.h"
#include "executor/row_value.h"
#include "access/row_cursor.h"

#include "base/position.h"

typedef struct TableNode {
    CustomScanState base;
    Relation index;
    IdCursor cursor;
    RowCursor rows;
    RowValue point[2];
    int last_column; /* of those that `point` reads directly */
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

/* The coordinates of the row in the slot. False if either is NULL. */
static inline bool pghtm_row_radec(TableNode *node, TupleTableSlot *slot, double *ra_deg,
                                   double *dec_deg)
{
    ExprContext *row = node->base.ss.ps.ps_ExprContext;
    pghtm_free_temporaries(row);
    row->ecxt_scantuple = slot;
    if (node->last_column > 0)
        slot_getsomeattrs(slot, node->last_column);
    return pghtm_read_radec(node->point, row, ra_deg, dec_deg);
}

#endif
