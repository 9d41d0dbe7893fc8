/* Reads one input of a join a few rows ahead, so that their ids can be computed side by side. */
#ifndef PGHTM_EXECUTOR_JOIN_CHUNK_H
#define PGHTM_EXECUTOR_JOIN_CHUNK_H

#include "executor/join_pair.h"

#include "mesh/id.h"

#define CHUNK_ROWS 128

typedef struct RowChunk {
    JoinSide *input;
    ExprContext *pair;
    HtmKernel kernel;

    /* Rows are located by two coordinates, by the centre of one region, or not at all. */
    int location_count;
    RowValue location[2];

    bool is_input_done;
    ByteArray rows;
    size_t next_offset;
    int32 count;
    uint64 ids[CHUNK_ROWS]; /* 0 for a row that has no place, or fails its guard */
} RowChunk;

void pghtm_chunk_init(RowChunk *chunk, PlanState *node, JoinSide *input, List *location,
                      MemoryContext memory);

/* For an input that has been rescanned. */
static inline void pghtm_chunk_reset(RowChunk *chunk)
{
    chunk->is_input_done = false;
    chunk->rows.used = chunk->next_offset = chunk->count = 0;
}

/* Replaces the rows. It overwrites the input's part of the scan tuple. False if there are none. */
bool pghtm_chunk_read(RowChunk *chunk, int64 most_rows);

/* Whether every row of the input has been given. */
static inline bool pghtm_chunk_is_last(const RowChunk *chunk)
{
    return chunk->is_input_done && chunk->next_offset == chunk->rows.used;
}

/* The row is good until the next read. NULL after the last. */
static inline PackedRow *pghtm_chunk_next(RowChunk *chunk)
{
    if (chunk->next_offset == chunk->rows.used)
        return NULL;
    PackedRow *row = (PackedRow *)(chunk->rows.data + chunk->next_offset);
    chunk->next_offset += row->bytes;
    return row;
}

#endif
