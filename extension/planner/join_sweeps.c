/* Paths and plans for HtmSweep. */
#include "planner/join_request.h"

#include <math.h>

#include "access/amapi.h"
#include "miscadmin.h"
#include "optimizer/appendinfo.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/restrictinfo.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"

#include "planner/views.h"

#define CANDIDATES_PER_ROW 1.25

/* The rows that are fetched for a shape whose first match settles it. */
#define ROWS_TO_SETTLE 3

static Plan *make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
                       List *clauses, List *children)
{
    return (Plan *)pghtm_new_plan(path, &pghtm_sweep_methods, targets,
                                  extract_actual_clauses(clauses, false), NIL);
}

static const CustomPathMethods path_methods = {.CustomName = "HtmSweep",
                                               .PlanCustomPath = make_plan};

static double correlation_of(PlannerInfo *root, IndexOptInfo *index)
{
    IndexPath scan = {.path.type = T_IndexPath, .indexinfo = index};
    double correlation, unused[4];
    ((amcostestimate_function)index->amcostestimate)(root, &scan, 1, &unused[0], &unused[1],
                                                     &unused[2], &correlation, &unused[3]);
    return correlation;
}

/*
 * Each batch goes all over a table that is not in id order. The planner takes a page that the
 * kernel holds for free, but to read it again costs as much as several rows of a crossmatch.
 */
static Cost rereading_cost(PlannerInfo *root, RelOptInfo *rel, const IdIndex *index,
                           const Path *shapes, double hits)
{
    double batches = ceil(pghtm_held_bytes(shapes) / (work_mem * 1024.0));
    double visits = Min(hits, batches * rel->pages);
    if (rel->pages <= (BlockNumber)NBuffers || visits <= rel->pages)
        return 0;
    double correlation = correlation_of(root, index->index);
    return (1 - correlation * correlation) * (visits - rel->pages) *
           (1 - (double)NBuffers / rel->pages) * seq_page_cost;
}

static Path *make_path(const JoinRequest *request, PlannerInfo *root, RelOptInfo *rel,
                       const IdIndex *index, const Path *shapes)
{
    double searches = Max(shapes->rows, 1);
    int options[OPTION_COUNT] = {[OPTION_INDEX] = (int)index->index->indexoid,
                                 [OPTION_TRUSTS_IDS] = index->tie == ID_PROVEN};
    Path *path = &pghtm_new_path(rel, &path_methods, options)->path;

    double rows = rel->tuples * request->selectivity;
    if (pghtm_first_match_settles(request->shapes_role))
        rows = Min(rows, ROWS_TO_SETTLE);
    double candidates = rows * CANDIDATES_PER_ROW;
    /* Sorted searches meet each page together, and at worst they read the whole table in order. */
    Cost page_cost = Min(searches * pghtm_page_cost(root, rel, index, candidates, searches) / 2,
                         pghtm_page_cost(root, rel, index, rel->tuples, 1));
    page_cost += rereading_cost(root, rel, index, shapes, searches * candidates);
    path->rows = clamp_row_est(searches * rows * rel->rows / Max(rel->tuples, 1));
    path->startup_cost = rel->baserestrictcost.startup + rel->reltarget->cost.startup;
    path->total_cost = path->startup_cost + path->rows * rel->reltarget->cost.per_tuple +
                       page_cost + searches * candidates * pghtm_row_cost(root, rel, NIL);
    return path;
}

/* A table, a family of them or a view, and the join's wishes in its terms. */
typedef struct Source {
    PlannerInfo *root;
    RelOptInfo *rel;
    Search search; /* only the point and the leading id are translated */
    List *columns;
} Source;

/* The paths that read a source between them. */
typedef struct Sweeps {
    List *paths;
    int table_count;
} Sweeps;

static bool add_sweeps(const JoinRequest *request, const Source *source, JoinInputs *inputs,
                       Sweeps *sweeps);

/* NULL if some table has no index, or there is no table. */
static Path *sweep_all(const JoinRequest *request, const Source *source, JoinInputs *inputs,
                       int *table_count)
{
    check_stack_depth();
    Sweeps sweeps = {NIL, 0};
    if (!add_sweeps(request, source, inputs, &sweeps) || sweeps.paths == NIL)
        return NULL;
    *table_count += sweeps.table_count;
    Path *first = linitial(sweeps.paths);
    return first->parent == source->rel
               ? first
               : (Path *)create_append_path(source->root, source->rel, sweeps.paths, NIL, NIL, NULL,
                                            0, false, -1);
}

