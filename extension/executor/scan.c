/* HtmScan: the rows of one table that lie in a shape, or in any shape of a join's batch. */
#include "executor/batch.h"
#include "access/page_cursor.h"
#include "executor/table_node.h"

#include "miscadmin.h"
#include "port/atomics.h"

/* Parallel workers share a cover in about this many pieces. */
#define PARALLEL_PIECES 256

typedef struct ScanNode {
    TableNode table;
    SearchKind kind;
    bool is_ordered, is_batched, tests_rows, trusts_ids;

    SearchBatch *batch;
    bool is_started;
    PageCursor pages;

    /* A scan that is not batched makes a batch of its one shape. */
    ShapeSource source;
    Shape shape;
    SearchBatch own_batch;

    /* In a parallel scan every process makes the same cover, and each claims ranges of it. */
    pg_atomic_uint32 *claimed_ranges;
} ScanNode;

static void begin(CustomScanState *base, EState *executor, int flags)
{
    ScanNode *node = (ScanNode *)base;
    pghtm_table_node_begin(&node->table, executor);
    node->kind = pghtm_option(base, OPTION_KIND);
    node->is_ordered = pghtm_option(base, OPTION_IS_ORDERED);
    node->is_batched = pghtm_option(base, OPTION_IS_BATCHED);
    node->tests_rows = pghtm_option(base, OPTION_TESTS_ROWS);
    node->trusts_ids = pghtm_option(base, OPTION_TRUSTS_IDS);
    if (!node->is_ordered)
        pghtm_pages_init(&node->pages, base->ss.ss_currentRelation, node->table.index,
                         executor->es_snapshot);
    if (!node->is_batched) {
        pghtm_shape_source_init(&node->source, base);
        node->own_batch.records = (char *)&node->shape;
        node->batch = &node->own_batch;
    }
}

static bool evaluate_shape(ScanNode *node)
{
    return pghtm_shape_evaluate(&node->source, node->table.base.ss.ps.ps_ExprContext, &node->shape);
}

static void fill_own_batch(ScanNode *node, const HtmRange *cover, int32 count)
{
    int64 piece_ids = SKY_IDS;
    if (node->claimed_ranges != NULL) {
        int64 ids = 0;
        for (int32 i = 0; i < count; i++)
            ids += cover[i].hi - cover[i].lo + 1;
        piece_ids = ids / PARALLEL_PIECES + 1;
    }
    node->own_batch.range_count = 0;
    for (int32 i = 0; i < count; i++)
        for (int64 lo = cover[i].lo; lo <= cover[i].hi; lo += piece_ids)
            pghtm_batch_add_range(
                &node->own_batch,
                (IdRange){lo, Min(lo + piece_ids - 1, cover[i].hi), 0, cover[i].is_inner});
}

static void start(ScanNode *node)
{
    node->is_started = true;
    if (!node->is_batched) {
        if (!node->table.base.ss.ps.plan->parallel_aware)
            pghtm_shape_learn(&node->source, node->own_batch.rejected_rows);
        node->own_batch.rejected_rows = 0;
        int32 count = 0;
        const HtmRange *cover =
            evaluate_shape(node) ? pghtm_shape_cover(&node->source, &node->shape, &count) : NULL;
        if (!node->is_ordered) {
            pghtm_count_ranges(&node->table, pghtm_pages_start(&node->pages, cover, count));
            return;
        }
        fill_own_batch(node, cover, count);
    }
    int32 end = node->claimed_ranges == NULL ? node->batch->range_count : 0;
    pghtm_start_ranges(&node->table, node->batch->ranges, 0, end);
}

