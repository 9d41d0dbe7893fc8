/* Paths and plans for HtmNearest and HtmNearestMerge. */
#include "planner/paths.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "planner/estimate.h"
#include "planner/pruning.h"
#include "planner/sources.h"

/* The first row costs a descent of the mesh, in units of cpu_operator_cost, and a few rows. */
#define DESCENT_OPERATIONS 400
#define FIRST_ROWS 30

/* Measuring a row, queueing it and fetching it again. */
#define ROW_OPERATIONS 40

/* The partitions by id that must be opened to be sure of the first row. */
#define OPENED_PARTITIONS 2

static Plan *make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
                       List *clauses, List *children)
{
    return (Plan *)pghtm_new_plan(path, &pghtm_nearest_methods, targets,
                                  extract_actual_clauses(clauses, false),
                                  lsecond(path->custom_private));
}

static const CustomPathMethods path_methods = {.CustomName = "HtmNearest",
                                               .PlanCustomPath = make_plan};

static bool is_ascending(const PathKey *key)
{
#if PG_VERSION_NUM >= 180000
    bool is_less = key->pk_cmptype == COMPARE_LT;
#else
    bool is_less = key->pk_strategy == BTLessStrategyNumber;
#endif
    return is_less && !key->pk_nulls_first && !key->pk_eclass->ec_has_volatile &&
           get_opfamily_member(key->pk_opfamily, FLOAT8OID, FLOAT8OID, BTLessStrategyNumber) ==
               Float8LessOperator;
}

static List *members_for(EquivalenceClass *sorted, RelOptInfo *rel)
{
#if PG_VERSION_NUM >= 180000
    List *members = NIL;
    EquivalenceMemberIterator iterator;
    setup_eclass_member_iterator(&iterator, sorted, rel->relids);
    for (EquivalenceMember *member; (member = eclass_member_iterator_next(&iterator)) != NULL;)
        members = lappend(members, member);
    return members;
#else
    return sorted->ec_members;
#endif
}

/* These are computed after the scan, though they need mention no column. */
static bool is_beyond_a_scan(Node *expression)
{
    return expression_returns_set(expression) || contain_window_function(expression) ||
           contain_agg_clause(expression);
}

/* Reads the query's first sort key as a distance of the rows of `rel`: see pghtm_read_distance. */
static bool read_ordering(PlannerInfo *root, RelOptInfo *rel, Search *search, double *scale)
{
    if (root->query_pathkeys == NIL || !bms_is_empty(rel->lateral_relids))
        return false;
    PathKey *key = linitial(root->query_pathkeys);
    List *members = members_for(key->pk_eclass, rel);
    ListCell *cell;
    foreach (cell, members) {
        EquivalenceMember *member = lfirst(cell);
        if (bms_equal(member->em_relids, rel->relids) &&
            pghtm_read_distance(member->em_expr, search, scale) &&
            pghtm_orient_search(root, rel->relids, search))
            return is_ascending(key) && !is_beyond_a_scan((Node *)member->em_expr);
    }
    return false;
}

/* What the searches among a table's filters leave of an ordering. */
typedef struct Reach {
    double rows;
    List *bounds; /* see PART_BOUNDS */
    int log_density;
    bool is_blind; /* a shape filters the rows, but guides nothing: all might be read for none */
} Reach;

/* Gives the ordering the radius of a filter about the same centre. Of the others, takes the least.
 */
static Reach limit_reach(PlannerInfo *root, RelOptInfo *rel, Search *ordering)
{
    Reach reach = {.rows = rel->tuples};
    ListCell *cell;
    foreach (cell, rel->baserestrictinfo) {
        Search filter;
        if (!pghtm_read_search_of(root, rel, lfirst_node(RestrictInfo, cell)->clause, &filter))
            continue;
        bool is_of_point = pghtm_is_same_point(filter.point, ordering->point);
        if (is_of_point && pghtm_has_center(filter.kind) &&
            pghtm_is_same_point(filter.shape, ordering->shape)) {
            ordering->kind = filter.kind;
            ordering->shape = lappend(ordering->shape, list_nth(filter.shape, SHAPE_RADIUS));
            double rows = rel->tuples * clause_selectivity(root, lfirst(cell), 0, JOIN_INNER, NULL);
            return reach.bounds != NIL && reach.rows < rows ? reach : (Reach){.rows = rows};
        }
        List *bounds = pghtm_encode_search(&filter);
        if (!is_of_point || contain_subplans((Node *)bounds)) {
            reach.is_blind = reach.bounds == NIL;
            continue;
        }
        Reach within = {.bounds = bounds};
        within.rows = pghtm_expected_rows(root, rel, lfirst(cell), &filter, &within.log_density);
        if (reach.bounds == NIL || within.rows < reach.rows)
            reach = within;
    }
    return reach;
}

/* The ids that a table of a family can hold. It is one of `parts` that share the sky by id. */
typedef struct IdLimits {
    int64 lo, hi;
    double parts;
} IdLimits;

