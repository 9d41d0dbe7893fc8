/*
 * Clauses arrive simplified, with their constants folded and NOT pushed through AND and OR.
 *
 * What wraps a test, such as IS TRUE or ::int = 1, is carried down to the leaves as the outcomes
 * that let a row pass. A test is TRUE only inside its shape. It may be FALSE or NULL anywhere else,
 * and NULL everywhere if an argument is. So "TRUE" and "not TRUE" can be searched for, and "TRUE or
 * NULL" cannot.
 */
#include "search/spelling.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "base/vec.h"

/* Past these, scaling a distance could overflow or vanish. */
#define LEAST_SCALE 1e-30
#define GREATEST_SCALE 1e30

/* A parse location that nothing from a query has, so that no user can write a hint. */
#define HINT_LOCATION (-3)

/* The outcomes of a condition that let a row pass. */
typedef enum Outcomes { ON_TRUE = 1, ON_FALSE = 2, ON_NULL = 4 } Outcomes;

typedef enum Form {
    FORM_TEST,         /* ([id,] ra, dec, shape...) */
    FORM_CENTER_FIRST, /* (ra0, dec0, ra, dec, size...) */
    FORM_MOVING,       /* as q3c_join_pm */
    FORM_POINT_FIRST,  /* (point, region) */
    FORM_POINT_LAST,   /* (region, point) */
    FORM_DEGREES,      /* (ra, dec, ra, dec) */
    FORM_ARCMINUTES
} Form;

typedef struct KnownFunction {
    const char *symbol;
    Form form;
    SearchKind kind;
    int shape_arguments;
    bool is_q3c;
} KnownFunction;

static const KnownFunction known_functions[] = {
    {"pghtm_in_circle", FORM_TEST, SEARCH_CIRCLE, 3, false},
    {"pghtm_in_region", FORM_TEST, SEARCH_REGION, 1, false},
    {"pghtm_in_moc", FORM_TEST, SEARCH_MOC, 1, false},
    {"pghtm_in_ellipse", FORM_TEST, SEARCH_ELLIPSE, 5, false},
    {"pghtm_point_within", FORM_POINT_FIRST, SEARCH_REGION, 1, false},
    {"pghtm_holds_point", FORM_POINT_LAST, SEARCH_REGION, 1, false},
    {"pghtm_distance", FORM_DEGREES, SEARCH_NO_FARTHER, 2, false},
    {"pghtm_distance_eq", FORM_ARCMINUTES, SEARCH_NO_FARTHER, 2, false},
    {"pghtm_q3c_in_cone", FORM_TEST, SEARCH_OPEN_CIRCLE, 3, true},
    {"pghtm_q3c_cone_holds", FORM_CENTER_FIRST, SEARCH_OPEN_CIRCLE, 3, true},
    {"pghtm_q3c_moved_cone_holds", FORM_MOVING, SEARCH_OPEN_CIRCLE, 3, true},
    {"pghtm_q3c_in_ellipse", FORM_TEST, SEARCH_ELLIPSE, 5, true},
    {"pghtm_q3c_ellipse_holds", FORM_CENTER_FIRST, SEARCH_ELLIPSE, 5, true},
    {"pghtm_q3c_distance", FORM_DEGREES, SEARCH_NO_FARTHER, 2, true},
};

/* What each means with the distance on its left. */
typedef struct Comparison {
    Oid functions[3];
    SearchKind kind;
    bool is_negated;
} Comparison;

static const Comparison comparisons[] = {
    {{F_FLOAT8LT, F_FLOAT84LT, F_FLOAT48LT}, SEARCH_NEARER, false},
    {{F_FLOAT8LE, F_FLOAT84LE, F_FLOAT48LE}, SEARCH_NO_FARTHER, false},
    {{F_FLOAT8GE, F_FLOAT84GE, F_FLOAT48GE}, SEARCH_NEARER, true},
    {{F_FLOAT8GT, F_FLOAT84GT, F_FLOAT48GT}, SEARCH_NO_FARTHER, true},
};

