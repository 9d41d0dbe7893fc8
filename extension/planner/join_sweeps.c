/* Paths and plans for HtmSweep. */
#include "planner/join_request.h"

#include <math.h>

#include "access/amapi.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/restrictinfo.h"

#include "planner/sources.h"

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

typedef struct Sweeps {
    const JoinRequest *request;
    JoinInputs *inputs;
    int table_count;
} Sweeps;

static Path *sweep_table(const Source *table, void *argument)
{
    Sweeps *sweeps = argument;
    IdIndex *index =
        pghtm_may_scan(table->root, table->rel)
            ? pghtm_ordered_id_index(table->root, table->rel, &table->search, ID_CLAIMED)
            : NULL;
    if (index == NULL)
        return NULL;
    sweeps->inputs->has_every_id &= equal(table->search.leading_id, index->key);
    sweeps->inputs->all_points += table->rel->tuples;
    sweeps->table_count++;
    return make_path(sweeps->request, table->root, table->rel, index, sweeps->inputs->shapes);
}

static Path *append_sweeps(const Source *family, List *members, List *paths, void *unused)
{
    return (Path *)create_append_path(family->root, family->rel, paths, NIL, NIL, NULL, 0, false,
                                      -1);
}

bool pghtm_add_sweeps(const JoinRequest *request, JoinInputs *inputs)
{
    /* A locked or updated row may have to be joined again by itself, which a sweep cannot do. */
    if (request->root->rowMarks != NIL || request->points->reloptkind != RELOPT_BASEREL)
        return false;
    Sweeps sweeps = {request, inputs, 0};
    Search search = request->search;
    search.clause = NULL;
    inputs->has_sweeps = inputs->has_every_id = true;
    inputs->points = pghtm_read_source(request->root, request->points, search,
                                       &(SourceReader){sweep_table, append_sweeps, &sweeps, false});
    /* Other shapes than circles are swept one by one, which a loop does better: it can prune. */
    return inputs->points != NULL && (sweeps.table_count == 1 || inputs->method != METHOD_INDEX ||
                                      pghtm_has_center(request->search.kind));
}
