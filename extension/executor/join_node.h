/* HtmJoin's state, which join.c sets up and join_match.c drives. */
#ifndef PGHTM_EXECUTOR_JOIN_NODE_H
#define PGHTM_EXECUTOR_JOIN_NODE_H

#include "executor/join_filter.h"
#include "executor/join_options.h"
#include "executor/join_store.h"

typedef enum JoinPhase {
    PHASE_START,
    PHASE_STREAM_POINTS,
    PHASE_STORE_POINTS,
    PHASE_FILL,
    PHASE_MATCH,
    PHASE_UNMATCHED_SHAPES,
    PHASE_UNMATCHED_POINTS,
    PHASE_DONE
} JoinPhase;

/* How work_mem is divided. */
typedef struct JoinBudget {
    size_t feed_bytes, batch_bytes, filter_bytes;
    size_t held_bytes; /* for all the shapes, or else for the store */
} JoinBudget;

/* Where a scan of the join stands. It starts zeroed. */
typedef struct JoinProgress {
    JoinPhase phase;
    bool holds_all_shapes, is_filtered;
    int32 batch_shapes; /* the most that the last batch could have */
    int32 next_range;
    size_t next_shape;

    /* The point in the scan tuple. */
    bool has_vector, is_possible;
    HtmVec vector;

    /* While points are streamed. */
    PackedRow *point;
    int64 passed_matched;

    /* While sweeps give the points of all the shapes together. */
    bool is_sweeping;
    int32 united_ranges;
    int64 swept_id;
} JoinProgress;

typedef struct JoinNode {
    CustomScanState base;
    JoinMethod method;
    JoinSide shapes, points;
    JoinRole shapes_role, points_role;
    ExprState *clause, *join_filter;
    bool needs_clause, is_limited, has_sweeps;

    JoinBudget budget;
    ShapeFeed feed;
    RowChunk point_chunk;
    ShapeBatch batch;
    IdFilter filter;
    PointStore store;
    SweepLink link;
    ByteArray united;
    JoinProgress at;
} JoinNode;

/* Leaves the next row of the result in the scan tuple. False when there are no more. */
bool pghtm_join_next(JoinNode *node);

#endif
