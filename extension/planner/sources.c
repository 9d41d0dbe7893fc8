/*
 * A view is entered only if it filters and projects one source. The planner has planned it by
 * then, so our path is one more way to scan that source, with the same conditions and columns.
 *
 * Why that leaks no more through a barrier than a search does (see barrier.c):
 *
 * - HtmSweep is given ranges of ids, and reads no position. Every row in them goes on to the view's
 *   conditions, and whatever the planner kept out of the view stays above it.
 * - HtmNearest reads a position only after its own filters, so those must be all of the view's.
 *   Otherwise a count of the rows that were hidden later would tell how far away one is. That rules
 *   out a view with a join, and one that filters the rows of an inner view from above.
 * - Both take from the query only shapes, which hold no column of the view.
 */
#include "planner/sources.h"

#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/appendinfo.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"

static Path *read_whole(const Source *source, const SourceReader *reader);

/* ---- Views ---- */

/* Whether each row comes from one row of the FROM clause, and the same way whenever it is read. */
static bool only_filters(const Query *view)
{
    return view->setOperations == NULL && !view->hasAggs && view->groupClause == NIL &&
           view->groupingSets == NIL && view->havingQual == NULL && !view->hasWindowFuncs &&
           !view->hasTargetSRFs && view->distinctClause == NIL && view->rowMarks == NIL &&
           view->sortClause == NIL && view->limitCount == NULL && view->limitOffset == NULL &&
           view->cteList == NIL && !contain_volatile_functions((Node *)view->targetList) &&
           !contain_volatile_functions((Node *)view->jointree);
}

static RelOptInfo *source_behind(RelOptInfo *view)
{
    PlannerInfo *inside = view->subroot;
    int number;
    if (inside == NULL || !only_filters(inside->parse) || inside->placeholder_list != NIL ||
        !bms_is_empty(view->lateral_relids) ||
        !bms_get_singleton_member(inside->all_baserels, &number))
        return NULL;
    /* The view's planner has made its result the source's own target. */
    RelOptInfo *rel = find_base_rel(inside, number);
    return equal(rel->reltarget->exprs, get_tlist_exprs(inside->processed_tlist, true)) ? rel
                                                                                        : NULL;
}

typedef struct Substitution {
    const RelOptInfo *view;
    bool has_failed;
} Substitution;

/* Replaces the view's columns by their definitions. */
static Node *inside_view(Node *expression, void *argument)
{
    Substitution *state = argument;
    if (expression == NULL)
        return NULL;
    if (!IsA(expression, Var) && !IsA(expression, PlaceHolderVar))
        return expression_tree_mutator(expression, inside_view, state);
    const Var *column = (Var *)expression;
    TargetEntry *definition =
        IsA(expression, Var) && (Index)column->varno == state->view->relid
            ? get_tle_by_resno(state->view->subroot->processed_tlist, column->varattno)
            : NULL;
    state->has_failed |= definition == NULL;
    return definition == NULL ? expression : copyObjectImpl(definition->expr);
}

static Path *scan_of_view(PlannerInfo *root, RelOptInfo *view, Path *rows)
{
#if PG_VERSION_NUM >= 160000
    Path *path = &create_subqueryscan_path(root, view, rows, false, NIL, NULL)->path;
#else
    Path *path = &create_subqueryscan_path(root, view, rows, NIL, NULL)->path;
#endif
    path->parallel_safe &= rows->parent->consider_parallel && view->subroot->init_plans == NIL;
    /* Older majors cost it as if it gave all the view's rows. */
    path->rows = clamp_row_est(rows->rows * Min(view->rows / Max(view->tuples, 1), 1));
    path->total_cost = path->startup_cost + rows->total_cost - rows->startup_cost +
                       rows->rows * (cpu_tuple_cost + view->baserestrictcost.per_tuple) +
                       path->rows * view->reltarget->cost.per_tuple;
    return path;
}

static Path *read_view(const Source *view, const SourceReader *reader)
{
    RelOptInfo *rel = source_behind(view->rel);
    if (rel == NULL)
        return NULL;
    if (reader->reads_positions && view->is_in_view && view->rel->baserestrictinfo != NIL)
        return NULL;
    Source inside = {view->rel->subroot, rel, view->search, rel->reltarget->exprs, NULL, true};
    Substitution state = {view->rel, false};
    Search *search = &inside.search;
    search->point = (List *)inside_view((Node *)search->point, &state);
    search->leading_id = (Expr *)inside_view((Node *)search->leading_id, &state);
    search->clause = (Expr *)inside_view((Node *)search->clause, &state);
    if (state.has_failed || contain_subplans((Node *)search->clause))
        return NULL;
    Path *rows = read_whole(&inside, reader);
    return rows == NULL ? NULL : scan_of_view(view->root, view->rel, rows);
}

/* ---- Families ---- */

static Source *member_of(const Source *family, AppendRelInfo *link)
{
    PlannerInfo *root = family->root;
    Source *member = palloc(sizeof(Source));
    *member = *family;
    member->family = family;
    member->rel = find_base_rel(root, (int)link->child_relid);
    member->columns = (List *)adjust_appendrel_attrs(root, (Node *)family->columns, 1, &link);
    Search *search = &member->search;
    search->point = (List *)adjust_appendrel_attrs(root, (Node *)search->point, 1, &link);
    search->leading_id = (Expr *)adjust_appendrel_attrs(root, (Node *)search->leading_id, 1, &link);
    search->clause = (Expr *)adjust_appendrel_attrs(root, (Node *)search->clause, 1, &link);
    return member;
}

static Path *read_one(const Source *source, const SourceReader *reader)
{
    Path *path = source->rel->rtekind == RTE_SUBQUERY
                     ? read_view(source, reader)
                     : reader->read_table(source, reader->argument);
    /* A member of a family in a view may give the table's columns, and not yet the view's. */
    if (path != NULL && !equal(source->columns, source->rel->reltarget->exprs)) {
        path->pathtarget = create_empty_pathtarget();
        path->pathtarget->exprs = source->columns;
        set_pathtarget_cost_width(source->root, path->pathtarget);
    }
    return path;
}

static bool read_members(const Source *source, const SourceReader *reader, List **members,
                         List **paths)
{
    check_stack_depth();
    if (IS_DUMMY_REL(source->rel))
        return true;
    if (!planner_rt_fetch(source->rel->relid, source->root)->inh) {
        *members = lappend(*members, (void *)source);
        *paths = lappend(*paths, read_one(source, reader));
        return llast(*paths) != NULL;
    }
    ListCell *cell;
    foreach (cell, source->root->append_rel_list)
        if (lfirst_node(AppendRelInfo, cell)->parent_relid == source->rel->relid &&
            !read_members(member_of(source, lfirst(cell)), reader, members, paths))
            return false;
    return true;
}

static Path *read_whole(const Source *source, const SourceReader *reader)
{
    List *members = NIL, *paths = NIL;
    if (!read_members(source, reader, &members, &paths) || paths == NIL)
        return NULL;
    return linitial(members) == source ? linitial(paths)
                                       : reader->combine(source, members, paths, reader->argument);
}

Path *pghtm_read_source(PlannerInfo *root, RelOptInfo *rel, Search search,
                        const SourceReader *reader)
{
    return read_whole(&(Source){root, rel, search, rel->reltarget->exprs, NULL, false}, reader);
}
