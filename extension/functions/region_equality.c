/*
 * `=` compares stored bytes, and orders by their number and then by their values. Indexes and hash
 * partitions keep both that order and the hash, so neither may ever change.
 */
#include "common/region_value.h"

#include "access/detoast.h"
#include "common/hashfn.h"

#include "region/algebra/algebra.h"

static int compare(FunctionCallInfo fcinfo)
{
    Size sizes[] = {toast_raw_datum_size(PG_GETARG_DATUM(0)),
                    toast_raw_datum_size(PG_GETARG_DATUM(1))};
    if (sizes[0] != sizes[1])
        return sizes[0] < sizes[1] ? -1 : 1;
    struct varlena *a = PG_GETARG_VARLENA_PP(0), *b = PG_GETARG_VARLENA_PP(1);
    size_t size;
    const uint8_t *first = pghtm_region_bytes(PointerGetDatum(a), &size);
    const uint8_t *second = pghtm_region_bytes(PointerGetDatum(b), &size);
    int order = memcmp(first, second, size);
    PG_FREE_IF_COPY(a, 0);
    PG_FREE_IF_COPY(b, 1);
    return (order > 0) - (order < 0);
}

PGHTM_FUNCTION(pghtm_region_compare)
{
    PG_RETURN_INT32(compare(fcinfo));
}

#define COMPARISON(name, operator)                                                                 \
    PGHTM_FUNCTION(pghtm_region_##name)                                                            \
    {                                                                                              \
        PG_RETURN_BOOL(compare(fcinfo) operator 0);                                                \
    }

COMPARISON(eq, ==)
COMPARISON(ne, !=)
COMPARISON(lt, <)
COMPARISON(le, <=)
COMPARISON(gt, >)
COMPARISON(ge, >=)

/* With a seed it is the extended hash, whose low half for a seed of 0 is the plain one. */
PGHTM_FUNCTION(pghtm_region_hash)
{
    struct varlena *value = PG_GETARG_VARLENA_PP(0);
    size_t size;
    const uint8_t *bytes = pghtm_region_bytes(PointerGetDatum(value), &size);
    Datum hash = PG_NARGS() == 1 ? hash_any(bytes, (int)size)
                                 : hash_any_extended(bytes, (int)size, PG_GETARG_INT64(1));
    PG_FREE_IF_COPY(value, 0);
    return hash;
}

PGHTM_FUNCTION(pghtm_equals)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    const HtmRegion *a = pghtm_region_arg(fcinfo, 0), *b = pghtm_region_arg(fcinfo, 1);
    bool is_held;
    pghtm_check(&ctx, htm_region_holds(&ctx, a, b, &is_held));
    if (is_held)
        pghtm_check(&ctx, htm_region_holds(&ctx, b, a, &is_held));
    PG_RETURN_BOOL(is_held);
}
