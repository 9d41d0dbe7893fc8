#include "search/search.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"
#include "utils/syscache.h"

typedef struct Predicate {
    const char *symbol;
    SearchKind kind;
    int shape_arguments;
} Predicate;

static const Predicate predicates[] = {
    {"pghtm_in_circle", SEARCH_CIRCLE, 3},
    {"pghtm_in_region", SEARCH_REGION, 1},
    {"pghtm_in_ellipse", SEARCH_ELLIPSE, 5},
};

typedef struct Comparison {
    Oid function;
    SearchKind kind;
    int distance_side;
    bool has_real_radius;
} Comparison;

static const Comparison comparisons[] = {
    {F_FLOAT8LT, SEARCH_NEARER, 0, false}, {F_FLOAT8LE, SEARCH_NO_FARTHER, 0, false},
    {F_FLOAT8GT, SEARCH_NEARER, 1, false}, {F_FLOAT8GE, SEARCH_NO_FARTHER, 1, false},
    {F_FLOAT84LT, SEARCH_NEARER, 0, true}, {F_FLOAT84LE, SEARCH_NO_FARTHER, 0, true},
    {F_FLOAT48GT, SEARCH_NEARER, 1, true}, {F_FLOAT48GE, SEARCH_NO_FARTHER, 1, true},
};

/* Only a superuser can bind a C symbol, so a function that has ours is ours. */
bool pghtm_is_call_of(Node *expression, const char *symbol)
{
    if (!IsA(expression, FuncExpr) || ((FuncExpr *)expression)->funcid < FirstNormalObjectId)
        return false;
    HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(((FuncExpr *)expression)->funcid));
    if (!HeapTupleIsValid(row))
        return false;

    bool matches = false;
    if (((Form_pg_proc)GETSTRUCT(row))->prolang == ClanguageId) {
        bool is_null;
        text *source = DatumGetTextPP(SysCacheGetAttr(PROCOID, row, Anum_pg_proc_prosrc, &is_null));
        size_t length = VARSIZE_ANY_EXHDR(source);
        matches = length == strlen(symbol) && memcmp(VARDATA_ANY(source), symbol, length) == 0;
    }
    ReleaseSysCache(row);
    return matches;
}

static void read_arguments(FuncExpr *call, int first, Search *search)
{
    search->function = call->funcid;
    search->leading_id = first > 0 ? linitial(call->args) : NULL;
    search->point = list_make2(list_nth(call->args, first), list_nth(call->args, first + 1));
    search->shape = list_copy_tail(call->args, first + 2);
    search->is_reversed = false;
}

static bool read_comparison(OpExpr *operation, Search *search)
{
    for (size_t i = 0; i < lengthof(comparisons); i++) {
        const Comparison *comparison = &comparisons[i];
        if (operation->opfuncid != comparison->function)
            continue;
        Node *distance = list_nth(operation->args, comparison->distance_side);
        Node *radius = list_nth(operation->args, 1 - comparison->distance_side);
        if (!pghtm_is_call_of(distance, "pghtm_distance"))
            return false;
        if (comparison->has_real_radius)
            radius = (Node *)makeFuncExpr(F_FLOAT8_FLOAT4, FLOAT8OID, list_make1(radius),
                                          InvalidOid, InvalidOid, COERCE_IMPLICIT_CAST);
        search->kind = comparison->kind;
        read_arguments((FuncExpr *)distance, 0, search);
        search->shape = lappend(search->shape, radius);
        return true;
    }
    return false;
}

bool pghtm_read_search(Expr *clause, Search *search)
{
    search->clause = clause;
    if (IsA(clause, OpExpr))
        return read_comparison((OpExpr *)clause, search);
    for (size_t i = 0; i < lengthof(predicates); i++) {
        if (pghtm_is_call_of((Node *)clause, predicates[i].symbol)) {
            FuncExpr *call = (FuncExpr *)clause;
            search->kind = predicates[i].kind;
            read_arguments(call, list_length(call->args) - 2 - predicates[i].shape_arguments,
                           search);
            return true;
        }
    }
    return false;
}

/* An ellipse is searched as the circle round it, so its points can change places too. */
bool pghtm_reverse_search(Search *search)
{
    if (search->kind == SEARCH_REGION)
        return false;
    List *center = list_make2(linitial(search->shape), lsecond(search->shape));
    search->shape = list_concat_copy(search->point, list_copy_tail(search->shape, SHAPE_RADIUS));
    search->point = center;
    search->is_reversed = !search->is_reversed;
    return true;
}

static bool probes(PlannerInfo *root, RelOptInfo *rel, const Search *search)
{
    return bms_equal(pull_varnos(root, (Node *)search->point), rel->relids) &&
           !bms_overlap(pull_varnos(root, (Node *)search->shape), rel->relids);
}

bool pghtm_orient_search(PlannerInfo *root, RelOptInfo *rel, Search *search)
{
    return (probes(root, rel, search) ||
            (pghtm_reverse_search(search) && probes(root, rel, search))) &&
           !contain_volatile_functions((Node *)search->clause);
}
