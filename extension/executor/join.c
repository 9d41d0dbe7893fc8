/* HtmJoin as the executor sees it. Its first input gives shapes, and its second points. */
#include "executor/join_node.h"
#include "executor/custom_node.h"

#include "miscadmin.h"
#include "utils/memutils.h"

/* A fine cover is wasted on a circle that one row settles. With so few, most of it is still inside.
 */
#define SETTLING_CIRCLE_RANGES 16

static JoinSide begin_side(CustomScanState *base, int number, int first_column, int flags)
{
    Plan *plan = list_nth(((CustomScan *)base->ss.ps.plan)->custom_plans, number);
    PlanState *state = ExecInitNode(plan, base->ss.ps.state, flags & ~EXEC_FLAG_REWIND);
    TupleTableSlot *pair = base->ss.ss_ScanTupleSlot;
    base->custom_ps = lappend(base->custom_ps, state);
    return (JoinSide){
        state, pghtm_row_layout(ExecGetResultType(state)), pair->tts_values + first_column,
        pair->tts_isnull + first_column,
        ExecInitQual(pghtm_part(base, JOIN_PART_SHAPES_GUARD + number), &base->ss.ps)};
}

/* An eighth is left to the sweeps' hits, and to the buffers of files. */
static JoinBudget divide_memory(JoinMethod method)
{
    size_t eighth = (size_t)work_mem * 1024 / 8;
    if (method == METHOD_INDEX)
        return (JoinBudget){.feed_bytes = 6 * eighth, .batch_bytes = eighth};
    return (JoinBudget){.feed_bytes = 2 * eighth,
                        .batch_bytes = eighth / 2,
                        .filter_bytes = eighth,
                        .held_bytes = 4 * eighth};
}

static void begin(CustomScanState *base, EState *executor, int flags)
{
    JoinNode *node = (JoinNode *)base;
    PlanState *plan = &base->ss.ps;
    node->shapes = begin_side(base, 0, 0, flags);
    node->points = begin_side(base, 1, node->shapes.layout.count, flags);
    plan->ps_ExprContext->ecxt_scantuple = base->ss.ss_ScanTupleSlot;

    node->method = pghtm_join_option(base, JOIN_OPTION_METHOD);
    node->shapes_role = pghtm_join_option(base, JOIN_OPTION_SHAPES_ROLE);
    node->points_role = pghtm_join_option(base, JOIN_OPTION_POINTS_ROLE);
    node->needs_clause = pghtm_join_option(base, JOIN_OPTION_NEEDS_CLAUSE);
    node->is_limited = pghtm_join_option(base, JOIN_OPTION_IS_LIMITED);
    node->has_sweeps = pghtm_join_option(base, JOIN_OPTION_HAS_SWEEPS);
    node->clause = ExecInitQual(pghtm_part(base, PART_CLAUSE), plan);
    node->join_filter = ExecInitQual(pghtm_part(base, PART_JOIN_FILTER), plan);

    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "HtmJoin", ALLOCSET_SMALL_SIZES);
    const Search *search = pghtm_decode_search(pghtm_part(base, PART_SHAPE));
    node->budget = divide_memory(node->method);
    node->filter.words.memory = node->united.memory = memory;
    pghtm_feed_init(&node->feed, plan, &node->shapes, search, memory, node->budget.feed_bytes);
    pghtm_chunk_init(&node->point_chunk, plan, &node->points, pghtm_part(base, PART_POINT), memory);
    pghtm_store_init(&node->store, plan, &node->points.layout, memory, node->budget.held_bytes,
                     pghtm_first_match_settles(node->points_role));
    pghtm_batch_init(&node->batch, plan, &node->shapes, search->kind, memory);
    pghtm_shape_source_init(&node->batch.source, pghtm_part(base, PART_SHAPE),
                            pghtm_option(base, OPTION_LOG_DENSITY), plan);

    if (pghtm_first_match_settles(node->shapes_role) && pghtm_has_center(search->kind) &&
        search->kind != SEARCH_ELLIPSE)
        node->batch.source.budget.max_ranges = SETTLING_CIRCLE_RANGES;

    if (!node->has_sweeps)
        return;
    int sweeps = pghtm_link_sweeps(node->points.plan, &node->link);
    if (pghtm_first_match_settles(node->shapes_role))
        node->link.settling = &node->batch;
    else
        node->link.gather_bytes = (size_t)work_mem * 1024 / 8 / Max(sweeps, 1);
}

