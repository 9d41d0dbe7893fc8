/* The planner's questions about the search functions. */
#include "common/degrees.h"
#include "planner/barrier.h"
#include "planner/estimate.h"
#include "search/spelling.h"

#include "access/stratnum.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"
#include "utils/fmgrprotos.h"
#include "utils/geo_decls.h"
#include "utils/lsyscache.h"

static Node *answer_selectivity(SupportRequestSelectivity *question)
{
    FuncExpr *call = makeFuncExpr(question->funcid, BOOLOID, question->args, InvalidOid, InvalidOid,
                                  COERCE_EXPLICIT_CALL);
    Search search;
    if (question->root == NULL || !pghtm_read_search((Expr *)call, &search))
        return NULL;
    question->selectivity = pghtm_search_selectivity(question->root, search,
                                                     question->is_join ? question->sjinfo : NULL);
    return (Node *)question;
}

/* Folding constants here spares the estimate and the scan an executor state each. */
static Expr *point_of(List *radec)
{
    const Const *ra = linitial(radec), *dec = lsecond(radec);
    if (!IsA(ra, Const) || !IsA(dec, Const) || ra->constisnull || dec->constisnull)
        return (Expr *)makeFuncExpr(F_POINT_FLOAT8_FLOAT8, POINTOID, radec, InvalidOid, InvalidOid,
                                    COERCE_EXPLICIT_CALL);
    Datum point = DirectFunctionCall2(construct_point, ra->constvalue, dec->constvalue);
    return (Expr *)makeConst(POINTOID, -1, InvalidOid, sizeof(Point), point, false, false);
}

/* An index on a column of regions answers htm_in_region as `region @> point(ra, dec)`. */
static Node *answer_index_condition(SupportRequestIndexCondition *question)
{
    Search search;
    if (!IsA(question->node, FuncExpr) || !pghtm_read_search((Expr *)question->node, &search) ||
        search.kind != SEARCH_REGION ||
        question->indexarg != list_length(((FuncExpr *)question->node)->args) - 1 ||
        !is_pseudo_constant_for_index(question->root, (Node *)search.point, question->index))
        return NULL;
    Oid holds =
        get_opfamily_member(question->opfamily, question->index->opcintype[question->indexcol],
                            POINTOID, RTContainsStrategyNumber);
    if (!OidIsValid(holds))
        return NULL;

    Expr *condition = make_opclause(holds, BOOLOID, false, linitial(search.shape),
                                    point_of(search.point), InvalidOid, InvalidOid);
    set_opfuncid((OpExpr *)condition);
    question->lossy = search.leading_id != NULL;
    return (Node *)list_make1(condition);
}

PGHTM_FUNCTION(pghtm_search_support)
{
    Node *question = (Node *)PG_GETARG_POINTER(0);
    if (IsA(question, SupportRequestSimplify))
        PG_RETURN_POINTER(pghtm_watch_barriers(((SupportRequestSimplify *)question)->root,
                                               ((SupportRequestSimplify *)question)->fcall));
    if (IsA(question, SupportRequestSelectivity))
        PG_RETURN_POINTER(answer_selectivity((SupportRequestSelectivity *)question));
    if (IsA(question, SupportRequestIndexCondition))
        PG_RETURN_POINTER(answer_index_condition((SupportRequestIndexCondition *)question));
    PG_RETURN_POINTER(NULL);
}

/* The same, for a function of a position, whose numeric arguments it casts without failing. */
PGHTM_FUNCTION(pghtm_position_support)
{
    SupportRequestSimplify *question = (SupportRequestSimplify *)PG_GETARG_POINTER(0);
    Pointer answer = DatumGetPointer(pghtm_search_support(fcinfo));
    if (answer == NULL && IsA(question, SupportRequestSimplify))
        answer = (Pointer)pghtm_with_rounding_casts(question->fcall);
    PG_RETURN_POINTER(answer);
}
