/*
 * HtmNearest: the rows of one table in order of distance from a centre.
 *
 * Filters run before a row is queued, so no count depends on the distance of a row that a policy
 * hides. Trixels wait in one queue by the least distance that they allow, and rows in another by
 * their own. A trixel with many rows is split, and one with few gives up its rows. A row comes out
 * once no trixel can hold a nearer one. Rows with no position come last: those whose distance is
 * NaN, as q3c_dist has it, and then those whose distance is NULL.
 *
 * If a filter keeps the rows within some shape, trixels outside its cover are passed over. So the
 * search reads hardly more than that shape, however few rows pass and wherever the centre lies.
 */
#include "executor/nearby_trixels.h"
#include "executor/table_node.h"
#include "search/shape.h"

#include "miscadmin.h"
#include "utils/memutils.h"

/* Splitting a trixel costs about as much as fetching this many rows. */
#define ROWS_PER_TRIXEL 24

typedef struct WaitingRow {
    Waiting base;
    IdHit hit;
} WaitingRow;

typedef enum NearestPhase { PHASE_START, PHASE_ORDERED, PHASE_NAN, PHASE_NULL } NearestPhase;

typedef struct NearestNode {
    TableNode table;
    ExprState *filter;
    ExprState *key; /* only where it can be NaN */

    NearestPhase phase;
    NearbyTrixels nearby;
    pairingheap *rows;

    IdRange range;

    ShapeSource *bounds; /* NULL if no filter has a shape */
    const HtmRange *cover;
    int32 cover_count;
} NearestNode;

static void begin(CustomScanState *base, EState *executor, int flags)
{
    NearestNode *node = (NearestNode *)base;
    pghtm_table_node_begin(&node->table, executor);
    pghtm_nearby_init(&node->nearby, base);
    if (pghtm_decode_search(pghtm_part(base, PART_SHAPE))->is_q3c)
        node->key = ExecInitExpr(linitial(pghtm_part(base, PART_CLAUSE)), &base->ss.ps);
    if (pghtm_part(base, PART_BOUNDS) != NIL) {
        node->bounds = palloc(sizeof(ShapeSource));
        pghtm_shape_source_init(node->bounds, pghtm_part(base, PART_BOUNDS),
                                pghtm_option(base, OPTION_LOG_DENSITY), &base->ss.ps);
    }
    node->filter = base->ss.ps.qual;
    base->ss.ps.qual = NULL;
}

static bool passes_filter(NearestNode *node, TupleTableSlot *slot)
{
    if (node->filter == NULL)
        return true;
    ExprContext *row = node->table.base.ss.ps.ps_ExprContext;
    row->ecxt_scantuple = slot;
    if (ExecQualAndReset(node->filter, row))
        return true;
    InstrCountFiltered1(node, 1);
    return false;
}

/* A row counts as rejected for as long as it waits. */
static void queue_rows(NearestNode *node)
{
    for (const IdHit *hit; (hit = pghtm_next_row(&node->table)) != NULL;) {
        double ra_deg, dec_deg;
        HtmVec position;
        TupleTableSlot *slot = node->table.base.ss.ss_ScanTupleSlot;
        if (!passes_filter(node, slot) || !pghtm_row_radec(&node->table, slot, &ra_deg, &dec_deg) ||
            !htm_radec_to_vec(ra_deg, dec_deg, &position))
            continue;
        WaitingRow *entry = MemoryContextAlloc(node->nearby.memory, sizeof(WaitingRow));
        entry->base.distance_deg = pghtm_distance_deg(position, node->nearby.center);
        entry->hit = *hit;
        pairingheap_add(node->rows, &entry->base.link);
        pghtm_count_rejected(&node->table, 1);
    }
}

static bool meets_cover(const NearestNode *node, HtmRange ids)
{
    int32 low = 0, high = node->cover_count;
    while (low < high) {
        int32 middle = low + (high - low) / 2;
        if (node->cover[middle].hi < ids.lo)
            low = middle + 1;
        else
            high = middle;
    }
    return low < node->cover_count && node->cover[low].lo <= ids.hi;
}

static void open_trixel(NearestNode *node, const HtmTrixel *trixel)
{
    IdCursor *cursor = &node->table.cursor;
    HtmRange ids = pghtm_trixel_ids(trixel);
    if (node->bounds != NULL && !meets_cover(node, ids))
        return;
    node->range = (IdRange){.lo = ids.lo, .hi = ids.hi};
    pghtm_start_ranges(&node->table, &node->range, 0, 1);

    if (ids.lo == ids.hi || pghtm_cursor_read_few(cursor, ROWS_PER_TRIXEL)) {
        pghtm_fetch_start(&node->table.rows, cursor->hits, cursor->hit_count);
        queue_rows(node);
    } else {
        pghtm_nearby_split(&node->nearby, trixel);
    }
}

