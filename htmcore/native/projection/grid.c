/* A tile's pixels, by refining its corners: about one square root for each. */
#include "base/runtime.h"
#include "base/vec.h"
#include "projection/kernel.h"
#include "projection/tile.h"

#include <string.h>

#define MAX_DEPTH 14 /* HTM_MAX_GRID_SIZE is 2 to this power */

/*
 * A strip is one row of cells, between two lines of vertices. Refining it gives three lines, and
 * so two strips of twice as many cells. Going depth first keeps the lines in the cache.
 */
typedef struct Grid {
    HtmContext *ctx;
    const HtmProjectionKernel *kernel;
    int depth;
    bool is_rising;
    HtmPoints lines[MAX_DEPTH + 1][3];
    HtmPoints scratch[2];

    /* Where the present tile's top left goes. Either vertices, areas or centres are wanted. */
    size_t first, row_stride;
    HtmVec *vertices;
    double *area_deg2, *lon_deg, *lat_deg;
} Grid;

static HtmPoints from_second(HtmPoints line)
{
    return (HtmPoints){line.x + 1, line.y + 1, line.z + 1};
}

static void interleave(HtmPoints even, HtmPoints odd, int cells, HtmPoints line)
{
    const double *evens[] = {even.x, even.y, even.z}, *odds[] = {odd.x, odd.y, odd.z};
    double *results[] = {line.x, line.y, line.z};
    for (int axis = 0; axis < 3; axis++) {
        const double *restrict from_even = evens[axis], *restrict from_odd = odds[axis];
        double *restrict to = results[axis];
        for (int i = 0; i < cells; i++)
            to[2 * i] = from_even[i], to[2 * i + 1] = from_odd[i];
        to[2 * cells] = from_even[cells];
    }
}

static void refine_line(const Grid *grid, HtmPoints line, int cells, HtmPoints result)
{
    grid->kernel->midpoints(line, from_second(line), cells, grid->scratch[0]);
    interleave(line, grid->scratch[0], cells, result);
}

static void find_centers(const Grid *grid, HtmPoints top, HtmPoints bottom, int cells,
                         HtmPoints result)
{
    if (grid->is_rising)
        grid->kernel->midpoints(bottom, from_second(top), cells, result);
    else
        grid->kernel->midpoints(top, from_second(bottom), cells, result);
}

static void write_strip(const Grid *grid, HtmPoints top, HtmPoints bottom, int cells, int row)
{
    size_t first = grid->first + (size_t)row * grid->row_stride, bytes = cells * sizeof(double);
    HtmPoints results = grid->scratch[1];
    if (grid->vertices != NULL) {
        HtmVec *upper = grid->vertices + first, *lower = upper + grid->row_stride;
        for (int i = 0; i <= cells; i++) {
            upper[i] = (HtmVec){top.x[i], top.y[i], top.z[i]};
            lower[i] = (HtmVec){bottom.x[i], bottom.y[i], bottom.z[i]};
        }
    } else if (grid->area_deg2 != NULL) {
        memset(results.x, 0, bytes);
        grid->kernel->add_areas(top, from_second(top),
                                grid->is_rising ? bottom : from_second(bottom), cells, results.x);
        grid->kernel->add_areas(bottom, from_second(bottom),
                                grid->is_rising ? from_second(top) : top, cells, results.x);
        memcpy(grid->area_deg2 + first, results.x, bytes);
    } else {
        find_centers(grid, top, bottom, cells, grid->scratch[0]);
        grid->kernel->to_lonlat(grid->scratch[0], cells, results.x, results.y);
        memcpy(grid->lon_deg + first, results.x, bytes);
        memcpy(grid->lat_deg + first, results.y, bytes);
    }
}

/*
 * The strip lies between `top` and `bottom`. Strips come from the top down, so unless this is the
 * first, the one before has refined `top` already, as its own bottom.
 */
static HtmStatus refine_strip(Grid *grid, HtmPoints top, HtmPoints bottom, int depth, int row)
{
    int cells = 1 << depth;
    if (depth == grid->depth) {
        write_strip(grid, top, bottom, cells, row);
        return htm_poll(grid->ctx);
    }
    HtmPoints *finer = grid->lines[depth + 1];
    if (row == 0) {
        refine_line(grid, top, cells, finer[0]);
    } else {
        HtmPoints unused = finer[0];
        finer[0] = finer[2], finer[2] = unused;
    }
    refine_line(grid, bottom, cells, finer[2]);
    grid->kernel->midpoints(top, bottom, cells + 1, grid->scratch[0]);
    find_centers(grid, top, bottom, cells, grid->scratch[1]);
    interleave(grid->scratch[0], grid->scratch[1], cells, finer[1]);
    HTM_TRY(refine_strip(grid, finer[0], finer[1], depth + 1, 2 * row));
    return refine_strip(grid, finer[1], finer[2], depth + 1, 2 * row + 1);
}