static int live_partitions(RelOptInfo *parent)
{
    int count = 0;
    for (int i = 0; i < parent->nparts; i++)
        count += parent->part_rels[i] != NULL;
    return count;
}

static void narrow_limits(PlannerInfo *root, RelOptInfo *parent, RelOptInfo *part,
                          const Search *ordering, IdLimits *ids)
{
    IdLimits wider = *ids;
    pghtm_narrow_to_partition(root, parent, part, ordering, &ids->lo, &ids->hi);
    if (ids->lo != wider.lo || ids->hi != wider.hi)
        ids->parts *= live_partitions(parent);
}

static IdLimits id_limits(PlannerInfo *root, RelOptInfo *rel)
{
    IdLimits ids = {0, PG_INT64_MAX, 1};
    while (rel->reloptkind == RELOPT_OTHER_MEMBER_REL) {
        RelOptInfo *parent = find_base_rel(root, root->append_rel_array[rel->relid]->parent_relid);
        Search search;
        double scale;
        if (read_ordering(root, parent, &search, &scale))
            narrow_limits(root, parent, rel, &search, &ids);
        rel = parent;
    }
    return ids;
}

/* The columns by which rows are locked or updated exist in the partitions alone. */
static bool may_merge_lazily(PlannerInfo *root)
{
    return root->rowMarks == NIL && root->parse->commandType == CMD_SELECT;
}

/* A path with no sort keys yet, or NULL. The table is one of `parts` that our merge will read. */
static Path *nearest_path(PlannerInfo *root, RelOptInfo *rel, Search ordering, double parts)
{
    Search *search = &ordering;
    IdIndex *index = pghtm_ordered_id_index(root, rel, search, ID_PROVEN);
    if (index == NULL)
        return NULL;
    search->shape = list_copy(search->shape);
    Reach reach = limit_reach(root, rel, search);
    if (reach.is_blind)
        return NULL;
    double rows = reach.rows;

    int options[OPTION_COUNT] = {[OPTION_INDEX] = (int)index->index->indexoid,
                                 [OPTION_LOG_DENSITY] = reach.log_density};
    CustomPath *custom = pghtm_new_path(rel, &path_methods, options);
    custom->custom_private =
        lappend(custom->custom_private, list_make4(list_make1(search->clause), search->point,
                                                   pghtm_encode_search(search), reach.bounds));

    Path *path = &custom->path;
    Cost row_cost = pghtm_row_cost(root, rel, NIL) + ROW_OPERATIONS * cpu_operator_cost;
    double first_rows = Min(rows, FIRST_ROWS);
    path->parallel_safe &= is_parallel_safe(root, (Node *)search->clause);
    path->startup_cost = DESCENT_OPERATIONS * cpu_operator_cost + first_rows * row_cost +
                         pghtm_page_cost(root, rel, index, first_rows, 1) +
                         rel->baserestrictcost.startup + rel->reltarget->cost.startup;
    path->total_cost = path->startup_cost + rows * row_cost +
                       pghtm_page_cost(root, rel, index, rows, 1) +
                       path->rows * rel->reltarget->cost.per_tuple;
    /* A merge is chosen by the sum of its inputs' start-up costs, but ours starts few of them. */
    path->startup_cost *= Min(OPENED_PARTITIONS / parts, 1);
    return path;
}

/* ---- Partitions ---- */

static Plan *make_merge_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
                             List *clauses, List *children)
{
    CustomScan *plan = pghtm_new_plan(path, &pghtm_nearest_merge_methods, targets, NIL,
                                      lsecond(path->custom_private));
    plan->scan.scanrelid = 0;
    ListCell *cell;
    foreach (cell, (List *)lthird(path->custom_private))
        plan->custom_scan_tlist =
            lappend(plan->custom_scan_tlist,
                    makeTargetEntry(lfirst(cell), foreach_current_index(cell) + 1, NULL, false));
    plan->custom_plans = children;
    return (Plan *)plan;
}

static const CustomPathMethods merge_methods = {.CustomName = "HtmNearestMerge",
                                                .PlanCustomPath = make_merge_plan};

static Const *constant_of(Oid type, Datum value)
{
    return makeConst(type, -1, InvalidOid, sizeof(int64), value, false, FLOAT8PASSBYVAL);
}

/* False if the table may hold any id. */
static bool add_id_limits(IdLimits ids, List **limits)
{
    *limits = lappend(*limits, constant_of(INT8OID, Int64GetDatum(ids.lo)));
    *limits = lappend(*limits, constant_of(INT8OID, Int64GetDatum(ids.hi)));
    return ids.lo > 0 || ids.hi < PG_INT64_MAX;
}

static bool can_be_computed(Expr *expression, List *columns)
{
    return list_member(columns, expression) ||
           list_difference(pull_var_clause((Node *)expression, PVC_INCLUDE_PLACEHOLDERS),
                           columns) == NIL;
}

