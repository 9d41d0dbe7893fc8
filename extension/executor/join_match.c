/*
 * How HtmJoin finds its pairs.
 *
 * A shape is covered by disjoint ranges of ids, which hold the id of every point that can match it.
 * So each method brings every range together with every point in it, just once, and tests the pair.
 *
 * METHOD_INDEX         The feed sorts the shapes, which are covered a batch at a time. HtmSweeps
 *                      read each batch's ranges from the points' index. Batches are neighbours on
 *                      the sky, so together they make one pass over it.
 * METHOD_POINTS_FIRST  The same, with a store of all the points in place of the index.
 * METHOD_SHAPES_FIRST  If all the shapes fit in one batch, the points are streamed past it, and
 *                      each looks up the ranges that hold its id. If not, it falls back on the
 *                      store, but keeps out the points that a filter shows to be in no cover.
 *
 * A shape is in one batch with all its ranges, so it is known to be unmatched when that batch ends.
 * A streamed point is known at once, and a stored one after the last batch. Sweeps give a point
 * once for each of its ranges, and so cannot serve a semi join of points under METHOD_INDEX. For
 * that they feed METHOD_SHAPES_FIRST, by reading the union of the ranges.
 *
 * Positions and shapes are computed only from rows that an input has returned, and so only after
 * row-level security and barrier views have had their say. Nothing here meets a hidden row.
 *
 * Like a hash join, it simply runs again when a locked row must be rechecked: its inputs then give
 * one row each. HtmSweep cannot do that, and the planner keeps it out of such queries.
 */
#include "executor/join_node.h"

#include "miscadmin.h"

/* Batches start small, so that covers soon suit the density, and stay within the CPU's cache. */
#define FIRST_BATCH_SHAPES 32
#define BATCH_GROWTH 8
#define CACHED_BATCH_SHAPES 1024

/* The shapes come sorted, so with fewer ranges than this to each, the ranges nearly do too. */
#define RANGES_WORTH_SORTING 1.5

/* See learn_density. */
#define SETTLED_READ_SHARE 0.25

/* With this many bits to a tiny circle, few points pass the filter for nothing. */
#define FILTER_BYTES_PER_RANGE 64

/* The union of the covers is swept this many ranges at a time. */
#define UNITED_RANGES 256

static inline ExprContext *pair_of(JoinNode *node)
{
    return node->base.ss.ps.ps_ExprContext;
}

static inline bool returns_pairs(const JoinNode *node)
{
    return node->shapes_role != ROLE_ANTI && node->points_role != ROLE_ANTI;
}

/* ---- One pair ---- */

static inline bool is_settled(const JoinNode *node, const HeldShape *shape)
{
    return pghtm_shape_row(shape)->is_matched && pghtm_first_match_settles(node->shapes_role);
}

static inline Verdict judge_point(JoinNode *node, HeldShape *shape)
{
    JoinProgress *at = &node->at;
    double ra_deg, dec_deg;
    if (node->batch.has_circles)
        return pghtm_read_radec(node->point_chunk.location, pair_of(node), &ra_deg, &dec_deg)
                   ? pghtm_rough_verdict(&node->batch.source.leaf, &shape->circle, ra_deg, dec_deg)
                   : VERDICT_OUT;
    if (!at->has_vector) {
        at->has_vector = true;
        at->is_possible =
            pghtm_read_radec(node->point_chunk.location, pair_of(node), &ra_deg, &dec_deg) &&
            htm_radec_to_vec(ra_deg, dec_deg, &at->vector);
    }
    return at->is_possible ? pghtm_batch_verdict(&node->batch, shape, at->vector) : VERDICT_OUT;
}

/* Tests the point in the scan tuple. On a match the shape's row is there too, and is flagged. */
static pg_attribute_always_inline bool matches(JoinNode *node, HeldShape *shape, bool is_inside)
{
    pghtm_free_temporaries(pair_of(node));
    Verdict verdict = is_inside ? VERDICT_IN : judge_point(node, shape);
    if (verdict == VERDICT_OUT) {
        node->batch.rejected_rows++;
        InstrCountFiltered2(node, 1);
        return false;
    }
    pghtm_put_row(&node->shapes, pghtm_shape_row(shape));
    if ((verdict == VERDICT_UNSURE || node->needs_clause) &&
        !ExecQual(node->clause, pair_of(node))) {
        InstrCountFiltered2(node, 1);
        return false;
    }
    if (!ExecQual(node->join_filter, pair_of(node)))
        return false;
    node->batch.matched_count += !pghtm_shape_row(shape)->is_matched;
    pghtm_shape_row(shape)->is_matched = true;
    return true;
}