static bool claim_ranges(ScanNode *node)
{
    uint32 count = node->batch->range_count, step = count / PARALLEL_PIECES + 1;
    uint32 first = pg_atomic_fetch_add_u32(node->claimed_ranges, step);
    if (first >= count)
        return false;
    pghtm_start_ranges(&node->table, node->batch->ranges, (int32)first,
                       (int32)Min(first + step, count));
    return true;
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

static inline bool passes(ScanNode *node, TupleTableSlot *slot, const Shape *shape)
{
    if (!node->tests_rows) {
        node->batch->rejected_rows += 0.5; /* the filter's verdict never comes back here */
        return true;
    }
    HtmVec position;
    if (pghtm_row_position(&node->table, slot, &position) &&
        pghtm_shape_holds(node->kind, shape, position))
        return true;
    node->batch->rejected_rows++;
    pghtm_count_rejected(&node->table, 1);
    return false;
}

static TupleTableSlot *next_row_by_id(ScanState *scan)
{
    ScanNode *node = (ScanNode *)scan;
    TupleTableSlot *slot = scan->ss_ScanTupleSlot;
    if (!node->is_started)
        start(node);
    do {
        for (const IdHit *hit; (hit = pghtm_next_row(&node->table)) != NULL;) {
            const IdRange *range = &node->batch->ranges[hit->range];
            if (node->is_batched && hit == node->table.cursor.hits)
                prefetch_records(node->batch, &node->table.cursor);
            if ((range->is_inner && node->trusts_ids) ||
                passes(node, slot, pghtm_batch_shape(node->batch, range->shape))) {
                node->batch->matched_shape = range->shape;
                return slot;
            }
        }
    } while (node->claimed_ranges != NULL && claim_ranges(node));
    return ExecClearTuple(slot);
}

static TupleTableSlot *next_row_by_page(ScanState *scan)
{
    ScanNode *node = (ScanNode *)scan;
    TupleTableSlot *slot = scan->ss_ScanTupleSlot;
    if (!node->is_started)
        start(node);
    while (pghtm_pages_next_row(&node->pages, slot)) {
        if (passes(node, slot, &node->shape))
            return slot;
        CHECK_FOR_INTERRUPTS();
    }
    return ExecClearTuple(slot);
}

/* Tests a row that another transaction has just updated. */
static bool recheck(ScanState *scan, TupleTableSlot *slot)
{
    ScanNode *node = (ScanNode *)scan;
    Assert(!node->is_batched);
    return !node->tests_rows || (evaluate_shape(node) && passes(node, slot, &node->shape));
}

static TupleTableSlot *execute(CustomScanState *base)
{
    bool is_ordered = ((ScanNode *)base)->is_ordered;
    return ExecScan(&base->ss, is_ordered ? next_row_by_id : next_row_by_page, recheck);
}

static void rescan(CustomScanState *base)
{
    ((ScanNode *)base)->is_started = false;
    ExecScanReScan(&base->ss);
}

static void end(CustomScanState *base)
{
    pghtm_pages_end(&((ScanNode *)base)->pages);
    pghtm_table_node_end((TableNode *)base);
}

static Size estimate_shared(CustomScanState *base, ParallelContext *parallel)
{
    return sizeof(pg_atomic_uint32);
}

static void initialize_shared(CustomScanState *base, ParallelContext *parallel, void *shared)
{
    pg_atomic_init_u32(shared, 0);
    ((ScanNode *)base)->claimed_ranges = shared;
}

static void attach_shared(CustomScanState *base, shm_toc *contents, void *shared)
{
    ((ScanNode *)base)->claimed_ranges = shared;
}

static void explain(CustomScanState *base, List *ancestors, ExplainState *output)
{
    pghtm_table_node_explain((TableNode *)base, "Search", ancestors, output);
}

static const CustomExecMethods exec_methods = {
    .CustomName = "HtmScan",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .EstimateDSMCustomScan = estimate_shared,
    .InitializeDSMCustomScan = initialize_shared,
    .ReInitializeDSMCustomScan = initialize_shared,
    .InitializeWorkerCustomScan = attach_shared,
    .ExplainCustomScan = explain,
};

static Node *create(CustomScan *plan)
{
    return pghtm_table_node_create(sizeof(ScanNode), &exec_methods);
}

const CustomScanMethods pghtm_scan_methods = {"HtmScan", create};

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
        ((ScanNode *)plan)->batch = batch;
    } else {
        elog(ERROR, "unexpected node %d inside HtmJoin", (int)nodeTag(plan));
    }
}
