/*
 * HtmJoin: a crossmatch that reads the index in order.
 *
 * It takes a batch of outer rows, covers the shape of each, and sorts all the ranges. The inner
 * plan, which is made of HtmSweeps, then sweeps the index once for the batch, and says of each row
 * that it returns whose shape holds it. The scan tuple is an outer row followed by an inner one.
 */
#include "executor/batch.h"
#include "executor/custom_node.h"

#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/memutils.h"

/* Batches start small, so that a LIMIT is quick and covers soon suit the catalogue's density. */
#define FIRST_BATCH_ROWS 32
#define BATCH_GROWTH 8

/* Keeps every array within what palloc allows. */
#define MAX_BATCH_BYTES ((size_t)256 << 20)

/* Ranges are sorted by the top 33 of the 43 bits in which ids differ. */
#define SORT_PASSES 3
#define SORT_DIGIT_BITS 11
#define SORT_LOW_BIT 10

typedef enum JoinPhase { PHASE_FILL, PHASE_MATCH, PHASE_UNMATCHED } JoinPhase;

/* A record of the batch. The values' null flags follow them. */
typedef struct OuterRow {
    Shape shape;
    bool is_matched;
    Datum values[FLEXIBLE_ARRAY_MEMBER];
} OuterRow;

typedef struct JoinNode {
    CustomScanState base;
    PlanState *outer, *inner;
    JoinType type;
    ExprState *join_filter;
    ShapeSource source;
    int outer_columns;

    JoinPhase phase;
    bool is_outer_done;
    int32 next_unmatched;

    SearchBatch batch;
    int32 row_count, row_capacity;
    MemoryContext value_memory; /* for values that are passed by reference */
    IdRange *sort_space;
    int32 sort_capacity;
} JoinNode;

static void begin(CustomScanState *base, EState *executor, int flags)
{
    JoinNode *node = (JoinNode *)base;
    List *plans = ((CustomScan *)base->ss.ps.plan)->custom_plans;
    node->outer = ExecInitNode(linitial(plans), executor, flags & ~EXEC_FLAG_REWIND);
    node->inner = ExecInitNode(lsecond(plans), executor, flags & ~EXEC_FLAG_REWIND);
    base->custom_ps = list_make2(node->outer, node->inner);
    pghtm_attach_batch(node->inner, &node->batch);

    node->type = pghtm_option(base, OPTION_JOIN_TYPE);
    node->join_filter = ExecInitQual(pghtm_part(base, PART_JOIN_FILTER), &base->ss.ps);
    pghtm_shape_source_init(&node->source, pghtm_part(base, PART_SHAPE),
                            pghtm_option(base, OPTION_LOG_DENSITY), &base->ss.ps);
    node->outer_columns = ExecGetResultType(node->outer)->natts;
    node->batch.record_bytes =
        MAXALIGN(sizeof(OuterRow) + node->outer_columns * (sizeof(Datum) + sizeof(bool)));
    node->value_memory =
        AllocSetContextCreate(CurrentMemoryContext, "HtmJoin values", ALLOCSET_DEFAULT_SIZES);
    base->ss.ps.ps_ExprContext->ecxt_scantuple = base->ss.ss_ScanTupleSlot;
}

static inline OuterRow *outer_row(const JoinNode *node, int32 number)
{
    return (OuterRow *)pghtm_batch_shape(&node->batch, number);
}

static inline bool *null_flags(const JoinNode *node, OuterRow *row)
{
    return (bool *)&row->values[node->outer_columns];
}

static void *replace_array(void *old, size_t bytes)
{
    if (old != NULL)
        pfree(old);
    return palloc(bytes);
}

static void grow_rows(JoinNode *node, size_t budget_bytes)
{
    size_t fitting = budget_bytes / (node->batch.record_bytes + 2 * sizeof(IdRange)) + 1;
    size_t rows = Min(Max(FIRST_BATCH_ROWS, (size_t)node->row_count * BATCH_GROWTH), fitting);
    if (rows <= (size_t)node->row_capacity)
        return;
    node->row_capacity = (int32)rows;
    node->batch.records = replace_array(node->batch.records, rows * node->batch.record_bytes);
}

