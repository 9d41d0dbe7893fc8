/*
 * Algorithm. Sort the noted hits by the leaf that they came from. Share-lock each leaf, and look
 * for entries all of whose rows were noted: a posting list has one mark for many rows. Ask the
 * table again about those rows, and mark the entry if they are dead. The mark is a hint, and not
 * logged.
 *
 * Why ask again. No pin was kept on the leaf, so VACUUM may since have removed the entry and freed
 * its line, and a new row may have taken that line and put an equal entry on the same leaf. Marking
 * that one would lose the row for good. nbtree's scan rules this out by giving up if the leaf's LSN
 * has moved, and by keeping its pin on an unlogged index, which has no LSNs. Our runs span too many
 * leaves to pin, and last too long for a busy leaf to keep its LSN. But while the leaf is locked
 * its entries stay, so their lines cannot be freed, and the table's answer is about the very row
 * that the entry means. It costs one more visit to a page just read, once in an entry's life.
 *
 * Locking. A leaf and then a table page, which is the order of nbtree's own check for uniqueness.
 * An entry that a split has moved is not found, and is left to the next search.
 */
#include "access/dead_entries.h"
#include "access/majors.h"

#include "access/nbtree.h"
#include "access/tableam.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"

#define FIRST_CAPACITY 256

void pghtm_note_dead(DeadEntries *dead, const IdHit *hit)
{
    if (dead->count == dead->capacity) {
        size_t most = Min((size_t)work_mem * 1024 / 4, MaxAllocSize) / sizeof(IdHit);
        if ((size_t)dead->capacity >= most)
            return;
        dead->capacity = (int32)Min((size_t)Max(2 * dead->capacity, FIRST_CAPACITY), most);
        size_t bytes = dead->capacity * sizeof(IdHit);
        dead->hits = dead->hits == NULL ? MemoryContextAlloc(dead->memory, bytes)
                                        : repalloc(dead->hits, bytes);
    }
    dead->hits[dead->count++] = *hit;
}

static int by_leaf_and_row(const void *a, const void *b)
{
    IdHit *first = (IdHit *)a, *second = (IdHit *)b;
    if (first->leaf != second->leaf)
        return first->leaf < second->leaf ? -1 : 1;
    return ItemPointerCompare(&first->row, &second->row);
}

static bool are_all_noted(const ItemPointerData *rows, int row_count, const IdHit *noted,
                          int32 noted_count)
{
    for (int i = 0; i < row_count; i++) {
        IdHit wanted = {.row = rows[i], .leaf = noted->leaf};
        if (bsearch(&wanted, noted, noted_count, sizeof(IdHit), by_leaf_and_row) == NULL)
            return false;
    }
    return true;
}

static bool are_all_dead(const ItemPointerData *rows, int row_count, Relation table,
                         Snapshot snapshot)
{
    for (int i = 0; i < row_count; i++) {
        ItemPointerData row = rows[i]; /* the call may change it */
        bool is_dead = false;
        if (table_index_fetch_tuple_check(table, &row, snapshot, &is_dead) || !is_dead)
            return false;
    }
    return true;
}

static void mark_leaf(const IdHit *noted, int32 noted_count, Relation table, Relation index,
                      Snapshot snapshot)
{
    Buffer buffer = _bt_relandgetbuf(index, InvalidBuffer, noted->leaf, BT_READ);
    Page page = BufferGetPage(buffer);
    BTPageOpaque links = (BTPageOpaque)PageGetSpecialPointer(page);
    OffsetNumber last = P_ISLEAF(links) && !P_IGNORE(links) ? PageGetMaxOffsetNumber(page) : 0;
    bool has_marked = false;
    for (OffsetNumber offset = P_FIRSTDATAKEY(links); offset <= last; offset++) {
        ItemId line = PageGetItemId(page, offset);
        IndexTuple entry = (IndexTuple)PageGetItem(page, line);
        bool is_list = BTreeTupleIsPosting(entry);
        const ItemPointerData *rows = is_list ? BTreeTupleGetPosting(entry) : &entry->t_tid;
        int row_count = is_list ? BTreeTupleGetNPosting(entry) : 1;
        if (!ItemIdIsDead(line) && are_all_noted(rows, row_count, noted, noted_count) &&
            are_all_dead(rows, row_count, table, snapshot)) {
            ItemIdMarkDead(line);
            has_marked = true;
        }
    }
    if (has_marked) {
        links->btpo_flags |= BTP_HAS_GARBAGE;
        MarkBufferDirtyHint(buffer, true);
    }
    _bt_relbuf(index, buffer);
}

void pghtm_mark_dead(DeadEntries *dead, Relation table, Relation index, Snapshot snapshot)
{
    int32 count = dead->count;
    dead->count = 0;
    qsort(dead->hits, count, sizeof(IdHit), by_leaf_and_row);
    for (int32 first = 0, end = 0; first < count; first = end) {
        CHECK_FOR_INTERRUPTS();
        while (end < count && dead->hits[end].leaf == dead->hits[first].leaf)
            end++;
        mark_leaf(dead->hits + first, end - first, table, index, snapshot);
    }
}
