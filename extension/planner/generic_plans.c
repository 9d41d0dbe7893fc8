#include "planner/generic_plans.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/planner.h"

#include "search/spelling.h"

/* More than any custom plan's. It is added after the choices, and that of JIT, have been made. */
#define GUESS_COST 1e12

static planner_hook_type next_planner;

/* Of the innermost statement being planned. */
static bool rests_on_a_guess;

static bool has_parameter(Node *expression, void *unused)
{
    return expression != NULL &&
           (IsA(expression, Param) ? ((Param *)expression)->paramkind == PARAM_EXTERN
                                   : expression_tree_walker(expression, has_parameter, NULL));
}

static bool is_lone_search(PlannerInfo *root)
{
    const Query *query = root->parse;
    return root->query_level == 1 && bms_membership(root->all_baserels) == BMS_SINGLETON &&
           root->append_rel_list == NIL && query->groupClause == NIL &&
           query->distinctClause == NIL && !query->hasSubLinks;
}

bool pghtm_needs_custom_plan(PlannerInfo *root, Node *expression)
{
    return root->glob->boundParams == NULL && !is_lone_search(root) &&
           has_parameter(expression, NULL);
}

static bool has_unknown_shape(List *clauses)
{
    ListCell *cell;
    foreach (cell, clauses) {
        Expr *clause = lfirst_node(RestrictInfo, cell)->clause;
        Search search;
        if (has_parameter((Node *)clause, NULL) && pghtm_read_search(clause, &search))
            return true;
    }
    return false;
}

/* Whether another index could serve the query, and might be the better one. */
static bool has_rival_index(RelOptInfo *rel)
{
    ListCell *cell;
    foreach (cell, rel->pathlist)
        if (((Path *)lfirst(cell))->pathtype != T_SeqScan)
            return true;
    return false;
}

void pghtm_note_unknown_shapes(PlannerInfo *root, RelOptInfo *rel)
{
    if (root->glob->boundParams == NULL && (!is_lone_search(root) || has_rival_index(rel)) &&
        (has_unknown_shape(rel->baserestrictinfo) || has_unknown_shape(rel->joininfo)))
        rests_on_a_guess = true;
}

static PlannedStmt *on_planner(Query *query, const char *text, int options, ParamListInfo values)
{
    bool of_outer_statement = rests_on_a_guess;
    rests_on_a_guess = false;
    PlannedStmt *plan =
        (next_planner != NULL ? next_planner : standard_planner)(query, text, options, values);
    if (rests_on_a_guess)
        plan->planTree->total_cost += GUESS_COST;
    rests_on_a_guess = of_outer_statement;
    return plan;
}

void pghtm_generic_plans_init(void)
{
    next_planner = planner_hook;
    planner_hook = on_planner;
}
