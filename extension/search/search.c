#include "search/search.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"

bool pghtm_is_bounded(const Search *search)
{
    if (search->kind != SEARCH_ALL_OF && search->kind != SEARCH_ANY_OF)
        return pghtm_is_leaf(search->kind);
    ListCell *cell;
    foreach (cell, search->children)
        if (pghtm_is_bounded(lfirst(cell)) == (search->kind == SEARCH_ALL_OF))
            return search->kind == SEARCH_ALL_OF;
    return search->kind == SEARCH_ANY_OF;
}

Search *pghtm_copy_search(const Search *search)
{
    Search *copy = palloc(sizeof(Search));
    *copy = *search;
    return copy;
}

Expr *pghtm_uncast(Expr *coordinate)
{
    FuncExpr *cast = (FuncExpr *)coordinate;
    return IsA(cast, FuncExpr) && (cast->funcid == F_FLOAT8_NUMERIC ||
                                   pghtm_is_call_of((Node *)cast, "pghtm_degrees"))
               ? linitial(cast->args)
               : coordinate;
}

bool pghtm_is_same_point(List *a, List *b)
{
    return equal(pghtm_uncast(linitial(a)), pghtm_uncast(linitial(b))) &&
           equal(pghtm_uncast(lsecond(a)), pghtm_uncast(lsecond(b)));
}

/* An ellipse is searched as the circle round it, so its points can change places too. */
bool pghtm_reverse_search(Search *search)
{
    if (!pghtm_has_center(search->kind))
        return false;
    List *center = list_make2(linitial(search->shape), lsecond(search->shape));
    search->shape = list_concat_copy(search->point, list_copy_tail(search->shape, SHAPE_RADIUS));
    search->point = center;
    search->is_reversed = !search->is_reversed;
    return true;
}

/* ---- Bounding a radius that the searched row has a part in ---- */

static bool is_fixed(PlannerInfo *root, Relids tables, Node *expression)
{
    return !bms_overlap(pull_varnos(root, expression), tables) &&
           !contain_volatile_functions(expression);
}

static bool is_positive_constant(Node *expression)
{
    const Const *number = (Const *)expression;
    if (!IsA(number, Const) || number->constisnull)
        return false;
    Datum value = number->constvalue;
    if (number->consttype == NUMERICOID)
        value = DirectFunctionCall1(numeric_float8_no_overflow, value);
    else if (number->consttype == FLOAT4OID)
        value = Float8GetDatum(DatumGetFloat4(value));
    return DatumGetFloat8(value) > 0 && isfinite(DatumGetFloat8(value));
}

static Node *upper_bound(PlannerInfo *root, Relids tables, Node *expression);

static Node *folded(Node *call, List *arguments)
{
    ListCell *cell;
    foreach (cell, arguments)
        if (!IsA(lfirst(cell), Const))
            return call;
    return eval_const_expressions(NULL, call);
}

/* LEAST passes over a NULL, so an argument bounds it only where that argument is never NULL. */
static Node *bound_of_least(PlannerInfo *root, Relids tables, MinMaxExpr *least)
{
    Node *varying = NULL;
    ListCell *cell;
    foreach (cell, least->args) {
        Node *argument = lfirst(cell);
        if (IsA(argument, Const) && !((Const *)argument)->constisnull)
            return argument;
        if (varying == NULL && is_fixed(root, tables, argument))
            varying = argument;
    }
    if (varying == NULL || least->minmaxtype != FLOAT8OID)
        return NULL;
    CoalesceExpr *bound = makeNode(CoalesceExpr);
    bound->coalescetype = FLOAT8OID;
    bound->args = list_make2(varying, makeConst(FLOAT8OID, -1, InvalidOid, sizeof(float8),
                                                Float8GetDatum(INFINITY), false, FLOAT8PASSBYVAL));
    bound->location = -1;
    return (Node *)bound;
}

/* The values of which the expression takes one, or NIL. */
static List *alternatives_of(Node *expression)
{
    if (IsA(expression, MinMaxExpr))
        return ((MinMaxExpr *)expression)->args;
    if (IsA(expression, CoalesceExpr))
        return ((CoalesceExpr *)expression)->args;
    if (!IsA(expression, CaseExpr))
        return NIL;
    List *results = list_make1(((CaseExpr *)expression)->defresult);
    ListCell *cell;
    foreach (cell, ((CaseExpr *)expression)->args)
        results = lappend(results, lfirst_node(CaseWhen, cell)->result);
    return results;
}

/* CASE and COALESCE may guard a value that would raise an error, so theirs must be constants. */
static Node *bound_of_choice(PlannerInfo *root, Relids tables, Node *choice)
{
    MinMaxExpr *greatest = makeNode(MinMaxExpr);
    greatest->op = IS_GREATEST;
    greatest->minmaxtype = exprType(choice);
    greatest->location = -1;
    List *alternatives = alternatives_of(choice);
    ListCell *cell;
    foreach (cell, alternatives) {
        Node *bound = upper_bound(root, tables, lfirst(cell));
        if (bound == NULL || !(IsA(choice, MinMaxExpr) || IsA(bound, Const)))
            return NULL;
        greatest->args = lappend(greatest->args, bound);
    }
    return alternatives == NIL ? NULL : folded((Node *)greatest, greatest->args);
}