static const KnownFunction *known_function(Oid function)
{
    char symbol[NAMEDATALEN];
    bool is_c = pghtm_read_symbol(function, symbol);
    for (size_t i = 0; is_c && i < lengthof(known_functions); i++)
        if (strcmp(known_functions[i].symbol, symbol) == 0)
            return &known_functions[i];
    return NULL;
}

/* The function of a call or of an operator, or 0. */
static Oid function_of(Node *expression, List **arguments)
{
    *arguments = IsA(expression, FuncExpr) ? ((FuncExpr *)expression)->args
                 : IsA(expression, OpExpr) ? ((OpExpr *)expression)->args
                                           : NIL;
    return IsA(expression, FuncExpr) ? ((FuncExpr *)expression)->funcid
           : IsA(expression, OpExpr) ? ((OpExpr *)expression)->opfuncid
                                     : InvalidOid;
}

static Expr *call_of(Oid function, List *arguments)
{
    return (Expr *)makeFuncExpr(function, FLOAT8OID, arguments, InvalidOid, InvalidOid,
                                COERCE_IMPLICIT_CAST);
}

static bool read_number(Node *expression, double *number)
{
    const Const *constant = (Const *)expression;
    if (!IsA(constant, Const) || constant->constisnull)
        return false;
    switch (constant->consttype) {
    case FLOAT8OID:
        *number = DatumGetFloat8(constant->constvalue);
        return true;
    case FLOAT4OID:
        *number = DatumGetFloat4(constant->constvalue);
        return true;
    default:
        return false;
    }
}

/* ---- Leaves ---- */

/* Peels a constant factor off the expression. NULL if it has none. */
static Node *without_factor(Oid function, List *arguments, double *factor)
{
    switch (function) {
    case F_FLOAT8MUL:
    case F_FLOAT84MUL:
    case F_FLOAT48MUL:
        return read_number(linitial(arguments), factor)  ? lsecond(arguments)
               : read_number(lsecond(arguments), factor) ? linitial(arguments)
                                                         : NULL;
    case F_FLOAT8DIV:
    case F_FLOAT84DIV:
        if (!read_number(lsecond(arguments), factor) || *factor == 0)
            return NULL;
        *factor = 1 / *factor;
        return linitial(arguments);
    case F_RADIANS:
    case F_DEGREES:
        *factor = function == F_RADIANS ? HTM_RAD_PER_DEG : HTM_DEG_PER_RAD;
        return linitial(arguments);
    default:
        return NULL;
    }
}

bool pghtm_read_distance(Expr *expression, Search *search, double *scale)
{
    check_stack_depth();
    List *arguments;
    Oid function = function_of((Node *)expression, &arguments);
    double factor;
    Node *operand = without_factor(function, arguments, &factor);
    if (operand != NULL) {
        if (!pghtm_read_distance((Expr *)operand, search, scale))
            return false;
        *scale *= factor;
        search->clause = expression;
        search->fit = FIT_ROUNDED;
        return *scale >= LEAST_SCALE && *scale <= GREATEST_SCALE;
    }

    const KnownFunction *known = known_function(function);
    if (known == NULL || known->form < FORM_DEGREES)
        return false;
    bool is_arcminutes = known->form == FORM_ARCMINUTES;
    *scale = is_arcminutes ? 60 : 1;
    *search = (Search){.kind = known->kind,
                       .clause = expression,
                       .point = list_make2(linitial(arguments), lsecond(arguments)),
                       .fit = is_arcminutes ? FIT_ROUNDED : FIT_EXACT,
                       .shape = list_copy_tail(arguments, 2),
                       .is_lenient = is_arcminutes || known->is_q3c,
                       .is_q3c = known->is_q3c};
    return true;
}

static Expr *number_constant(double number)
{
    return (Expr *)makeConst(FLOAT8OID, -1, InvalidOid, sizeof(float8), Float8GetDatum(number),
                             false, FLOAT8PASSBYVAL);
}