/* ---- Reading all the points ---- */

/* The next part of the union of all covers. False after the last. */
static bool next_united_range(JoinNode *node, IdRange *range)
{
    JoinProgress *at = &node->at;
    const ShapeBatch *batch = &node->batch;
    if (!at->holds_all_shapes) {
        if (!pghtm_filter_next_run(&node->filter, Max(at->swept_id, SKY_IDS), range))
            return false;
        at->swept_id = range->hi + 1;
        return true;
    }
    if (at->united_ranges == batch->range_count)
        return false;
    *range = batch->ranges[at->united_ranges++];
    while (at->united_ranges < batch->range_count &&
           batch->ranges[at->united_ranges].lo <= range->hi + 1) {
        range->hi = Max(range->hi, batch->ranges[at->united_ranges].hi);
        at->united_ranges++;
    }
    return true;
}

static bool sweep_more_of_union(JoinNode *node)
{
    pghtm_array_reserve(&node->united, UNITED_RANGES * sizeof(IdRange), 0);
    IdRange *ranges = (IdRange *)node->united.data;
    int32 count = 0;
    while (count < UNITED_RANGES && next_united_range(node, &ranges[count]))
        count++;
    node->link.ranges = ranges;
    node->link.range_count = count;
    ExecReScan(node->points.plan);
    pghtm_chunk_reset(&node->point_chunk);
    return node->at.is_sweeping = count > 0;
}

static bool read_points(JoinNode *node)
{
    RowChunk *chunk = &node->point_chunk;
    bool has_rows =
        (!node->has_sweeps || node->at.is_sweeping) && pghtm_chunk_read(chunk, CHUNK_ROWS);
    while (!has_rows && node->has_sweeps && sweep_more_of_union(node))
        has_rows = pghtm_chunk_read(chunk, CHUNK_ROWS);
    for (int32 i = 0; node->at.is_filtered && i < chunk->count; i++)
        pghtm_filter_prefetch(&node->filter, (int64)chunk->ids[i]);
    return has_rows;
}

/* The next point, or NULL. Its id is 0 if it can match nothing. */
static inline PackedRow *next_point(JoinNode *node)
{
    PackedRow *row = pghtm_chunk_next(&node->point_chunk);
    if (row == NULL && read_points(node))
        row = pghtm_chunk_next(&node->point_chunk);
    if (row != NULL && node->at.is_filtered && !pghtm_filter_passes(&node->filter, row->id))
        row->id = 0;
    return row;
}

static inline void put_unmatched_point(JoinNode *node, const PackedRow *row)
{
    pghtm_free_temporaries(pair_of(node));
    pghtm_put_nulls(&node->shapes);
    pghtm_put_row(&node->points, row);
}

static void choose_feed(JoinNode *node, bool is_order_useful)
{
    node->feed.policy = !is_order_useful   ? FEED_SMALL
                        : node->is_limited ? FEED_GROWING
                                           : FEED_ONE_SWEEP;
}

/* It returns the points that can match nothing, if they are wanted, in place of storing them. */
static bool store_points(JoinNode *node)
{
    for (PackedRow *row; (row = next_point(node)) != NULL;) {
        if (row->id != 0) {
            pghtm_sorter_add(&node->store.sorter, row);
        } else if (pghtm_wants_unmatched(node->points_role)) {
            put_unmatched_point(node, row);
            return true;
        }
    }
    bool has_points = pghtm_store_finish(&node->store);
    if (node->method == METHOD_POINTS_FIRST)
        choose_feed(node, node->store.file != NULL);
    node->at.phase =
        has_points || pghtm_wants_unmatched(node->shapes_role) ? PHASE_FILL : PHASE_DONE;
    return false;
}

/* Looks up the remaining ranges of the streamed point. True for a pair to return. */
static inline bool match_point(JoinNode *node)
{
    JoinProgress *at = &node->at;
    ShapeBatch *batch = &node->batch;
    pghtm_put_row(&node->points, at->point);
    while ((at->next_range = pghtm_range_reaching(batch, at->next_range, at->point->id)) >= 0) {
        CHECK_FOR_INTERRUPTS();
        const IdRange *range = &batch->ranges[at->next_range];
        HeldShape *shape = pghtm_batch_shape(batch, range->shape);
        if (is_settled(node, shape)) {
            at->passed_matched++;
        } else if (matches(node, shape, range->is_inner)) {
            at->point->is_matched = true;
            if (pghtm_first_match_settles(node->points_role))
                at->next_range = 0;
            if (returns_pairs(node))
                return true;
        }
    }
    return false;
}

