/*
 * HtmScan: the rows of one table that pass a search.
 *
 * In a parallel scan every process makes the same cover. If the table is in id order, each claims
 * ranges of it. Otherwise they would all visit the same pages, so each claims a stripe of the
 * table, and reads the whole cover for the rows in it.
 */
#include "access/page_cursor.h"
#include "executor/scan_options.h"
#include "executor/table_node.h"
#include "search/shape.h"

#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "port/atomics.h"

#include "cover/sieve.h"

/* Parallel workers share a cover in about this many pieces. */
#define PARALLEL_PIECES 256

typedef struct ScanNode {
    TableNode table;
    bool is_ordered, tests_rows, trusts_ids;

    bool is_started;
    PageCursor pages;

    ShapeSource source;
    Shape shape;
    ExprState *clause; /* for the rows of which the shape is unsure; NULL if it never is */
    IdRange *ranges;
    int32 range_count, range_capacity;
    double rejected_rows;
    HtmSieve *sieve;

    pg_atomic_uint32 *claims; /* of ranges or stripes; NULL unless the scan is parallel */
    uint32 stripes;
} ScanNode;

static bool wants_columns(const Plan *plan)
{
    return contain_var_clause((Node *)plan->targetlist) || contain_var_clause((Node *)plan->qual);
}

static void choose_reading(ScanNode *node)
{
    CustomScanState *base = &node->table.base;
    IdCursor *cursor = &node->table.cursor;
    const Leaf *leaf = node->source.tree == NULL ? &node->source.leaf : NULL;
    pghtm_cursor_gather(cursor, pghtm_scan_run_bytes(), pghtm_scan_option(base, OPTION_WANTS_ALL));
    if (node->trusts_ids && (leaf == NULL || leaf->fit != FIT_LOOSE) &&
        !wants_columns(base->ss.ps.plan))
        pghtm_cursor_count(cursor);
    /* Behind a barrier, EXPLAIN must not say how many hidden rows lie in the very shape. */
    if (node->tests_rows && leaf != NULL && pghtm_has_center(leaf->kind) &&
        (cursor->is_counting || pghtm_scan_option(base, OPTION_SIFTS_IDS))) {
        node->sieve = palloc(sizeof(HtmSieve));
        pghtm_cursor_sift(cursor, node->sieve);
    }
    node->stripes = pghtm_scan_option(base, OPTION_STRIPES);
}

static void begin(CustomScanState *base, EState *executor, int flags)
{
    ScanNode *node = (ScanNode *)base;
    pghtm_table_node_begin(&node->table, executor);
    node->is_ordered = pghtm_option(base, OPTION_IS_ORDERED);
    node->tests_rows = pghtm_option(base, OPTION_TESTS_ROWS);
    node->trusts_ids = pghtm_option(base, OPTION_TRUSTS_IDS);
    if (!node->is_ordered)
        pghtm_pages_init(&node->pages, base->ss.ss_currentRelation, node->table.index,
                         executor->es_snapshot);
    pghtm_shape_source_init(&node->source, pghtm_part(base, PART_SHAPE),
                            pghtm_option(base, OPTION_LOG_DENSITY), &base->ss.ps);
    if (node->tests_rows && (node->source.tree != NULL || node->source.leaf.fit != FIT_EXACT))
        node->clause = ExecInitQual(pghtm_part(base, PART_CLAUSE), &base->ss.ps);
    choose_reading(node);
}

static bool evaluate_shape(ScanNode *node)
{
    return pghtm_shape_evaluate(&node->source, node->table.base.ss.ps.ps_ExprContext, &node->shape);
}

static void add_range(ScanNode *node, IdRange range)
{
    if (unlikely(node->range_count == node->range_capacity)) {
        node->range_capacity = Max(64, 2 * node->range_capacity);
        size_t bytes = node->range_capacity * sizeof(IdRange);
        node->ranges = node->ranges == NULL ? palloc(bytes) : repalloc(node->ranges, bytes);
    }
    node->ranges[node->range_count++] = range;
}

static void fill_ranges(ScanNode *node, const HtmRange *cover, int32 count)
{
    int64 piece_ids = SKY_IDS;
    if (node->claims != NULL && node->stripes == 0) {
        int64 ids = 0;
        for (int32 i = 0; i < count; i++)
            ids += cover[i].hi - cover[i].lo + 1;
        piece_ids = ids / PARALLEL_PIECES + 1;
    }
    node->range_count = 0;
    for (int32 i = 0; i < count; i++)
        for (int64 lo = cover[i].lo; lo <= cover[i].hi; lo += piece_ids)
            add_range(node,
                      (IdRange){lo, Min(lo + piece_ids - 1, cover[i].hi), 0, cover[i].is_inner});
    if (!node->source.is_bounded)
        add_range(node, (IdRange){NULL_ID, NULL_ID, 0, false});
}

