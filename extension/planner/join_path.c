/* Which paths a join on a search is offered, and what they cost. See executor/join_match.c. */
#include "planner/join_request.h"

#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "planner/estimate.h"

/* The work for one row, in units of cpu_operator_cost. */
#define CIRCLE_OPERATIONS 20 /* sorting and covering it */
#define REGION_OPERATIONS                                                                          \
    200                     /* the same for any other shape, where no index search would do it     \
                             */
#define ID_OPERATIONS 6     /* a point's id, and its test against the filter */
#define STORE_OPERATIONS 16 /* sorting and storing a point */
#define SEEK_OPERATIONS 15  /* finding a range's points, or a point's ranges */

/* The share of work_mem that the shapes may have, if points are to be streamed past them. */
#define HELD_SHARE 0.5

/* With no index a needless candidate is at hand, so covers may be those of a sparser sky. */
#define UNINDEXED_DENSITY_SHARE 0.25

/* An estimate of so few rows is often only the planner's way of saying that it has no idea. */
#define DOUBTFUL_ROWS 10

/* ---- Costs ---- */

/* The points in one shape, of this many in all. They need not be those of a table. */
static double points_in_shape(const JoinRequest *request, double points, int *log_density)
{
    RelOptInfo table = {.type = T_RelOptInfo, .tuples = points};
    return pghtm_expected_rows(request->root, &table, NULL, &request->search, log_density);
}

static int log_density(const JoinRequest *request, const JoinInputs *inputs)
{
    int result;
    points_in_shape(request,
                    inputs->has_sweeps ? inputs->all_points
                                       : inputs->points->rows * UNINDEXED_DENSITY_SHARE,
                    &result);
    return result;
}

static double expected_pairs(const JoinRequest *request, const JoinInputs *inputs)
{
    if (inputs->has_sweeps)
        return inputs->points->rows;
    double pairs = inputs->shapes->rows * inputs->points->rows * request->selectivity;
    if (pghtm_first_match_settles(request->shapes_role))
        return Min(pairs, inputs->shapes->rows);
    return pghtm_first_match_settles(request->points_role) ? Min(pairs, inputs->points->rows)
                                                           : pairs;
}

static Cost evaluation_cost(const JoinRequest *request, void *expressions)
{
    QualCost cost;
    cost_qual_eval_node(&cost, expressions, request->root);
    return cost.per_tuple;
}

/* Sets the costs of reading and arranging the inputs. */
static void cost_inputs(const JoinRequest *request, const JoinInputs *inputs, double pairs,
                        Path *path)
{
    const Path *shapes = inputs->shapes, *points = inputs->points;
    bool is_cheap = pghtm_has_center(request->search.kind) || inputs->has_sweeps;
    Cost covers =
        shapes->rows * ((is_cheap ? CIRCLE_OPERATIONS : REGION_OPERATIONS) * cpu_operator_cost +
                        2 * evaluation_cost(request, pghtm_encode_search(&request->search)));
    Cost ids = points->rows * (ID_OPERATIONS * cpu_operator_cost +
                               evaluation_cost(request, request->search.point));
    Cost seeks = shapes->rows * SEEK_OPERATIONS * cpu_operator_cost;
    bool holds_shapes = pghtm_held_bytes(shapes) < HELD_SHARE * work_mem * 1024.0;

    Cost first, later; /* before the first row, and after it */
    if (inputs->method == METHOD_INDEX) {
        first = shapes->startup_cost + points->startup_cost;
        later = shapes->total_cost + points->total_cost - first + covers;
    } else if (inputs->method == METHOD_POINTS_FIRST) {
        first = shapes->startup_cost + points->total_cost + ids +
                points->rows * STORE_OPERATIONS * cpu_operator_cost;
        later = shapes->total_cost - shapes->startup_cost + covers + seeks;
    } else if (holds_shapes) {
        first = shapes->total_cost + covers + seeks + points->startup_cost;
        later = points->total_cost - points->startup_cost + ids +
                Min(points->rows, pairs) * SEEK_OPERATIONS * cpu_operator_cost;
    } else {
        first = shapes->total_cost + covers + points->total_cost + ids +
                Min(points->rows, 2 * pairs) * STORE_OPERATIONS * cpu_operator_cost;
        later = covers + seeks;
    }
    path->startup_cost = first;
    path->total_cost = first + later;
}

