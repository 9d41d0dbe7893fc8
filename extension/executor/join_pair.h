/* A join's scan tuple, which is a shape's row followed by a point's. */
#ifndef PGHTM_EXECUTOR_JOIN_PAIR_H
#define PGHTM_EXECUTOR_JOIN_PAIR_H

#include "common/packed_rows.h"
#include "executor/row_value.h"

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

#endif
