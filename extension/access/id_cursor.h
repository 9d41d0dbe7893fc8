/*
 * Reads many ranges of ids from an ascending B-tree on a bigint.
 *
 * The index's own scan starts each range at the root, and copies out a page at a time. This one
 * returns to the leaf or the parent that it last saw, and so opens a nearby range ten times faster.
 * It follows the tree's rules for readers, and needs an MVCC snapshot, which keeps the pages that
 * it remembers from being reused. It holds no pin or lock between calls.
 */
#ifndef PGHTM_ACCESS_ID_CURSOR_H
#define PGHTM_ACCESS_ID_CURSOR_H

#include "access/hits.h"

#include "utils/relcache.h"
#include "utils/snapshot.h"

/* Entries with a NULL key sort last, and are read as if they had this one. */
#define NULL_ID PG_INT64_MAX

/* Unless it gathers, a read stops at the first page boundary past this count. */
#define HITS_PER_READ 128

typedef struct IdRange {
    int64 lo, hi; /* inclusive */
    uint32 shape; /* which shape of a batch it covers */
    bool is_inner;
} IdRange;

/* The search for any id in (after, last] may start on this page. */
typedef struct PageHint {
    BlockNumber block;
    int64 after, last;
} PageHint;

typedef struct IdCursor {
    Relation table, index;
    Snapshot snapshot;
    bool skips_dead;

    const IdRange *ranges;
    int32 next_range, end_range;
    PageHint resume; /* where an unfinished range goes on */

    PageHint leaf, parent;
    OffsetNumber leaf_offset;    /* where the last range began on that leaf */
    int64 gap_after, gap_before; /* no entry lies strictly between these */

    IdHit *hits;
    int32 hit_count, hit_capacity;
    int32 run_hits, longest_run_hits; /* what the next read gathers, and the most that any may */
    bool wants_all;

    uint32 stripe, stripe_count;
    bool is_counting;
    struct HtmSieve *sieve;
    int64 counted, sifted_out; /* the caller takes these, and lowers them */
} IdCursor;

void pghtm_cursor_init(IdCursor *cursor, Relation table, Relation index, Snapshot snapshot);

/*
 * From now on, where the table is not in id order, a read gathers up to `bytes` of hits and sorts
 * them by table block, so that each page is visited once for them all. Unless the caller
 * `wants_all` the rows, reads start short after every start and grow, which keeps a LIMIT quick.
 */
void pghtm_cursor_gather(IdCursor *cursor, size_t bytes, bool wants_all);

/*
 * For a caller that wants no column, and trusts the ids. From now on a row of an inner range on an
 * all-visible page gives no hit, and is added to `counted`.
 */
void pghtm_cursor_count(IdCursor *cursor);

/*
 * From now on the sieve judges the ids of ranges that are not inner. A row outside gives no hit,
 * and is added to `sifted_out`. One inside may be counted.
 */
void pghtm_cursor_sift(IdCursor *cursor, struct HtmSieve *sieve);

/* From now on only the rows in one of `stripe_count` parts of the table give hits. */
void pghtm_cursor_keep_stripe(IdCursor *cursor, uint32 stripe, uint32 stripe_count);

/* The ranges from `first` up to `end` may overlap, and are read fastest in order of `lo`. */
void pghtm_cursor_start(IdCursor *cursor, const IdRange *ranges, int32 first, int32 end);

/*
 * Replaces the hits with the next ones, in the order of the ranges unless they are gathered. False
 * when there are none, and none are `counted`.
 */
bool pghtm_cursor_read(IdCursor *cursor);

/* Straight after a start, reads every hit. False, and spent, past `limit`, which is under 128. */
bool pghtm_cursor_read_few(IdCursor *cursor, int32 limit);

#endif
