#include "healpix/moc.h"

#include "base/sort.h"
#include "healpix/grid.h"

HtmStatus htm_moc_from_ranges(HtmContext *ctx, const int64_t *pairs, int32_t range_count,
                              HtmMoc *result)
{
    HtmKeyed *starts;
    int64_t *bounds;
    HTM_NEW(ctx, starts, range_count);
    for (int32_t i = 0; i < range_count; i++)
        starts[i] = (HtmKeyed){(uint64_t)pairs[2 * i], i};
    HTM_TRY(htm_sort_keyed(ctx, starts, range_count));
    HTM_NEW(ctx, bounds, 2 * (int64_t)range_count);
    int32_t count = 0;
    for (int32_t i = 0; i < range_count; i++) {
        HTM_TRY(htm_poll(ctx));
        int64_t first = (int64_t)starts[i].key, end = pairs[2 * starts[i].item + 1];
        if (count == 0 || first > bounds[count - 1]) {
            bounds[count++] = first;
            bounds[count++] = end;
        } else if (end > bounds[count - 1]) {
            bounds[count - 1] = end;
        }
    }
    htm_free(ctx, starts);
    *result = (HtmMoc){bounds, count, false};
    return HTM_OK;
}

bool htm_moc_holds_cell(const HtmMoc *moc, int64_t cell)
{
    return (htm_bounds_up_to(moc->bounds, moc->bound_count, cell) & 1) != moc->starts_inside;
}

void htm_find_runs(const int64_t *starts, int32_t start_count, const int64_t *cells, size_t count,
                   int32_t *runs)
{
    for (size_t i = 0; i < count; i++)
        runs[i] = htm_bounds_up_to(starts, start_count, cells[i]) - 1;
}

double htm_moc_area_sr(const HtmMoc *moc)
{
    int64_t cells = 0;
    for (int32_t i = -moc->starts_inside; i < moc->bound_count; i += 2)
        cells += htm_bound_on_sky(moc, i + 1) - htm_bound_on_sky(moc, i);
    return (double)cells / (double)HTM_HEALPIX_CELLS * HTM_SKY_SR;
}

int htm_moc_order(const HtmMoc *moc)
{
    int64_t bits = htm_cells_in(0);
    for (int32_t i = 0; i < moc->bound_count; i++)
        bits |= htm_bound_on_sky(moc, i);
    return HTM_HEALPIX_ORDER - __builtin_ctzll((uint64_t)bits) / 2;
}