/* A path with no costs yet. */
static CustomPath *new_merge(RelOptInfo *rel, List *inputs, List *limits, const Search *ordering,
                             double scale, List *columns)
{
    CustomPath *custom = pghtm_new_path(rel, &merge_methods, (int[OPTION_COUNT]){0});
    List *numbers = lcons(constant_of(FLOAT8OID, Float8GetDatum(scale)), limits);
    custom->custom_paths = inputs;
    custom->custom_private = list_make3(
        linitial(custom->custom_private),
        list_make4(list_make1(ordering->clause), numbers, pghtm_encode_search(ordering), NIL),
        columns);
    return custom;
}

static Path *lazy_merge(PlannerInfo *root, MergeAppendPath *merge)
{
    RelOptInfo *rel = merge->path.parent;
    List *columns = merge->path.pathtarget->exprs, *limits = NIL, *inputs = NIL;
    Search search;
    double scale;
    if (rel->reloptkind != RELOPT_BASEREL || merge->path.param_info != NULL ||
        list_length(merge->path.pathkeys) != 1 || !read_ordering(root, rel, &search, &scale) ||
        linitial(merge->path.pathkeys) != linitial(root->query_pathkeys) ||
        !can_be_computed(search.clause, columns) || contain_volatile_functions((Node *)columns) ||
        contain_subplans((Node *)search.clause))
        return &merge->path;
    limit_reach(root, rel, &search);

    bool is_any_limited = false;
    ListCell *cell;
    foreach (cell, merge->subpaths) {
        Path *input = lfirst(cell);
        is_any_limited |= add_id_limits(id_limits(root, input->parent), &limits);
        if (!pathkeys_contained_in(merge->path.pathkeys, input->pathkeys))
            input = (Path *)create_sort_path(root, input->parent, input, merge->path.pathkeys,
                                             merge->limit_tuples);
        inputs = lappend(inputs, input);
    }
    if (!is_any_limited)
        return &merge->path;

    CustomPath *custom = new_merge(rel, inputs, limits, &search, scale, columns);
    custom->path = merge->path;
    custom->path.type = T_CustomPath;
    custom->path.pathtype = T_CustomScan;
    return &custom->path;
}

static Path *with_lazy_merge(PlannerInfo *root, Path *path)
{
    if (IsA(path, MergeAppendPath))
        return lazy_merge(root, (MergeAppendPath *)path);
    if (IsA(path, ProjectionPath))
        ((ProjectionPath *)path)->subpath =
            with_lazy_merge(root, ((ProjectionPath *)path)->subpath);
    else if (IsA(path, IncrementalSortPath))
        ((SortPath *)path)->subpath = with_lazy_merge(root, ((SortPath *)path)->subpath);
    return path;
}

void pghtm_merge_nearest_lazily(PlannerInfo *root, List *paths)
{
    if (!may_merge_lazily(root))
        return;
    ListCell *cell;
    foreach (cell, paths)
        lfirst(cell) = with_lazy_merge(root, lfirst(cell));
}

/* ---- Tables and views ---- */

static IdLimits member_limits(const Source *member)
{
    IdLimits ids = {0, PG_INT64_MAX, 1};
    for (; member->family != NULL; member = member->family)
        narrow_limits(member->root, member->family->rel, member->rel, &member->family->search,
                      &ids);
    return ids;
}

static Path *order_table(const Source *table, void *scale)
{
    return pghtm_may_scan(table->root, table->rel)
               ? nearest_path(table->root, table->rel, table->search, member_limits(table).parts)
               : NULL;
}

/* The family's columns include the point's, since the query above the view has asked for those. */
static Path *merge_members(const Source *family, List *members, List *paths, void *scale)
{
    List *limits = NIL;
    ListCell *cell;
    foreach (cell, members)
        add_id_limits(member_limits(lfirst(cell)), &limits);
    Path *merge =
        &new_merge(family->rel, paths, limits, &family->search, *(double *)scale, family->columns)
             ->path;
    merge->total_cost = merge->rows * ROW_OPERATIONS * cpu_operator_cost;
    foreach (cell, paths) {
        const Path *input = lfirst(cell);
        merge->startup_cost += input->startup_cost;
        merge->total_cost += input->total_cost;
        merge->parallel_safe &= input->parallel_safe;
    }
    return merge;
}

void pghtm_add_nearest_paths(PlannerInfo *root, RelOptInfo *rel)
{
    Search ordering;
    double scale;
    if (!read_ordering(root, rel, &ordering, &scale))
        return;
    Path *path = rel->rtekind == RTE_SUBQUERY
                     ? pghtm_read_source(root, rel, ordering,
                                         &(SourceReader){order_table, merge_members, &scale, true})
                     : nearest_path(root, rel, ordering,
                                    may_merge_lazily(root) ? id_limits(root, rel).parts : 1);
    if (path == NULL)
        return;
    path->pathkeys = list_make1(linitial(root->query_pathkeys));
    add_path(rel, path);
}
