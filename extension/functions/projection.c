/* The octahedral projections and TOAST tiles. */
#include "common/glue.h"

#include "utils/builtins.h"

#include "projection/projection.h"
#include "projection/tile.h"

#include <math.h>

/* A grid is held in memory before it is returned: 16 MB at this size. */
#define MAX_SQL_GRID_SIZE 1024

typedef HtmStatus PairMap(HtmContext *, HtmKernel, HtmProjection, const double *, const double *,
                          size_t, double *, double *);

static Datum map_pair(FunctionCallInfo fcinfo, PairMap *map)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    text *code = PG_GETARG_TEXT_PP(0);
    HtmProjection projection;
    pghtm_check(&ctx, htm_projection_from_code(&ctx, VARDATA_ANY(code), VARSIZE_ANY_EXHDR(code),
                                               &projection));
    double from[2] = {PG_GETARG_FLOAT8(1), PG_GETARG_FLOAT8(2)}, to[2];
    pghtm_check(&ctx,
                map(&ctx, HTM_KERNEL_PORTABLE, projection, &from[0], &from[1], 1, &to[0], &to[1]));
    if (isnan(to[0]))
        PG_RETURN_NULL();
    return pghtm_record(fcinfo, (Datum[]){Float8GetDatum(to[0]), Float8GetDatum(to[1])}, NULL);
}

PGHTM_FUNCTION(pghtm_project)
{
    return map_pair(fcinfo, htm_project);
}

PGHTM_FUNCTION(pghtm_unproject)
{
    return map_pair(fcinfo, htm_unproject);
}

/* From the arguments (ra, dec, level, is_planet). False for an impossible position. */
static bool find_tile(FunctionCallInfo fcinfo, HtmTile *tile)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    double ra_deg = PG_GETARG_FLOAT8(0), dec_deg = PG_GETARG_FLOAT8(1);
    *tile = (HtmTile){.level = PG_GETARG_INT32(2), .is_planet = PG_GETARG_BOOL(3)};
    pghtm_check(&ctx, htm_tiles_at(&ctx, &ra_deg, &dec_deg, 1, tile->level, tile->is_planet,
                                   &tile->x, &tile->y));
    return tile->x >= 0;
}

/* From the arguments (level, x, y), and is_planet if there are more: it comes last. */
static HtmTile tile_arguments(FunctionCallInfo fcinfo, HtmContext *ctx)
{
    HtmTile tile;
    pghtm_context_init(ctx);
    bool is_planet = PG_NARGS() > 3 && PG_GETARG_BOOL(PG_NARGS() - 1);
    pghtm_check(ctx, htm_require_tile(ctx, PG_GETARG_INT32(0), PG_GETARG_INT32(1),
                                      PG_GETARG_INT32(2), is_planet, &tile));
    return tile;
}

static Datum tile_record(FunctionCallInfo fcinfo, HtmTile tile)
{
    Datum values[] = {Int32GetDatum(tile.level), Int32GetDatum(tile.x), Int32GetDatum(tile.y)};
    return pghtm_record(fcinfo, values, NULL);
}

static Datum quadkey_text(HtmTile tile)
{
    char quadkey[HTM_QUADKEY_BYTES];
    htm_tile_to_quadkey(&tile, quadkey);
    return CStringGetTextDatum(quadkey);
}

PGHTM_FUNCTION(pghtm_tile_at)
{
    HtmTile tile;
    if (!find_tile(fcinfo, &tile))
        PG_RETURN_NULL();
    return tile_record(fcinfo, tile);
}

PGHTM_FUNCTION(pghtm_tile_quadkey_at)
{
    HtmTile tile;
    if (!find_tile(fcinfo, &tile))
        PG_RETURN_NULL();
    return quadkey_text(tile);
}

PGHTM_FUNCTION(pghtm_tile_quadkey)
{
    HtmContext ctx;
    return quadkey_text(tile_arguments(fcinfo, &ctx));
}

PGHTM_FUNCTION(pghtm_tile_from_quadkey)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    text *quadkey = PG_GETARG_TEXT_PP(0);
    HtmTile tile;
    pghtm_check(&ctx, htm_tile_from_quadkey(&ctx, VARDATA_ANY(quadkey), VARSIZE_ANY_EXHDR(quadkey),
                                            false, &tile));
    return tile_record(fcinfo, tile);
}

PGHTM_FUNCTION(pghtm_tile_corners)
{
    HtmContext ctx;
    HtmTile tile = tile_arguments(fcinfo, &ctx);
    HtmVec corners[4];
    htm_tile_corners(&tile, corners);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    for (int i = 0; i < 4; i++) {
        double ra_deg, dec_deg;
        htm_vec_to_radec(corners[i], &ra_deg, &dec_deg);
        Datum values[] = {Int32GetDatum(i), Float8GetDatum(ra_deg), Float8GetDatum(dec_deg)};
        pghtm_rows_add(&rows, values, NULL);
    }
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_tile_trixels)
{
    HtmContext ctx;
    HtmTile tile = tile_arguments(fcinfo, &ctx);
    uint64_t ids[HTM_MAX_TILE_TRIXELS];
    int count = htm_tile_trixels(&tile, ids);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    for (int i = 0; i < count; i++)
        pghtm_rows_add(&rows, (Datum[]){UInt64GetDatum(ids[i])}, NULL);
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_tile_ranges)
{
    HtmContext ctx;
    HtmTile tile = tile_arguments(fcinfo, &ctx);
    uint64_t lo[2], hi[2];
    int count = htm_tile_ranges(&tile, lo, hi);
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    for (int i = 0; i < count; i++)
        pghtm_rows_add(&rows, (Datum[]){UInt64GetDatum(lo[i]), UInt64GetDatum(hi[i])}, NULL);
    return (Datum)0;
}

PGHTM_FUNCTION(pghtm_tile_pixels)
{
    HtmContext ctx;
    HtmTile tile = tile_arguments(fcinfo, &ctx);
    int32 size = PG_GETARG_INT32(3);
    if (size > MAX_SQL_GRID_SIZE)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("grid size %d is more than %d", size, MAX_SQL_GRID_SIZE));
    pghtm_check(&ctx, htm_require_grid_size(&ctx, &tile, size));
    double *ra_deg = palloc(2 * sizeof(double) * size * size), *dec_deg = ra_deg + size * size;
    pghtm_check(&ctx, htm_tile_pixel_centers(&ctx, &tile, size, NULL, ra_deg, dec_deg));
    PgHtmRows rows = pghtm_rows_begin(fcinfo);
    for (int32 i = 0; i < size * size; i++) {
        Datum values[] = {Int32GetDatum(i % size), Int32GetDatum(i / size),
                          Float8GetDatum(ra_deg[i]), Float8GetDatum(dec_deg[i])};
        pghtm_rows_add(&rows, values, NULL);
    }
    pfree(ra_deg);
    return (Datum)0;
}
