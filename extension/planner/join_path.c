/* Paths and plans for HtmJoin. Wherever it steps aside, a nested loop over HtmScan remains. */
#include "planner/paths.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/appendinfo.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/restrictinfo.h"
#include "parser/parsetree.h"

#include "planner/estimate.h"

/* Storing, covering and sorting one outer row, in units of cpu_operator_cost. */
#define SEARCH_OPERATIONS 20

#define CANDIDATES_PER_ROW 1.25

/* Positions in a path's custom_private. */
enum { PRIVATE_OPTIONS, PRIVATE_PARTS, PRIVATE_FILTERS, PRIVATE_COLUMNS };

typedef struct JoinRequest {
    PlannerInfo *root;
    RelOptInfo *join, *inner;
    JoinType type;
    List *clauses;
    RestrictInfo *clause;
    Search search;
} JoinRequest;

/* The scans that together read the inner side. */
typedef struct InnerScans {
    List *paths;
    bool tests_rows; /* every one of them does */
    int log_density;
} InnerScans;

static bool is_same_column(Node *a, Node *b)
{
    if (IsA(a, Var) && IsA(b, Var))
        return ((Var *)a)->varno == ((Var *)b)->varno &&
               ((Var *)a)->varattno == ((Var *)b)->varattno;
    return IsA(a, PlaceHolderVar) && IsA(b, PlaceHolderVar) &&
           ((PlaceHolderVar *)a)->phid == ((PlaceHolderVar *)b)->phid;
}

static Node *find_column(Node *column, List *columns)
{
    ListCell *cell;
    foreach (cell, columns)
        if (is_same_column(column, lfirst(cell)))
            return lfirst(cell);
    return NULL;
}

/*
 * From PostgreSQL 16, a column is marked differently below and above an outer join. One scan tuple
 * serves both here, so every mention takes the marks that it has in `columns`.
 */
static Node *spell_as(Node *expression, void *columns)
{
    if (expression == NULL)
        return NULL;
    if (!IsA(expression, Var) && !IsA(expression, PlaceHolderVar))
        return expression_tree_mutator(expression, spell_as, columns);
    Node *column = find_column(expression, columns);
    return copyObjectImpl(column != NULL ? column : expression);
}

static Plan *make_plan(PlannerInfo *root, RelOptInfo *join, CustomPath *path, List *targets,
                       List *unused, List *children)
{
    List *inputs = list_concat_copy(((Plan *)linitial(children))->targetlist,
                                    ((Plan *)lsecond(children))->targetlist);
    List *columns = NIL, *scan_targets = NIL;
    ListCell *cell;
    foreach (cell, inputs) {
        Node *column = spell_as((Node *)lfirst_node(TargetEntry, cell)->expr,
                                list_nth(path->custom_private, PRIVATE_COLUMNS));
        columns = lappend(columns, column);
        scan_targets = lappend(scan_targets,
                               makeTargetEntry((Expr *)column, list_length(columns), NULL, false));
    }
    CustomScan *plan =
        pghtm_new_plan(path, &pghtm_join_methods, targets,
                       (List *)spell_as(list_nth(path->custom_private, PRIVATE_FILTERS), columns),
                       (List *)spell_as(list_nth(path->custom_private, PRIVATE_PARTS), columns));
    plan->custom_scan_tlist = scan_targets;
    plan->custom_plans = children;
    return (Plan *)plan;
}

static const CustomPathMethods path_methods = {.CustomName = "HtmJoin",
                                               .PlanCustomPath = make_plan};

static Plan *make_sweep_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
                             List *clauses, List *children)
{
    return (Plan *)pghtm_new_plan(path, &pghtm_sweep_methods, targets,
                                  extract_actual_clauses(clauses, false),
                                  list_make4(NIL, llast(path->custom_private), NIL, NIL));
}

static const CustomPathMethods sweep_methods = {.CustomName = "HtmSweep",
                                                .PlanCustomPath = make_sweep_plan};

