/* Expressions over a node's scan tuple, such as the coordinates of its point. */
#ifndef PGHTM_EXECUTOR_ROW_VALUE_H
#define PGHTM_EXECUTOR_ROW_VALUE_H

#include "common/glue.h"

#include "executor/executor.h"

/* Frees what expressions have allocated. Most allocate nothing, and then this makes no call. */
static inline void pghtm_free_temporaries(ExprContext *row)
{
    if (!row->ecxt_per_tuple_memory->isReset || row->ecxt_per_tuple_memory->firstchild != NULL)
        ResetExprContext(row);
}

/* Most are plain columns, which need no interpreter, but must have been extracted. */
typedef struct RowValue {
    ExprState *expression;
    int column;
} RowValue;

static inline RowValue pghtm_row_value(Expr *expression, PlanState *node)
{
    if (IsA(expression, Var) && ((Var *)expression)->varattno > 0)
        return (RowValue){NULL, ((Var *)expression)->varattno - 1};
    return (RowValue){.expression = ExecInitExpr(expression, node)};
}

/* False if it is NULL. */
static inline bool pghtm_read_value(const RowValue *value, ExprContext *row, Datum *result)
{
    bool is_null;
    if (value->expression != NULL) {
        *result = ExecEvalExprSwitchContext(value->expression, row, &is_null);
        return !is_null;
    }
    *result = row->ecxt_scantuple->tts_values[value->column];
    return !row->ecxt_scantuple->tts_isnull[value->column];
}

static inline bool pghtm_read_radec(const RowValue radec[2], ExprContext *row, double *ra_deg,
                                    double *dec_deg)
{
    Datum ra, dec;
    if (!pghtm_read_value(&radec[0], row, &ra) || !pghtm_read_value(&radec[1], row, &dec))
        return false;
    *ra_deg = DatumGetFloat8(ra);
    *dec_deg = DatumGetFloat8(dec);
    return true;
}

#endif