static Path *make_path(const JoinRequest *request, const JoinInputs *inputs)
{
    const Path *shapes = inputs->shapes, *points = inputs->points;
    const PathTarget *target = request->join->reltarget;
    QualCost tests;
    Path *path = pghtm_new_join_path(request, inputs, log_density(request, inputs), &tests);
    path->parallel_safe &= shapes->parallel_safe && points->parallel_safe;
    path->parallel_workers = Max(shapes->parallel_workers, points->parallel_workers);
    if (path->parallel_workers > 0) {
        path->rows = clamp_row_est(path->rows / pghtm_parallel_divisor(path->parallel_workers));
        path->parallel_aware = inputs->method == METHOD_INDEX;
    }
#if PG_VERSION_NUM >= 180000
    path->disabled_nodes = shapes->disabled_nodes + points->disabled_nodes;
#endif

    double pairs = expected_pairs(request, inputs);
    tests.per_tuple += evaluation_cost(request, request->search.point);
    if (pghtm_is_leaf(request->search.kind) && request->search.fit == FIT_LOOSE)
        tests.per_tuple += evaluation_cost(request, request->clause->clause);
    cost_inputs(request, inputs, pairs, path);
    path->startup_cost += tests.startup + target->cost.startup;
    path->total_cost += tests.startup + target->cost.startup +
                        pairs * (cpu_tuple_cost + tests.per_tuple) +
                        path->rows * target->cost.per_tuple;
    return path;
}

/* ---- Paths ---- */

static void offer(const JoinRequest *request, const JoinInputs *inputs)
{
    Path *path = make_path(request, inputs);
    if (path->parallel_workers == 0)
        add_path(request->join, path);
    else if (path->parallel_safe)
        add_partial_path(request->join, path);
}

static void offer_with_sweeps(const JoinRequest *request, JoinMethod method, Path *shapes)
{
    JoinInputs inputs = {.method = method, .shapes = shapes};
    if (shapes != NULL && pghtm_add_sweeps(request, &inputs))
        offer(request, &inputs);
}

static void offer_without_index(const JoinRequest *request, Path *shapes, Path *points)
{
    if (shapes == NULL || points == NULL)
        return;
    offer(request,
          &(JoinInputs){.method = METHOD_SHAPES_FIRST, .shapes = shapes, .points = points});
    offer(request,
          &(JoinInputs){.method = METHOD_POINTS_FIRST, .shapes = shapes, .points = points});
}

static Path *partial_path(const JoinRequest *request, RelOptInfo *rel)
{
    return request->join->consider_parallel && rel->partial_pathlist != NIL
               ? linitial(rel->partial_pathlist)
               : NULL;
}

/*
 * A loop that tests every pair is a shade cheaper for a few rows, and takes hours if they prove to
 * be many. So it goes, unless it has an order to offer. The caller must then add a path.
 */
static void drop_doubtful_loops(RelOptInfo *join)
{
    ListCell *cell;
    foreach (cell, join->pathlist) {
        const Path *path = lfirst(cell);
        const JoinPath *loop = lfirst(cell);
        if (IsA(path, NestPath) && path->param_info == NULL && path->pathkeys == NIL &&
            loop->innerjoinpath->param_info == NULL &&
            Min(loop->outerjoinpath->rows, loop->innerjoinpath->rows) <= DOUBTFUL_ROWS)
            join->pathlist = foreach_delete_current(join->pathlist, cell);
    }
}

