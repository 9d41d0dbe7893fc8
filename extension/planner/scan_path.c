/* Paths and plans for HtmScan. */
#include "planner/paths.h"

#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"

#include "executor/scan_options.h"
#include "planner/estimate.h"

/* Starting a search, in units of cpu_operator_cost. */
#define SEARCH_OPERATIONS 100

#define CANDIDATES_PER_ROW 1.25

/* A circle's ranges are so cheap to make that it is covered as if rows were four times as dense. */
#define CIRCLE_LOG_FINENESS 2

/* Below this orderliness, neighbours on the sky are taken to lie on different pages. */
#define LEAST_ORDER 0.5

/* A search of the table, and the clauses that it stands for. */
typedef struct Request {
    Search search;
    List *clauses; /* of RestrictInfo */
} Request;

static bool read_clause(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause, Search *search)
{
    return !clause->pseudoconstant && pghtm_read_search(clause->clause, search) &&
           pghtm_orient_search(root, rel->relids, search);
}

/* Reads the clause, and if `combines` then also each later restriction on the same point. */
static bool read_request(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *first, bool combines,
                         Request *request)
{
    if (!read_clause(root, rel, first, &request->search))
        return false;
    request->clauses = list_make1(first);
    List *searches = NIL;
    for (int i = list_length(rel->baserestrictinfo) - 1; combines; i--) {
        RestrictInfo *clause = list_nth(rel->baserestrictinfo, i);
        Search other;
        if (clause == first)
            break;
        if (read_clause(root, rel, clause, &other) && other.is_hint == request->search.is_hint &&
            pghtm_is_same_point(other.point, request->search.point)) {
            searches = lcons(pghtm_copy_search(&other), searches);
            request->clauses = lappend(request->clauses, clause);
        }
    }
    if (searches != NIL)
        request->search = pghtm_all_of(lcons(pghtm_copy_search(&request->search), searches));
    return true;
}

/* Finds the clauses again, as they may have been translated for a partition. */
static Plan *make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
                       List *clauses, List *children)
{
    List *options = linitial(path->custom_private);
    ParamPathInfo *parameters = path->path.param_info;
    List *offered =
        list_concat_copy(rel->baserestrictinfo, parameters ? parameters->ppi_clauses : NIL);
    Request request;
    if (!read_request(root, rel, list_nth(offered, list_nth_int(options, OPTION_CLAUSE)),
                      list_nth_int(options, OPTION_IS_COMBINED), &request))
        elog(ERROR, "an HtmScan has lost its search clause");
    const Search *search = &request.search;
    if (list_nth_int(options, OPTION_TESTS_ROWS) || search->is_hint)
        clauses = list_difference_ptr(clauses, request.clauses);
    /* A subquery in a filter must not be planned into the node a second time. */
    bool shows_clause = !search->is_hint && (list_nth_int(options, OPTION_TESTS_ROWS) ||
                                             !contain_subplans((Node *)search->clause));
    List *parts = list_make4(shows_clause ? make_ands_implicit(search->clause) : NIL, search->point,
                             pghtm_encode_search(search), NIL);
    return (Plan *)pghtm_new_plan(path, &pghtm_scan_methods, targets,
                                  extract_actual_clauses(clauses, false), parts);
}

static const CustomPathMethods path_methods = {.CustomName = "HtmScan",
                                               .PlanCustomPath = make_plan};

/*
 * A policy's conditions must run before a user's, and then the scan only finds candidates: see
 * barrier.c for why that leaks nothing. A leading id that is not the index's key could be NULL,
 * which only the clause would see.
 */
static bool may_test_rows(RelOptInfo *rel, const Request *request, const IdIndex *index)
{
    const Search *search = &request->search;
    ListCell *cell;
    foreach (cell, request->clauses)
        if (!restriction_is_securely_promotable(lfirst(cell), rel))
            return false;
    return !search->is_hint && (search->leading_id == NULL ||
                                (equal(search->leading_id, index->key) && index->is_ordered));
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
                             double fraction, Cost cpu_cost, bool wants_stripes)
{
    int workers =
        compute_parallel_worker(rel, fraction * rel->pages, fraction * index->index->pages,
                                max_parallel_workers_per_gather);
    if (workers <= 0)
        return;
    CustomPath *part = makeNode(CustomPath);
    *part = *whole;
    part->custom_private = copyObject(whole->custom_private);
    lfirst_int(list_nth_cell(linitial(part->custom_private), OPTION_STRIPES)) =
        wants_stripes ? workers + parallel_leader_participation : 0;
    part->path.parallel_aware = true;
    part->path.parallel_workers = workers;
    part->path.rows = clamp_row_est(part->path.rows / pghtm_parallel_divisor(workers));
    part->path.total_cost -= cpu_cost * (1 - 1 / pghtm_parallel_divisor(workers));
    add_partial_path(rel, &part->path);
}

/* The share of its candidates that a scan must fetch, which is less if it only counts rows. */
static double fetched_share(RelOptInfo *rel, const Request *request, const IdIndex *index,
                            List *offered, List *enforced)
{
    if (rel->reltarget->exprs != NIL || list_difference_ptr(offered, enforced) != NIL ||
        index->tie != ID_PROVEN || !index->is_ordered)
        return 1;
    /* Only a circle's edge is sifted by id. */
    double at_edge = pghtm_has_center(request->search.kind) ? 0 : 2 * (1 - 1 / CANDIDATES_PER_ROW);
    return 1 - rel->allvisfrac * (1 - at_edge);
}

