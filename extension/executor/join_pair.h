/* A join's scan tuple, which is a shape's row followed by a point's, and the positions in it. */
#ifndef PGHTM_EXECUTOR_JOIN_PAIR_H
#define PGHTM_EXECUTOR_JOIN_PAIR_H

#include "executor/join_rows.h"

#include "executor/executor.h"

/* One input, and its part of the scan tuple, which is written in place. */
typedef struct JoinSide {
    PlanState *plan;
    RowLayout layout;
    Datum *values;
    bool *is_null;
    /*
     * The join's conditions on this side alone. A row that fails them matches nothing, and its
     * shape or position is never computed, since that may be what they guard against.
     */
    ExprState *guard;
} JoinSide;

/* Frees what expressions have allocated. Most allocate nothing, and then this makes no call. */
static inline void pghtm_free_temporaries(ExprContext *pair)
{
    if (!pair->ecxt_per_tuple_memory->isReset || pair->ecxt_per_tuple_memory->firstchild != NULL)
        ResetExprContext(pair);
}

/* The input's next row with all its columns extracted, or NULL. */
static inline TupleTableSlot *pghtm_side_next(JoinSide *side)
{
    TupleTableSlot *slot = ExecProcNode(side->plan);
    if (TupIsNull(slot))
        return NULL;
    slot_getsomeattrs(slot, side->layout.count);
    return slot;
}

static inline void pghtm_put_slot(JoinSide *side, const TupleTableSlot *slot)
{
    for (int i = 0; i < side->layout.count; i++) {
        side->values[i] = slot->tts_values[i];
        side->is_null[i] = slot->tts_isnull[i];
    }
}

static inline void pghtm_put_row(JoinSide *side, const PackedRow *row)
{
    pghtm_unpack_row(&side->layout, row, side->values, side->is_null);
}

static inline void pghtm_put_nulls(JoinSide *side)
{
    memset(side->is_null, true, side->layout.count);
}

/* An expression over the scan tuple. Most are plain columns, which need no interpreter. */
typedef struct PairValue {
    ExprState *expression;
    int column;
} PairValue;

static inline PairValue pghtm_pair_value(Expr *expression, PlanState *node)
{
    if (IsA(expression, Var) && ((Var *)expression)->varno == INDEX_VAR)
        return (PairValue){NULL, ((Var *)expression)->varattno - 1};
    return (PairValue){.expression = ExecInitExpr(expression, node)};
}

/* False if it is NULL. */
static inline bool pghtm_read_value(const PairValue *value, ExprContext *pair, Datum *result)
{
    bool is_null;
    if (value->expression != NULL) {
        *result = ExecEvalExprSwitchContext(value->expression, pair, &is_null);
        return !is_null;
    }
    *result = pair->ecxt_scantuple->tts_values[value->column];
    return !pair->ecxt_scantuple->tts_isnull[value->column];
}

static inline bool pghtm_read_radec(const PairValue radec[2], ExprContext *pair, double *ra_deg,
                                    double *dec_deg)
{
    Datum ra, dec;
    if (!pghtm_read_value(&radec[0], pair, &ra) || !pghtm_read_value(&radec[1], pair, &dec))
        return false;
    *ra_deg = DatumGetFloat8(ra);
    *dec_deg = DatumGetFloat8(dec);
    return true;
}

#endif