static Expr *in_degrees(Expr *radius, double scale)
{
    double number;
    if (read_number((Node *)radius, &number))
        return number_constant(number / scale);
    if (getBaseType(exprType((Node *)radius)) == FLOAT4OID)
        radius = call_of(F_FLOAT8_FLOAT4, list_make1(radius));
    return scale == 1 ? radius : call_of(F_FLOAT8DIV, list_make2(radius, number_constant(scale)));
}

static bool read_comparison(Oid function, List *arguments, Search *leaf, bool *is_negated)
{
    for (int i = 0; i < (int)lengthof(comparisons); i++) {
        const Oid *functions = comparisons[i].functions;
        if (function != functions[0] && function != functions[1] && function != functions[2])
            continue;
        for (int side = 0; side < 2; side++) {
            double scale;
            if (!pghtm_read_distance(list_nth(arguments, side), leaf, &scale))
                continue;
            const Comparison *meant =
                &comparisons[side == 0 ? i : (int)lengthof(comparisons) - 1 - i];
            leaf->kind = meant->kind;
            leaf->shape = lappend(leaf->shape, in_degrees(list_nth(arguments, 1 - side), scale));
            *is_negated = meant->is_negated;
            return true;
        }
    }
    return false;
}

/* The circle within which a star can match, after moving for max_epoch_delta years. */
static bool read_moving(List *arguments, Search *leaf)
{
    enum {
        RA,
        DEC,
        PM_RA,
        PM_DEC,
        COS_DEC,
        EPOCH,
        POINT_RA,
        POINT_DEC,
        POINT_EPOCH,
        YEARS,
        RADIUS
    };
    List *motion = list_copy_tail(list_truncate(list_copy(arguments), EPOCH), DEC);
    motion = lappend(lappend(motion, list_nth(arguments, YEARS)), list_nth(arguments, RADIUS));
    Oid reach = pghtm_own_function("_htm_q3c_reach", "pghtm_q3c_reach", list_length(motion));
    leaf->point = list_make2(list_nth(arguments, POINT_RA), list_nth(arguments, POINT_DEC));
    leaf->shape = list_make3(list_nth(arguments, RA), list_nth(arguments, DEC),
                             eval_const_expressions(NULL, (Node *)call_of(reach, motion)));
    leaf->fit = FIT_LOOSE;
    leaf->is_lenient = true;
    return true;
}

static bool read_test(Oid function, List *arguments, Search *leaf)
{
    const KnownFunction *known = known_function(function);
    if (known == NULL || known->form >= FORM_DEGREES)
        return false;
    *leaf = (Search){.kind = known->kind,
                     .fit = known->kind == SEARCH_ELLIPSE ? FIT_LOOSE
                            : known->kind == SEARCH_MOC   ? FIT_ROUNDED
                                                          : FIT_EXACT,
                     .is_q3c = known->is_q3c};
    if (known->form == FORM_MOVING)
        return read_moving(arguments, leaf);
    if (known->form == FORM_POINT_FIRST || known->form == FORM_POINT_LAST) {
        int side = known->form == FORM_POINT_LAST;
        leaf->shape = list_make1(list_nth(arguments, 1 - side));
        return function_of(list_nth(arguments, side), &leaf->point) == F_POINT_FLOAT8_FLOAT8;
    }
    int first = list_length(arguments) - 2 - known->shape_arguments;
    leaf->leading_id = first > 0 ? linitial(arguments) : NULL;
    leaf->point = list_make2(list_nth(arguments, first), list_nth(arguments, first + 1));
    leaf->shape = list_copy_tail(arguments, first + 2);
    if (known->form == FORM_CENTER_FIRST) {
        pghtm_reverse_search(leaf);
        leaf->is_reversed = false;
    }
    return true;
}

