/* HtmSweep: the rows of one table that lie in any shape of a join's batch. */
#include "executor/batch.h"
#include "executor/custom_node.h"
#include "access/row_cursor.h"

#include "access/genam.h"
#include "utils/rel.h"

typedef struct SweepNode {
    CustomScanState base;
    Relation index;
    IdCursor cursor;
    RowCursor rows;
    ExprState *ra_deg, *dec_deg;
    SearchKind kind;
    bool tests_rows, trusts_ids, is_started;
    SearchBatch *batch;
} SweepNode;

static void begin(CustomScanState *base, EState *executor, int flags)
{
    SweepNode *node = (SweepNode *)base;
    Relation table = base->ss.ss_currentRelation;
    pghtm_use_heap_slot(&base->ss, executor);
    RangeTblEntry *entry = exec_rt_fetch(((Scan *)base->ss.ps.plan)->scanrelid, executor);
    node->index = index_open((Oid)pghtm_option(base, OPTION_INDEX), entry->rellockmode);
    pghtm_fetch_init(&node->rows, table, node->index, executor->es_snapshot);
    pghtm_cursor_init(&node->cursor, table, node->index, executor->es_snapshot);

    List *point = pghtm_part(base, PART_POINT);
    node->ra_deg = ExecInitExpr(linitial(point), &base->ss.ps);
    node->dec_deg = ExecInitExpr(lsecond(point), &base->ss.ps);
    node->kind = pghtm_option(base, OPTION_KIND);
    node->tests_rows = pghtm_option(base, OPTION_TESTS_ROWS);
    node->trusts_ids = pghtm_option(base, OPTION_TRUSTS_IDS);
}

/*
 * Sorting the ranges has scattered their records, and waiting for memory is much of a join.
 * GCC drops a call of a function that only prefetches, unless it is inlined first.
 */
static pg_attribute_always_inline void prefetch_records(const SearchBatch *batch,
                                                        const IdCursor *cursor)
{
    for (int32 i = 0; i < cursor->hit_count; i++) {
        const char *record =
            (char *)pghtm_batch_shape(batch, batch->ranges[cursor->hits[i].range].shape);
        __builtin_prefetch(record);
        __builtin_prefetch(record + batch->record_bytes / 2);
        __builtin_prefetch(record + batch->record_bytes - 1);
    }
}

static inline bool passes(SweepNode *node, TupleTableSlot *slot, const Shape *shape)
{
    if (!node->tests_rows) {
        node->batch->rejected_rows += 0.5; /* the filter's verdict never comes back here */
        return true;
    }
    ExprContext *row = node->base.ss.ps.ps_ExprContext;
    ResetExprContext(row);
    row->ecxt_scantuple = slot;
    bool ra_is_null, dec_is_null;
    Datum dec_deg = ExecEvalExprSwitchContext(node->dec_deg, row, &dec_is_null);
    Datum ra_deg = ExecEvalExprSwitchContext(node->ra_deg, row, &ra_is_null);
    HtmVec position;
    if (!ra_is_null && !dec_is_null &&
        htm_radec_to_vec(DatumGetFloat8(ra_deg), DatumGetFloat8(dec_deg), &position) &&
        pghtm_shape_holds(node->kind, shape, position))
        return true;
    node->batch->rejected_rows++;
    InstrCountFiltered2(node, 1);
    return false;
}

static TupleTableSlot *next_row(ScanState *scan)
{
    SweepNode *node = (SweepNode *)scan;
    SearchBatch *batch = node->batch;
    TupleTableSlot *slot = scan->ss_ScanTupleSlot;
    if (!node->is_started) {
        node->is_started = true;
        pghtm_cursor_start(&node->cursor, batch->ranges, 0, batch->range_count);
        pghtm_fetch_start(&node->rows, NULL, 0);
        InstrCountTuples2(node, batch->range_count);
    }
    for (;;) {
        for (const IdHit *hit; (hit = pghtm_fetch_next(&node->rows, slot)) != NULL;) {
            const IdRange *range = &batch->ranges[hit->range];
            if ((range->is_inner && node->trusts_ids) ||
                passes(node, slot, pghtm_batch_shape(batch, range->shape))) {
                batch->matched_shape = range->shape;
                return slot;
            }
        }
        if (!pghtm_cursor_read(&node->cursor))
            return ExecClearTuple(slot);
        prefetch_records(batch, &node->cursor);
        pghtm_fetch_start(&node->rows, node->cursor.hits, node->cursor.hit_count);
    }
}

static bool recheck(ScanState *scan, TupleTableSlot *slot)
{
    return true;
}

static TupleTableSlot *execute(CustomScanState *base)
{
    return ExecScan(&base->ss, next_row, recheck);
}

static void rescan(CustomScanState *base)
{
    ((SweepNode *)base)->is_started = false;
    ExecScanReScan(&base->ss);
}

static void end(CustomScanState *base)
{
    SweepNode *node = (SweepNode *)base;
    ExecClearTuple(base->ss.ss_ScanTupleSlot);
    pghtm_fetch_end(&node->rows);
    index_close(node->index, NoLock);
}

static void explain(CustomScanState *base, List *ancestors, ExplainState *output)
{
    ExplainPropertyText("Index Name", RelationGetRelationName(((SweepNode *)base)->index), output);
    Instrumentation *counts = base->ss.ps.instrument;
    if (!output->analyze || counts == NULL || counts->nloops == 0)
        return;
    ExplainPropertyFloat("Ranges", NULL, counts->ntuples2, 0, output);
    ExplainPropertyFloat("Candidates", NULL,
                         counts->ntuples + counts->nfiltered1 + counts->nfiltered2, 0, output);
    ExplainPropertyFloat("Rows Rejected", NULL, counts->nfiltered2, 0, output);
}

static const CustomExecMethods exec_methods = {
    .CustomName = "HtmSweep",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .ExplainCustomScan = explain,
};

static Node *create(CustomScan *plan)
{
    return pghtm_table_node_create(sizeof(SweepNode), &exec_methods);
}

const CustomScanMethods pghtm_sweep_methods = {"HtmSweep", create};

/* The inner plan is one scan or an Append of them; a Result above either holds one-time filters. */
void pghtm_attach_batch(PlanState *plan, SearchBatch *batch)
{
    if (plan == NULL)
        return;
    if (IsA(plan, AppendState)) {
        for (int i = 0; i < ((AppendState *)plan)->as_nplans; i++)
            pghtm_attach_batch(((AppendState *)plan)->appendplans[i], batch);
    } else if (IsA(plan, ResultState)) {
        pghtm_attach_batch(outerPlanState(plan), batch);
    } else if (IsA(plan, CustomScanState) && ((CustomScanState *)plan)->methods == &exec_methods) {
        ((SweepNode *)plan)->batch = batch;
    } else {
        elog(ERROR, "unexpected node %d inside HtmJoin", (int)nodeTag(plan));
    }
}
