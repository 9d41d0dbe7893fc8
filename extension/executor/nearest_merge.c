/*
 * HtmNearestMerge: merges partitions that each give their rows in order of distance.
 *
 * A Merge Append must hear from every input before it returns a row. Here each input has the range
 * of ids that its partition can hold, and stays shut until a trixel in that range could hold a
 * nearer point than the best row in hand.
 *
 * PART_CLAUSE is the sort key. PART_POINT holds constants: the key's scale, and each input's
 * limits.
 */
#include "executor/custom_node.h"
#include "executor/nearby_trixels.h"

#include <float.h>

#include "miscadmin.h"

/* A trixel this small opens every input that has a part of it. */
#define SMALL_TRIXEL_IDS (INT64CONST(1) << 16)

typedef struct Input {
    Waiting base; /* by the sort key of its next row, with NaN and then NULL last */
    PlanState *plan;
    TupleTableSlot *row;
    int64 lo, hi;
    bool is_open, has_run;
} Input;

typedef struct MergeNode {
    CustomScanState base;
    ExprState *key;
    double scale;
    Input *inputs;
    int input_count, shut_count;

    bool is_started;
    NearbyTrixels nearby;
    pairingheap *rows;
    Input *last; /* whose row was returned last */
} MergeNode;

static Datum number_at(CustomScanState *base, int position)
{
    return list_nth_node(Const, pghtm_part(base, PART_POINT), position)->constvalue;
}

static void begin(CustomScanState *base, EState *executor, int flags)
{
    MergeNode *node = (MergeNode *)base;
    List *plans = ((CustomScan *)base->ss.ps.plan)->custom_plans;
    node->input_count = list_length(plans);
    node->inputs = palloc(node->input_count * sizeof(Input));
    for (int i = 0; i < node->input_count; i++) {
        node->inputs[i] = (Input){.plan = ExecInitNode(list_nth(plans, i), executor, flags),
                                  .lo = DatumGetInt64(number_at(base, 2 * i + 1)),
                                  .hi = DatumGetInt64(number_at(base, 2 * i + 2))};
        base->custom_ps = lappend(base->custom_ps, node->inputs[i].plan);
    }
    node->scale = DatumGetFloat8(number_at(base, 0));
    node->key = ExecInitExpr(linitial(pghtm_part(base, PART_CLAUSE)), &base->ss.ps);
    pghtm_nearby_init(&node->nearby, base);
    base->ss.ps.ps_ExprContext->ecxt_scantuple = base->ss.ss_ScanTupleSlot;
}

/* A sorted input may have more columns, after the wanted ones. */
static void load_row(MergeNode *node, const Input *input)
{
    TupleTableSlot *slot = ExecClearTuple(node->base.ss.ss_ScanTupleSlot);
    int columns = slot->tts_tupleDescriptor->natts;
    ResetExprContext(node->base.ss.ps.ps_ExprContext);
    slot_getsomeattrs(input->row, columns);
    for (int i = 0; i < columns; i++) {
        slot->tts_values[i] = input->row->tts_values[i];
        slot->tts_isnull[i] = input->row->tts_isnull[i];
    }
    ExecStoreVirtualTuple(slot);
}

/* Rows wait by their key itself, which dividing by the scale could round into a tie. */
static void advance(MergeNode *node, Input *input)
{
    input->row = ExecProcNode(input->plan);
    if (TupIsNull(input->row))
        return;
    load_row(node, input);
    bool is_null;
    Datum key = ExecEvalExprSwitchContext(node->key, node->base.ss.ps.ps_ExprContext, &is_null);
    input->base.distance_deg = is_null ? INFINITY : fmin(DatumGetFloat8(key), DBL_MAX);
    pairingheap_add(node->rows, &input->base.link);
}

/* An input may have missed many rescans, so it takes all of its parameters to have changed. */
static void open_input(MergeNode *node, Input *input)
{
    if (input->has_run) {
        UpdateChangedParamSet(input->plan, node->base.ss.ps.plan->allParam);
        ExecReScan(input->plan);
    }
    input->is_open = input->has_run = true;
    node->shut_count--;
    advance(node, input);
}

static void open_inputs_over(MergeNode *node, const HtmTrixel *trixel)
{
    HtmRange ids = pghtm_trixel_ids(trixel);
    bool is_divided = false;
    for (int i = 0; i < node->input_count; i++) {
        Input *input = &node->inputs[i];
        if (input->is_open || input->lo > ids.hi || input->hi < ids.lo)
            continue;
        if ((input->lo <= ids.lo && input->hi >= ids.hi) || ids.hi - ids.lo < SMALL_TRIXEL_IDS)
            open_input(node, input);
        else
            is_divided = true;
    }
    if (is_divided)
        pghtm_nearby_split(&node->nearby, trixel);
}

static void start(MergeNode *node)
{
    node->is_started = true;
    node->last = NULL;
    node->shut_count = node->input_count;
    for (int i = 0; i < node->input_count; i++)
        node->inputs[i].is_open = false;
    pghtm_nearby_start(&node->nearby, node->base.ss.ps.ps_ExprContext);
    node->rows = pghtm_nearby_queue(&node->nearby);
}

static TupleTableSlot *execute(CustomScanState *base)
{
    MergeNode *node = (MergeNode *)base;
    CHECK_FOR_INTERRUPTS();
    if (!node->is_started)
        start(node);
    else if (node->last != NULL)
        advance(node, node->last);

    HtmTrixel trixel;
    while (node->shut_count > 0 &&
           pghtm_nearby_next(&node->nearby, pghtm_least_distance_deg(node->rows) / node->scale,
                             &trixel))
        open_inputs_over(node, &trixel);
    /* The inputs still shut can hold only rows whose distance is NULL, or out of reach. */
    for (int i = 0;
         !node->nearby.has_reach && pairingheap_is_empty(node->rows) && i < node->input_count; i++)
        if (!node->inputs[i].is_open)
            open_input(node, &node->inputs[i]);

    node->last =
        pairingheap_is_empty(node->rows) ? NULL : (Input *)pairingheap_remove_first(node->rows);
    if (node->last == NULL)
        return NULL;
    load_row(node, node->last);
    return base->ss.ps.ps_ProjInfo == NULL ? base->ss.ss_ScanTupleSlot
                                           : ExecProject(base->ss.ps.ps_ProjInfo);
}

static void rescan(CustomScanState *base)
{
    ((MergeNode *)base)->is_started = false;
}

static void end(CustomScanState *base)
{
    ListCell *cell;
    foreach (cell, base->custom_ps)
        ExecEndNode(lfirst(cell));
}

static void explain(CustomScanState *base, List *ancestors, ExplainState *output)
{
    pghtm_explain_part(base, PART_CLAUSE, "Order By", ancestors, output);
}

static const CustomExecMethods exec_methods = {
    .CustomName = "HtmNearestMerge",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .ExplainCustomScan = explain,
};

static Node *create(CustomScan *plan)
{
    CustomScanState *node = (CustomScanState *)newNode(sizeof(MergeNode), T_CustomScanState);
    node->methods = &exec_methods;
    return (Node *)node;
}

const CustomScanMethods pghtm_nearest_merge_methods = {"HtmNearestMerge", create};