static TupleTableSlot *execute(CustomScanState *base)
{
    PlanState *plan = &base->ss.ps;
    TupleTableSlot *pair = base->ss.ss_ScanTupleSlot;
    /* It is written in place, unless the node above has cleared or materialized it. */
    if (unlikely(TTS_EMPTY(pair) || TTS_SHOULDFREE(pair)))
        ExecStoreVirtualTuple(ExecClearTuple(pair));
    while (pghtm_join_next((JoinNode *)base)) {
        if (ExecQual(plan->qual, plan->ps_ExprContext))
            return plan->ps_ProjInfo == NULL ? pair : ExecProject(plan->ps_ProjInfo);
        InstrCountFiltered1(base, 1);
    }
    return NULL;
}

static void rescan(CustomScanState *base)
{
    JoinNode *node = (JoinNode *)base;
    ListCell *cell;
    foreach (cell, base->custom_ps) {
        PlanState *input = lfirst(cell);
        if (base->ss.ps.chgParam != NULL)
            UpdateChangedParamSet(input, base->ss.ps.chgParam);
        if (input->chgParam == NULL) /* otherwise its next call rescans it */
            ExecReScan(input);
    }
    pghtm_feed_reset(&node->feed);
    pghtm_store_reset(&node->store);
    pghtm_chunk_reset(&node->point_chunk);
    pghtm_batch_release(&node->batch);
    node->at = (JoinProgress){.phase = PHASE_START};
}

static void end(CustomScanState *base)
{
    JoinNode *node = (JoinNode *)base;
    pghtm_feed_reset(&node->feed);
    pghtm_store_reset(&node->store);
    ExecEndNode(node->shapes.plan);
    ExecEndNode(node->points.plan);
}

static SweepShare *share_of(CustomScanState *base)
{
    return &((JoinNode *)base)->feed.share;
}

static Size estimate_shared(CustomScanState *base, ParallelContext *parallel)
{
    return pghtm_share_estimate(parallel);
}

static void initialize_shared(CustomScanState *base, ParallelContext *parallel, void *shared)
{
    pghtm_share_create(share_of(base), parallel, shared);
}

static void renew_shared(CustomScanState *base, ParallelContext *parallel, void *shared)
{
    pghtm_share_renew(share_of(base));
}

static void attach_shared(CustomScanState *base, shm_toc *contents, void *shared)
{
    pghtm_share_attach(share_of(base), shared);
}

/* The shared memory is about to go. A cursor calls this between fetches, but shares nothing. */
static void leave_shared(CustomScanState *base)
{
    if (share_of(base)->shared == NULL)
        return;
    pghtm_share_reset(share_of(base));
    share_of(base)->shared = NULL;
}

static const char *join_type_name(const JoinNode *node)
{
    static const char *const by_shapes[] = {"Inner", "Left", "Semi", "Anti"};
    static const char *const by_points[] = {"Inner", "Right", "Right Semi", "Right Anti"};
    return node->points_role == ROLE_INNER   ? by_shapes[node->shapes_role]
           : node->shapes_role == ROLE_INNER ? by_points[node->points_role]
                                             : "Full";
}

static void explain(CustomScanState *base, List *ancestors, ExplainState *output)
{
    static const char *const methods[] = {"Index Sweep", "Shapes First", "Points First"};
    JoinNode *node = (JoinNode *)base;
    ExplainPropertyText("Join Type", join_type_name(node), output);
    ExplainPropertyText("Method", methods[node->method], output);
    pghtm_explain_part(base, PART_CLAUSE, "Search", ancestors, output);
    pghtm_explain_part(base, PART_JOIN_FILTER, "Join Filter", ancestors, output);
    pghtm_explain_part(base, (NodePart)JOIN_PART_SHAPES_GUARD, "Shape Filter", ancestors, output);
    pghtm_explain_part(base, (NodePart)JOIN_PART_POINTS_GUARD, "Point Filter", ancestors, output);

    /* These use the executor's spare counters, which it adds up over parallel workers. */
    Instrumentation *counts = base->ss.ps.instrument;
    if (!output->analyze || counts == NULL || counts->nloops == 0)
        return;
    ExplainPropertyFloat("Pairs Rejected", NULL, counts->nfiltered2, 0, output);
    ExplainPropertyFloat("Spilled", "kB", ceil(counts->ntuples2 / 1024), 0, output);
}

static const CustomExecMethods exec_methods = {
    .CustomName = "HtmJoin",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .EstimateDSMCustomScan = estimate_shared,
    .InitializeDSMCustomScan = initialize_shared,
    .ReInitializeDSMCustomScan = renew_shared,
    .InitializeWorkerCustomScan = attach_shared,
    .ShutdownCustomScan = leave_shared,
    .ExplainCustomScan = explain,
};

static Node *create(CustomScan *plan)
{
    CustomScanState *node = (CustomScanState *)newNode(sizeof(JoinNode), T_CustomScanState);
    node->methods = &exec_methods;
    return (Node *)node;
}

const CustomScanMethods pghtm_join_methods = {"HtmJoin", create};