static HtmStatus refine_tile(Grid *grid, const HtmTile *tile, const double *rotation)
{
    HtmVec corners[4];
    htm_tile_corners(tile, corners);
    for (int i = 0; i < 4; i++) {
        HtmVec p = corners[i];
        if (rotation != NULL)
            p = (HtmVec){htm_dot(p, (HtmVec){rotation[0], rotation[1], rotation[2]}),
                         htm_dot(p, (HtmVec){rotation[3], rotation[4], rotation[5]}),
                         htm_dot(p, (HtmVec){rotation[6], rotation[7], rotation[8]})};
        HtmPoints line = grid->lines[0][i / 2];
        int column = i == 1 || i == 2;
        line.x[column] = p.x, line.y[column] = p.y, line.z[column] = p.z;
    }
    grid->is_rising = htm_tile_is_rising(tile);
    return refine_strip(grid, grid->lines[0][0], grid->lines[0][1], 0, 0);
}

/* Room for a line's vertices, and for a whole vector from any of them. */
static size_t line_room(int depth)
{
    return ((size_t)1 << depth) + 2 * HTM_WIDEST_VECTOR;
}

static HtmPoints take_line(double **memory, int depth)
{
    size_t room = line_room(depth);
    HtmPoints line = {*memory, *memory + room, *memory + 2 * room};
    *memory += 3 * room;
    return line;
}

static HtmStatus fill_grid(HtmContext *ctx, Grid *grid, const HtmTile *tile, int32_t size,
                           const double *rotation)
{
    HTM_TRY(htm_require_grid_size(ctx, tile, size));
    bool is_root = tile->level == 0; /* its corners coincide, so each quarter goes by itself */
    grid->ctx = ctx;
    grid->kernel = htm_projection_kernel(htm_fastest_kernel());
    grid->depth = __builtin_ctz((unsigned)size) - is_root;
    grid->row_stride = (size_t)size + (grid->vertices != NULL);

    size_t room = 2 * 3 * line_room(grid->depth);
    for (int depth = 0; depth <= grid->depth; depth++)
        room += 3 * 3 * line_room(depth);
    double *memory;
    HTM_NEW(ctx, memory, room);
    for (size_t i = 0; i < room; i++)
        memory[i] = 0.5;
    double *unused = memory;
    for (int i = 0; i < 2; i++)
        grid->scratch[i] = take_line(&unused, grid->depth);
    for (int depth = 0; depth <= grid->depth; depth++)
        for (int i = 0; i < 3; i++)
            grid->lines[depth][i] = take_line(&unused, depth);

    for (int quarter = 0; quarter < (is_root ? 4 : 1); quarter++) {
        HtmTile child = {1, quarter % 2, quarter / 2, tile->is_planet};
        grid->first = (child.y * grid->row_stride + child.x) * (size / 2);
        HTM_TRY(refine_tile(grid, is_root ? &child : tile, rotation));
    }
    htm_free(ctx, memory);
    return HTM_OK;
}

HtmStatus htm_require_grid_size(HtmContext *ctx, const HtmTile *tile, int64_t size)
{
    int smallest = tile->level == 0 ? 2 : 1;
    if (size < smallest || size > HTM_MAX_GRID_SIZE || (size & (size - 1)) != 0)
        return htm_fail(ctx, HTM_ERR_VALUE, "grid size %lld is not a power of two from %d to %d",
                        (long long)size, smallest, HTM_MAX_GRID_SIZE);
    return HTM_OK;
}

HtmStatus htm_tile_pixel_centers(HtmContext *ctx, const HtmTile *tile, int32_t size,
                                 const double *rotation, double *lon_deg, double *lat_deg)
{
    return fill_grid(ctx, &(Grid){.lon_deg = lon_deg, .lat_deg = lat_deg}, tile, size, rotation);
}

HtmStatus htm_tile_pixel_areas(HtmContext *ctx, const HtmTile *tile, int32_t size,
                               double *area_deg2)
{
    return fill_grid(ctx, &(Grid){.area_deg2 = area_deg2}, tile, size, NULL);
}

HtmStatus htm_tile_vertices(HtmContext *ctx, const HtmTile *tile, int32_t size, HtmVec *vertices)
{
    return fill_grid(ctx, &(Grid){.vertices = vertices}, tile, size, NULL);
}
