/* Paths and plans for HtmScan. */
#include "planner/paths.h"

#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"

#include "base/vec.h"
#include "planner/estimate.h"

/* Starting a search, in units of cpu_operator_cost. */
#define SEARCH_OPERATIONS 100

#define CANDIDATES_PER_ROW 1.25

/* Finds the clause again, as it may have been translated for a partition. */
static Plan *make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
                       List *clauses, List *children)
{
    List *options = linitial(path->custom_private);
    ParamPathInfo *parameters = path->path.param_info;
    List *offered =
        list_concat_copy(rel->baserestrictinfo, parameters ? parameters->ppi_clauses : NIL);
    RestrictInfo *clause = list_nth(offered, list_nth_int(options, OPTION_CLAUSE));
    Search search;
    if (!pghtm_read_search_of(root, rel, clause->clause, &search))
        elog(ERROR, "an HtmScan has lost its search clause");
    if (list_nth_int(options, OPTION_TESTS_ROWS))
        clauses = list_delete_ptr(list_copy(clauses), clause);
    List *parts = list_make4(list_make1(search.clause), search.point, search.shape, NIL);
    return (Plan *)pghtm_new_plan(path, &pghtm_scan_methods, targets,
                                  extract_actual_clauses(clauses, false), parts);
}

static const CustomPathMethods path_methods = {.CustomName = "HtmScan",
                                               .PlanCustomPath = make_plan};

/* Fills the options, and returns the rows that one shape is expected to hold. */
static double choose_options(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
                             const Search *search, const IdIndex *index, int options[OPTION_COUNT])
{
    /* A leading id that is not the index's key could be NULL, which only the clause would see. */
    bool is_whole_test = search->kind != SEARCH_ELLIPSE &&
                         (search->leading_id == NULL ||
                          (equal(search->leading_id, index->key) && index->is_ordered));
    options[OPTION_KIND] = search->kind;
    options[OPTION_IS_REVERSED] = search->is_reversed;
    options[OPTION_INDEX] = (int)index->index->indexoid;
    options[OPTION_CHECK] = (int)index->check;
    options[OPTION_IS_ORDERED] = index->is_ordered;
    options[OPTION_TESTS_ROWS] = is_whole_test && restriction_is_securely_promotable(clause, rel);
    options[OPTION_TRUSTS_IDS] = index->tie == ID_PROVEN;

    double area_sr = pghtm_expected_area_sr(root, search);
    /* A comparison that was just translated for a partition has lost its estimate. */
    bool is_unestimated = pghtm_is_comparison(search->kind) && clause->norm_selec < 0;
    double rows = rel->tuples *
                  (is_unestimated ? pghtm_search_selectivity(root, *search, NULL)
                                  : clause_selectivity(root, (Node *)clause, 0, JOIN_INNER, NULL));
    double rows_per_sr = rel->tuples / HTM_SKY_SR;
    if (rows > 2 && area_sr > 0) /* fewer may be the counterpart that every match is granted */
        rows_per_sr = Max(rows_per_sr, rows / area_sr);
    options[OPTION_LOG_DENSITY] = (int)lround(log2(Max(rows_per_sr, 1)));
    return rows;
}

/* How often a parameterised scan runs: at least once for each row of its smallest source. */
static double expected_loops(PlannerInfo *root, Relids sources)
{
    double loops = 0;
    for (int relid = -1; (relid = bms_next_member(sources, relid)) >= 0;) {
        RelOptInfo *source =
            relid < root->simple_rel_array_size ? root->simple_rel_array[relid] : NULL;
        if (source != NULL && source->rows > 0 && (loops == 0 || source->rows < loops))
            loops = source->rows;
    }
    return Max(loops, 1);
}

