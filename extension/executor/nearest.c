/*
 * HtmNearest: the rows of one table in order of distance from a centre.
 *
 * Trixels wait in one queue by the least distance that they allow, and rows in another by their
 * own. A trixel with many rows is split, and one with few gives up its rows. A row comes out once
 * no trixel can hold a nearer one. Rows with no position have a NULL distance, and come last.
 */
#include "search/shape.h"
#include "executor/table_node.h"

#include "lib/pairingheap.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "mesh/split.h"

/* Splitting a trixel costs about as much as fetching this many rows. */
#define ROWS_PER_TRIXEL 24

typedef struct Waiting {
    pairingheap_node link; /* first, so that a pointer to it is a pointer to this */
    double distance_deg;
} Waiting;

typedef struct WaitingTrixel {
    Waiting base;
    HtmTrixel trixel;
} WaitingTrixel;

typedef struct WaitingRow {
    Waiting base;
    IdHit hit;
} WaitingRow;

typedef enum NearestPhase { PHASE_START, PHASE_ORDERED, PHASE_UNORDERED } NearestPhase;

typedef struct NearestNode {
    TableNode table;
    List *arguments; /* the centre, and the radius if a filter makes farther rows useless */
    bool has_constant_center;

    NearestPhase phase;
    HtmVec center;
    double reach_deg;
    MemoryContext queue_memory;
    pairingheap *trixels, *rows;

    IdRange range;
} NearestNode;

static void begin(CustomScanState *base, EState *executor, int flags)
{
    NearestNode *node = (NearestNode *)base;
    List *shape = pghtm_part(base, PART_SHAPE);
    pghtm_table_node_begin(&node->table, executor);
    node->arguments = ExecInitExprList(shape, &base->ss.ps);
    node->has_constant_center = pghtm_is_constant_point(linitial(shape), lsecond(shape));
    node->queue_memory =
        AllocSetContextCreate(CurrentMemoryContext, "HtmNearest queues", ALLOCSET_DEFAULT_SIZES);
}

static int nearer_first(const pairingheap_node *a, const pairingheap_node *b, void *unused)
{
    double first = ((const Waiting *)a)->distance_deg, second = ((const Waiting *)b)->distance_deg;
    return (first < second) - (first > second);
}

static double least_distance_deg(pairingheap *queue)
{
    return pairingheap_is_empty(queue) ? INFINITY
                                       : ((Waiting *)pairingheap_first(queue))->distance_deg;
}

static void queue_trixels(NearestNode *node, const HtmTrixel *trixels, int count)
{
    for (int i = 0; i < count; i++) {
        double distance_deg =
            htm_trixel_distance_bound_rad(&trixels[i], node->center) * HTM_DEG_PER_RAD;
        if (distance_deg > node->reach_deg)
            continue;
        WaitingTrixel *entry = MemoryContextAlloc(node->queue_memory, sizeof(WaitingTrixel));
        entry->base.distance_deg = distance_deg;
        entry->trixel = trixels[i];
        pairingheap_add(node->trixels, &entry->base.link);
    }
}

/* A row counts as rejected for as long as it waits. */
static void queue_rows(NearestNode *node)
{
    for (const IdHit *hit; (hit = pghtm_next_row(&node->table)) != NULL;) {
        HtmVec position;
        if (!pghtm_row_position(&node->table, node->table.base.ss.ss_ScanTupleSlot, &position))
            continue;
        WaitingRow *entry = MemoryContextAlloc(node->queue_memory, sizeof(WaitingRow));
        entry->base.distance_deg = pghtm_distance_deg(position, node->center);
        entry->hit = *hit;
        pairingheap_add(node->rows, &entry->base.link);
        pghtm_count_rejected(&node->table, 1);
    }
}

static void open_trixel(NearestNode *node, const HtmTrixel *trixel)
{
    IdCursor *cursor = &node->table.cursor;
    int shift = 2 * (HTM_INDEX_LEVEL - htm_id_level(trixel->id));
    node->range.lo = (int64)trixel->id << shift;
    node->range.hi = (((int64)trixel->id + 1) << shift) - 1;
    pghtm_start_ranges(&node->table, &node->range, 0, 1);

    if (shift == 0 || pghtm_cursor_read_few(cursor, ROWS_PER_TRIXEL)) {
        pghtm_fetch_start(&node->table.rows, cursor->hits, cursor->hit_count);
        queue_rows(node);
    } else {
        HtmTrixel children[4];
        htm_split(trixel, children);
        queue_trixels(node, children, 4);
    }
}

/* Goes on to the rows from this id up, all of whose distances are NULL. No filter passes them. */
static void start_unordered(NearestNode *node, int64 first_id)
{
    bool has_filter = list_length(node->arguments) > SHAPE_RADIUS;
    node->phase = PHASE_UNORDERED;
    node->range = (IdRange){.lo = first_id, .hi = NULL_ID};
    pghtm_start_ranges(&node->table, &node->range, 0, has_filter ? 0 : 1);
}

static void start(NearestNode *node)
{
    double numbers[] = {0, 0, INFINITY};
    for (int i = 0; i < list_length(node->arguments); i++) {
        bool is_null;
        Datum value = ExecEvalExprSwitchContext(list_nth(node->arguments, i),
                                                node->table.base.ss.ps.ps_ExprContext, &is_null);
        if (is_null) {
            start_unordered(node, SKY_IDS);
            return;
        }
        numbers[i] = DatumGetFloat8(value);
    }
    if (pghtm_option(&node->table.base, OPTION_KIND) == SEARCH_CIRCLE)
        pghtm_require_radius(numbers[SHAPE_RADIUS]);
    if (!htm_radec_to_vec(numbers[SHAPE_RA], numbers[SHAPE_DEC], &node->center)) {
        if (node->has_constant_center)
            pghtm_require_position(numbers[SHAPE_RA], numbers[SHAPE_DEC]);
        start_unordered(node, SKY_IDS);
        return;
    }

    MemoryContextReset(node->queue_memory);
    MemoryContext caller = MemoryContextSwitchTo(node->queue_memory);
    node->trixels = pairingheap_allocate(nearer_first, NULL);
    node->rows = pairingheap_allocate(nearer_first, NULL);
    MemoryContextSwitchTo(caller);
    node->phase = PHASE_ORDERED;
    node->reach_deg = numbers[SHAPE_RADIUS] + 2 * HTM_BOUNDARY_SLACK_RAD * HTM_DEG_PER_RAD;
    queue_trixels(node, htm_faces, HTM_FACE_COUNT);
}

static bool fetch_nearest(NearestNode *node)
{
    while (least_distance_deg(node->trixels) < least_distance_deg(node->rows)) {
        WaitingTrixel *entry = (WaitingTrixel *)pairingheap_remove_first(node->trixels);
        open_trixel(node, &entry->trixel);
        pfree(entry);
    }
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
    return pghtm_next_row(&node->table) != NULL ? scan->ss_ScanTupleSlot
                                                : ExecClearTuple(scan->ss_ScanTupleSlot);
}

/* Every clause is among the filters, so an updated row needs no test of this node's. */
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