/* Whether the function's result never falls as its arguments grow, the constants apart. */
static bool is_rising(Oid function, List *arguments)
{
    switch (function) {
    case F_FLOAT8MUL:
    case F_FLOAT48MUL:
    case F_FLOAT84MUL:
    case F_NUMERIC_MUL:
        return is_positive_constant(linitial(arguments)) ||
               is_positive_constant(lsecond(arguments));
    case F_FLOAT8DIV:
    case F_FLOAT48DIV:
    case F_FLOAT84DIV:
    case F_NUMERIC_DIV:
        return is_positive_constant(lsecond(arguments));
    default:
        return function == F_FLOAT8PL || function == F_FLOAT48PL || function == F_FLOAT84PL ||
               function == F_FLOAT8_FLOAT4 || function == F_FLOAT8_INT4 || function == F_DEGREES;
    }
}

/* A fixed expression that is at least this one, wherever this one is not NULL. Or NULL. */
static Node *upper_bound(PlannerInfo *root, Relids tables, Node *expression)
{
    check_stack_depth();
    if (is_fixed(root, tables, expression))
        return expression;
    if (IsA(expression, MinMaxExpr) && ((MinMaxExpr *)expression)->op == IS_LEAST)
        return bound_of_least(root, tables, (MinMaxExpr *)expression);
    if (!IsA(expression, OpExpr) && !IsA(expression, FuncExpr))
        return bound_of_choice(root, tables, expression);

    Node *bound = copyObjectImpl(expression);
    bool is_operator = IsA(bound, OpExpr);
    List *arguments = is_operator ? ((OpExpr *)bound)->args : ((FuncExpr *)bound)->args;
    if (pghtm_uncast((Expr *)bound) == (Expr *)bound &&
        !is_rising(is_operator ? ((OpExpr *)bound)->opfuncid : ((FuncExpr *)bound)->funcid,
                   arguments))
        return NULL;
    ListCell *cell;
    foreach (cell, arguments)
        if ((lfirst(cell) = upper_bound(root, tables, lfirst(cell))) == NULL)
            return NULL;
    return folded(bound, arguments);
}

/* ---- Orienting ---- */

/* `point` is the one wanted, or NIL for any. */
static bool probes(PlannerInfo *root, Relids tables, List *point, Search *leaf)
{
    if (point != NIL ? !pghtm_is_same_point(leaf->point, point)
                     : !bms_equal(pull_varnos(root, (Node *)leaf->point), tables) ||
                           contain_volatile_functions((Node *)leaf->point))
        return false;
    if (is_fixed(root, tables, (Node *)leaf->shape))
        return true;
    if (list_length(leaf->shape) <= SHAPE_RADIUS) /* a region, a MOC, or an ordering's centre */
        return false;

    Node *radius = upper_bound(root, tables, list_nth(leaf->shape, SHAPE_RADIUS));
    List *circle = list_make3(linitial(leaf->shape), lsecond(leaf->shape), radius);
    if (radius == NULL || !is_fixed(root, tables, (Node *)circle))
        return false;
    if (leaf->kind == SEARCH_ELLIPSE)
        leaf->kind = leaf->is_q3c ? SEARCH_OPEN_CIRCLE : SEARCH_CIRCLE;
    leaf->shape = circle;
    leaf->fit = FIT_LOOSE;
    return true;
}

static bool orient_leaf(PlannerInfo *root, Relids tables, List *point, Search *leaf)
{
    return probes(root, tables, point, leaf) ||
           (pghtm_reverse_search(leaf) && probes(root, tables, point, leaf));
}

static void list_leaves(Search *search, List **leaves)
{
    check_stack_depth();
    if (pghtm_is_leaf(search->kind))
        *leaves = lappend(*leaves, search);
    ListCell *cell;
    foreach (cell, search->children)
        list_leaves(lfirst(cell), leaves);
}

/* A copy of the tree, with only what bears on the point. */
static Search *tree_about(PlannerInfo *root, Relids tables, List *point, const Search *search)
{
    check_stack_depth();
    Search *copy = pghtm_copy_search(search);
    bool is_useful = false;
    if (pghtm_is_leaf(search->kind)) {
        is_useful = orient_leaf(root, tables, point, copy);
    } else {
        copy->children = NIL;
        ListCell *cell;
        foreach (cell, search->children) {
            Search *child = tree_about(root, tables, point, lfirst(cell));
            copy->children = lappend(copy->children, child);
            is_useful = child->kind != SEARCH_OTHER || (is_useful && search->kind == SEARCH_ALL_OF);
            if (!is_useful && search->kind != SEARCH_ALL_OF)
                break;
        }
    }
    if (!is_useful)
        *copy = (Search){.kind = SEARCH_OTHER, .clause = search->clause};
    return copy;
}