/* Makes the scan tuple of a stored outer row and an inner one, or NULLs if there is none. */
static inline void load_pair(JoinNode *node, OuterRow *row, TupleTableSlot *inner)
{
    TupleTableSlot *pair = node->base.ss.ss_ScanTupleSlot;
    int outer_columns = node->outer_columns, columns = pair->tts_tupleDescriptor->natts;
    ResetExprContext(node->base.ss.ps.ps_ExprContext);
    ExecClearTuple(pair);
    for (int i = 0; i < outer_columns; i++) {
        pair->tts_values[i] = row->values[i];
        pair->tts_isnull[i] = null_flags(node, row)[i];
    }
    if (inner != NULL)
        slot_getsomeattrs(inner, columns - outer_columns);
    for (int i = outer_columns; i < columns; i++) {
        pair->tts_values[i] = inner == NULL ? (Datum)0 : inner->tts_values[i - outer_columns];
        pair->tts_isnull[i] = inner == NULL || inner->tts_isnull[i - outer_columns];
    }
    ExecStoreVirtualTuple(pair);
}

/* Returns the bytes that it took outside the record. */
static size_t store_outer_row(JoinNode *node, OuterRow *row, TupleTableSlot *slot)
{
    size_t bytes = 0;
    slot_getallattrs(slot);
    for (int i = 0; i < node->outer_columns; i++) {
        Form_pg_attribute column = TupleDescAttr(slot->tts_tupleDescriptor, i);
        Datum value = slot->tts_values[i];
        if (!slot->tts_isnull[i] && !column->attbyval) {
            MemoryContext caller = MemoryContextSwitchTo(node->value_memory);
            value = datumCopy(value, false, column->attlen);
            MemoryContextSwitchTo(caller);
            bytes += GetMemoryChunkSpace(DatumGetPointer(value));
        }
        row->values[i] = value;
        null_flags(node, row)[i] = slot->tts_isnull[i];
    }
    row->is_matched = false;
    return bytes;
}

static void add_ranges(JoinNode *node, int32 number)
{
    Shape *shape = &outer_row(node, number)->shape;
    load_pair(node, outer_row(node, number), NULL);
    if (!pghtm_shape_evaluate(&node->source, node->base.ss.ps.ps_ExprContext, shape))
        return;
    int32 count;
    const HtmRange *cover = pghtm_shape_cover(&node->source, shape, &count);
    for (int32 i = 0; i < count; i++)
        pghtm_batch_add_range(&node->batch,
                              (IdRange){cover[i].lo, cover[i].hi, number, cover[i].is_inner});
}

static inline int sort_digit(const IdRange *range, int pass)
{
    return (range->lo >> (SORT_LOW_BIT + pass * SORT_DIGIT_BITS)) & ((1 << SORT_DIGIT_BITS) - 1);
}

/* A radix sort. The order only buys speed, so the lowest bits can be left out. */
static void sort_ranges(JoinNode *node)
{
    SearchBatch *batch = &node->batch;
    if (node->sort_capacity != batch->range_capacity) {
        node->sort_capacity = batch->range_capacity;
        node->sort_space = replace_array(node->sort_space, node->sort_capacity * sizeof(IdRange));
    }
    for (int pass = 0; pass < SORT_PASSES; pass++) {
        IdRange *from = batch->ranges, *to = node->sort_space;
        int32 starts[(1 << SORT_DIGIT_BITS) + 1] = {0};
        for (int32 i = 0; i < batch->range_count; i++)
            starts[sort_digit(&from[i], pass) + 1]++;
        for (int digit = 0; digit < 1 << SORT_DIGIT_BITS; digit++)
            starts[digit + 1] += starts[digit];
        for (int32 i = 0; i < batch->range_count; i++)
            to[starts[sort_digit(&from[i], pass)]++] = from[i];
        batch->ranges = to;
        node->sort_space = from;
    }
}

/* False when the outer side has no more rows. */
static bool fill_batch(JoinNode *node)
{
    if (node->is_outer_done)
        return false;
    size_t budget_bytes = Min((size_t)work_mem * 1024, MAX_BATCH_BYTES), stored_bytes = 0;
    grow_rows(node, budget_bytes);
    pghtm_shape_learn(&node->source, node->batch.rejected_rows);
    MemoryContextReset(node->value_memory);
    node->batch.rejected_rows = 0;
    node->row_count = node->batch.range_count = node->next_unmatched = 0;

    while (node->row_count < node->row_capacity &&
           stored_bytes + 2 * sizeof(IdRange) * node->batch.range_count < budget_bytes) {
        TupleTableSlot *slot = ExecProcNode(node->outer);
        if (TupIsNull(slot)) {
            node->is_outer_done = true;
            break;
        }
        stored_bytes += node->batch.record_bytes +
                        store_outer_row(node, outer_row(node, node->row_count), slot);
        add_ranges(node, node->row_count++);
    }
    if (node->row_count == 0)
        return false;
    if (node->batch.range_count > FIRST_BATCH_ROWS)
        sort_ranges(node);
    ExecReScan(node->inner);
    return true;
}

