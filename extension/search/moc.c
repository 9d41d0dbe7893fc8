#include "search/moc.h"

#include "search/recent_covers.h"

/* Summing this many takes a microsecond or two. */
#define FEW_BOUNDS 4096

typedef struct Derived {
    double area_sr; /* negative until it is known */
    HtmRange *ranges;
    int32 count, max_ranges;
} Derived;

PGHTM_FUNCTION(pghtm_in_moc)
{
    int first = PG_NARGS() - 3;
    int64 cell = htm_healpix_cell(PG_GETARG_FLOAT8(first), PG_GETARG_FLOAT8(first + 1));
    PG_RETURN_BOOL(cell >= 0 && htm_moc_holds_cell(&pghtm_moc_arg(fcinfo)->probe.moc, cell));
}

PgHtmMocCache *pghtm_moc_source_create(const Expr *argument)
{
    return pghtm_moc_cache_create(
        CurrentMemoryContext,
        IsA(argument, Const) ||
            (IsA(argument, Param) && ((const Param *)argument)->paramkind == PARAM_EXTERN));
}

/* A column or a parameter stays in place while its shape is used. A computed value does not. */
PgHtmCachedMoc *pghtm_moc_source_get(PgHtmMocCache *source, const ExprState *argument, Datum value)
{
    return pghtm_moc_cache_get(source, value,
                               !IsA(argument->expr, Const) && !IsA(argument->expr, Var) &&
                                   !IsA(argument->expr, Param));
}

static Derived *derived_of(PgHtmCachedMoc *cached)
{
    if (cached->derived == NULL) {
        cached->derived = MemoryContextAlloc(cached->memory, sizeof(Derived));
        *(Derived *)cached->derived = (Derived){.area_sr = -1};
    }
    return cached->derived;
}

double pghtm_moc_area_bound_sr(PgHtmCachedMoc *cached)
{
    Derived *derived = derived_of(cached);
    if (derived->area_sr < 0) {
        HtmMoc moc = cached->probe.moc;
        int64_t span[2];
        if (!cached->is_lasting && moc.bound_count > FEW_BOUNDS) {
            bool ends_inside = (moc.bound_count & 1) != moc.starts_inside;
            span[0] = moc.starts_inside ? 0 : moc.bounds[0];
            span[1] = ends_inside ? HTM_HEALPIX_CELLS : moc.bounds[moc.bound_count - 1];
            moc = (HtmMoc){span, 2, false};
        }
        derived->area_sr = htm_moc_area_sr(&moc);
    }
    return derived->area_sr;
}

/* Parallel workers must all make one cover, so one that had another limit is not used again. */
const HtmRange *pghtm_moc_cover(PgHtmCachedMoc *cached, const HtmCoverLimits *limits,
                                int32 *range_count)
{
    Derived *derived = derived_of(cached);
    if (derived->ranges == NULL || derived->max_ranges != limits->max_ranges) {
        int32 count;
        HtmRange *kept = pghtm_recent_moc_cover(&cached->probe.moc, limits, cached->memory, &count);
        if (derived->ranges != NULL)
            pfree(derived->ranges);
        *derived = (Derived){derived->area_sr, kept, count, limits->max_ranges};
    }
    *range_count = derived->count;
    return derived->ranges;
}