static void add_index_path(PlannerInfo *root, RelOptInfo *rel, const Request *request,
                           const IdIndex *index, ParamPathInfo *parameters)
{
    RestrictInfo *clause = linitial(request->clauses);
    bool is_combined = list_length(request->clauses) > 1;
    List *parameter_clauses = parameters ? parameters->ppi_clauses : NIL;
    List *offered = list_concat_copy(rel->baserestrictinfo, parameter_clauses);
    int options[OPTION_COUNT] = {[OPTION_INDEX] = (int)index->index->indexoid,
                                 [OPTION_IS_ORDERED] = index->is_ordered,
                                 [OPTION_TESTS_ROWS] = may_test_rows(rel, request, index),
                                 [OPTION_TRUSTS_IDS] = index->tie == ID_PROVEN,
                                 [OPTION_CLAUSE] = -1,
                                 [OPTION_IS_COMBINED] = is_combined};
    for (int i = 0; i < list_length(offered); i++)
        if (list_nth(offered, i) == clause)
            options[OPTION_CLAUSE] = i;
    if (options[OPTION_CLAUSE] < 0)
        return;
    double rows = pghtm_expected_rows(root, rel, is_combined ? NULL : clause, &request->search,
                                      &options[OPTION_LOG_DENSITY]);
    if (pghtm_has_center(request->search.kind))
        options[OPTION_LOG_DENSITY] += CIRCLE_LOG_FINENESS;
    double candidates = rows * CANDIDATES_PER_ROW;

    CustomPath *custom = pghtm_new_path(rel, &path_methods, options);
    Path *path = &custom->path;
    /* A loose shape leaves every row in it to the clause. */
    List *enforced =
        options[OPTION_TESTS_ROWS] && request->search.fit != FIT_LOOSE ? request->clauses : NIL;
    TableReading reading = {pghtm_orderliness(root, index->key),
                            fetched_share(rel, request, index, offered, enforced),
                            index->is_ordered};
    bool is_scattered = reading.order < LEAST_ORDER;
    linitial(custom->custom_private) =
        list_concat(linitial(custom->custom_private),
                    list_make3_int(root->tuple_fraction <= 0 && parameters == NULL,
                                   is_scattered && rel->pages > (BlockNumber)NBuffers, 0));

    Cost row_cost = pghtm_row_cost(root, rel, enforced);
    if (parameters != NULL) {
        QualCost others;
        cost_qual_eval(&others, list_difference_ptr(parameter_clauses, enforced), root);
        row_cost += others.per_tuple;
        path->param_info = parameters;
        /* The planner's count took a comparison or a tree for any other condition. */
        if (!IsA(clause->clause, FuncExpr) && list_member_ptr(parameter_clauses, clause))
            parameters->ppi_rows =
                Min(parameters->ppi_rows, clamp_row_est(rows * rel->rows / Max(rel->tuples, 1)));
        path->rows = parameters->ppi_rows;
        path->parallel_safe &= is_parallel_safe(root, (Node *)parameter_clauses);
    }
    Cost cpu_cost = candidates * row_cost + path->rows * rel->reltarget->cost.per_tuple;
    double loops = expected_loops(root, PATH_REQ_OUTER(path));
    path->startup_cost = SEARCH_OPERATIONS * cpu_operator_cost + rel->baserestrictcost.startup +
                         rel->reltarget->cost.startup;
    path->total_cost = path->startup_cost + cpu_cost +
                       pghtm_reading_cost(root, rel, index, candidates, loops, reading);

    if (path->parallel_safe && parameters == NULL && index->is_ordered)
        add_partial_copy(rel, custom, index, Min(candidates / Max(rel->tuples, 1), 1), cpu_cost,
                         is_scattered && reading.fetched_share == 1);
    add_path(rel, path);
}

/* False if no index serves the request. Only a B-tree's cursor finds the rows that have no id. */
static bool add_request_paths(PlannerInfo *root, RelOptInfo *rel, const Request *request)
{
    RestrictInfo *clause = linitial(request->clauses);
    List *indexes = pghtm_id_indexes(root, rel, &request->search);
    bool is_served = false;
    ListCell *cell;
    foreach (cell, indexes) {
        const IdIndex *index = lfirst(cell);
        if (!pghtm_is_bounded(&request->search) && !index->is_ordered)
            continue;
        Relids sources =
            bms_union(bms_difference(clause->clause_relids, rel->relids), rel->lateral_relids);
        add_index_path(root, rel, request, index, get_baserel_parampathinfo(root, rel, sources));
        is_served = true;
    }
    return is_served;
}

void pghtm_add_scan_paths(PlannerInfo *root, RelOptInfo *rel)
{
    Request request;
    List *served = NIL;
    ListCell *cell;
    foreach (cell, rel->baserestrictinfo) {
        if (list_member_ptr(served, lfirst(cell)) ||
            !read_request(root, rel, lfirst(cell), true, &request))
            continue;
        if (add_request_paths(root, rel, &request))
            served = list_concat(served, request.clauses);
        else if (list_length(request.clauses) > 1 && /* one of them may name a leading id */
                 read_request(root, rel, lfirst(cell), false, &request))
            add_request_paths(root, rel, &request);
    }
    foreach (cell, rel->joininfo)
        if (join_clause_is_movable_to(lfirst(cell), rel) &&
            read_request(root, rel, lfirst(cell), false, &request) &&
            pghtm_is_bounded(&request.search))
            add_request_paths(root, rel, &request);
}