/* Leaves the batch's next matched pair in the scan slot. False when there are no more. */
static bool next_match(JoinNode *node)
{
    bool wants_one = node->type == JOIN_SEMI || node->type == JOIN_ANTI;
    for (;;) {
        TupleTableSlot *inner = ExecProcNode(node->inner);
        if (TupIsNull(inner))
            return false;
        OuterRow *row = outer_row(node, (int32)node->batch.matched_shape);
        if (wants_one && row->is_matched)
            continue;
        load_pair(node, row, inner);
        if (!ExecQual(node->join_filter, node->base.ss.ps.ps_ExprContext))
            continue;
        row->is_matched = true;
        if (node->type != JOIN_ANTI)
            return true;
    }
}

static bool next_unmatched(JoinNode *node)
{
    if (node->type != JOIN_LEFT && node->type != JOIN_ANTI)
        return false;
    while (node->next_unmatched < node->row_count) {
        OuterRow *row = outer_row(node, node->next_unmatched++);
        if (!row->is_matched) {
            load_pair(node, row, NULL);
            return true;
        }
    }
    return false;
}

static bool next_pair(JoinNode *node)
{
    for (;;) {
        CHECK_FOR_INTERRUPTS();
        if (node->phase == PHASE_FILL) {
            if (!fill_batch(node))
                return false;
            node->phase = PHASE_MATCH;
        } else if (node->phase == PHASE_MATCH) {
            if (next_match(node))
                return true;
            node->phase = PHASE_UNMATCHED;
        } else {
            if (next_unmatched(node))
                return true;
            node->phase = PHASE_FILL;
        }
    }
}

static TupleTableSlot *execute(CustomScanState *base)
{
    PlanState *plan = &base->ss.ps;
    while (next_pair((JoinNode *)base)) {
        if (ExecQual(plan->qual, plan->ps_ExprContext))
            return plan->ps_ProjInfo == NULL ? base->ss.ss_ScanTupleSlot
                                             : ExecProject(plan->ps_ProjInfo);
        InstrCountFiltered1(base, 1);
    }
    return NULL;
}

static void rescan(CustomScanState *base)
{
    JoinNode *node = (JoinNode *)base;
    if (base->ss.ps.chgParam != NULL) {
        UpdateChangedParamSet(node->outer, base->ss.ps.chgParam);
        UpdateChangedParamSet(node->inner, base->ss.ps.chgParam);
    }
    if (node->outer->chgParam == NULL) /* otherwise its next call rescans it */
        ExecReScan(node->outer);
    node->phase = PHASE_FILL;
    node->is_outer_done = false;
    node->row_count = 0;
}

static void end(CustomScanState *base)
{
    ExecEndNode(((JoinNode *)base)->outer);
    ExecEndNode(((JoinNode *)base)->inner);
}

static void explain(CustomScanState *base, List *ancestors, ExplainState *output)
{
    JoinType type = ((JoinNode *)base)->type;
    const char *name = type == JOIN_LEFT   ? "Left"
                       : type == JOIN_SEMI ? "Semi"
                       : type == JOIN_ANTI ? "Anti"
                                           : "Inner";
    ExplainPropertyText("Join Type", name, output);
    pghtm_explain_part(base, PART_CLAUSE, "Search", ancestors, output);
    pghtm_explain_part(base, PART_JOIN_FILTER, "Join Filter", ancestors, output);
}

static const CustomExecMethods exec_methods = {
    .CustomName = "HtmJoin",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .ExplainCustomScan = explain,
};

static Node *create(CustomScan *plan)
{
    CustomScanState *node = (CustomScanState *)newNode(sizeof(JoinNode), T_CustomScanState);
    node->methods = &exec_methods;
    return (Node *)node;
}

const CustomScanMethods pghtm_join_methods = {"HtmJoin", create};
