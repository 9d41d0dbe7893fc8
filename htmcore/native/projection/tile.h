/*
 * TOAST tiles, as WorldWide Telescope addresses them.
 *
 * Level L cuts the square into 2^L by 2^L tiles; x counts from the left and y from the top. A
 * planet's square is the sky's, turned by 180 degrees. One diagonal splits a tile into two trixels
 * of level L - 1. Functions need a valid tile; htm_require_tile checks users' numbers.
 */
#ifndef HTM_PROJECTION_TILE_H
#define HTM_PROJECTION_TILE_H

#include "base/position.h"

#define HTM_MAX_TILE_LEVEL 30
#define HTM_QUADKEY_BYTES 31
#define HTM_MAX_TILE_TRIXELS 8
#define HTM_MAX_GRID_SIZE 16384

typedef struct HtmTile {
    int32_t level, x, y;
    bool is_planet;
} HtmTile;

HtmStatus htm_require_tile(HtmContext *ctx, int64_t level, int64_t x, int64_t y, bool is_planet,
                           HtmTile *tile);

/*
 * The tiles that hold positions, or -1 for an impossible one. The position's id decides, so a
 * point on an edge goes to the tile whose ranges hold it.
 */
HtmStatus htm_tiles_at(HtmContext *ctx, const double *lon_deg, const double *lat_deg, size_t count,
                       int level, bool is_planet, int32_t *x, int32_t *y);

/* Writes a digit for each level, coarsest first, into HTM_QUADKEY_BYTES bytes. */
void htm_tile_to_quadkey(const HtmTile *tile, char *quadkey);
HtmStatus htm_tile_from_quadkey(HtmContext *ctx, const char *quadkey, size_t length, bool is_planet,
                                HtmTile *tile);

/* Upper left, upper right, lower right, lower left. The root's are all the south pole. */
void htm_tile_corners(const HtmTile *tile, HtmVec *corners);

/* Whether the diagonal runs from lower left to upper right. The root has none. */
bool htm_tile_is_rising(const HtmTile *tile);

/* The ids of the tile's two trixels, or of the root's eight faces, in order; and their count. */
int htm_tile_trixels(const HtmTile *tile, uint64_t *ids);

/*
 * One or two sorted, inclusive ranges of level-20 ids, and their count. Past level 21 a tile is
 * smaller than the trixels of those ids, and the ranges hold more than the tile.
 */
int htm_tile_ranges(const HtmTile *tile, uint64_t *lo, uint64_t *hi);

/*
 * The next three cut the tile into size by size pixels, and fill arrays row by row from the top
 * left. The size is a power of two, and at least 2 for the root.
 */

/* The pixels' centres. `rotation`, row by row, turns them to another frame; it may be NULL. */
HtmStatus htm_tile_pixel_centers(HtmContext *ctx, const HtmTile *tile, int32_t size,
                                 const double *rotation, double *lon_deg, double *lat_deg);

HtmStatus htm_tile_pixel_areas(HtmContext *ctx, const HtmTile *tile, int32_t size,
                               double *area_deg2);

/* The size + 1 by size + 1 corners of the pixels. */
HtmStatus htm_tile_vertices(HtmContext *ctx, const HtmTile *tile, int32_t size, HtmVec *vertices);

/* Checks a size before its arrays are allocated. */
HtmStatus htm_require_grid_size(HtmContext *ctx, const HtmTile *tile, int64_t size);

#endif
