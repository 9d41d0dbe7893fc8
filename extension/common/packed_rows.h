/* Rows that are packed so that they can be moved in memory or written to a file. */
#ifndef PGHTM_COMMON_PACKED_ROWS_H
#define PGHTM_COMMON_PACKED_ROWS_H

#include "common/glue.h"

#include "executor/tuptable.h"

/* An array that grows, and so moves. It starts zeroed, but for `memory`. */
typedef struct ByteArray {
    MemoryContext memory;
    char *data;
    size_t used, capacity;
} ByteArray;

/* Makes room for `bytes` more. It takes spare room too, but none past `limit`. */
void pghtm_array_reserve(ByteArray *array, size_t bytes, size_t limit);

void pghtm_array_free(ByteArray *array);

static inline void *pghtm_array_extend(ByteArray *array, size_t bytes, size_t limit)
{
    if (unlikely(array->used + bytes > array->capacity))
        pghtm_array_reserve(array, bytes, limit);
    array->used += bytes;
    return array->data + array->used - bytes;
}

/* The flags are followed by a Datum for each column, and those by what they refer to, by offset. */
typedef struct PackedRow {
    int64 id;     /* what it is sorted by */
    uint32 bytes; /* in all; a multiple of the greatest alignment */
    bool is_matched;
    bool is_null[FLEXIBLE_ARRAY_MEMBER];
} PackedRow;

typedef struct RowLayout {
    TupleDesc columns;
    int count;
    size_t values_offset, fixed_bytes;
    bool has_references;
} RowLayout;

RowLayout pghtm_row_layout(TupleDesc columns);

/* Here and below, the slot's columns must all have been extracted. */
size_t pghtm_referred_bytes(const RowLayout *layout, const TupleTableSlot *slot);
void pghtm_pack_references(const RowLayout *layout, const TupleTableSlot *slot, PackedRow *row);
void pghtm_unpack_references(const RowLayout *layout, const PackedRow *row, Datum *values);

static inline size_t pghtm_packed_bytes(const RowLayout *layout, const TupleTableSlot *slot)
{
    return layout->fixed_bytes + (layout->has_references ? pghtm_referred_bytes(layout, slot) : 0);
}

/* The caller sets the id. */
static inline void pghtm_pack_row(const RowLayout *layout, const TupleTableSlot *slot, size_t bytes,
                                  PackedRow *row)
{
    Datum *values = (Datum *)((char *)row + layout->values_offset);
    values[-1] = 0; /* the padding after the flags */
    row->bytes = (uint32)bytes;
    row->is_matched = false;
    for (int i = 0; i < layout->count; i++) {
        values[i] = slot->tts_values[i];
        row->is_null[i] = slot->tts_isnull[i];
    }
    if (layout->has_references)
        pghtm_pack_references(layout, slot, row);
}

/* Most rows are a few words long, too few for a call of memcpy to pay. */
static inline void pghtm_copy_row(void *to, const PackedRow *row)
{
    size_t bytes = row->bytes;
    if (bytes < 32 || bytes > 64) {
        memcpy(to, row, bytes);
        return;
    }
    memcpy(to, row, 32);
    memcpy((char *)to + bytes - 32, (const char *)row + bytes - 32, 32);
}

/* The values are good while the row stays where it is. */
static inline void pghtm_unpack_row(const RowLayout *layout, const PackedRow *row, Datum *values,
                                    bool *is_null)
{
    const Datum *stored = (const Datum *)((const char *)row + layout->values_offset);
    for (int i = 0; i < layout->count; i++) {
        values[i] = stored[i];
        is_null[i] = row->is_null[i];
    }
    if (layout->has_references)
        pghtm_unpack_references(layout, row, values);
}

#endif
