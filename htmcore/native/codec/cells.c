#include "codec/cells.h"

#include <string.h>

/* An array starts with its dimensions' count, a flag and a type, then two words a dimension. */
#define WORD_BYTES 4
#define ARRAY_HEAD_WORDS 3

void htm_measure_cells(const HtmCellTable *table, int32_t *lengths, int64_t *column_bytes)
{
    memset(column_bytes, 0, table->column_count * sizeof(int64_t));
    for (int row = 0; row < table->row_count; row++)
        for (int column = 0; column < table->column_count; column++) {
            int length = table->length(table->table, row, column);
            column_bytes[column] += length;
            lengths[(int64_t)column * table->row_count + row] =
                length == 0 && table->is_null(table->table, row, column) ? -1 : length;
        }
}

void htm_pack_cells(const HtmCellTable *table, const int32_t *lengths, int64_t *offsets,
                    uint8_t *bytes)
{
    for (int row = 0; row < table->row_count; row++)
        for (int column = 0; column < table->column_count; column++) {
            int32_t length = lengths[(int64_t)column * table->row_count + row];
            if (length > 0) {
                memcpy(bytes + offsets[column], table->value(table->table, row, column), length);
                offsets[column] += length;
            }
        }
}

static int32_t word_at(const uint8_t *at)
{
    return (int32_t)((uint32_t)at[0] << 24 | at[1] << 16 | at[2] << 8 | at[3]);
}

int64_t htm_unpack_arrays(const int32_t *lengths, int64_t array_count, const uint8_t *bytes,
                          int32_t *counts, int32_t *item_lengths, uint8_t *item_bytes)
{
    int64_t written = 0;
    for (int64_t i = 0; i < array_count; i++) {
        counts[i] = 0;
        if (lengths[i] < 0)
            continue;
        if (lengths[i] < WORD_BYTES)
            return -1;
        const uint8_t *end = bytes + lengths[i];
        int64_t head = WORD_BYTES * (ARRAY_HEAD_WORDS + 2 * (int64_t)(uint32_t)word_at(bytes));
        if (head > lengths[i])
            return -1;
        for (bytes += head; bytes < end; counts[i]++) {
            if (end - bytes < WORD_BYTES)
                return -1;
            int32_t length = word_at(bytes);
            bytes += WORD_BYTES;
            if (length > end - bytes)
                return -1;
            *item_lengths++ = length;
            if (length > 0) {
                memcpy(item_bytes + written, bytes, length);
                written += length;
                bytes += length;
            }
        }
    }
    return written;
}
