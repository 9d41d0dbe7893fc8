#include "common/row_runs.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#define SPENT_ID PG_INT64_MAX

typedef struct RunReader {
    Run unread;
    ByteArray buffer;
    size_t position; /* of the present row in the buffer */
    size_t read_bytes;
} RunReader;

/* A run in the tournament, with the id of its present row. */
typedef struct Player {
    int64 id;
    int32 run;
} Player;

/* A tree of losers (Knuth 5.4.1). Node 0 holds the winner, and run r is the leaf `count + r`. */
struct RunMerger {
    MemoryContext memory;
    int32 count;
    bool is_started;
    RunReader *readers;
    Player *tree;
};

void pghtm_file_seek(BufFile *file, int64 offset)
{
    if (BufFileSeekBlock(file, offset / BLCKSZ) != 0 ||
        BufFileSeek(file, 0, offset % BLCKSZ, SEEK_CUR) != 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not seek in a temporary file of sorted rows"));
}

void pghtm_file_read(BufFile *file, int64 offset, void *data, size_t bytes)
{
    CHECK_FOR_INTERRUPTS();
    pghtm_file_seek(file, offset);
    if (BufFileRead(file, data, bytes) != bytes)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("a temporary file of sorted rows ends early"));
}

int32 pghtm_mark_before(const RunMark *marks, int32 count, int64 id)
{
    int32 low = 0, high = count;
    while (high - low > 1) {
        int32 middle = low + (high - low) / 2;
        if (marks[middle].id < id)
            low = middle;
        else
            high = middle;
    }
    return low;
}

size_t pghtm_merge_bytes_per_run(size_t widest_row_bytes)
{
    return BLCKSZ + widest_row_bytes + sizeof(RunReader) + sizeof(Player);
}

/* Reads on until the buffer holds this much from the present position. */
static void refill(RunReader *reader, size_t bytes)
{
    ByteArray *buffer = &reader->buffer;
    buffer->used -= reader->position;
    if (buffer->used > 0)
        memmove(buffer->data, buffer->data + reader->position, buffer->used);
    reader->position = 0;
    bytes = Max(bytes, reader->read_bytes);
    size_t more = Min((int64)(bytes - buffer->used), reader->unread.end - reader->unread.start);
    if (buffer->capacity < buffer->used + more) {
        buffer->capacity = bytes;
        buffer->data = buffer->data == NULL
                           ? MemoryContextAllocHuge(buffer->memory, buffer->capacity)
                           : repalloc_huge(buffer->data, buffer->capacity);
    }
    pghtm_file_read(reader->unread.file, reader->unread.start, buffer->data + buffer->used, more);
    reader->unread.start += more;
    buffer->used += more;
}

static inline PackedRow *present_row(const RunReader *reader)
{
    return (PackedRow *)(reader->buffer.data + reader->position);
}

/* Brings the whole of the present row into the buffer, and returns its id. */
static inline int64 load_row(RunReader *reader)
{
    if (unlikely(reader->buffer.used - reader->position < sizeof(PackedRow))) {
        if (reader->unread.start == reader->unread.end)
            return SPENT_ID;
        refill(reader, sizeof(PackedRow));
    }
    if (unlikely(reader->buffer.used - reader->position < present_row(reader)->bytes))
        refill(reader, present_row(reader)->bytes);
    __builtin_prefetch((char *)present_row(reader) + 2 * present_row(reader)->bytes);
    return present_row(reader)->id;
}

static Player play_below(RunMerger *merger, int32 node)
{
    if (node >= merger->count)
        return (Player){load_row(&merger->readers[node - merger->count]), node - merger->count};
    Player left = play_below(merger, 2 * node), right = play_below(merger, 2 * node + 1);
    merger->tree[node] = left.id <= right.id ? right : left;
    return left.id <= right.id ? left : right;
}

RunMerger *pghtm_merge_begin(MemoryContext parent, const Run *runs, int count, size_t read_bytes)
{
    /* With small blocks, each buffer is an allocation of its own, and none is rounded up. */
    MemoryContext memory = AllocSetContextCreate(parent, "htm merge", ALLOCSET_SMALL_SIZES);
    RunMerger *merger = MemoryContextAlloc(memory, sizeof(RunMerger));
    *merger =
        (RunMerger){memory, count, false, MemoryContextAlloc(memory, count * sizeof(RunReader)),
                    MemoryContextAlloc(memory, (count + 1) * sizeof(Player))};
    for (int i = 0; i < count; i++)
        merger->readers[i] =
            (RunReader){.unread = runs[i], .buffer.memory = memory, .read_bytes = read_bytes};
    merger->tree[0] = count > 0 ? play_below(merger, 1) : (Player){.id = SPENT_ID};
    return merger;
}

PackedRow *pghtm_merge_next(RunMerger *merger)
{
    Player winner = merger->tree[0];
    if (merger->is_started && winner.id != SPENT_ID) {
        RunReader *reader = &merger->readers[winner.run];
        reader->position += present_row(reader)->bytes;
        winner.id = load_row(reader);
        /* Each game is a toss-up, so it is played with masks, and no branch. */
        for (int32 node = (merger->count + winner.run) / 2; node > 0; node /= 2) {
            Player *rival = &merger->tree[node];
            int64 swaps = -(int64)(rival->id < winner.id);
            int64 id_change = (rival->id ^ winner.id) & swaps;
            int32 run_change = (rival->run ^ winner.run) & (int32)swaps;
            rival->id ^= id_change, winner.id ^= id_change;
            rival->run ^= run_change, winner.run ^= run_change;
        }
        merger->tree[0] = winner;
    }
    merger->is_started = true;
    return winner.id == SPENT_ID ? NULL : present_row(&merger->readers[winner.run]);
}

size_t pghtm_merge_bytes(const RunMerger *merger)
{
    return MemoryContextMemAllocated(merger->memory, false);
}

void pghtm_merge_end(RunMerger **merger)
{
    if (*merger != NULL)
        MemoryContextDelete((*merger)->memory);
    *merger = NULL;
}
