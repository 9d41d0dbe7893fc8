#include "common/packed_rows.h"

#include "utils/datum.h"
#include "utils/expandeddatum.h"
#include "utils/memutils.h"

#define LEAST_GROWTH_BYTES 1024

void pghtm_array_reserve(ByteArray *array, size_t bytes, size_t limit)
{
    size_t needed = array->used + bytes;
    if (needed <= array->capacity)
        return;
    /* The limit is a guess, and one that creeps up must not move the array for every item. */
    size_t capacity = Min(2 * needed + LEAST_GROWTH_BYTES, Max(limit, needed + needed / 16));
    array->data = array->data == NULL ? MemoryContextAllocHuge(array->memory, capacity)
                                      : repalloc_huge(array->data, capacity);
    array->capacity = capacity;
}

void pghtm_array_free(ByteArray *array)
{
    if (array->data != NULL)
        pfree(array->data);
    *array = (ByteArray){.memory = array->memory};
}

RowLayout pghtm_row_layout(TupleDesc columns)
{
    RowLayout layout = {.columns = columns,
                        .count = columns->natts,
                        .values_offset = MAXALIGN(offsetof(PackedRow, is_null) + columns->natts)};
    layout.fixed_bytes = MAXALIGN(layout.values_offset + columns->natts * sizeof(Datum));
    for (int i = 0; i < columns->natts; i++)
        layout.has_references |= !TupleDescAttr(columns, i)->attbyval;
    return layout;
}

static inline bool is_reference(const RowLayout *layout, const bool *is_null, int column)
{
    return !is_null[column] && !TupleDescAttr(layout->columns, column)->attbyval;
}

static inline bool is_expanded(Datum value, int length)
{
    return length == -1 && VARATT_IS_EXTERNAL_EXPANDED(DatumGetPointer(value));
}

static inline size_t value_bytes(Datum value, int length)
{
    return is_expanded(value, length) ? EOH_get_flat_size(DatumGetEOHP(value))
                                      : datumGetSize(value, false, length);
}

size_t pghtm_referred_bytes(const RowLayout *layout, const TupleTableSlot *slot)
{
    size_t bytes = 0;
    for (int i = 0; i < layout->count; i++)
        if (is_reference(layout, slot->tts_isnull, i))
            bytes += MAXALIGN(
                value_bytes(slot->tts_values[i], TupleDescAttr(layout->columns, i)->attlen));
    if (bytes > MaxAllocSize)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("a row of %zu bytes is too large to join", bytes));
    return bytes;
}

void pghtm_pack_references(const RowLayout *layout, const TupleTableSlot *slot, PackedRow *row)
{
    Datum *values = (Datum *)((char *)row + layout->values_offset);
    size_t offset = layout->fixed_bytes;
    for (int i = 0; i < layout->count; i++) {
        if (!is_reference(layout, row->is_null, i))
            continue;
        int length = TupleDescAttr(layout->columns, i)->attlen;
        size_t bytes = value_bytes(values[i], length);
        if (is_expanded(values[i], length))
            EOH_flatten_into(DatumGetEOHP(values[i]), (char *)row + offset, bytes);
        else
            memcpy((char *)row + offset, DatumGetPointer(values[i]), bytes);
        memset((char *)row + offset + bytes, 0, MAXALIGN(bytes) - bytes);
        values[i] = UInt32GetDatum((uint32)offset);
        offset += MAXALIGN(bytes);
    }
}

void pghtm_unpack_references(const RowLayout *layout, const PackedRow *row, Datum *values)
{
    for (int i = 0; i < layout->count; i++)
        if (is_reference(layout, row->is_null, i))
            values[i] = PointerGetDatum((const char *)row + DatumGetUInt32(values[i]));
}