/* Fills the options, and returns the rows that one shape is expected to hold. */
static double choose_options(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
                             const Search *search, const IdIndex *index, int options[OPTION_COUNT])
{
    /* A leading id that is not the index's key could be NULL, which only the clause would see. */
    bool is_whole_test = pghtm_is_plain(search) &&
                         (search->leading_id == NULL || equal(search->leading_id, index->key));
    options[OPTION_KIND] = search->kind;
    options[OPTION_INDEX] = (int)index->index->indexoid;
    options[OPTION_TESTS_ROWS] = is_whole_test && restriction_is_securely_promotable(clause, rel);
    options[OPTION_TRUSTS_IDS] = index->tie == ID_PROVEN;
    return pghtm_expected_rows(root, rel, clause, search, &options[OPTION_LOG_DENSITY]);
}

static Path *sweep_path(PlannerInfo *root, RelOptInfo *rel, const Search *search,
                        const IdIndex *index, const int options[OPTION_COUNT],
                        double rows_per_search, double searches)
{
    CustomPath *custom = pghtm_new_path(rel, &sweep_methods, options);
    custom->custom_private = lappend(custom->custom_private, search->point);

    Path *path = &custom->path;
    double candidates = rows_per_search * CANDIDATES_PER_ROW;
    path->rows = clamp_row_est(searches * rows_per_search * rel->rows / Max(rel->tuples, 1));
    path->startup_cost = rel->baserestrictcost.startup + rel->reltarget->cost.startup;
    /* Sorted searches meet each page together, which is worth at least half of its cost. */
    path->total_cost = path->startup_cost + path->rows * rel->reltarget->cost.per_tuple +
                       searches * (pghtm_page_cost(root, rel, index, candidates, searches) / 2 +
                                   candidates * pghtm_row_cost(root, rel, NIL));
    return path;
}

/* Adds a scan for each table under `rel`. False if one has no B-tree on the point's id. */
static bool add_inner_scans(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
                            double searches, InnerScans *scans)
{
    if (IS_DUMMY_REL(rel))
        return true;
    if (planner_rt_fetch(rel->relid, root)->inh) {
        ListCell *cell;
        foreach (cell, root->append_rel_list) {
            AppendRelInfo *link = lfirst(cell);
            if (link->parent_relid == rel->relid &&
                !add_inner_scans(
                    root, find_base_rel(root, (int)link->child_relid),
                    (RestrictInfo *)adjust_appendrel_attrs(root, (Node *)clause, 1, &link),
                    searches, scans))
                return false;
        }
        return true;
    }

    Search search;
    if (!pghtm_may_scan(root, rel) || !pghtm_read_search_of(root, rel, clause->clause, &search))
        return false;
    IdIndex *index = pghtm_ordered_id_index(root, rel, &search, ID_CLAIMED);
    if (index == NULL)
        return false;
    int options[OPTION_COUNT] = {0};
    double rows = choose_options(root, rel, clause, &search, index, options);
    scans->paths =
        lappend(scans->paths, sweep_path(root, rel, &search, index, options, rows, searches));
    scans->tests_rows &= options[OPTION_TESTS_ROWS];
    scans->log_density = Max(scans->log_density, options[OPTION_LOG_DENSITY]);
    return true;
}

/* The conditions in the order that security demands: those of the lowest level first. */
static List *ordered_conditions(List *clauses)
{
    List *conditions = NIL;
    for (Index level = 0; list_length(conditions) < list_length(clauses); level++) {
        ListCell *cell;
        foreach (cell, clauses)
            if (lfirst_node(RestrictInfo, cell)->security_level == level)
                conditions = lappend(conditions, lfirst_node(RestrictInfo, cell)->clause);
    }
    return conditions;
}

/* A clause that is pushed down to an outer join filters its result, and decides no match. */
static bool decides_matches(const JoinRequest *request, RestrictInfo *clause)
{
    return !IS_OUTER_JOIN(request->type) || !RINFO_IS_PUSHED_DOWN(clause, request->join->relids);
}

