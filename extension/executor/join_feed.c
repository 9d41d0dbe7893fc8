#include "executor/join_feed.h"

#include "miscadmin.h"

#define FIRST_LOAD_ROWS 32
#define LOAD_GROWTH 8
#define LAST_EAGER_ROWS (FIRST_LOAD_ROWS * LOAD_GROWTH)
#define SMALL_LOAD_ROWS (LAST_EAGER_ROWS * LOAD_GROWTH)
#define ALL_ROWS PG_INT64_MAX

/* One row in this many, at either end of a load, may be out of order without ending the run. */
#define ROWS_PER_STRAY 64

static const Search *first_leaf(const Search *search)
{
    check_stack_depth();
    if (pghtm_has_center(search->kind) || search->kind == SEARCH_REGION)
        return search;
    const Search *leaf = NULL;
    for (int i = 0; search->kind != SEARCH_NOT && !leaf && i < list_length(search->children); i++)
        leaf = first_leaf(list_nth(search->children, i));
    return leaf;
}

void pghtm_feed_init(ShapeFeed *feed, PlanState *node, JoinSide *input, const Search *search,
                     MemoryContext memory, size_t budget_bytes)
{
    const Search *leaf = first_leaf(search);
    *feed = (ShapeFeed){.share.memory = memory};
    pghtm_chunk_init(&feed->input, node, input, leaf != NULL ? leaf->shape : NIL, memory);
    pghtm_sorter_init(&feed->sorter, node, &input->layout, memory, budget_bytes);
    pghtm_feed_reset(feed);
}

void pghtm_feed_reset(ShapeFeed *feed)
{
    pghtm_sorter_reset(&feed->sorter);
    pghtm_chunk_reset(&feed->input);
    pghtm_share_reset(&feed->share);
    feed->load_rows = FIRST_LOAD_ROWS;
    feed->reached_id = 0;
    feed->is_load_done = true;
}

static void read_rows(ShapeFeed *feed, int64 count, bool may_spill)
{
    while (count > 0 && (may_spill || !pghtm_sorter_is_full(&feed->sorter))) {
        PackedRow *row = pghtm_chunk_next(&feed->input);
        if (row == NULL) {
            if (!pghtm_chunk_read(&feed->input, count))
                return;
            continue;
        }
        pghtm_sorter_add(&feed->sorter, row);
        count--;
    }
}

static bool lies_beyond_last_load(ShapeFeed *feed)
{
    const OrderedRows *load = &feed->sorter.held;
    if (load->count == 0)
        return true;
    pghtm_sorter_order(&feed->sorter);
    int32 strays = load->count / ROWS_PER_STRAY;
    bool lies_beyond = (int64)load->order[strays].key >= feed->reached_id;
    feed->reached_id = (int64)load->order[load->count - 1 - strays].key;
    return lies_beyond;
}

static void read_the_rest(ShapeFeed *feed)
{
    bool is_shared = pghtm_share_join(&feed->share);
    read_rows(feed, ALL_ROWS, true);
    if (is_shared)
        pghtm_share_publish(&feed->share, &feed->sorter);
}

bool pghtm_feed_advance(ShapeFeed *feed)
{
    pghtm_sorter_reset(&feed->sorter);
    if (pghtm_chunk_is_last(&feed->input)) {
        read_the_rest(feed); /* there is none, but others may have stretches to give */
        feed->is_load_done = !pghtm_share_claim(&feed->share);
        return !feed->is_load_done;
    }

    if (feed->policy == FEED_WHOLE) {
        read_rows(feed, ALL_ROWS, true);
    } else if (feed->policy == FEED_GROWING) {
        read_rows(feed, feed->load_rows, true);
        feed->load_rows *= LOAD_GROWTH;
    } else {
        read_rows(feed, feed->load_rows, false);
        if (feed->policy == FEED_ONE_SWEEP && !lies_beyond_last_load(feed) &&
            feed->load_rows > LAST_EAGER_ROWS)
            read_the_rest(feed);
        feed->load_rows = Min(feed->load_rows * LOAD_GROWTH, SMALL_LOAD_ROWS);
    }
    pghtm_feed_rewind(feed);
    return true;
}

size_t pghtm_feed_spare_bytes(const ShapeFeed *feed)
{
    const RowSorter *sorter = &feed->sorter;
    const RunMerger *merger = feed->share.merger != NULL ? feed->share.merger : sorter->merger;
    size_t bytes = sorter->held.rows.capacity + sorter->held.count * sizeof(HtmKeyed) +
                   (merger != NULL ? pghtm_merge_bytes(merger) : 0);
    return sorter->budget_bytes - Min(bytes, sorter->budget_bytes);
}

void pghtm_feed_rewind(ShapeFeed *feed)
{
    pghtm_sorter_rewind(&feed->sorter);
    feed->is_load_done = false;
}
