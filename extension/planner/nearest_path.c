/* Paths and plans for HtmNearest. */
#include "planner/paths.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

/* The first row costs a descent of the mesh, in units of cpu_operator_cost, and a few rows. */
#define DESCENT_OPERATIONS 400
#define FIRST_ROWS 30

/* Measuring a row, queueing it and fetching it again. */
#define ROW_OPERATIONS 40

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

/* Reads the distance as a search with no radius. */
static bool read_distance(PlannerInfo *root, RelOptInfo *rel, EquivalenceMember *member,
                          Search *search)
{
    if (!bms_equal(member->em_relids, rel->relids) ||
        !pghtm_is_call_of((Node *)member->em_expr, "pghtm_distance"))
        return false;
    List *arguments = ((FuncExpr *)member->em_expr)->args;
    *search = (Search){.kind = SEARCH_NO_FARTHER,
                       .clause = member->em_expr,
                       .point = list_make2(linitial(arguments), lsecond(arguments)),
                       .shape = list_copy_tail(arguments, 2)};
    return pghtm_orient_search(root, rel, search);
}

/*
 * Gives the ordering the radius of a filter about the same centre, and says how many rows that
 * leaves. False if only another shape filters the rows: the whole sky might be read to find none.
 */
static bool limit_reach(PlannerInfo *root, RelOptInfo *rel, Search *ordering, double *rows)
{
    bool has_other_shape = false;
    ListCell *cell;
    foreach (cell, rel->baserestrictinfo) {
        Search filter;
        if (!pghtm_read_search_of(root, rel, lfirst_node(RestrictInfo, cell)->clause, &filter))
            continue;
        if (filter.kind == SEARCH_REGION || !equal(filter.point, ordering->point) ||
            !equal(list_make2(linitial(filter.shape), lsecond(filter.shape)), ordering->shape)) {
            has_other_shape = true;
            continue;
        }
        ordering->kind = filter.kind;
        ordering->shape = lappend(ordering->shape, list_nth(filter.shape, SHAPE_RADIUS));
        *rows *= clause_selectivity(root, lfirst(cell), 0, JOIN_INNER, NULL);
        return true;
    }
    return !has_other_shape;
}

static void add_ordered_path(PlannerInfo *root, RelOptInfo *rel, PathKey *key, Search *search)
{
    double rows = rel->tuples;
    IdIndex *index = pghtm_ordered_id_index(root, rel, search, ID_PROVEN);
    if (index == NULL || !limit_reach(root, rel, search, &rows))
        return;

    int options[OPTION_COUNT] = {[OPTION_KIND] = search->kind,
                                 [OPTION_INDEX] = (int)index->index->indexoid,
                                 [OPTION_CHECK] = (int)index->check};
    CustomPath *custom = pghtm_new_path(rel, &path_methods, options);
    custom->custom_private =
        lappend(custom->custom_private,
                list_make4(list_make1(search->clause), search->point, search->shape, NIL));

    Path *path = &custom->path;
    Cost row_cost = pghtm_row_cost(root, rel, NULL) + ROW_OPERATIONS * cpu_operator_cost;
    double first_rows = Min(rows, FIRST_ROWS);
    path->pathkeys = list_make1(key);
    path->parallel_safe &= is_parallel_safe(root, (Node *)search->clause);
    path->startup_cost = DESCENT_OPERATIONS * cpu_operator_cost + first_rows * row_cost +
                         pghtm_page_cost(root, rel, index, first_rows, 1) +
                         rel->baserestrictcost.startup + rel->reltarget->cost.startup;
    path->total_cost = path->startup_cost + rows * row_cost +
                       pghtm_page_cost(root, rel, index, rows, 1) +
                       path->rows * rel->reltarget->cost.per_tuple;
    add_path(rel, path);
}

void pghtm_add_nearest_paths(PlannerInfo *root, RelOptInfo *rel)
{
    if (root->query_pathkeys == NIL || !bms_is_empty(rel->lateral_relids))
        return;
    PathKey *key = linitial(root->query_pathkeys);
    List *members = members_for(key->pk_eclass, rel);
    ListCell *cell;
    foreach (cell, members) {
        Search search;
        if (read_distance(root, rel, lfirst(cell), &search) && is_ascending(key))
            add_ordered_path(root, rel, key, &search);
    }
}
