/*
 * The cells of a query's result, packed by column: a length for each, which is -1 for NULL, and
 * their bytes end to end.
 */
#ifndef HTM_CODEC_CELLS_H
#define HTM_CODEC_CELLS_H

#include <stdint.h>

/* A table behind three functions of a row and a column, as libpq's results are. */
typedef struct HtmCellTable {
    const void *table;
    int row_count, column_count;
    int (*is_null)(const void *, int, int);
    int (*length)(const void *, int, int);
    char *(*value)(const void *, int, int);
} HtmCellTable;

/* Writes the lengths, one column after another, and the total bytes of each column. */
void htm_measure_cells(const HtmCellTable *table, int32_t *lengths, int64_t *column_bytes);

/* Copies the cells that were measured. Each column goes to its offset, which is advanced. */
void htm_pack_cells(const HtmCellTable *table, const int32_t *lengths, int64_t *offsets,
                    uint8_t *bytes);

/*
 * Turns cells that are PostgreSQL's binary arrays, of any dimensions, into cells of their items.
 * Each array's number of items goes to `counts`. `item_bytes` holds as much as `bytes`, and
 * `item_lengths` a quarter as many numbers. Returns the items' bytes, or -1 for a malformed array.
 */
int64_t htm_unpack_arrays(const int32_t *lengths, int64_t array_count, const uint8_t *bytes,
                          int32_t *counts, int32_t *item_lengths, uint8_t *item_bytes);

#endif