static bool read_leaf(Node *clause, Search *leaf, bool *is_negated)
{
    *is_negated = false;
    if (IsA(clause, ScalarArrayOpExpr)) {
        ScalarArrayOpExpr *any = (ScalarArrayOpExpr *)clause;
        if (!any->useOr || !read_test(any->opfuncid, any->args, leaf))
            return false;
        leaf->kind = SEARCH_ANY_REGION;
        return linitial(leaf->shape) == lsecond(any->args);
    }
    List *arguments;
    Oid function = function_of(clause, &arguments);
    return read_test(function, arguments, leaf) ||
           read_comparison(function, arguments, leaf, is_negated);
}

/* ---- What wraps a test ---- */

/* What a wrapper makes of a test that is true, false and NULL, in that order. */
typedef struct Wrapping {
    Node *test;
    Outcomes results[3];
} Wrapping;

static Outcomes outcome_of(bool is_true)
{
    return is_true ? ON_TRUE : ON_FALSE;
}

static Outcomes swapped(Outcomes outcomes)
{
    return (outcomes & ON_NULL) | (outcomes & ON_TRUE ? ON_FALSE : 0) |
           (outcomes & ON_FALSE ? ON_TRUE : 0);
}

static bool is_constant_of(Node *expression, Oid type)
{
    return IsA(expression, Const) && ((Const *)expression)->consttype == type;
}

static Outcomes constant_outcome(const Const *truth)
{
    return truth->constisnull ? ON_NULL : outcome_of(DatumGetBool(truth->constvalue));
}

/* Reads CASE WHEN test THEN constant ELSE constant END. */
static Node *read_choice(Node *expression, const Const *values[3])
{
    CaseExpr *choice = (CaseExpr *)expression;
    if (!IsA(choice, CaseExpr) || choice->arg != NULL || list_length(choice->args) != 1)
        return NULL;
    CaseWhen *when = linitial(choice->args);
    values[0] = (Const *)when->result;
    values[1] = values[2] = (Const *)choice->defresult;
    return IsA(values[0], Const) && IsA(values[1], Const) ? (Node *)when->expr : NULL;
}

/* Reads a test that is made an integer, and compared with a constant. */
static bool read_counted(Oid function, List *arguments, Wrapping *wrapping)
{
    if (function != F_INT4EQ && function != F_INT4NE && function != F_INT4LT &&
        function != F_INT4LE && function != F_INT4GT && function != F_INT4GE)
        return false;
    int side = IsA(linitial(arguments), Const);
    const Const *other = list_nth(arguments, 1 - side), *values[3];
    if (!IsA(other, Const) || other->constisnull)
        return false;

    List *cast;
    if (function_of(list_nth(arguments, side), &cast) == F_INT4_BOOL) {
        wrapping->test = linitial(cast);
        for (int i = 0; i < 3; i++)
            values[i] =
                makeConst(INT4OID, -1, InvalidOid, sizeof(int32), Int32GetDatum(!i), i == 2, true);
    } else if ((wrapping->test = read_choice(list_nth(arguments, side), values)) == NULL) {
        return false;
    }
    for (int i = 0; i < 3; i++) {
        Datum pair[2] = {values[i]->constvalue, other->constvalue};
        wrapping->results[i] =
            values[i]->constisnull
                ? ON_NULL
                : outcome_of(DatumGetBool(OidFunctionCall2(function, pair[side], pair[1 - side])));
    }
    return true;
}

