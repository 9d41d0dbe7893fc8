/* A batch: the shapes that a join holds in memory, and the ranges of ids that cover them. */
#ifndef PGHTM_EXECUTOR_BATCH_H
#define PGHTM_EXECUTOR_BATCH_H

#include "access/id_cursor.h"
#include "executor/join_feed.h"
#include "search/shape.h"

/* What is kept of a shape with a centre. Any other is evaluated anew from its row. */
typedef struct HeldShape {
    HtmRoughCircle circle;
} HeldShape;

typedef struct ShapeBatch {
    JoinSide *side;
    ExprContext *pair;
    ShapeSource source;
    double rejected_rows; /* in its ranges, but outside their shapes */

    /* Each HeldShape is followed by its row, and is known by its offset in words. */
    ByteArray shapes;
    int32 shape_count, covered_count, matched_count;

    bool has_circles;
    const HeldShape *evaluated; /* whose shape is `shape` */
    Shape shape;

    ByteArray range_space;
    IdRange *ranges;
    int32 range_count;

    ByteArray longer_space; /* see pghtm_batch_prepare_lookups */
} ShapeBatch;

static inline HeldShape *pghtm_batch_shape(const ShapeBatch *batch, uint32 shape)
{
    return (HeldShape *)(batch->shapes.data + (size_t)shape * MAXIMUM_ALIGNOF);
}

static inline PackedRow *pghtm_shape_row(const HeldShape *shape)
{
    return (PackedRow *)((char *)shape + MAXALIGN(sizeof(HeldShape)));
}

static inline bool pghtm_range_is_matched(const ShapeBatch *batch, const IdRange *range)
{
    return pghtm_shape_row(pghtm_batch_shape(batch, range->shape))->is_matched;
}

/* The caller then prepares the source. */
void pghtm_batch_init(ShapeBatch *batch, PlanState *node, JoinSide *side, SearchKind kind,
                      MemoryContext memory);

/* Empties it, and frees its memory. */
void pghtm_batch_release(ShapeBatch *batch);

/* Replaces its shapes with the next of the feed's load. One shape may take it past `bytes`. */
void pghtm_batch_fill(ShapeBatch *batch, ShapeFeed *feed, int32 most_shapes, size_t bytes);

/* By their starts. Inner ranges may go first, as the likeliest to give a match. */
void pghtm_batch_sort_ranges(ShapeBatch *batch, bool inner_first);

/* For shapes that are not circles. It may overwrite the shape's part of the scan tuple. */
static inline Verdict pghtm_batch_verdict(ShapeBatch *batch, const HeldShape *shape, HtmVec point)
{
    if (batch->evaluated != shape) {
        pghtm_put_row(batch->side, pghtm_shape_row(shape));
        batch->evaluated = NULL;
        if (!pghtm_shape_evaluate(&batch->source, batch->pair, &batch->shape))
            return VERDICT_OUT;
        batch->evaluated = shape;
    }
    return pghtm_shape_verdict(&batch->source, &batch->shape, point);
}

/* ---- Finding the ranges that hold an id ---- */

/* Drops the ranges of matched shapes if asked, and links each of the rest, which must be sorted. */
void pghtm_batch_prepare_lookups(ShapeBatch *batch, bool drops_matched);

/* The number of ranges that start at or before the id. */
static inline int32 pghtm_ranges_started(const ShapeBatch *batch, int64 id)
{
    int32 low = 0;
    for (int32 count = batch->range_count; count > 0; count /= 2)
        low += batch->ranges[low + count / 2].lo <= id ? (count + 1) / 2 : 0;
    return low;
}

/*
 * The last range before `end` that reaches the id, or -1. Each range is linked to the nearest
 * earlier one that ends later, and those between the two fall short wherever it does.
 */
static inline int32 pghtm_range_reaching(const ShapeBatch *batch, int32 end, int64 id)
{
    int32 range = end - 1;
    while (range >= 0 && batch->ranges[range].hi < id)
        range = ((const int32 *)batch->longer_space.data)[range];
    return range;
}

/* ---- What an HtmJoin and the HtmSweeps below it tell each other ---- */

typedef struct SweepLink {
    const IdRange *ranges;
    int32 range_count;
    const ShapeBatch *settling; /* if not NULL, the ranges of its matched shapes are not wanted */
    size_t gather_bytes;        /* for each sweep to order its hits by page, or 0 */

    /* Of the row that a sweep last returned. */
    uint32 shape;
    bool is_inside;
    bool is_scattered; /* some table has proved not to be in id order */
} SweepLink;

/* Links every HtmSweep in a join's inner plan, and returns their number. */
int pghtm_link_sweeps(PlanState *plan, SweepLink *link);

#endif