static void start(ScanNode *node)
{
    node->is_started = true;
    if (!node->table.base.ss.ps.plan->parallel_aware)
        pghtm_shape_learn(&node->source, node->rejected_rows);
    node->rejected_rows = 0;
    int32 count = 0;
    const HtmRange *cover =
        evaluate_shape(node) ? pghtm_shape_cover(&node->source, &node->shape, &count) : NULL;
    if (!node->is_ordered) {
        pghtm_count_ranges(&node->table, pghtm_pages_start(&node->pages, cover, count));
        return;
    }
    fill_ranges(node, cover, count);
    if (node->sieve != NULL && count > 0)
        htm_sieve_init(node->sieve, &node->shape.cap);
    pghtm_cursor_keep_stripe(&node->table.cursor, 0, 0);
    int32 end = node->claims == NULL ? node->range_count : 0;
    pghtm_start_ranges(&node->table, node->ranges, 0, end);
}

static bool claim_ranges(ScanNode *node)
{
    uint32 count = node->range_count, step = count / PARALLEL_PIECES + 1;
    uint32 first = pg_atomic_fetch_add_u32(node->claims, step);
    if (first >= count)
        return false;
    pghtm_start_ranges(&node->table, node->ranges, (int32)first, (int32)Min(first + step, count));
    return true;
}

static bool claim_stripe(ScanNode *node)
{
    uint32 stripe = pg_atomic_fetch_add_u32(node->claims, 1);
    if (stripe >= node->stripes)
        return false;
    pghtm_cursor_keep_stripe(&node->table.cursor, stripe, node->stripes);
    pghtm_start_ranges(&node->table, node->ranges, 0, node->range_count);
    return true;
}

/* Takes the next hits, or counted rows, from the index. False when there are no more. */
static bool read_index(ScanNode *node)
{
    IdCursor *cursor = &node->table.cursor;
    bool has_read;
    do
        has_read = pghtm_cursor_read(cursor);
    while (!has_read && node->claims != NULL &&
           (node->stripes > 0 ? claim_stripe(node) : claim_ranges(node)));
    pghtm_fetch_start(&node->table.rows, cursor->hits, cursor->hit_count);
    node->rejected_rows += (double)cursor->sifted_out;
    pghtm_count_rejected(&node->table, (double)cursor->sifted_out);
    cursor->sifted_out = 0;
    return has_read;
}

static inline Verdict judge_row(ScanNode *node, TupleTableSlot *slot, const Shape *shape)
{
    double ra_deg, dec_deg;
    HtmVec position;
    if (pghtm_row_radec(&node->table, slot, &ra_deg, &dec_deg)) {
        Verdict rough =
            pghtm_has_center(node->source.kind)
                ? pghtm_rough_verdict(&node->source.leaf, &shape->circle, ra_deg, dec_deg)
                : VERDICT_UNSURE;
        if (rough != VERDICT_UNSURE)
            return rough;
        if (htm_radec_to_vec(ra_deg, dec_deg, &position))
            return pghtm_shape_verdict(&node->source, shape, position);
    }
    return node->source.is_bounded ? VERDICT_OUT : VERDICT_UNSURE;
}

static inline bool passes(ScanNode *node, TupleTableSlot *slot, const Shape *shape)
{
    if (!node->tests_rows) {
        node->rejected_rows += 0.5; /* the filter's verdict never comes back here */
        return true;
    }
    Verdict verdict = judge_row(node, slot, shape);
    if (verdict == VERDICT_IN || (verdict == VERDICT_UNSURE &&
                                  ExecQual(node->clause, node->table.base.ss.ps.ps_ExprContext)))
        return true;
    node->rejected_rows++;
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
        if (node->table.cursor.counted > 0) {
            node->table.cursor.counted--;
            return TTS_EMPTY(slot) ? ExecStoreAllNullTuple(slot) : slot; /* no column is read */
        }
        for (const IdHit *hit; (hit = pghtm_fetch_next(&node->table.rows, slot)) != NULL;) {
            const IdRange *range = &node->ranges[hit->range];
            if ((range->is_inner && node->trusts_ids) || passes(node, slot, &node->shape))
                return slot;
        }
    } while (read_index(node));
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
    return !node->tests_rows || (evaluate_shape(node) && passes(node, slot, &node->shape));
}

static TupleTableSlot *execute(CustomScanState *base)
{
    PlanState *plan = &base->ss.ps;
    bool is_ordered = ((ScanNode *)base)->is_ordered;
    if (!is_ordered || plan->qual != NULL || plan->state->es_epq_active != NULL)
        return ExecScan(&base->ss, is_ordered ? next_row_by_id : next_row_by_page, recheck);

    /* ExecScan, for the usual case, without its calls. */
    CHECK_FOR_INTERRUPTS();
    pghtm_free_temporaries(plan->ps_ExprContext);
    TupleTableSlot *slot = next_row_by_id(&base->ss);
    if (plan->ps_ProjInfo == NULL)
        return slot;
    plan->ps_ExprContext->ecxt_scantuple = slot;
    return TTS_EMPTY(slot) ? ExecClearTuple(plan->ps_ResultTupleSlot)
                           : ExecProject(plan->ps_ProjInfo);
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
    ((ScanNode *)base)->claims = shared;
}

static void attach_shared(CustomScanState *base, shm_toc *contents, void *shared)
{
    ((ScanNode *)base)->claims = shared;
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
