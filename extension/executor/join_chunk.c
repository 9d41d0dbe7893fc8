#include "executor/join_chunk.h"

#include <math.h>

#include "common/region_value.h"
#include "region/primitives/cap.h"

#define CHUNK_BYTES 6144

void pghtm_chunk_init(RowChunk *chunk, PlanState *node, JoinSide *input, List *location,
                      MemoryContext memory)
{
    *chunk = (RowChunk){.input = input,
                        .pair = node->ps_ExprContext,
                        .kernel = htm_fastest_kernel(),
                        .location_count = Min(list_length(location), 2),
                        .rows.memory = memory};
    for (int i = 0; i < chunk->location_count; i++)
        chunk->location[i] = pghtm_row_value(list_nth(location, i), node);
}

static inline bool locate(RowChunk *chunk, double *ra_deg, double *dec_deg)
{
    if (chunk->location_count == 2)
        return pghtm_read_radec(chunk->location, chunk->pair, ra_deg, dec_deg);
    Datum region;
    if (chunk->location_count == 0 || !pghtm_read_value(chunk->location, chunk->pair, &region))
        return false;
    MemoryContext caller = MemoryContextSwitchTo(chunk->pair->ecxt_per_tuple_memory);
    HtmRegionSummary summary = pghtm_region_summary(region);
    MemoryContextSwitchTo(caller);
    htm_vec_to_radec(htm_cap_center(&summary.bound), ra_deg, dec_deg);
    return true;
}

bool pghtm_chunk_read(RowChunk *chunk, int64 most_rows)
{
    JoinSide *input = chunk->input;
    double ra_deg[CHUNK_ROWS], dec_deg[CHUNK_ROWS];
    int32 count = 0;
    chunk->rows.used = chunk->next_offset = 0;
    for (; count < Min(most_rows, CHUNK_ROWS) && chunk->rows.used < CHUNK_BYTES &&
           !chunk->is_input_done;
         count++) {
        TupleTableSlot *slot = pghtm_side_next(input);
        if ((chunk->is_input_done = slot == NULL))
            break;
        pghtm_free_temporaries(chunk->pair);
        pghtm_put_slot(input, slot);
        if (!ExecQual(input->guard, chunk->pair) || !locate(chunk, &ra_deg[count], &dec_deg[count]))
            ra_deg[count] = dec_deg[count] = NAN;
        size_t bytes = pghtm_packed_bytes(&input->layout, slot);
        pghtm_pack_row(&input->layout, slot, bytes,
                       pghtm_array_extend(&chunk->rows, bytes, CHUNK_BYTES));
    }
    chunk->count = count;
    if (count == 0)
        return false;

    htm_radec_to_ids(chunk->kernel, ra_deg, dec_deg, count, HTM_INDEX_LEVEL, chunk->ids);
    for (int32 i = 0; i < count; i++)
        pghtm_chunk_next(chunk)->id = (int64)chunk->ids[i];
    chunk->next_offset = 0;
    return true;
}