static void add_paths(const JoinRequest *request)
{
    Path *shapes = request->shapes->cheapest_total_path;
    Path *points = request->points->cheapest_total_path;
    Path *some_shapes = partial_path(request, request->shapes);
    Path *some_points = partial_path(request, request->points);
    if (pghtm_has_center(request->search.kind))
        drop_doubtful_loops(request->join);
    offer_without_index(request, shapes, points);

    /* A worker that sees only part of one side cannot tell whether a row of the other matches. */
    if (request->points_role == ROLE_INNER) {
        offer_with_sweeps(request, METHOD_INDEX, shapes);
        offer_with_sweeps(request, METHOD_INDEX, some_shapes);
        offer_without_index(request, some_shapes,
                            get_cheapest_parallel_safe_total_inner(request->points->pathlist));
    } else if (request->points_role == ROLE_SEMI) {
        offer_with_sweeps(request, METHOD_SHAPES_FIRST, shapes);
    }
    if (request->shapes_role == ROLE_INNER)
        offer_without_index(request,
                            get_cheapest_parallel_safe_total_inner(request->shapes->pathlist),
                            some_points);
}

/* Reads the clause as a search for a point of these tables in a shape of the other side. */
static bool orient(JoinRequest *request, const Search *search, Relids tables)
{
    request->search = *search;
    if (!pghtm_orient_search(request->root, tables, &request->search) ||
        !pghtm_is_bounded(&request->search))
        return false;
    Relids sources = pull_varnos(request->root, (Node *)pghtm_encode_search(&request->search));
    return !bms_is_empty(sources) && bms_is_subset(sources, request->shapes->relids);
}

static void add_oriented_paths(JoinRequest request, const Search *search, RelOptInfo *shapes,
                               JoinRole shapes_role, RelOptInfo *points, JoinRole points_role)
{
    request.shapes = shapes;
    request.points = points;
    request.shapes_role = shapes_role;
    request.points_role = points_role;
    Relids tables = bms_intersect(request.clause->clause_relids, request.points->relids);
    bool is_oriented = !bms_is_empty(tables) && orient(&request, search, tables);
    if (bms_membership(tables) == BMS_MULTIPLE)
        for (int table = -1; !is_oriented && (table = bms_next_member(tables, table)) >= 0;)
            is_oriented = orient(&request, search, bms_make_singleton(table));
    if (!is_oriented)
        return;
    int unused;
    request.selectivity = points_in_shape(&request, 1, &unused);
    add_paths(&request);
}

/* False for the types that only mirror another, which the planner asks about too. */
static bool read_roles(JoinType type, JoinRole *outer, JoinRole *inner)
{
    *outer = type == JOIN_LEFT || type == JOIN_FULL ? ROLE_OUTER
             : type == JOIN_SEMI                    ? ROLE_SEMI
             : type == JOIN_ANTI                    ? ROLE_ANTI
                                                    : ROLE_INNER;
    *inner = type == JOIN_FULL ? ROLE_OUTER : ROLE_INNER;
    return type == JOIN_INNER || *outer != ROLE_INNER;
}

static bool stands_alone(RelOptInfo *rel)
{
    return bms_is_empty(rel->lateral_relids) && rel->cheapest_total_path != NULL &&
           rel->cheapest_total_path->param_info == NULL;
}

void pghtm_add_join_paths(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner,
                          JoinType type, List *clauses)
{
    JoinRole outer_role, inner_role;
    if (join->reloptkind != RELOPT_JOINREL || !read_roles(type, &outer_role, &inner_role) ||
        !bms_is_empty(join->lateral_relids) || !stands_alone(outer) || !stands_alone(inner))
        return;
    JoinRequest request = {.root = root, .join = join, .type = type, .clauses = clauses};
    ListCell *cell;
    foreach (cell, clauses) {
        RestrictInfo *clause = request.clause = lfirst(cell);
        Search search;
        if (clause->pseudoconstant || !pghtm_decides_matches(&request, clause) ||
            !pghtm_read_search(clause->clause, &search) || search.is_hint ||
            !pghtm_can_form_rows(join, outer, inner))
            continue;
        add_oriented_paths(request, &search, outer, outer_role, inner, inner_role);
        add_oriented_paths(request, &search, inner, inner_role, outer, outer_role);
    }
}