static bool read_wrapping(Node *clause, Wrapping *wrapping)
{
    const Const *values[3];
    if (is_notclause(clause)) {
        *wrapping = (Wrapping){(Node *)get_notclausearg(clause), {ON_FALSE, ON_TRUE, ON_NULL}};
    } else if (IsA(clause, BooleanTest)) {
        BoolTestType type = ((BooleanTest *)clause)->booltesttype;
        bool is_not = type == IS_NOT_TRUE || type == IS_NOT_FALSE || type == IS_NOT_UNKNOWN;
        *wrapping =
            (Wrapping){(Node *)((BooleanTest *)clause)->arg,
                       {outcome_of((type == IS_TRUE || type == IS_NOT_TRUE) != is_not),
                        outcome_of((type == IS_FALSE || type == IS_NOT_FALSE) != is_not),
                        outcome_of((type == IS_UNKNOWN || type == IS_NOT_UNKNOWN) != is_not)}};
    } else if (IsA(clause, CoalesceExpr)) {
        List *choices = ((CoalesceExpr *)clause)->args;
        if (list_length(choices) != 2 || !is_constant_of(lsecond(choices), BOOLOID))
            return false;
        *wrapping =
            (Wrapping){linitial(choices), {ON_TRUE, ON_FALSE, constant_outcome(lsecond(choices))}};
    } else if (IsA(clause, DistinctExpr)) {
        List *sides = ((DistinctExpr *)clause)->args;
        int side = IsA(linitial(sides), Const);
        if (((DistinctExpr *)clause)->opfuncid != F_BOOLEQ ||
            !is_constant_of(list_nth(sides, 1 - side), BOOLOID))
            return false;
        wrapping->test = list_nth(sides, side);
        for (int i = 0; i < 3; i++)
            wrapping->results[i] =
                outcome_of(constant_outcome(list_nth(sides, 1 - side)) != 1u << i);
    } else if ((wrapping->test = read_choice(clause, values)) != NULL) {
        for (int i = 0; i < 3; i++)
            wrapping->results[i] = constant_outcome(values[i]);
    } else {
        List *arguments;
        Oid function = function_of(clause, &arguments);
        return read_counted(function, arguments, wrapping);
    }
    return true;
}

/* The parts of an AND or an OR, which `true = ANY (ARRAY[...])` is too. */
static List *read_junction(Node *clause, bool *is_or)
{
    *is_or = !is_andclause(clause);
    if (is_andclause(clause) || is_orclause(clause))
        return ((BoolExpr *)clause)->args;
    ScalarArrayOpExpr *any = (ScalarArrayOpExpr *)clause;
    if (!IsA(any, ScalarArrayOpExpr) || any->opfuncid != F_BOOLEQ)
        return NIL;
    ArrayExpr *tests = lsecond(any->args);
    *is_or = any->useOr;
    return is_constant_of(linitial(any->args), BOOLOID) &&
                   constant_outcome(linitial(any->args)) == ON_TRUE && IsA(tests, ArrayExpr) &&
                   !tests->multidims
               ? tests->elements
               : NIL;
}

/* ---- Trees ---- */

static Search *read_tree(Node *clause, Outcomes passing);

static Search *read_parts(List *parts, bool is_or, Outcomes passing)
{
    bool is_negated = passing & ON_FALSE, has_leaf = false;
    List *children = NIL;
    ListCell *cell;
    foreach (cell, parts) {
        Search *child = read_tree(lfirst(cell), passing);
        has_leaf |= child != NULL;
        if (child == NULL)
            child = pghtm_copy_search(&(Search){.kind = SEARCH_OTHER,
                                                .clause = is_negated ? make_notclause(lfirst(cell))
                                                                     : (Expr *)lfirst(cell)});
        children = lappend(children, child);
    }
    Search tree = {.kind = is_or != is_negated ? SEARCH_ANY_OF : SEARCH_ALL_OF,
                   .children = children};
    return has_leaf ? pghtm_copy_search(&tree) : NULL;
}

