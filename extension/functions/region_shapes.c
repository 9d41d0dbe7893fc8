/* Shapes from numbers. */
#include "common/region_value.h"

#include "utils/array.h"

#include "region/shapes/shapes.h"

PGHTM_FUNCTION(pghtm_circle)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmCap cap;
    pghtm_check(&ctx, htm_require_circle(&ctx, PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1),
                                         PG_GETARG_FLOAT8(2), &cap));
    HtmRegion *region;
    pghtm_check(&ctx, htm_region_from_caps(&ctx, &cap, 1, &region));
    return pghtm_region_datum(region);
}

typedef HtmStatus (*ShapeFromPoints)(HtmContext *, const HtmVec *, int32_t, HtmRegion **);

/* The array lists ra, dec, ra, dec, ..., or has one row for each point. */
static Datum shape_from_array(ArrayType *array, ShapeFromPoints make_shape)
{
    int number_count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    if (array_contains_nulls(array))
        ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                        errmsg("the array of coordinates holds a NULL")));
    if (ARR_NDIM(array) > 2 || (ARR_NDIM(array) == 2 && ARR_DIMS(array)[1] != 2))
        pghtm_refuse("the array of coordinates must be flat, or have rows of (ra, dec)");
    if (number_count % 2 != 0)
        pghtm_refuse("the array holds %d numbers, which are not pairs of ra and dec", number_count);
    int point_count = number_count / 2;
    if (point_count > HTM_MAX_VERTICES)
        ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                        errmsg("a shape has more than %d vertices", HTM_MAX_VERTICES)));

    HtmContext ctx;
    pghtm_context_init(&ctx);
    const float8 *numbers = (const float8 *)ARR_DATA_PTR(array);
    HtmVec *points = palloc(point_count * sizeof *points);
    for (int i = 0; i < point_count; i++)
        pghtm_check(&ctx, htm_require_radec(&ctx, numbers[2 * i], numbers[2 * i + 1], &points[i]));
    HtmRegion *region;
    pghtm_check(&ctx, make_shape(&ctx, points, point_count, &region));
    return pghtm_region_datum(region);
}

PGHTM_FUNCTION(pghtm_polygon)
{
    return shape_from_array(PG_GETARG_ARRAYTYPE_P(0), htm_shape_polygon);
}

PGHTM_FUNCTION(pghtm_hull)
{
    return shape_from_array(PG_GETARG_ARRAYTYPE_P(0), htm_shape_hull);
}

PGHTM_FUNCTION(pghtm_radec_box)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *region;
    pghtm_check(&ctx, htm_shape_radec_box(&ctx, PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1),
                                          PG_GETARG_FLOAT8(2), PG_GETARG_FLOAT8(3), &region));
    return pghtm_region_datum(region);
}

typedef HtmStatus (*TurnedShape)(HtmContext *, double, double, double, double, double,
                                 HtmRegion **);

static Datum turned_shape(FunctionCallInfo fcinfo, TurnedShape make_shape)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *region;
    pghtm_check(&ctx,
                make_shape(&ctx, PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1), PG_GETARG_FLOAT8(2),
                           PG_GETARG_FLOAT8(3), PG_GETARG_FLOAT8(4), &region));
    return pghtm_region_datum(region);
}

PGHTM_FUNCTION(pghtm_box)
{
    return turned_shape(fcinfo, htm_shape_box);
}

PGHTM_FUNCTION(pghtm_ellipse)
{
    return turned_shape(fcinfo, htm_shape_ellipse);
}
