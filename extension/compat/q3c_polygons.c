/*
 * Polygons whose edges may cross. A point is inside when a ray from it crosses an odd number of
 * edges, which is when an odd number of the triangles (first vertex, edge) hold it. So a ring is
 * cut in two along a chord from its first vertex until each part is simple, and the parts are
 * joined by their symmetric difference.
 */
#include "common/region_value.h"

#include "miscadmin.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/geo_decls.h"

#include "base/runtime.h"
#include "base/vec.h"
#include "region/algebra/algebra.h"
#include "region/shapes/shapes.h"

static HtmStatus either_but_not_both(HtmContext *ctx, const HtmRegion *a, const HtmRegion *b,
                                     HtmRegion **result)
{
    HtmRegion *only_a, *only_b;
    HTM_TRY(htm_region_difference(ctx, a, b, true, &only_a));
    HTM_TRY(htm_region_difference(ctx, b, a, true, &only_b));
    return htm_region_union(ctx, only_a, only_b, true, result);
}

static HtmStatus odd_part(HtmContext *ctx, const HtmVec *ring, int32 count, HtmRegion **result)
{
    HtmStatus status = htm_shape_polygon(ctx, ring, count, result);
    if (status != HTM_ERR_SHAPE)
        return status;
    if (count == 3) /* it has no width */
        return htm_region_at_depth(ctx, NULL, 0, 1, result);

    int32 middle = count / 2;
    HtmVec *rest = palloc((count - middle + 1) * sizeof(HtmVec));
    rest[0] = ring[0];
    memcpy(rest + 1, ring + middle, (count - middle) * sizeof(HtmVec));
    HtmRegion *first, *second;
    HTM_TRY(odd_part(ctx, ring, middle + 1, &first));
    HTM_TRY(odd_part(ctx, rest, count - middle + 1, &second));
    pfree(rest);
    return either_but_not_both(ctx, first, second, result);
}

/* The last polygon of a call site, since a filter may ask for it once for each row. */
typedef struct LastPolygon {
    double *numbers;
    int32 vertex_count;
    Datum region;
} LastPolygon;

static Datum make_region(const double *numbers, int32 vertex_count)
{
    HtmContext ctx;
    HtmRegion *region;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_check_vertex_count(&ctx, "polygon", vertex_count));
    HtmVec *ring = palloc(vertex_count * sizeof(HtmVec));
    for (int32 i = 0; i < vertex_count; i++)
        pghtm_check(&ctx, htm_require_radec(&ctx, numbers[2 * i], numbers[2 * i + 1], &ring[i]));
    pghtm_check(&ctx, odd_part(&ctx, ring, vertex_count, &region));
    if (htm_region_summary(region).area_sr > HTM_SKY_SR / 2)
        pghtm_check(&ctx, htm_region_complement(&ctx, region, &region));
    return pghtm_region_datum(region);
}

static Datum region_of(FunctionCallInfo fcinfo, const double *numbers, int32 vertex_count)
{
    LastPolygon *last = fcinfo->flinfo->fn_extra;
    size_t bytes = 2 * (size_t)vertex_count * sizeof(double);
    if (last != NULL && last->vertex_count == vertex_count &&
        memcmp(last->numbers, numbers, bytes) == 0)
        return datumCopy(last->region, false, -1);

    Datum region = make_region(numbers, vertex_count);
    MemoryContext caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
    LastPolygon *next = palloc(sizeof(LastPolygon));
    *next = (LastPolygon){memcpy(palloc(bytes), numbers, bytes), vertex_count,
                          datumCopy(region, false, -1)};
    MemoryContextSwitchTo(caller);
    fcinfo->flinfo->fn_extra = next;
    if (last != NULL) {
        pfree(last->numbers);
        pfree(DatumGetPointer(last->region));
        pfree(last);
    }
    return region;
}

PGHTM_FUNCTION(pghtm_q3c_polygon_of_array)
{
    ArrayType *array = PG_GETARG_ARRAYTYPE_P(0);
    int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    if (array_contains_nulls(array))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("the polygon's array holds a NULL"));
    if (count % 2 != 0)
        pghtm_refuse("the polygon's %d numbers are not pairs of ra and dec", count);
    return region_of(fcinfo, (const double *)ARR_DATA_PTR(array), count / 2);
}

PGHTM_FUNCTION(pghtm_q3c_polygon)
{
    POLYGON *polygon = PG_GETARG_POLYGON_P(0);
    return region_of(fcinfo, (const double *)polygon->p, polygon->npts);
}