static bool stream_points(JoinNode *node)
{
    JoinProgress *at = &node->at;
    ShapeBatch *batch = &node->batch;
    bool wants_unmatched = pghtm_wants_unmatched(node->points_role);
    if (at->point != NULL && match_point(node))
        return true;
    for (;;) {
        if (at->passed_matched > batch->range_count) { /* which has paid for dropping them */
            pghtm_batch_prepare_lookups(batch, true);
            at->passed_matched = 0;
        }
        if ((batch->range_count == 0 && !wants_unmatched) || (at->point = next_point(node)) == NULL)
            break;
        if (at->point->id != 0) {
            at->has_vector = false;
            at->next_range = pghtm_ranges_started(batch, at->point->id);
            if (match_point(node))
                return true;
        }
        if (wants_unmatched && !at->point->is_matched) {
            put_unmatched_point(node, at->point);
            at->point = NULL;
            return true;
        }
    }
    at->phase = PHASE_UNMATCHED_SHAPES;
    return false;
}

/* ---- Batches ---- */

static JoinPhase read_all_shapes(JoinNode *node)
{
    ShapeBatch *batch = &node->batch;
    node->feed.policy = FEED_WHOLE;
    pghtm_feed_advance(&node->feed);
    pghtm_batch_fill(batch, &node->feed, PG_INT32_MAX, node->budget.held_bytes);
    node->at.holds_all_shapes = node->feed.is_load_done;
    node->at.is_filtered = true;

    size_t enough_bytes = (size_t)batch->range_count * FILTER_BYTES_PER_RANGE;
    pghtm_filter_start(&node->filter, node->at.holds_all_shapes
                                          ? Min(enough_bytes, node->budget.filter_bytes)
                                          : node->budget.filter_bytes);
    pghtm_filter_add(&node->filter, batch->ranges, batch->range_count);
    if (node->at.holds_all_shapes) {
        pghtm_batch_sort_ranges(batch, false);
        pghtm_batch_prepare_lookups(batch, false);
        return PHASE_STREAM_POINTS;
    }

    pghtm_batch_release(batch);
    while (!node->feed.is_load_done) {
        pghtm_batch_fill(batch, &node->feed, CACHED_BATCH_SHAPES, node->budget.batch_bytes);
        pghtm_filter_add(&node->filter, batch->ranges, batch->range_count);
    }
    batch->source.unreported_sr = 0; /* no point has met these covers */
    pghtm_feed_rewind(&node->feed);
    return PHASE_STORE_POINTS;
}

static JoinPhase start(JoinNode *node)
{
    if (node->method == METHOD_SHAPES_FIRST)
        return read_all_shapes(node);
    choose_feed(node, true);
    return node->method == METHOD_INDEX ? PHASE_FILL : PHASE_STORE_POINTS;
}

/* A table in no order has each of its pages read once for a batch, so that should be large. */
static int32 next_batch_shapes(const JoinNode *node)
{
    if (!node->batch.has_circles)
        return 1;
    int64 shapes = Max(FIRST_BATCH_SHAPES, (int64)node->at.batch_shapes * BATCH_GROWTH);
    return (int32)Min(shapes, node->link.is_scattered ? PG_INT32_MAX : CACHED_BATCH_SHAPES);
}

/*
 * A settled shape has left its cover mostly unread, which must not pass for an empty sky. It counts
 * for nothing while few rows are rejected, and for a little otherwise, so that covers can shrink.
 */
static void learn_density(JoinNode *node)
{
    ShapeBatch *batch = &node->batch;
    if (pghtm_first_match_settles(node->shapes_role) && batch->covered_count > 0) {
        double read_share = 1 - (double)batch->matched_count / batch->covered_count;
        if (batch->rejected_rows > ROWS_PER_RANGE * batch->covered_count)
            read_share = Max(read_share, SETTLED_READ_SHARE);
        batch->source.unreported_sr *= read_share;
    }
    pghtm_shape_learn(&batch->source, batch->rejected_rows);
    batch->rejected_rows = 0;
}