static bool add_members(const JoinRequest *request, const Source *family, JoinInputs *inputs,
                        Sweeps *sweeps)
{
    PlannerInfo *root = family->root;
    ListCell *cell;
    foreach (cell, root->append_rel_list) {
        AppendRelInfo *link = lfirst(cell);
        if (link->parent_relid != family->rel->relid)
            continue;
        Source member = {root, find_base_rel(root, (int)link->child_relid), family->search,
                         (List *)adjust_appendrel_attrs(root, (Node *)family->columns, 1, &link)};
        Search *search = &member.search;
        search->point = (List *)adjust_appendrel_attrs(root, (Node *)search->point, 1, &link);
        search->leading_id =
            (Expr *)adjust_appendrel_attrs(root, (Node *)search->leading_id, 1, &link);
        if (!add_sweeps(request, &member, inputs, sweeps))
            return false;
    }
    return true;
}

/* See views.c for why this leaks nothing through a barrier. */
static Path *sweep_view(const JoinRequest *request, const Source *view, JoinInputs *inputs,
                        int *table_count)
{
    Source table = {view->rel->subroot, pghtm_table_behind(view->rel), view->search, NIL};
    if (table.rel == NULL)
        return NULL;
    List *definitions = table.root->processed_tlist;
    Search *search = &table.search;
    Index number = view->rel->relid;
    search->point = (List *)pghtm_inside_view((Node *)search->point, number, definitions);
    search->leading_id = (Expr *)pghtm_inside_view((Node *)search->leading_id, number, definitions);
    /* The view's planner has made its result the table's own target. */
    table.columns = table.rel->reltarget->exprs;
    if (search->point == NIL || !equal(table.columns, get_tlist_exprs(definitions, true)))
        return NULL;
    Path *rows = sweep_all(request, &table, inputs, table_count);
    if (rows == NULL)
        return NULL;
    rows->parallel_safe &= table.rel->consider_parallel;
    return pghtm_view_path(view->root, view->rel, rows);
}

static Path *sweep_table(const JoinRequest *request, const Source *table, JoinInputs *inputs,
                         int *table_count)
{
    IdIndex *index =
        pghtm_may_scan(table->root, table->rel)
            ? pghtm_ordered_id_index(table->root, table->rel, &table->search, ID_CLAIMED)
            : NULL;
    if (index == NULL)
        return NULL;
    inputs->has_every_id &= equal(table->search.leading_id, index->key);
    inputs->all_points += table->rel->tuples;
    ++*table_count;
    return make_path(request, table->root, table->rel, index, inputs->shapes);
}

static bool add_sweeps(const JoinRequest *request, const Source *source, JoinInputs *inputs,
                       Sweeps *sweeps)
{
    RelOptInfo *rel = source->rel;
    if (IS_DUMMY_REL(rel))
        return true;
    if (planner_rt_fetch(rel->relid, source->root)->inh)
        return add_members(request, source, inputs, sweeps);
    Path *path = (rel->rtekind == RTE_SUBQUERY ? sweep_view : sweep_table)(request, source, inputs,
                                                                           &sweeps->table_count);
    if (path == NULL)
        return false;
    /* A member of a family in a view may give only the table's columns, and not yet the view's. */
    if (!equal(source->columns, rel->reltarget->exprs)) {
        path->pathtarget = create_empty_pathtarget();
        path->pathtarget->exprs = source->columns;
        set_pathtarget_cost_width(source->root, path->pathtarget);
    }
    sweeps->paths = lappend(sweeps->paths, path);
    return true;
}

bool pghtm_add_sweeps(const JoinRequest *request, JoinInputs *inputs)
{
    /* A locked or updated row may have to be joined again by itself, which a sweep cannot do. */
    if (request->root->rowMarks != NIL || request->points->reloptkind != RELOPT_BASEREL)
        return false;
    Source points = {request->root, request->points, request->search,
                     request->points->reltarget->exprs};
    int table_count = 0;
    inputs->has_sweeps = inputs->has_every_id = true;
    inputs->points = sweep_all(request, &points, inputs, &table_count);
    /* Other shapes than circles are swept one by one, which a loop does better: it can prune. */
    return inputs->points != NULL && (table_count == 1 || inputs->method != METHOD_INDEX ||
                                      pghtm_has_center(request->search.kind));
}