/*
 * Goes on to the rows from this id up, which have no distance. None is within a reach, and none
 * without an id is within a shape.
 */
static void start_unordered(NearestNode *node, int64 first_id)
{
    node->phase = node->key != NULL && node->phase != PHASE_NAN ? PHASE_NAN : PHASE_NULL;
    node->range = (IdRange){.lo = first_id, .hi = NULL_ID};
    if (node->nearby.has_reach || node->bounds == NULL || first_id == NULL_ID) {
        pghtm_start_ranges(&node->table, &node->range, 0,
                           node->nearby.has_reach || node->bounds != NULL ? 0 : 1);
        return;
    }
    IdRange *ranges =
        MemoryContextAllocHuge(node->nearby.memory, node->cover_count * sizeof(IdRange));
    for (int32 i = 0; i < node->cover_count; i++)
        ranges[i] = (IdRange){.lo = node->cover[i].lo, .hi = node->cover[i].hi};
    pghtm_start_ranges(&node->table, ranges, 0, node->cover_count);
}

static void start(NearestNode *node)
{
    ExprContext *row = node->table.base.ss.ps.ps_ExprContext;
    Shape shape;
    node->cover_count = 0;
    if (node->bounds != NULL && pghtm_shape_evaluate(node->bounds, row, &shape))
        node->cover = pghtm_shape_cover(node->bounds, &shape, &node->cover_count);
    if (!pghtm_nearby_start(&node->nearby, row)) {
        start_unordered(node, SKY_IDS);
        return;
    }
    node->rows = pghtm_nearby_queue(&node->nearby);
    node->phase = PHASE_ORDERED;
}

static bool fetch_nearest(NearestNode *node)
{
    HtmTrixel trixel;
    while (pghtm_nearby_next(&node->nearby, pghtm_least_distance_deg(node->rows), &trixel))
        open_trixel(node, &trixel);
    if (pairingheap_is_empty(node->rows))
        return false;
    WaitingRow *entry = (WaitingRow *)pairingheap_remove_first(node->rows);
    pghtm_fetch_start(&node->table.rows, &entry->hit, 1);
    if (pghtm_fetch_next(&node->table.rows, node->table.base.ss.ss_ScanTupleSlot) == NULL)
        elog(ERROR, "a row vanished from the snapshot of an HtmNearest scan");
    pfree(entry);
    pghtm_count_rejected(&node->table, -1);
    return true;
}

static bool belongs_to_phase(NearestNode *node)
{
    bool is_null = true;
    ExprContext *row = node->table.base.ss.ps.ps_ExprContext;
    row->ecxt_scantuple = node->table.base.ss.ss_ScanTupleSlot;
    if (node->key != NULL)
        ExecEvalExprSwitchContext(node->key, row, &is_null);
    return is_null == (node->phase == PHASE_NULL);
}

static TupleTableSlot *next_row(ScanState *scan)
{
    NearestNode *node = (NearestNode *)scan;
    if (node->phase == PHASE_START)
        start(node);
    if (node->phase == PHASE_ORDERED) {
        if (fetch_nearest(node))
            return scan->ss_ScanTupleSlot;
        start_unordered(node, NULL_ID);
    }
    for (;;) {
        while (pghtm_next_row(&node->table) != NULL)
            if (passes_filter(node, scan->ss_ScanTupleSlot) && belongs_to_phase(node))
                return scan->ss_ScanTupleSlot;
        if (node->phase == PHASE_NULL)
            return ExecClearTuple(scan->ss_ScanTupleSlot);
        start_unordered(node, node->range.lo);
    }
}

/* Tests a row that another transaction has just updated. */
static bool recheck(ScanState *scan, TupleTableSlot *slot)
{
    return passes_filter((NearestNode *)scan, slot);
}

static TupleTableSlot *execute(CustomScanState *base)
{
    return ExecScan(&base->ss, next_row, recheck);
}

static void rescan(CustomScanState *base)
{
    ((NearestNode *)base)->phase = PHASE_START;
    ExecScanReScan(&base->ss);
}

static void end(CustomScanState *base)
{
    pghtm_table_node_end((TableNode *)base);
}

static void explain(CustomScanState *base, List *ancestors, ExplainState *output)
{
    pghtm_table_node_explain((TableNode *)base, "Order By", ancestors, output);
}

static const CustomExecMethods exec_methods = {
    .CustomName = "HtmNearest",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .ExplainCustomScan = explain,
};

static Node *create(CustomScan *plan)
{
    return pghtm_table_node_create(sizeof(NearestNode), &exec_methods);
}

const CustomScanMethods pghtm_nearest_methods = {"HtmNearest", create};