static Path *make_path(const JoinRequest *request, Path *outer)
{
    PlannerInfo *root = request->root;
    RelOptInfo *join = request->join;
    InnerScans scans = {.tests_rows = true};
    if (!add_inner_scans(root, request->inner, request->clause, Max(outer->rows, 1), &scans) ||
        scans.paths == NIL)
        return NULL;
    Path *inner = linitial(scans.paths);
    if (inner->parent != request->inner)
        inner = (Path *)create_append_path(root, request->inner, scans.paths, NIL, NIL, NULL, 0,
                                           false, -1);

    List *join_filters = NIL, *filters = NIL;
    ListCell *cell;
    foreach (cell, request->clauses) {
        RestrictInfo *clause = lfirst(cell);
        if (clause == request->clause && scans.tests_rows)
            continue;
        if (request->type != JOIN_INNER && decides_matches(request, clause))
            join_filters = lappend(join_filters, clause);
        else
            filters = lappend(filters, clause);
    }

    int options[OPTION_COUNT] = {[OPTION_KIND] = request->search.kind,
                                 [OPTION_JOIN_TYPE] = request->type,
                                 [OPTION_LOG_DENSITY] = scans.log_density};
    CustomPath *custom = pghtm_new_path(join, &path_methods, options);
    List *parts =
        list_make4(list_make1(request->search.clause), NIL, pghtm_encode_search(&request->search),
                   ordered_conditions(join_filters));
    custom->custom_private = list_make4(linitial(custom->custom_private), parts,
                                        ordered_conditions(filters), join->reltarget->exprs);
    custom->custom_paths = list_make2(outer, inner);

    Path *path = &custom->path;
    QualCost tests;
    cost_qual_eval(&tests, list_concat(join_filters, filters), root);
    path->parallel_safe &= outer->parallel_safe && inner->parallel_safe;
    path->parallel_workers = outer->parallel_workers;
    if (outer->parallel_workers > 0)
        path->rows = clamp_row_est(join->rows / pghtm_parallel_divisor(outer->parallel_workers));
    path->startup_cost =
        outer->startup_cost + inner->startup_cost + tests.startup + join->reltarget->cost.startup;
    path->total_cost = outer->total_cost + inner->total_cost + tests.startup +
                       outer->rows * SEARCH_OPERATIONS * cpu_operator_cost +
                       inner->rows * (cpu_tuple_cost + tests.per_tuple) +
                       path->rows * join->reltarget->cost.per_tuple;
#if PG_VERSION_NUM >= 180000
    path->disabled_nodes = outer->disabled_nodes;
#endif
    return path;
}

static bool only_passes_columns_on(RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner)
{
    ListCell *cell;
    foreach (cell, join->reltarget->exprs)
        if (find_column(lfirst(cell), outer->reltarget->exprs) == NULL &&
            find_column(lfirst(cell), inner->reltarget->exprs) == NULL)
            return false;
    return true;
}

static bool may_batch(const JoinRequest *request, RelOptInfo *outer)
{
    ListCell *cell;
    foreach (cell, request->clauses)
        if (lfirst_node(RestrictInfo, cell)->pseudoconstant)
            return false;
    return request->join->reloptkind == RELOPT_JOINREL &&
           bms_is_empty(request->join->lateral_relids) &&
           bms_is_empty(request->inner->lateral_relids) && outer->cheapest_total_path != NULL &&
           outer->cheapest_total_path->param_info == NULL &&
           only_passes_columns_on(request->join, outer, request->inner);
}

void pghtm_add_join_paths(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner,
                          JoinType type, List *clauses)
{
    /* A locked or updated row may have to be joined again by itself, which a batch cannot do. */
    if (root->rowMarks != NIL || inner->reloptkind != RELOPT_BASEREL ||
        (type != JOIN_INNER && type != JOIN_LEFT && type != JOIN_SEMI && type != JOIN_ANTI))
        return;

    JoinRequest request = {
        .root = root, .join = join, .inner = inner, .type = type, .clauses = clauses};
    ListCell *cell;
    foreach (cell, clauses) {
        request.clause = lfirst(cell);
        /* A region holds enough rows to be worth a search of its own. */
        if (!pghtm_read_search_of(root, inner, request.clause->clause, &request.search) ||
            !pghtm_has_center(request.search.kind) || !decides_matches(&request, request.clause) ||
            !may_batch(&request, outer))
            continue;

        Path *path = make_path(&request, outer->cheapest_total_path);
        if (path == NULL)
            continue;
        add_path(join, path);
        if (join->consider_parallel && outer->partial_pathlist != NIL) {
            path = make_path(&request, linitial(outer->partial_pathlist));
            if (path->parallel_safe)
                add_partial_path(join, path);
        }
    }
}