static JoinPhase fill_batch(JoinNode *node)
{
    JoinProgress *at = &node->at;
    ShapeBatch *batch = &node->batch;
    learn_density(node);
    if (node->feed.is_load_done && /* the feed takes back what it has lent */
        batch->shapes.capacity + batch->range_space.capacity > node->budget.batch_bytes)
        pghtm_batch_release(batch);
    if (node->feed.is_load_done && !pghtm_feed_advance(&node->feed)) {
        if (!pghtm_wants_unmatched(node->points_role))
            return PHASE_DONE;
        pghtm_store_seek(&node->store, SKY_IDS, 2 * SKY_IDS);
        return PHASE_UNMATCHED_POINTS;
    }
    at->batch_shapes = next_batch_shapes(node);
    pghtm_batch_fill(batch, &node->feed, at->batch_shapes,
                     node->budget.batch_bytes + pghtm_feed_spare_bytes(&node->feed));
    at->next_shape = at->next_range = 0;
    if (batch->range_count == 0)
        return PHASE_UNMATCHED_SHAPES;

    bool settles = pghtm_first_match_settles(node->shapes_role);
    bool reads_pages = node->method == METHOD_INDEX || node->store.file != NULL;
    if ((reads_pages || settles) &&
        batch->range_count > RANGES_WORTH_SORTING * batch->covered_count)
        pghtm_batch_sort_ranges(batch, settles);
    if (node->method == METHOD_INDEX) {
        node->link.ranges = batch->ranges;
        node->link.range_count = batch->range_count;
        ExecReScan(node->points.plan);
    } else {
        pghtm_store_seek(&node->store, batch->ranges[0].lo, batch->ranges[0].hi);
    }
    return PHASE_MATCH;
}

static bool match_in_index(JoinNode *node)
{
    for (TupleTableSlot *slot; (slot = pghtm_side_next(&node->points)) != NULL;) {
        HeldShape *shape = pghtm_batch_shape(&node->batch, node->link.shape);
        if (is_settled(node, shape))
            continue;
        pghtm_put_slot(&node->points, slot);
        node->at.has_vector = false;
        if (matches(node, shape, node->link.is_inside) && returns_pairs(node))
            return true;
    }
    node->at.phase = PHASE_UNMATCHED_SHAPES;
    return false;
}

static bool match_in_store(JoinNode *node)
{
    ShapeBatch *batch = &node->batch;
    for (;;) {
        const IdRange *range = &batch->ranges[node->at.next_range];
        HeldShape *shape = pghtm_batch_shape(batch, range->shape);
        for (PackedRow *row; !is_settled(node, shape) && (row = pghtm_store_next(&node->store));) {
            pghtm_put_row(&node->points, row);
            node->at.has_vector = false;
            if (!matches(node, shape, range->is_inner))
                continue;
            if (node->points_role != ROLE_INNER)
                pghtm_store_match(&node->store, row);
            if (returns_pairs(node))
                return true;
        }
        if (++node->at.next_range == batch->range_count)
            break;
        if (!is_settled(node, pghtm_batch_shape(batch, range[1].shape)))
            pghtm_store_seek(&node->store, range[1].lo, range[1].hi);
    }
    node->at.phase = PHASE_UNMATCHED_SHAPES;
    return false;
}

/* ---- Rows with no match ---- */

static bool next_unmatched_shape(JoinNode *node)
{
    JoinProgress *at = &node->at;
    while (pghtm_wants_unmatched(node->shapes_role) && at->next_shape < node->batch.shapes.used) {
        const PackedRow *row =
            pghtm_shape_row((HeldShape *)(node->batch.shapes.data + at->next_shape));
        at->next_shape += MAXALIGN(sizeof(HeldShape)) + row->bytes;
        if (!row->is_matched) {
            pghtm_free_temporaries(pair_of(node));
            pghtm_put_row(&node->shapes, row);
            pghtm_put_nulls(&node->points);
            return true;
        }
    }
    at->phase = at->holds_all_shapes ? PHASE_DONE : PHASE_FILL;
    return false;
}

static bool next_unmatched_point(JoinNode *node)
{
    for (const PackedRow *row; (row = pghtm_store_next(&node->store)) != NULL;) {
        if (!row->is_matched) {
            put_unmatched_point(node, row);
            return true;
        }
    }
    node->at.phase = PHASE_DONE;
    return false;
}

bool pghtm_join_next(JoinNode *node)
{
    for (bool has_row = false;;) {
        CHECK_FOR_INTERRUPTS();
        switch (node->at.phase) {
        case PHASE_START:
            node->at.phase = start(node);
            break;
        case PHASE_STREAM_POINTS:
            has_row = stream_points(node);
            break;
        case PHASE_STORE_POINTS:
            has_row = store_points(node);
            break;
        case PHASE_FILL:
            node->at.phase = fill_batch(node);
            break;
        case PHASE_MATCH:
            has_row = node->method == METHOD_INDEX ? match_in_index(node) : match_in_store(node);
            break;
        case PHASE_UNMATCHED_SHAPES:
            has_row = next_unmatched_shape(node);
            break;
        case PHASE_UNMATCHED_POINTS:
            has_row = next_unmatched_point(node);
            break;
        case PHASE_DONE:
            return false;
        }
        if (has_row)
            return true;
    }
}
