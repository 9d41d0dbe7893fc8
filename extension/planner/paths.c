#include "planner/paths.h"

#include <math.h>

#include "access/brin.h"
#include "access/genam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_statistic.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/selfuncs.h"
#include "utils/spccache.h"

#include "access/id_cursor.h"
#include "access/page_cursor.h"
#include "executor/scan_options.h"

/* Fetching a row from another cached page than the last, in units of cpu_operator_cost. */
#define PAGE_CHANGE_OPERATIONS 16

bool pghtm_may_scan(PlannerInfo *root, RelOptInfo *rel)
{
    if (rel->indexlist == NIL)
        return false;
    RangeTblEntry *entry = planner_rt_fetch(rel->relid, root);
    if (entry->inh || entry->tablesample != NULL ||
        (entry->relkind != RELKIND_RELATION && entry->relkind != RELKIND_MATVIEW))
        return false;

    ListCell *cell;
    foreach (cell, rel->baserestrictinfo)
        if (IsA(lfirst_node(RestrictInfo, cell)->clause, CurrentOfExpr))
            return false;

    /* Another storage engine need not keep its indexes in ordinary B-tree pages. */
    Relation table = table_open(entry->relid, NoLock);
    bool is_heap = table->rd_tableam == GetHeapamTableAmRoutine();
    table_close(table, NoLock);
    return is_heap;
}

CustomPath *pghtm_new_path(RelOptInfo *rel, const CustomPathMethods *methods,
                           const int options[OPTION_COUNT])
{
    CustomPath *path = makeNode(CustomPath);
    path->path.pathtype = T_CustomScan;
    path->path.parent = rel;
    path->path.pathtarget = rel->reltarget;
    path->path.parallel_safe = rel->consider_parallel;
    path->path.rows = rel->rows;
#if PG_VERSION_NUM >= 150000
    path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
#endif
    path->methods = methods;
    path->custom_private = list_make1(pghtm_option_list(options));
    return path;
}

CustomScan *pghtm_new_plan(CustomPath *path, const CustomScanMethods *methods, List *targets,
                           List *filters, List *parts)
{
    CustomScan *plan = makeNode(CustomScan);
    plan->scan.scanrelid = path->path.parent->relid;
    plan->scan.plan.targetlist = targets;
    plan->scan.plan.qual = filters;
    plan->flags = path->flags;
    plan->methods = methods;
    plan->custom_private = linitial(path->custom_private);
    plan->custom_exprs = parts;
    return plan;
}

/* 1 when the table is stored in the order of its ids, and 0 when it is not or nobody knows. */
double pghtm_orderliness(PlannerInfo *root, Expr *key)
{
    double correlation = 0;
    VariableStatData column;
    AttStatsSlot slot;
    examine_variable(root, (Node *)key, 0, &column);
    if (HeapTupleIsValid(column.statsTuple) &&
        get_attstatsslot(&slot, column.statsTuple, STATISTIC_KIND_CORRELATION, InvalidOid,
                         ATTSTATSSLOT_NUMBERS)) {
        correlation = slot.nnumbers > 0 ? slot.numbers[0] : 0;
        free_attstatsslot(&slot);
    }
    ReleaseVariableStats(column);
    return correlation * correlation;
}

static Cost brin_cost(RelOptInfo *rel, const IdIndex *index, double fraction, double order,
                      double page_cost)
{
    Relation brin = index_open(index->index->indexoid, NoLock);
    BrinStatsData summary;
    brinGetStats(brin, &summary);
    index_close(brin, NoLock);

    double all_pages = Max(rel->pages, 1), summaries = ceil(all_pages / summary.pagesPerRange);
    double ordered_pages = Min(fraction * all_pages + 2.0 * summary.pagesPerRange, all_pages);
    double pages = order * ordered_pages + (1 - order) * all_pages;
    return index->index->pages * page_cost + BRIN_RANGES * summaries * cpu_operator_cost +
           pages * (page_cost + rel->tuples / all_pages * (cpu_tuple_cost + 4 * cpu_operator_cost));
}

/*
 * Hits sorted by block cost what a bitmap scan's do: each run reads a page once, and the more of
 * the table it reads, the more that is like reading it in order.
 */
static Cost gathered_cost(RelOptInfo *rel, double rows, double random_cost, double next_cost)
{
    double runs = ceil(rows * sizeof(IdHit) / (double)pghtm_scan_run_bytes());
    double all_pages = Max(rel->pages, 1), share = -expm1(-rows / runs / all_pages);
    return runs * share * all_pages *
           (random_cost - (random_cost - next_cost) * sqrt(share) +
            PAGE_CHANGE_OPERATIONS * cpu_operator_cost);
}

Cost pghtm_page_cost(PlannerInfo *root, RelOptInfo *rel, const IdIndex *index, double rows,
                     double searches)
{
    return pghtm_reading_cost(root, rel, index, rows, searches,
                              (TableReading){pghtm_orderliness(root, index->key), 1, false});
}

Cost pghtm_reading_cost(PlannerInfo *root, RelOptInfo *rel, const IdIndex *index, double rows,
                        double searches, TableReading reading)
{
    double random_cost, next_cost;
    get_tablespace_page_costs(rel->reltablespace, &random_cost, &next_cost);
    double fraction = Min(rows / Max(rel->tuples, 1), 1), order = reading.order;
    if (index->index->relam == BRIN_AM_OID)
        return brin_cost(rel, index, fraction, order, next_cost);

    /* A shape's pages lie in runs, about as many as the square root of their number. */
    BlockNumber index_pages = index->index->pages;
    double leaves = ceil(fraction * index_pages + 1e-9);
    double pages = ceil(reading.fetched_share * fraction * rel->pages + 1e-9);
    rows *= reading.fetched_share;
    double leaf_cost = next_cost + (random_cost - next_cost) / sqrt(leaves);
    double run_cost = next_cost + (random_cost - next_cost) / sqrt(pages);
    Cost in_index =
        index_pages_fetched(leaves * searches, index_pages, index_pages, root) * leaf_cost;
    Cost ordered = index_pages_fetched(pages * searches, rel->pages, index_pages, root) * run_cost;
    Cost scattered =
        index_pages_fetched(Max(rows, 1) * searches, rel->pages, index_pages, root) * random_cost;
    scattered += rows * searches * PAGE_CHANGE_OPERATIONS * cpu_operator_cost;
    if (reading.is_gathered && rows > HITS_PER_READ) /* a small search is read as it comes */
        scattered =
            Min(scattered, Max(scattered * HITS_PER_READ / rows,
                               searches * gathered_cost(rel, rows, random_cost, next_cost)));
    Cost cost = (in_index + order * ordered + (1 - order) * scattered) / searches;
    return index->is_ordered ? cost : 2 * cost;
}

Cost pghtm_row_cost(PlannerInfo *root, RelOptInfo *rel, List *enforced)
{
    QualCost left;
    cost_qual_eval(&left, list_difference_ptr(rel->baserestrictinfo, enforced), root);
    return cpu_index_tuple_cost + cpu_tuple_cost + left.per_tuple;
}

double pghtm_parallel_divisor(int workers)
{
    return workers + (parallel_leader_participation ? Max(1 - 0.3 * workers, 0) : 0);
}
