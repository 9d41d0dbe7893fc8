/* HtmSweep: the rows of one table whose ids lie in the ranges that a join gives it. */
#include "executor/batch.h"
#include "executor/custom_node.h"
#include "access/row_cursor.h"

#include "access/genam.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

/* Where matches settle shapes, a read takes at most this many ranges before it looks again. */
#define RANGES_PER_SLICE 128

/* The order in which so few pages are visited does not matter. */
#define ALWAYS_CACHED_PAGES 512

typedef struct SweepNode {
    CustomScanState base;
    Relation index;
    IdCursor cursor;
    RowCursor rows;
    bool trusts_ids, is_started, has_run;
    SweepLink *link;

    int32 next_range; /* the first that the cursor has not been given */
    IdHit *next_hit, *end_hit;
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
    node->trusts_ids = pghtm_option(base, OPTION_TRUSTS_IDS);
}

static inline bool is_settled(const SweepLink *link, int32 range)
{
    return link->settling != NULL && pghtm_range_is_matched(link->settling, &link->ranges[range]);
}

/* Gives the cursor the next ranges that are still wanted. False if there are none. */
static bool start_slice(SweepNode *node)
{
    const SweepLink *link = node->link;
    int32 first = node->next_range, end = link->range_count;
    while (first < end && is_settled(link, first))
        first++;
    if (link->settling != NULL) {
        int32 most = Min(first + RANGES_PER_SLICE, end);
        for (end = first; end < most && !is_settled(link, end);)
            end++;
    }
    if (first == end)
        return false;
    pghtm_cursor_start(&node->cursor, link->ranges, first, end);
    node->next_range = end;
    return true;
}

/* The cursor leaves the order of the ranges only for a table that is in another. */
static bool are_gathered(const IdHit *hits, int32 count)
{
    for (int32 i = 1; i < count; i++)
        if (hits[i].range < hits[i - 1].range)
            return true;
    return false;
}

static bool read_hits(SweepNode *node)
{
    IdCursor *cursor = &node->cursor;
    bool is_in_slice = node->is_started;
    if (!node->is_started) {
        node->is_started = true;
        node->next_range = 0;
        InstrCountTuples2(node, node->link->range_count);
        if (!node->has_run && node->link->gather_bytes > 0 &&
            RelationGetNumberOfBlocks(cursor->table) > ALWAYS_CACHED_PAGES)
            pghtm_cursor_gather(cursor, node->link->gather_bytes, true);
        node->has_run = true;
    } else if (cursor->hit_count > 0 && is_settled(node->link, node->end_hit[-1].range)) {
        /* The last range to give a hit may have many more. Those after it have given none. */
        node->next_range = node->end_hit[-1].range + 1;
        is_in_slice = false;
    }
    while (!is_in_slice || !pghtm_cursor_read(cursor))
        if (!(is_in_slice = start_slice(node)))
            return false;
    node->link->is_scattered |= are_gathered(cursor->hits, cursor->hit_count);
    node->next_hit = cursor->hits;
    node->end_hit = cursor->hits + cursor->hit_count;
    pghtm_fetch_start(&node->rows, cursor->hits, cursor->hit_count);
    return true;
}

/* Spares the table the hits of shapes that have been matched since those were read. */
static inline void skip_settled_hits(SweepNode *node)
{
    IdHit *hit = node->next_hit;
    while (hit != node->end_hit && is_settled(node->link, hit->range))
        hit++;
    if (hit != node->next_hit)
        pghtm_fetch_start(&node->rows, hit, (int32)(node->end_hit - hit));
}

static inline bool fetch_row(SweepNode *node, TupleTableSlot *slot)
{
    SweepLink *link = node->link;
    if (!node->is_started && !read_hits(node))
        return false;
    const IdHit *hit;
    do {
        if (link->settling != NULL)
            skip_settled_hits(node);
        hit = pghtm_fetch_next(&node->rows, slot);
    } while (hit == NULL && read_hits(node));
    if (hit == NULL)
        return false;
    node->next_hit = (IdHit *)hit + 1;
    link->shape = link->ranges[hit->range].shape;
    link->is_inside = link->ranges[hit->range].is_inner && node->trusts_ids;
    return true;
}

/* This is ExecScan, less the rechecking of locked rows, which no plan with a sweep needs. */
static TupleTableSlot *execute(CustomScanState *base)
{
    PlanState *plan = &base->ss.ps;
    TupleTableSlot *slot = base->ss.ss_ScanTupleSlot;
    plan->ps_ExprContext->ecxt_scantuple = slot;
    while (fetch_row((SweepNode *)base, slot)) {
        pghtm_free_temporaries(plan->ps_ExprContext);
        if (ExecQual(plan->qual, plan->ps_ExprContext))
            return plan->ps_ProjInfo == NULL ? slot : ExecProject(plan->ps_ProjInfo);
        InstrCountFiltered1(base, 1);
        CHECK_FOR_INTERRUPTS();
    }
    return NULL;
}

static void rescan(CustomScanState *base)
{
    SweepNode *node = (SweepNode *)base;
    node->is_started = false;
    node->next_hit = node->end_hit = NULL;
    node->cursor.hit_count = 0;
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
    ExplainPropertyFloat("Candidates", NULL, counts->ntuples + counts->nfiltered1, 0, output);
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

/* The inner plan has sweeps, Appends of them, views over those, and Results with one-time filters.
 */
int pghtm_link_sweeps(PlanState *plan, SweepLink *link)
{
    if (plan == NULL)
        return 0;
    if (IsA(plan, ResultState))
        return pghtm_link_sweeps(outerPlanState(plan), link);
    if (IsA(plan, SubqueryScanState))
        return pghtm_link_sweeps(((SubqueryScanState *)plan)->subplan, link);
    if (IsA(plan, CustomScanState) && ((CustomScanState *)plan)->methods == &exec_methods) {
        ((SweepNode *)plan)->link = link;
        return 1;
    }
    if (!IsA(plan, AppendState))
        elog(ERROR, "unexpected node %d inside HtmJoin", (int)nodeTag(plan));
    int count = 0;
    for (int i = 0; i < ((AppendState *)plan)->as_nplans; i++)
        count += pghtm_link_sweeps(((AppendState *)plan)->appendplans[i], link);
    return count;
}