static void add_partial_copy(RelOptInfo *rel, const CustomPath *whole, const IdIndex *index,
                             double fraction, Cost cpu_cost)
{
    int workers =
        compute_parallel_worker(rel, fraction * rel->pages, fraction * index->index->pages,
                                max_parallel_workers_per_gather);
    if (workers <= 0)
        return;
    CustomPath *part = makeNode(CustomPath);
    *part = *whole;
    part->path.parallel_aware = true;
    part->path.parallel_workers = workers;
    part->path.rows = clamp_row_est(part->path.rows / pghtm_parallel_divisor(workers));
    part->path.total_cost -= cpu_cost * (1 - 1 / pghtm_parallel_divisor(workers));
    add_partial_path(rel, &part->path);
}

static void add_index_path(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
                           const Search *search, const IdIndex *index, ParamPathInfo *parameters)
{
    List *parameter_clauses = parameters ? parameters->ppi_clauses : NIL;
    List *offered = list_concat_copy(rel->baserestrictinfo, parameter_clauses);
    int options[OPTION_COUNT] = {[OPTION_CLAUSE] = -1};
    for (int i = 0; i < list_length(offered); i++)
        if (list_nth(offered, i) == clause)
            options[OPTION_CLAUSE] = i;
    if (options[OPTION_CLAUSE] < 0)
        return;
    double rows = choose_options(root, rel, clause, search, index, options);
    double candidates = rows * CANDIDATES_PER_ROW;

    CustomPath *custom = pghtm_new_path(rel, &path_methods, options);
    Path *path = &custom->path;
    RestrictInfo *enforced = options[OPTION_TESTS_ROWS] ? clause : NULL;
    Cost row_cost = pghtm_row_cost(root, rel, enforced);
    if (parameters != NULL) {
        QualCost others;
        cost_qual_eval(&others, list_delete_ptr(list_copy(parameter_clauses), enforced), root);
        row_cost += others.per_tuple;
        path->param_info = parameters;
        /* The planner's count took a comparison of distances for any other. */
        if (pghtm_is_comparison(search->kind) && list_member_ptr(parameter_clauses, clause))
            parameters->ppi_rows =
                Min(parameters->ppi_rows, clamp_row_est(rows * rel->rows / Max(rel->tuples, 1)));
        path->rows = parameters->ppi_rows;
        path->parallel_safe &= is_parallel_safe(root, (Node *)parameter_clauses);
    }
    Cost cpu_cost = candidates * row_cost + path->rows * rel->reltarget->cost.per_tuple;
    double loops = expected_loops(root, PATH_REQ_OUTER(path));
    path->startup_cost = SEARCH_OPERATIONS * cpu_operator_cost + rel->baserestrictcost.startup +
                         rel->reltarget->cost.startup;
    path->total_cost =
        path->startup_cost + cpu_cost + pghtm_page_cost(root, rel, index, candidates, loops);

    if (path->parallel_safe && parameters == NULL && index->is_ordered)
        add_partial_copy(rel, custom, index, Min(candidates / Max(rel->tuples, 1), 1), cpu_cost);
    add_path(rel, path);
}

static void add_clause_paths(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause)
{
    Search search;
    if (clause->pseudoconstant || !pghtm_read_search_of(root, rel, clause->clause, &search))
        return;
    List *indexes = pghtm_id_indexes(root, rel, &search);
    ListCell *cell;
    foreach (cell, indexes) {
        Relids sources =
            bms_union(bms_difference(clause->clause_relids, rel->relids), rel->lateral_relids);
        add_index_path(root, rel, clause, &search, lfirst(cell),
                       get_baserel_parampathinfo(root, rel, sources));
    }
}

void pghtm_add_scan_paths(PlannerInfo *root, RelOptInfo *rel)
{
    ListCell *cell;
    foreach (cell, rel->baserestrictinfo)
        add_clause_paths(root, rel, lfirst(cell));
    foreach (cell, rel->joininfo)
        if (join_clause_is_movable_to(lfirst(cell), rel))
            add_clause_paths(root, rel, lfirst(cell));
}
