/*
 * A reader of nbtree's pages that remembers where it has been.
 *
 * Algorithm. To open a range, lock the last leaf read if its span of ids holds the range's start,
 * else the last parent if that one's does, else the root, and descend. Copy out the entries in the
 * range, and follow right links until an entry or a high key lies past its end. The ids between
 * that end and the next entry are a gap, and a later range inside the gap reads no page at all.
 *
 * Locking. One page is share-locked at a time, and it is let go before the next is locked, as in
 * nbtree's own descent. No lock or pin outlives a call. Every leaf that is looked at gets a
 * predicate lock, which also covers the gap found on it.
 *
 * Invariants, which are nbtree's (see its README):
 * - Keys only ever move right: in a split, and when an empty page is deleted. So a page that once
 *   was the place to start looking for an id stays at or left of that place, and whoever finds the
 *   id above the high key, or the page deleted, moves right.
 * - A deleted page is not reused while a snapshot from before its deletion lives. The cursor's MVCC
 *   snapshot is older than all that it remembers, so a remembered block is still the same page.
 *
 * Why no row is lost or repeated. A row that the snapshot sees had its entry before the snapshot
 * was taken, and keeps it. So entries that arrive later, in a gap or behind the cursor, do not
 * matter. A leaf's entries and its right link are read under one lock: what a later split moves
 * has been read already, and lies on a page that the old link skips. An entry that VACUUM removes
 * after it was copied may point to a reused line, but to a row too new for the snapshot.
 *
 * Counting. A row on an all-visible page is counted without a visit, but only while its leaf is
 * locked. VACUUM removes a dead row's entry before it calls the row's page all-visible, so then the
 * visibility map cannot vouch for an entry whose row is gone, as it could a moment later. A writer
 * clears the map's bit before it adds an entry or commits, so neither is a new or deleted row
 * missed.
 */
#include "access/id_cursor.h"
#include "access/majors.h"

#include "access/nbtree.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/predicate.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "cover/sieve.h"

/* A read also stops after this many pages, to let signals in. */
#define PAGES_PER_READ 128

#define HIT_CAPACITY (HITS_PER_READ + MaxTIDsPerBTreePage)

/* A caller that stops early has at most this many times its hits read in vain. */
#define RUN_GROWTH 8

/* Scattered rows would swap the visibility map's pages at every step, if only one were pinned. */
#define PINNED_MAP_PAGES 16
#define BLOCKS_PER_MAP_PAGE ((BLCKSZ - MAXALIGN(SizeOfPageHeaderData)) * 4)

/* Long enough for the kernel to read ahead in, and short enough to share a cluster of rows. */
#define STRIPE_PAGES 512

#define RANGES_WORTH_A_PAGE 6

/* Stepping over this many entries is quicker than a search, whose branches cannot be foreseen. */
#define NEAR_ENTRIES 32

/* The page that a read has locked. */
typedef struct LockedPage {
    Buffer buffer;
    Page page;
    BTPageOpaque links;
    PageHint span;
    Buffer *maps; /* the pinned pages of the visibility map */
} LockedPage;

static const PageHint no_page = {InvalidBlockNumber, 0, 0};

void pghtm_cursor_init(IdCursor *cursor, Relation table, Relation index, Snapshot snapshot)
{
    if (!IsMVCCSnapshot(snapshot))
        elog(ERROR, "an HTM index search needs an MVCC snapshot");
    *cursor = (IdCursor){.table = table, .index = index, .snapshot = snapshot};
    /* A standby may see rows that were already dead on its primary. */
    cursor->skips_dead = !TransactionStartedDuringRecovery();
    cursor->resume = cursor->leaf = cursor->parent = no_page;
}

void pghtm_cursor_gather(IdCursor *cursor, size_t bytes, bool wants_all)
{
    cursor->longest_run_hits =
        Max((int32)(Min(bytes, MaxAllocSize) / sizeof(IdHit) - HIT_CAPACITY), 1);
    cursor->wants_all = wants_all;
}

void pghtm_cursor_count(IdCursor *cursor)
{
    /* A serializable transaction must lock each row, and meet the writers of those it cannot see.
     */
    cursor->is_counting = !IsolationIsSerializable();
}

void pghtm_cursor_sift(IdCursor *cursor, HtmSieve *sieve)
{
    cursor->sieve = sieve;
}

void pghtm_cursor_keep_stripe(IdCursor *cursor, uint32 stripe, uint32 stripe_count)
{
    cursor->stripe = stripe;
    cursor->stripe_count = stripe_count;
}

