/*
 * A join's shapes, in loads that are each sorted by the id of the shape's centre.
 *
 * The order only buys speed: each load is one sweep over whatever part of the sky it spans.
 */
#ifndef PGHTM_EXECUTOR_JOIN_FEED_H
#define PGHTM_EXECUTOR_JOIN_FEED_H

#include "executor/join_chunk.h"
#include "executor/join_share.h"
#include "search/search.h"

typedef enum FeedPolicy {
    /* Two small loads, so that the first rows come at once. Then more, while each lies beyond the
     * last, as they do if the rows come in id order. Then all the rest in one. */
    FEED_ONE_SWEEP,
    FEED_GROWING, /* each load is eight times the last, for a query that wants few rows */
    FEED_SMALL,   /* where the order is worth nothing */
    FEED_WHOLE    /* one load, which can be read again */
} FeedPolicy;

typedef struct ShapeFeed {
    RowChunk input;
    RowSorter sorter;
    SweepShare share;

    FeedPolicy policy;
    int64 load_rows, reached_id;
    bool is_load_done;
} ShapeFeed;

void pghtm_feed_init(ShapeFeed *feed, PlanState *node, JoinSide *input, const Search *search,
                     MemoryContext memory, size_t budget_bytes);

/* Closes every file, and stands before the first load. The caller rescans the input. */
void pghtm_feed_reset(ShapeFeed *feed);

/* Opens the next load, which may be empty. False when none is left. */
bool pghtm_feed_advance(ShapeFeed *feed);

/* The load's next row, which is good until the next call. NULL after the last. */
static inline PackedRow *pghtm_feed_next(ShapeFeed *feed)
{
    PackedRow *row = feed->is_load_done           ? NULL
                     : feed->share.merger != NULL ? pghtm_share_next(&feed->share)
                                                  : pghtm_sorter_next(&feed->sorter);
    feed->is_load_done = row == NULL;
    return row;
}

/* The part of its budget that the present load does not need. */
size_t pghtm_feed_spare_bytes(const ShapeFeed *feed);

/* Opens the one load of FEED_WHOLE again. */
void pghtm_feed_rewind(ShapeFeed *feed);

#endif
