/* What an HtmJoin's path holds, and the plan that is made of it. */
#include "planner/join_request.h"

#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"

/* Positions in a path's custom_private. */
enum { PRIVATE_OPTIONS, PRIVATE_PARTS, PRIVATE_FILTERS, PRIVATE_COLUMNS };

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

/*
 * Lists the inputs' columns that the expressions use, as they spell them. A placeholder that no
 * input gives is computed here. False if some column is spelled in two ways.
 */
static bool list_columns(List *expressions, List *inputs, List **columns)
{
    check_stack_depth();
    ListCell *cell;
    foreach (cell, expressions) {
        Node *column = lfirst(cell), *listed = find_column(column, *columns);
        if (find_column(column, inputs) == NULL) {
            if (!IsA(column, PlaceHolderVar) ||
                !list_columns(pull_var_clause((Node *)((PlaceHolderVar *)column)->phexpr,
                                              PVC_INCLUDE_PLACEHOLDERS),
                              inputs, columns))
                return false;
        } else if (listed == NULL) {
            *columns = lappend(*columns, column);
        } else if (!equal(listed, column)) {
            return false;
        }
    }
    return true;
}

static List *input_columns(RelOptInfo *outer, RelOptInfo *inner)
{
    return list_concat_copy(outer->reltarget->exprs, inner->reltarget->exprs);
}

bool pghtm_can_form_rows(RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner)
{
    /* The identity of a partitioned table's changed row may not appear in a scan's columns. */
    List *inputs = input_columns(outer, inner), *columns = NIL;
    ListCell *cell;
    foreach (cell, inputs)
        if (IsA(lfirst(cell), Var) && lfirst_node(Var, cell)->varno == ROWID_VAR)
            return false;
    return list_columns(join->reltarget->exprs, inputs, &columns);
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

/* Whether a LIMIT will stop the join. A cursor's fraction is only a guess, and does not count. */
static bool is_limited(PlannerInfo *root)
{
    const Query *query = root->parse;
    bool needs_all = query->sortClause != NIL || query->groupClause != NIL || query->hasAggs ||
                     query->hasWindowFuncs;
    return !needs_all &&
           (root->tuple_fraction >= 1 || (root->tuple_fraction > 0 && query->limitCount != NULL));
}

static List *with_join_options(List *options, const JoinRequest *request, const JoinInputs *inputs)
{
    /* A leading id could be NULL, which only the clause would see. */
    const Search *search = &request->search;
    int own[JOIN_OPTION_COUNT] = {[JOIN_OPTION_METHOD] = inputs->method,
                                  [JOIN_OPTION_SHAPES_ROLE] = request->shapes_role,
                                  [JOIN_OPTION_POINTS_ROLE] = request->points_role,
                                  [JOIN_OPTION_NEEDS_CLAUSE] =
                                      search->leading_id != NULL && !inputs->has_every_id,
                                  [JOIN_OPTION_IS_LIMITED] = is_limited(request->root),
                                  [JOIN_OPTION_HAS_SWEEPS] = inputs->has_sweeps};
    for (int i = 0; i < JOIN_OPTION_COUNT; i++)
        options = lappend_int(options, own[i]);
    return options;
}

static bool is_guard(const JoinRequest *request, RestrictInfo *clause, RelOptInfo *side)
{
    return request->type != JOIN_INNER && pghtm_decides_matches(request, clause) &&
           bms_is_subset(clause->clause_relids, side->relids) &&
           !contain_volatile_functions((Node *)clause->clause);
}

Path *pghtm_new_join_path(const JoinRequest *request, const JoinInputs *inputs, int log_density,
                          QualCost *tests)
{
    int options[OPTION_COUNT] = {[OPTION_LOG_DENSITY] = log_density};
    CustomPath *custom = pghtm_new_path(request->join, &path_methods, options);
    List *shapes_guards = NIL, *points_guards = NIL, *join_filters = NIL, *filters = NIL,
         *columns = NIL;
    ListCell *cell;
    foreach (cell, request->clauses) {
        RestrictInfo *clause = lfirst(cell);
        if (clause == request->clause)
            continue;
#if PG_VERSION_NUM >= 170000
        if (clause->pseudoconstant) { /* the planner tests these once, in a node above */
            custom->custom_restrictinfo = lappend(custom->custom_restrictinfo, clause);
            continue;
        }
#endif
        if (is_guard(request, clause, request->shapes))
            shapes_guards = lappend(shapes_guards, clause);
        else if (is_guard(request, clause, request->points) && inputs->method != METHOD_INDEX)
            points_guards = lappend(points_guards, clause);
        else if (request->type != JOIN_INNER && pghtm_decides_matches(request, clause))
            join_filters = lappend(join_filters, clause);
        else
            filters = lappend(filters, clause);
    }
    cost_qual_eval(tests, list_concat_copy(join_filters, filters), request->root);

    List *parts =
        list_make4(list_make1(request->clause->clause), request->search.point,
                   pghtm_encode_search(&request->search), ordered_conditions(join_filters));
    parts = lappend(parts, ordered_conditions(shapes_guards));
    parts = lappend(parts, ordered_conditions(points_guards));
    list_columns(request->join->reltarget->exprs, input_columns(request->shapes, request->points),
                 &columns);
    custom->custom_private =
        list_make4(with_join_options(linitial(custom->custom_private), request, inputs), parts,
                   ordered_conditions(filters), columns);
    custom->custom_paths = list_make2(inputs->shapes, inputs->points);
    return &custom->path;
}
