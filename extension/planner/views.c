/*
 * Why neither use of the index leaks more through a barrier than a search does (see barrier.c):
 *
 * - The view's conditions are all filters of its one table's scan, as a policy's would be.
 * - A join puts an HtmSweep there, which is given ranges of ids and reads no position. The join
 *   itself, and each condition that the planner kept out of the view, stay above it.
 * - An ordering becomes the view's own ORDER BY. A sort measures a row only after the filters, and
 *   so does HtmNearest. Both take from the query only the centre, which holds no column of the
 *   view.
 * - A view with a join is left alone. There the nearest rows of one table could be read before the
 *   other has hidden some, and their count would tell how far away a hidden row is.
 */
#include "planner/views.h"

#include "catalog/pg_operator.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "parser/parse_clause.h"
#include "parser/parsetree.h"

#include "search/spelling.h"

/* The name of the view's added sort key. The parser gives such hidden columns none. */
#define DISTANCE_COLUMN "htm distance"

/* Whether each row of the result is made from one of the FROM clause, whatever the others are. */
static bool is_row_by_row(const Query *query)
{
    return query->commandType == CMD_SELECT && query->setOperations == NULL && !query->hasAggs &&
           query->groupClause == NIL && query->groupingSets == NIL && query->havingQual == NULL &&
           !query->hasWindowFuncs && !query->hasTargetSRFs && query->distinctClause == NIL &&
           query->rowMarks == NIL;
}

static bool is_plain_view(const Query *view)
{
    return is_row_by_row(view) && view->sortClause == NIL && view->limitCount == NULL &&
           view->limitOffset == NULL && view->cteList == NIL &&
           !contain_volatile_functions((Node *)view->targetList);
}

typedef struct Substitution {
    Index view;
    List *definitions;
    bool has_failed;
} Substitution;

static Node *substitute(Node *expression, void *argument)
{
    Substitution *state = argument;
    if (expression == NULL)
        return NULL;
    if (!IsA(expression, Var) && !IsA(expression, PlaceHolderVar))
        return expression_tree_mutator(expression, substitute, state);
    const Var *column = (Var *)expression;
    TargetEntry *definition = IsA(expression, Var) && (Index)column->varno == state->view
                                  ? get_tle_by_resno(state->definitions, column->varattno)
                                  : NULL;
    state->has_failed |= definition == NULL;
    return definition == NULL ? expression : copyObjectImpl(definition->expr);
}

Node *pghtm_inside_view(Node *expression, Index view, List *definitions)
{
    Substitution state = {view, definitions, false};
    Node *inside = substitute(expression, &state);
    return state.has_failed || contain_subplans(inside) ? NULL : inside;
}

/* ---- Joins ---- */

RelOptInfo *pghtm_table_behind(RelOptInfo *view)
{
    PlannerInfo *inside = view->rtekind == RTE_SUBQUERY ? view->subroot : NULL;
    int table;
    if (inside == NULL || !is_plain_view(inside->parse) || inside->placeholder_list != NIL ||
        !bms_is_empty(view->lateral_relids) ||
        !bms_get_singleton_member(inside->all_baserels, &table))
        return NULL;
    return find_base_rel(inside, table);
}

Path *pghtm_view_path(PlannerInfo *root, RelOptInfo *view, Path *rows)
{
#if PG_VERSION_NUM >= 160000
    Path *path = &create_subqueryscan_path(root, view, rows, false, NIL, NULL)->path;
#else
    Path *path = &create_subqueryscan_path(root, view, rows, NIL, NULL)->path;
#endif
    path->parallel_safe &= view->subroot->init_plans == NIL;
    /* Older majors cost it as if it gave all the view's rows. */
    path->rows = clamp_row_est(rows->rows * Min(view->rows / Max(view->tuples, 1), 1));
    path->total_cost = path->startup_cost + rows->total_cost - rows->startup_cost +
                       rows->rows * (cpu_tuple_cost + view->baserestrictcost.per_tuple);
    return path;
}

/* ---- Orderings ---- */

/* The range table's entry that is all of a FROM clause, or 0. */
static Index only_source(const Node *from)
{
    while (IsA(from, FromExpr) && list_length(((FromExpr *)from)->fromlist) == 1)
        from = linitial(((FromExpr *)from)->fromlist);
    return IsA(from, RangeTblRef) ? (Index)((RangeTblRef *)from)->rtindex : 0;
}

/* IN and EXISTS may become joins. Any other subquery stays in its filter. */
static bool may_become_join(Node *conditions, void *unused)
{
    if (conditions == NULL)
        return false;
    if (IsA(conditions, SubLink))
        return ((SubLink *)conditions)->subLinkType != EXPR_SUBLINK &&
               ((SubLink *)conditions)->subLinkType != ARRAY_SUBLINK;
    return expression_tree_walker(conditions, may_become_join, NULL);
}

static bool reads_one_table(const Query *view)
{
    Index table = only_source((Node *)view->jointree);
    return table != 0 && rt_fetch(table, view->rtable)->rtekind == RTE_RELATION &&
           !may_become_join((Node *)view->jointree, NULL);
}

void pghtm_order_view(PlannerInfo *root)
{
    const Query *query = root->parse;
    Index number = only_source((Node *)query->jointree);
    if (number == 0 || !is_row_by_row(query) || query->sortClause == NIL ||
        query->limitCount == NULL)
        return;
    const RangeTblEntry *entry = rt_fetch(number, query->rtable);
    Query *view = entry->subquery;
    SortGroupClause *key = linitial(query->sortClause);
    Node *distance = get_sortgroupclause_expr(key, query->targetList);
    Search search;
    double scale;
    if (entry->rtekind != RTE_SUBQUERY || !entry->security_barrier || entry->inh ||
        key->sortop != Float8LessOperator || key->nulls_first || !is_plain_view(view) ||
        !reads_one_table(view) || !pghtm_read_distance((Expr *)distance, &search, &scale) ||
        !pghtm_orient_search(root, bms_make_singleton((int)number), &search) ||
        (distance = pghtm_inside_view(distance, number, view->targetList)) == NULL)
        return;

    TargetEntry *column = makeTargetEntry((Expr *)distance, list_length(view->targetList) + 1,
                                          pstrdup(DISTANCE_COLUMN), true);
    view->targetList = lappend(view->targetList, column);
    key = copyObjectImpl(key);
    key->tleSortGroupRef = assignSortGroupRef(column, view->targetList);
    view->sortClause = list_make1(key);
}

static bool is_ordered_by_us(const Query *view)
{
    const TargetEntry *last = view->sortClause != NIL ? llast(view->targetList) : NULL;
    return last != NULL && last->resjunk && last->resname != NULL &&
           strcmp(last->resname, DISTANCE_COLUMN) == 0;
}

/* The planner expects to sort the view's rows itself, and so has asked for them all. */
void pghtm_want_first_rows(PlannerInfo *root, RelOptInfo *rel)
{
    if (root->parent_root == NULL || !is_ordered_by_us(root->parse))
        return;
    root->tuple_fraction = root->parent_root->tuple_fraction;
    rel->consider_startup = root->tuple_fraction > 0;
}

void pghtm_note_view_order(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *entry)
{
    if (entry->rtekind != RTE_SUBQUERY || entry->inh || !is_ordered_by_us(entry->subquery))
        return;
    List *order = make_pathkeys_for_sortclauses(root, list_make1(linitial(root->parse->sortClause)),
                                                root->processed_tlist);
    ListCell *cell;
    foreach (cell, rel->pathlist)
        ((Path *)lfirst(cell))->pathkeys = order;
}