void pghtm_cursor_start(IdCursor *cursor, const IdRange *ranges, int32 first, int32 end)
{
    if (cursor->hits == NULL) {
        cursor->hit_capacity = HIT_CAPACITY;
        cursor->hits = palloc(HIT_CAPACITY * sizeof(IdHit));
    }
    cursor->run_hits = cursor->wants_all ? cursor->longest_run_hits : 0;
    cursor->ranges = ranges;
    cursor->next_range = first;
    cursor->end_range = end;
    cursor->resume = no_page;
    cursor->hit_count = 0;
    cursor->counted = 0;
    pgstat_count_index_scan(cursor->index);
}

static inline IndexTuple entry_at(Page page, OffsetNumber offset)
{
    return (IndexTuple)PageGetItem(page, PageGetItemId(page, offset));
}

/* The first key column is never truncated from a pivot, so this reads those too. */
static inline int64 id_of(IndexTuple entry)
{
    if (unlikely(IndexTupleHasNulls(entry)) &&
        att_isnull(0, (bits8 *)entry + sizeof(IndexTupleData)))
        return NULL_ID;
    return *(int64 *)((char *)entry + IndexInfoFindDataOffset(entry->t_info));
}

/* The first offset from `low` on whose id is at least `id`, or one past the last. */
static inline OffsetNumber first_at_least(Page page, OffsetNumber low, int64 id)
{
    OffsetNumber high = PageGetMaxOffsetNumber(page) + 1;
    while (low < high) {
        OffsetNumber middle = low + (high - low) / 2;
        __builtin_prefetch((char *)page + ItemIdGetOffset(PageGetItemId(page, (low + middle) / 2)));
        __builtin_prefetch((char *)page +
                           ItemIdGetOffset(PageGetItemId(page, (middle + high) / 2)));
        if (id_of(entry_at(page, middle)) < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The same from the first entry. It looks first just past `hint`, which may be any offset. */
static inline OffsetNumber first_near(Page page, OffsetNumber first, OffsetNumber hint, int64 id)
{
    OffsetNumber last = PageGetMaxOffsetNumber(page);
    if (hint <= first || hint > last || id_of(entry_at(page, hint - 1)) >= id)
        return first_at_least(page, first, id);
    if (hint + NEAR_ENTRIES > last || id_of(entry_at(page, hint + NEAR_ENTRIES)) < id)
        return first_at_least(page, hint, id);
    while (id_of(entry_at(page, hint)) < id)
        hint++;
    return hint;
}

static void view_page(IdCursor *cursor, LockedPage *locked, Buffer buffer, int64 after)
{
    locked->buffer = buffer;
    locked->page = BufferGetPage(buffer);
#if PG_VERSION_NUM < 170000
    TestForOldSnapshot(cursor->snapshot, cursor->index, locked->page);
#endif
    locked->links = (BTPageOpaque)PageGetSpecialPointer(locked->page);
    locked->span = (PageHint){BufferGetBlockNumber(buffer), after, PG_INT64_MAX};
    if (P_IGNORE(locked->links))
        locked->span.last = after; /* a deleted page's ids have passed to the right */
    else if (!P_RIGHTMOST(locked->links))
        locked->span.last = id_of(entry_at(locked->page, P_HIKEY));
    if (P_ISLEAF(locked->links) && !P_IGNORE(locked->links))
        PredicateLockPage(cursor->index, locked->span.block, cursor->snapshot);
}

static void move_to(IdCursor *cursor, LockedPage *locked, BlockNumber block, int64 after)
{
    if (block == P_NONE)
        elog(ERROR, "fell off the end of index \"%s\"", RelationGetRelationName(cursor->index));
    view_page(cursor, locked, _bt_relandgetbuf(cursor->index, locked->buffer, block, BT_READ),
              after);
}

static void release(IdCursor *cursor, LockedPage *locked)
{
    if (BufferIsValid(locked->buffer))
        _bt_relbuf(cursor->index, locked->buffer);
    locked->buffer = InvalidBuffer;
}

static Buffer lock_root(IdCursor *cursor)
{
#if PG_VERSION_NUM >= 160000
    return _bt_getroot(cursor->index, cursor->table, BT_READ);
#else
    return _bt_getroot(cursor->index, BT_READ);
#endif
}

/* False if the index is empty. */
static bool move_to_root(IdCursor *cursor, LockedPage *locked)
{
    release(cursor, locked);
    Buffer root = lock_root(cursor);
    if (!BufferIsValid(root)) {
        /* There is no page to lock against a first row, which may arrive before this lock does. */
        PredicateLockRelation(cursor->index, cursor->snapshot);
        root = lock_root(cursor);
        if (!BufferIsValid(root))
            return false;
    }
    view_page(cursor, locked, root, PG_INT64_MIN);
    return true;
}

static inline bool spans(const PageHint *hint, int64 id)
{
    return id > hint->after && id <= hint->last;
}

/* Locks the leftmost leaf that may hold the id. False if the index is empty. */
static bool seek(IdCursor *cursor, LockedPage *locked, int64 id)
{
    if (BufferIsValid(locked->buffer) && spans(&locked->span, id))
        return true;
    const PageHint *hint = spans(&cursor->leaf, id) ? &cursor->leaf : &cursor->parent;
    if (spans(hint, id))
        move_to(cursor, locked, hint->block, hint->after);
    else if (!move_to_root(cursor, locked))
        return false;

    for (;;) {
        while (id > locked->span.last) /* the page has split since its downlink was read */
            move_to(cursor, locked, locked->links->btpo_next, locked->span.last);
        if (P_ISLEAF(locked->links))
            return true;
        if (locked->links->btpo_level == 1)
            cursor->parent = locked->span;

        /* The first pivot has no key, and stands for everything below the second. */
        OffsetNumber first = P_FIRSTDATAKEY(locked->links);
        OffsetNumber offset = first_at_least(locked->page, first + 1, id) - 1;
        IndexTuple pivot = entry_at(locked->page, offset);
        move_to(cursor, locked, BTreeTupleGetDownLink(pivot),
                offset == first ? locked->span.after : id_of(pivot));
    }
}

static inline bool is_all_visible(IdCursor *cursor, LockedPage *locked, ItemPointer row)
{
    BlockNumber block = ItemPointerGetBlockNumber(row);
    return VM_ALL_VISIBLE(cursor->table, block,
                          &locked->maps[block / BLOCKS_PER_MAP_PAGE % PINNED_MAP_PAGES]);
}

static inline bool is_in_stripe(const IdCursor *cursor, ItemPointer row)
{
    return cursor->stripe_count == 0 ||
           ItemPointerGetBlockNumber(row) / STRIPE_PAGES % cursor->stripe_count == cursor->stripe;
}

static inline void add_hit(IdCursor *cursor, ItemPointer row)
{
    cursor->hits[cursor->hit_count++] =
        (IdHit){.row = *row, .range = cursor->next_range, .leaf = cursor->leaf.block};
}

static inline void add_hits(IdCursor *cursor, LockedPage *locked, const IdRange *range,
                            IndexTuple entry)
{
    bool is_list = BTreeTupleIsPosting(entry);
    ItemPointer rows = is_list ? BTreeTupleGetPosting(entry) : &entry->t_tid;
    int row_count = is_list ? BTreeTupleGetNPosting(entry) : 1;
    for (int i = 0; i < row_count; i++) {
        if (!is_in_stripe(cursor, &rows[i]))
            continue;
        HtmRelation relation = range->is_inner ? HTM_INSIDE : HTM_CROSSING;
        if (relation == HTM_CROSSING && cursor->sieve != NULL)
            relation = htm_sieve_relate(cursor->sieve, id_of(entry));
        if (relation == HTM_OUTSIDE)
            cursor->sifted_out++;
        else if (cursor->is_counting && relation == HTM_INSIDE &&
                 is_all_visible(cursor, locked, &rows[i]))
            cursor->counted++;
        else
            add_hit(cursor, &rows[i]);
    }
}

static inline void finish_range(IdCursor *cursor, int64 gap_after, int64 gap_before)
{
    cursor->gap_after = gap_after;
    cursor->gap_before = gap_before;
    cursor->resume = no_page;
    cursor->next_range++;
}

/* A search waits for memory at every step, unless all that it may touch is asked for at once. */
static pg_attribute_always_inline void prefetch_leaf(const IdCursor *cursor,
                                                     const LockedPage *locked)
{
    int32 later = cursor->next_range + RANGES_WORTH_A_PAGE - 1;
    bool is_busy = cursor->resume.block != InvalidBlockNumber ||
                   (later < cursor->end_range && cursor->ranges[later].lo <= locked->span.last);
    int bytes = is_busy ? BLCKSZ : ((PageHeader)locked->page)->pd_lower;
    for (int at = 0; at < bytes; at += CACHE_LINE_BYTES)
        __builtin_prefetch((char *)locked->page + at);
}

/* Takes the range's entries from the locked leaf, unless that brings more than `limit` hits. */
static void read_leaf(IdCursor *cursor, LockedPage *locked, const IdRange *range, int32 limit)
{
    if (!P_IGNORE(locked->links)) {
        Page page = locked->page;
        if (cursor->leaf.block != locked->span.block) {
            prefetch_leaf(cursor, locked);
            cursor->leaf_offset = InvalidOffsetNumber;
        }
        cursor->leaf = locked->span;
        bool takes_all = !cursor->is_counting && cursor->sieve == NULL && cursor->stripe_count == 0;
        OffsetNumber last = PageGetMaxOffsetNumber(page);
        OffsetNumber offset = P_FIRSTDATAKEY(locked->links);
        if (cursor->resume.block == InvalidBlockNumber || offset > last ||
            id_of(entry_at(page, offset)) < range->lo)
            offset = first_near(page, offset, cursor->leaf_offset, range->lo);
        cursor->leaf_offset = offset;
        for (; offset <= last; offset++) {
            IndexTuple entry = entry_at(page, offset);
            if (id_of(entry) > range->hi) {
                finish_range(cursor, range->hi, id_of(entry));
                return;
            }
            if (cursor->skips_dead && ItemIdIsDead(PageGetItemId(page, offset)))
                continue;
            if (takes_all && !BTreeTupleIsPosting(entry))
                add_hit(cursor, &entry->t_tid);
            else
                add_hits(cursor, locked, range, entry);
            if (cursor->hit_count > limit)
                return;
        }
        if (P_RIGHTMOST(locked->links) || locked->span.last > range->hi) {
            finish_range(cursor, range->hi, locked->span.last);
            return;
        }
    }
    /* The link is read under the same lock as the entries, so a split neither hides nor repeats. */
    cursor->resume = (PageHint){locked->links->btpo_next, locked->span.last, locked->span.last};
}

/* The rows that a caller who may stop early could go on with. */
static inline int64 rows_at_hand(const IdCursor *cursor)
{
    return cursor->hit_count + (cursor->wants_all ? 0 : cursor->counted);
}

static void read_pages(IdCursor *cursor, int32 limit)
{
    Buffer maps[PINNED_MAP_PAGES] = {InvalidBuffer};
    LockedPage locked = {.buffer = InvalidBuffer, .maps = maps};
    int64 earlier_rows = cursor->hit_count + cursor->counted;
    int64 enough = rows_at_hand(cursor) + Min(limit - cursor->hit_count, HITS_PER_READ);
    CHECK_FOR_INTERRUPTS();
    for (int pages = 0; pages < PAGES_PER_READ && rows_at_hand(cursor) <= enough &&
                        cursor->next_range < cursor->end_range;) {
        const IdRange *range = &cursor->ranges[cursor->next_range];
        if (cursor->resume.block != InvalidBlockNumber) {
            move_to(cursor, &locked, cursor->resume.block, cursor->resume.after);
        } else if (range->lo > cursor->gap_after && range->hi < cursor->gap_before) {
            cursor->next_range++;
            continue;
        } else if (!seek(cursor, &locked, range->lo)) {
            finish_range(cursor, PG_INT64_MIN, PG_INT64_MAX);
            continue;
        }
        read_leaf(cursor, &locked, range, limit);
        pages++;
    }
    release(cursor, &locked);
    for (int i = 0; cursor->is_counting && i < PINNED_MAP_PAGES; i++)
        if (BufferIsValid(maps[i]))
            ReleaseBuffer(maps[i]);
    pgstat_count_index_tuples(cursor->index, cursor->hit_count + cursor->counted - earlier_rows);
}

static void gather_run(IdCursor *cursor)
{
    while (rows_at_hand(cursor) < cursor->run_hits && cursor->next_range < cursor->end_range) {
        if (cursor->hit_count + (int32)HIT_CAPACITY > cursor->hit_capacity) {
            cursor->hit_capacity = Min(2 * cursor->hit_capacity, cursor->run_hits) + HIT_CAPACITY;
            cursor->hits = repalloc(cursor->hits, cursor->hit_capacity * sizeof(IdHit));
        }
        read_pages(cursor, cursor->hit_capacity);
    }
    pghtm_sort_hits(cursor->hits, cursor->hit_count);
    if (!cursor->wants_all)
        cursor->run_hits = Min(RUN_GROWTH * rows_at_hand(cursor), cursor->longest_run_hits);
}

bool pghtm_cursor_read(IdCursor *cursor)
{
    cursor->hit_count = 0;
    while (rows_at_hand(cursor) == 0 && cursor->next_range < cursor->end_range)
        read_pages(cursor, HIT_CAPACITY);
    bool is_large = cursor->hit_count > HITS_PER_READ || cursor->next_range < cursor->end_range;
    if (cursor->longest_run_hits > 0 && is_large &&
        pghtm_hits_are_scattered(cursor->hits, cursor->hit_count))
        gather_run(cursor);
    return cursor->hit_count > 0 || cursor->counted > 0;
}

bool pghtm_cursor_read_few(IdCursor *cursor, int32 limit)
{
    Assert(limit <= HITS_PER_READ);
    while (cursor->hit_count <= limit && cursor->next_range < cursor->end_range)
        read_pages(cursor, limit);
    return cursor->hit_count <= limit;
}