/*
 * A tree has a leading id only if all its leaves name that one. Any other could be NULL, which only
 * the clause would see. Rows outside every shape may have any id, so those need a proven one.
 */
static void share_leading_id(Search *tree)
{
    List *leaves = NIL;
    list_leaves(tree, &leaves);
    Expr *shared = pghtm_is_bounded(tree) ? ((Search *)linitial(leaves))->leading_id : NULL;
    ListCell *cell;
    foreach (cell, leaves)
        if (((Search *)lfirst(cell))->is_reversed ||
            !equal(((Search *)lfirst(cell))->leading_id, shared))
            shared = NULL;
    foreach (cell, leaves)
        if (shared == NULL && ((Search *)lfirst(cell))->leading_id != NULL)
            ((Search *)lfirst(cell))->fit = FIT_LOOSE;
    tree->leading_id = shared;
}

bool pghtm_orient_search(PlannerInfo *root, Relids tables, Search *search)
{
    if (pghtm_is_leaf(search->kind))
        return orient_leaf(root, tables, NIL, search);
    if (search->is_hint)
        return bms_equal(pull_varnos(root, (Node *)search->point), tables);

    /* Of several points in the one table, the first is taken that bounds the search. */
    List *leaves = NIL, *tried = NIL;
    Search *best = NULL;
    list_leaves(search, &leaves);
    ListCell *cell;
    foreach (cell, leaves) {
        Search leaf = *(Search *)lfirst(cell);
        if (!orient_leaf(root, tables, NIL, &leaf) || list_member(tried, leaf.point))
            continue;
        tried = lappend(tried, leaf.point);
        Search *tree = tree_about(root, tables, leaf.point, search);
        tree->point = leaf.point;
        if (tree->kind != SEARCH_OTHER && (best == NULL || pghtm_is_bounded(tree)))
            best = tree;
        if (best != NULL && pghtm_is_bounded(best))
            break;
    }
    if (best == NULL)
        return false;
    share_leading_id(best);
    *search = *best;
    return true;
}

Search pghtm_all_of(List *searches)
{
    const Search *first = linitial(searches);
    Search tree = {.kind = SEARCH_ALL_OF,
                   .point = first->point,
                   .is_hint = first->is_hint,
                   .children = searches};
    List *clauses = NIL;
    ListCell *cell;
    foreach (cell, searches)
        clauses = lappend(clauses, ((Search *)lfirst(cell))->clause);
    tree.clause = make_ands_explicit(clauses);
    share_leading_id(&tree);
    return tree;
}

/* ---- Encoding: a constant with the nodes, parents first, and then the leaves' arguments ---- */

typedef struct EncodedNode {
    uint8 kind, fit, is_reversed, is_lenient, is_q3c, is_hint;
    int32 count; /* of arguments or of children */
} EncodedNode;

static void encode(const Search *search, StringInfo nodes, List **arguments)
{
    check_stack_depth();
    EncodedNode node;
    memset(&node, 0, sizeof node);
    node.kind = search->kind;
    node.fit = search->fit;
    node.is_reversed = search->is_reversed;
    node.is_lenient = search->is_lenient;
    node.is_q3c = search->is_q3c;
    node.is_hint = search->is_hint;
    node.count = list_length(search->shape) + list_length(search->children);
    appendBinaryStringInfo(nodes, (char *)&node, sizeof node);
    *arguments = list_concat(*arguments, search->shape);
    ListCell *cell;
    foreach (cell, search->children)
        encode(lfirst(cell), nodes, arguments);
}

List *pghtm_encode_search(const Search *search)
{
    StringInfoData nodes;
    List *arguments = NIL;
    initStringInfo(&nodes);
    appendStringInfoSpaces(&nodes, VARHDRSZ);
    encode(search, &nodes, &arguments);
    SET_VARSIZE(nodes.data, nodes.len);
    return lcons(makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(nodes.data), false, false),
                 arguments);
}

static Search *decode(const char **nodes, List *encoded, int *position)
{
    check_stack_depth();
    EncodedNode node;
    memcpy(&node, *nodes, sizeof node);
    *nodes += sizeof node;
    Search *search = pghtm_copy_search(&(Search){.kind = node.kind,
                                                 .fit = node.fit,
                                                 .is_reversed = node.is_reversed,
                                                 .is_lenient = node.is_lenient,
                                                 .is_q3c = node.is_q3c,
                                                 .is_hint = node.is_hint});
    for (int i = 0; i < node.count; i++) {
        if (pghtm_is_leaf(search->kind))
            search->shape = lappend(search->shape, list_nth(encoded, (*position)++));
        else
            search->children = lappend(search->children, decode(nodes, encoded, position));
    }
    return search;
}

Search *pghtm_decode_search(List *encoded)
{
    const char *nodes = VARDATA_ANY(DatumGetPointer(linitial_node(Const, encoded)->constvalue));
    int position = 1;
    return decode(&nodes, encoded, &position);
}
