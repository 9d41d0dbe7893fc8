#include "common/glue.h"

#include "executor/executor.h"
#include "optimizer/paths.h"
#include "optimizer/plancat.h"
#include "optimizer/planner.h"
#include "utils/guc.h"

#include "planner/estimate.h"
#include "planner/generic_plans.h"
#include "planner/paths.h"
#include "planner/planner.h"
#include "planner/pruning.h"

static bool is_enabled = true;

static get_relation_info_hook_type next_relation_info;
static set_rel_pathlist_hook_type next_rel_pathlist;
static set_join_pathlist_hook_type next_join_pathlist;
static create_upper_paths_hook_type next_upper_paths;
static ExecutorStart_hook_type next_executor_start;

static void on_relation_info(PlannerInfo *root, Oid table, bool is_parent, RelOptInfo *rel)
{
    if (next_relation_info != NULL)
        next_relation_info(root, table, is_parent, rel);
    if (is_enabled)
        pghtm_prune_while_planning(root, rel);
}

static void on_rel_pathlist(PlannerInfo *root, RelOptInfo *rel, Index position,
                            RangeTblEntry *entry)
{
    if (next_rel_pathlist != NULL)
        next_rel_pathlist(root, rel, position, entry);
    if (!is_enabled || IS_DUMMY_REL(rel))
        return;

    pghtm_correct_estimates(root, rel, entry);
    pghtm_note_unknown_shapes(root, rel);
    if (entry->inh) {
        pghtm_prune_while_running(root, rel);
        pghtm_merge_nearest_lazily(root, rel->pathlist);
    } else if (pghtm_may_scan(root, rel)) {
        pghtm_add_scan_paths(root, rel);
        pghtm_add_nearest_paths(root, rel);
    } else if (entry->rtekind == RTE_SUBQUERY) {
        pghtm_add_nearest_paths(root, rel);
    }
}

static void on_join_pathlist(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer,
                             RelOptInfo *inner, JoinType type, JoinPathExtraData *extra)
{
    if (next_join_pathlist != NULL)
        next_join_pathlist(root, join, outer, inner, type, extra);
    if (is_enabled)
        pghtm_add_join_paths(root, join, outer, inner, type, extra->restrictlist);
}

/* A query of one partitioned table has its merges made again, after the table's own hook. */
static void on_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
                           RelOptInfo *output, void *extra)
{
    if (next_upper_paths != NULL)
        next_upper_paths(root, stage, input, output, extra);
    if (is_enabled && stage == UPPERREL_ORDERED)
        pghtm_merge_nearest_lazily(root, output->pathlist);
}

static void on_executor_start(QueryDesc *query, int flags)
{
    pghtm_require_checks_hold(query->plannedstmt, query->snapshot);
    (next_executor_start != NULL ? next_executor_start : standard_ExecutorStart)(query, flags);
}

void pghtm_planner_init(void)
{
    DefineCustomBoolVariable("htm.enable_scan", "Lets the planner search through HTM indexes.",
                             "When it is off, the search functions test every row.", &is_enabled,
                             true, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);

    RegisterCustomScanMethods(&pghtm_scan_methods);
    RegisterCustomScanMethods(&pghtm_join_methods);
    RegisterCustomScanMethods(&pghtm_sweep_methods);
    RegisterCustomScanMethods(&pghtm_nearest_methods);
    RegisterCustomScanMethods(&pghtm_nearest_merge_methods);

    next_relation_info = get_relation_info_hook;
    get_relation_info_hook = on_relation_info;
    next_rel_pathlist = set_rel_pathlist_hook;
    set_rel_pathlist_hook = on_rel_pathlist;
    next_join_pathlist = set_join_pathlist_hook;
    set_join_pathlist_hook = on_join_pathlist;
    next_upper_paths = create_upper_paths_hook;
    create_upper_paths_hook = on_upper_paths;
    next_executor_start = ExecutorStart_hook;
    ExecutorStart_hook = on_executor_start;
    pghtm_generic_plans_init();
}
