/*
 * The planner keeps a search out of a security_barrier view, and rightly: the functions raise
 * errors that quote their arguments, so they cannot be called leakproof. The view is then scanned
 * whole. So beside each such search we put a hint, a clause that is always true and that merely
 * carries the point and the shapes. The planner may move that into the view, by its own rules. An
 * HtmScan there reads it, and skips the rows outside its cover. The search itself stays above the
 * view.
 *
 * Why that leaks nothing of a hidden row, and neither does a scan under row-level security:
 *
 * - A hint's first arm is always true and reads nothing of the row, so its second never runs. The
 *   planner moves it only if it calls nothing that could leak. No user can write one.
 * - The scan evaluates the shapes, which hold no column of the view. A hint with bad arguments
 *   covers the sky and raises nothing, since whether a scan starts at all can depend on hidden
 *   rows. The search above the view then raises the error, on a row that the user may see.
 * - The scan reads only the ids of the rows, and never a position. Every row in its ranges goes on
 *   to the view's or the policy's conditions, before any of the user's.
 * - So each count in EXPLAIN ANALYZE is of rows with ids in some ranges, which is what a B-tree
 *   scan of `htm_id(ra, dec) BETWEEN` shows. The ranges follow from the shapes, from such counts,
 *   and from the histogram of the ids, which the planner reads for that scan too.
 *
 * Hints must be added once the conditions are simplified and before the view is planned, and no
 * hook runs in between. But the planner simplifies the range table last. So when it first meets a
 * search function, we append an unused VALUES entry that holds a marked call, and act when it meets
 * that.
 */
#include "planner/barrier.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"

#include "planner/implied.h"
#include "search/spelling.h"

/* A number that no real parameter has. */
#define MARK (-7)

static bool is_marked(const FuncExpr *call)
{
    const Param *first = call->args != NIL ? linitial(call->args) : NULL;
    return first != NULL && IsA(first, Param) && first->paramid == MARK;
}

/* The entry has no columns, and only ours has none. */
static bool is_ours(const RangeTblEntry *entry)
{
    return entry->rtekind == RTE_VALUES && entry->coltypes == NIL && entry->eref->colnames == NIL;
}

static void append_marked_call(Query *query, const FuncExpr *call)
{
    Param *mark = makeNode(Param);
    mark->paramkind = PARAM_EXTERN;
    mark->paramid = MARK;
    mark->paramtype = FLOAT8OID;
    mark->paramtypmod = mark->location = -1;
    List *arguments = NIL;
    while (list_length(arguments) < list_length(call->args))
        arguments = lappend(arguments, mark);

    RangeTblEntry *entry = makeNode(RangeTblEntry);
    entry->rtekind = RTE_VALUES;
    entry->eref = makeAlias("*VALUES*", NIL);
    entry->values_lists =
        list_make1(list_make1(makeFuncExpr(call->funcid, call->funcresulttype, arguments,
                                           InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL)));
    query->rtable = lappend(query->rtable, entry);
}

/* The views, and each UNION ALL that has one among its members. */
static List *barriers_of(PlannerInfo *root)
{
    List *found = NIL;
    ListCell *cell;
    foreach (cell, root->parse->rtable)
        if (pghtm_is_barrier(lfirst(cell)))
            found = lappend_int(found, foreach_current_index(cell) + 1);
    for (int i = list_length(root->append_rel_list) - 1; i >= 0; i--) {
        const AppendRelInfo *link = list_nth(root->append_rel_list, i);
        if (list_member_int(found, (int)link->child_relid))
            found = list_append_unique_int(found, (int)link->parent_relid);
    }
    return found;
}

/* Whether no shape waits for a row of this query, or for a subquery that runs for each. */
static bool is_self_contained(const Search *search)
{
    Node *shapes = (Node *)pghtm_encode_search(search);
    return !contain_var_clause(shapes) && !contain_subplans(shapes);
}

static List *hints_for(PlannerInfo *root, List *conditions, void *barriers)
{
    List *hints = NIL;
    ListCell *cell, *barrier;
    foreach (cell, conditions) {
        foreach (barrier, (List *)barriers) {
            Search search;
            if (pghtm_read_search(lfirst(cell), &search) && !search.is_hint &&
                pghtm_orient_search(root, bms_make_singleton(lfirst_int(barrier)), &search) &&
                pghtm_is_bounded(&search) && is_self_contained(&search))
                hints = lappend(hints, pghtm_make_hint(&search));
        }
    }
    return hints;
}

Node *pghtm_watch_barriers(PlannerInfo *root, const FuncExpr *call)
{
    bool is_early = root != NULL && root->parse != NULL && root->simple_rel_array == NULL;
    if (is_marked(call)) {
        if (is_early)
            pghtm_add_implied(root, (Node *)root->parse->jointree, hints_for, barriers_of(root));
        return (Node *)makeNullConst(call->funcresulttype, -1, InvalidOid);
    }
    bool has_barrier = false;
    ListCell *cell;
    foreach (cell, is_early ? root->parse->rtable : NIL) {
        if (is_ours(lfirst(cell)))
            return NULL;
        has_barrier |= pghtm_is_barrier(lfirst(cell));
    }
    if (has_barrier)
        append_marked_call(root->parse, call);
    return NULL;
}
