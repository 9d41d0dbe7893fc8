#include "executor/join_filter.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

/* Clearing and reading a larger one would cost more than the rows that it rules out. */
#define MAX_FILTER_BYTES ((size_t)64 << 20)

void pghtm_filter_start(IdFilter *filter, size_t bytes)
{
    int log_bytes = pg_leftmost_one_pos64(Min(Max(bytes, sizeof(uint64)), MAX_FILTER_BYTES));
    bytes = (size_t)1 << log_bytes;
    filter->shift = pg_leftmost_one_pos64(SKY_IDS) - (log_bytes + 3);
    filter->words.used = 0;
    memset(pghtm_array_extend(&filter->words, bytes, bytes), 0, bytes);
}

void pghtm_filter_add(IdFilter *filter, const IdRange *ranges, int32 count)
{
    uint64 *words = (uint64 *)filter->words.data;
    for (int32 i = 0; i < count; i++) {
        uint64 first = pghtm_filter_cell(filter, ranges[i].lo);
        uint64 last = pghtm_filter_cell(filter, ranges[i].hi);
        uint64 from_first = PG_UINT64_MAX << first % 64,
               to_last = PG_UINT64_MAX >> (63 - last % 64);
        if (first / 64 == last / 64) {
            words[first / 64] |= from_first & to_last;
            continue;
        }
        words[first / 64] |= from_first;
        words[last / 64] |= to_last;
        memset(&words[first / 64 + 1], 0xFF, (last / 64 - first / 64 - 1) * sizeof(uint64));
        CHECK_FOR_INTERRUPTS();
    }
}

bool pghtm_filter_next_run(const IdFilter *filter, int64 from_id, IdRange *run)
{
    int64 id = from_id, cell_ids = INT64CONST(1) << filter->shift;
    while (id < 2 * SKY_IDS && !pghtm_filter_passes(filter, id))
        id += cell_ids;
    *run = (IdRange){.lo = id};
    while (id < 2 * SKY_IDS && pghtm_filter_passes(filter, id))
        id += cell_ids;
    run->hi = id - 1;
    return run->lo <= run->hi;
}