/* NULL if the clause has no leaf. */
static Search *read_tree(Node *clause, Outcomes passing)
{
    check_stack_depth();
    if (!(passing & ON_TRUE) == !(passing & ON_FALSE))
        return NULL;

    Search leaf;
    bool is_negated, is_or;
    if (read_leaf(clause, &leaf, &is_negated)) {
        passing = is_negated ? swapped(passing) : passing;
        leaf.clause = (Expr *)clause;
        if (passing == (ON_TRUE | ON_NULL))
            return NULL;
        Search *found = pghtm_copy_search(&leaf);
        return passing == ON_TRUE ? found
                                  : pghtm_copy_search(&(Search){.kind = SEARCH_NOT,
                                                                .children = list_make1(found)});
    }
    Wrapping wrapping;
    if (read_wrapping(clause, &wrapping)) {
        Outcomes inner = 0;
        for (int i = 0; i < 3; i++)
            inner |= wrapping.results[i] & passing ? 1 << i : 0;
        return read_tree(wrapping.test, inner);
    }
    List *parts = read_junction(clause, &is_or);
    return read_parts(parts, is_or, passing);
}

/* ---- Hints: `something always true OR ROW(ra, dec, id, encoded...) IS NOT NULL` ---- */

static NullTest *null_test(Expr *argument, NullTestType type, int location)
{
    NullTest *test = makeNode(NullTest);
    test->arg = argument;
    test->nulltesttype = type;
    test->location = location;
    return test;
}

static Expr *with_numeric_cast(Expr *coordinate)
{
    return getBaseType(exprType((Node *)coordinate)) == NUMERICOID
               ? call_of(F_FLOAT8_NUMERIC, list_make1(coordinate))
               : coordinate;
}

/* A cast from numeric could raise an error, and the planner would not move a hint that had one. */
Expr *pghtm_make_hint(const Search *search)
{
    Search tree = {
        .kind = SEARCH_ALL_OF, .is_hint = true, .children = list_make1(pghtm_copy_search(search))};
    Expr *ra = pghtm_uncast(linitial(search->point));
    Expr *id = search->leading_id != NULL && !search->is_reversed
                   ? search->leading_id
                   : (Expr *)makeNullConst(INT8OID, -1, InvalidOid);
    RowExpr *row = makeNode(RowExpr);
    row->args = list_concat(list_make3(ra, pghtm_uncast(lsecond(search->point)), id),
                            pghtm_encode_search(&tree));
    row->row_typeid = RECORDOID;
    row->row_format = COERCE_EXPLICIT_CALL;
    row->location = -1;
    for (int i = 0; i < list_length(row->args); i++)
        row->colnames = lappend(row->colnames, makeString(psprintf("f%d", i + 1)));

    /* A constant would be folded, and a view's column may be an expression that can fail. */
    SQLValueFunction *now = makeNode(SQLValueFunction);
    now->op = SVFOP_CURRENT_TIMESTAMP;
    now->type = TIMESTAMPTZOID;
    now->typmod = now->location = -1;
    BooleanTest *always = makeNode(BooleanTest);
    always->arg = (Expr *)null_test((Expr *)now, IS_NULL, -1);
    always->booltesttype = IS_NOT_UNKNOWN;
    always->location = -1;
    return copyObjectImpl(
        make_orclause(list_make2(always, null_test((Expr *)row, IS_NOT_NULL, HINT_LOCATION))));
}

bool pghtm_is_hint(Expr *clause)
{
    NullTest *test = is_orclause(clause) ? llast(((BoolExpr *)clause)->args) : NULL;
    return test != NULL && IsA(test, NullTest) && test->location == HINT_LOCATION &&
           IsA(test->arg, RowExpr);
}

static Search *read_hint(Expr *clause)
{
    List *row = ((RowExpr *)((NullTest *)llast(((BoolExpr *)clause)->args))->arg)->args;
    Search *search = pghtm_decode_search(list_copy_tail(row, 3));
    search->point = list_make2(with_numeric_cast(linitial(row)), with_numeric_cast(lsecond(row)));
    search->leading_id = IsA(lthird(row), Const) ? NULL : lthird(row);
    return search;
}

bool pghtm_read_search(Expr *clause, Search *search)
{
    Search *found = pghtm_is_hint(clause) ? read_hint(clause) : read_tree((Node *)clause, ON_TRUE);
    if (found == NULL)
        return false;
    *search = *found;
    search->clause = clause;
    return true;
}
