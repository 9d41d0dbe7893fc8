#include "projection/tile.h"

#include "base/runtime.h"
#include "mesh/id.h"
#include "mesh/split.h"

#include <stdlib.h>

#define BATCH 256

/*
 * In the plane, the mesh's subdivision takes plain midpoints, so whole numbers follow it exactly.
 * A point is given by its weights on the corners of a trixel. Those of a face are |x|, |z| and |y|
 * if its id is even, and |y|, |z| and |x| if it is odd.
 */

/* The faces' quarters of the square, by [is south][x < 0][y < 0]. */
static const int face_ids[2][2][2] = {{{15, 12}, {14, 13}}, {{8, 11}, {9, 10}}};

static HtmTile turned_to_sky(HtmTile tile)
{
    int32_t last = (1 << tile.level) - 1;
    return tile.is_planet ? (HtmTile){tile.level, last - tile.x, last - tile.y, false} : tile;
}

/* Follows the centroid of a trixel up to its face. */
static HtmTile tile_of_trixel(uint64_t id, int trixel_level)
{
    /* How a child's weights add to its parent's, by [digit][parent's corner][child's corner]. */
    static const int64_t to_parent[4][3][3] = {
        {{2, 1, 1}, {0, 1, 0}, {0, 0, 1}},
        {{0, 0, 1}, {2, 1, 1}, {0, 1, 0}},
        {{0, 1, 0}, {0, 0, 1}, {2, 1, 1}},
        {{0, 1, 1}, {1, 0, 1}, {1, 1, 0}},
    };
    int64_t w0 = 1, w1 = 1, w2 = 1;
    for (int level = 0; level < trixel_level; level++, id >>= 2) {
        const int64_t (*rows)[3] = to_parent[id & 3];
        int64_t up0 = rows[0][0] * w0 + rows[0][1] * w1 + rows[0][2] * w2;
        int64_t up1 = rows[1][0] * w0 + rows[1][1] * w1 + rows[1][2] * w2;
        w2 = rows[2][0] * w0 + rows[2][1] * w1 + rows[2][2] * w2;
        w0 = up0, w1 = up1;
    }
    int64_t half = w0 + w1 + w2; /* of the square's side, in thirds of a tile */
    int64_t u = id & 1 ? w2 : w0, v = id & 1 ? w0 : w2;
    bool is_south = id < 12;
    int64_t a = is_south ? half - v : u, b = is_south ? half - u : v;
    int quarter = is_south ? (int)id - 8 : 15 - (int)id; /* of longitude */
    int64_t x = quarter == 1 || quarter == 2 ? -a : a, y = quarter >= 2 ? -b : b;
    return (HtmTile){trixel_level + 1, (int32_t)((half + x) / 3), (int32_t)((half - y) / 3), false};
}

/* Follows a centroid down from its face. It is given from the top left, in thirds of a tile. */
static uint64_t trixel_at(int trixel_level, int64_t from_left, int64_t from_top)
{
    int64_t half = (int64_t)3 << trixel_level;
    int64_t x = from_left - half, y = half - from_top, a = llabs(x), b = llabs(y);
    bool is_south = a + b > half;
    int64_t u = is_south ? half - b : a, v = is_south ? half - a : b;
    uint64_t id = face_ids[is_south][x < 0][y < 0];
    int64_t w[3] = {id & 1 ? v : u, half - u - v, id & 1 ? u : v};
    for (int level = 0; level < trixel_level; level++) {
        int digit = 2 * w[0] > half ? 0 : 2 * w[1] > half ? 1 : 2 * w[2] > half ? 2 : 3;
        if (digit == 3) {
            for (int i = 0; i < 3; i++)
                w[i] = half - 2 * w[i];
        } else {
            int64_t own = w[digit], next = w[(digit + 1) % 3], last = w[(digit + 2) % 3];
            w[0] = 2 * own - half, w[1] = 2 * next, w[2] = 2 * last;
        }
        id = id * 4 + digit;
    }
    return id;
}

HtmStatus htm_require_tile(HtmContext *ctx, int64_t level, int64_t x, int64_t y, bool is_planet,
                           HtmTile *tile)
{
    if (level < 0 || level > HTM_MAX_TILE_LEVEL)
        return htm_fail(ctx, HTM_ERR_VALUE, "tile level %lld is outside 0 to %d", (long long)level,
                        HTM_MAX_TILE_LEVEL);
    int32_t last = (1 << level) - 1;
    if (x < 0 || x > last || y < 0 || y > last)
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "there is no tile (%lld, %lld) at level %d, where x and y run from 0 to %d",
                        (long long)x, (long long)y, (int)level, last);
    *tile = (HtmTile){(int32_t)level, (int32_t)x, (int32_t)y, is_planet};
    return HTM_OK;
}

HtmStatus htm_tiles_at(HtmContext *ctx, const double *lon_deg, const double *lat_deg, size_t count,
                       int level, bool is_planet, int32_t *x, int32_t *y)
{
    HtmTile tile;
    HTM_TRY(htm_require_tile(ctx, level, 0, 0, is_planet, &tile));
    int trixel_level = level > 0 ? level - 1 : 0;
    int32_t last = (1 << level) - 1;
    for (size_t first = 0; first < count; first += BATCH) {
        size_t batch = count - first < BATCH ? count - first : BATCH;
        uint64_t ids[BATCH];
        HTM_TRY(htm_poll(ctx));
        htm_radec_to_ids(htm_fastest_kernel(), lon_deg + first, lat_deg + first, batch,
                         trixel_level, ids);
        for (size_t i = 0; i < batch; i++) {
            if (ids[i] == 0) {
                x[first + i] = y[first + i] = -1;
                continue;
            }
            if (level > 0)
                tile = tile_of_trixel(ids[i], trixel_level);
            x[first + i] = is_planet ? last - tile.x : tile.x;
            y[first + i] = is_planet ? last - tile.y : tile.y;
        }
    }
    return HTM_OK;
}

void htm_tile_to_quadkey(const HtmTile *tile, char *quadkey)
{
    for (int bit = tile->level - 1; bit >= 0; bit--)
        *quadkey++ = (char)('0' + (tile->x >> bit & 1) + 2 * (tile->y >> bit & 1));
    *quadkey = '\0';
}

HtmStatus htm_tile_from_quadkey(HtmContext *ctx, const char *quadkey, size_t length, bool is_planet,
                                HtmTile *tile)
{
    *tile = (HtmTile){0, 0, 0, is_planet};
    for (size_t i = 0; i < length; i++) {
        int digit = quadkey[i] - '0';
        if (digit < 0 || digit > 3)
            return htm_fail(ctx, HTM_ERR_SYNTAX,
                            "character %zu of the quadkey is not a digit from 0 to 3", i + 1);
        if (i == HTM_MAX_TILE_LEVEL)
            return htm_fail(ctx, HTM_ERR_VALUE, "a quadkey has at most %d digits",
                            HTM_MAX_TILE_LEVEL);
        *tile =
            (HtmTile){tile->level + 1, 2 * tile->x + digit % 2, 2 * tile->y + digit / 2, is_planet};
    }
    return HTM_OK;
}

bool htm_tile_is_rising(const HtmTile *tile)
{
    return tile->level > 0 && (tile->x ^ tile->y) >> (tile->level - 1) == 0;
}

void htm_tile_corners(const HtmTile *tile, HtmVec *corners)
{
    /* The corners, the midpoints of the edges and the centre of the tile being cut. */
    double turn = tile->is_planet ? -1 : 1;
    HtmVec south = {0, 0, -1};
    HtmVec grid[3][3] = {{south, {0, turn, 0}, south},
                         {{-turn, 0, 0}, {0, 0, 1}, {turn, 0, 0}},
                         {south, {0, -turn, 0}, south}};
    bool is_rising = htm_tile_is_rising(tile);
    HtmVec upper_left = south, upper_right = south, lower_left = south, lower_right = south;
    for (int bit = tile->level - 1; bit >= 0; bit--) {
        int row = tile->y >> bit & 1, column = tile->x >> bit & 1;
        upper_left = grid[row][column], upper_right = grid[row][column + 1];
        lower_left = grid[row + 1][column], lower_right = grid[row + 1][column + 1];
        grid[0][0] = upper_left, grid[0][2] = upper_right;
        grid[2][0] = lower_left, grid[2][2] = lower_right;
        grid[0][1] = htm_midpoint(upper_left, upper_right);
        grid[1][0] = htm_midpoint(upper_left, lower_left);
        grid[1][2] = htm_midpoint(upper_right, lower_right);
        grid[2][1] = htm_midpoint(lower_left, lower_right);
        grid[1][1] = is_rising ? htm_midpoint(lower_left, upper_right)
                               : htm_midpoint(upper_left, lower_right);
    }
    corners[0] = upper_left, corners[1] = upper_right;
    corners[2] = lower_right, corners[3] = lower_left;
}

int htm_tile_trixels(const HtmTile *tile, uint64_t *ids)
{
    if (tile->level == 0) {
        for (int face = 0; face < HTM_FACE_COUNT; face++)
            ids[face] = HTM_FIRST_FACE + face;
        return HTM_FACE_COUNT;
    }
    HtmTile sky = turned_to_sky(*tile);
    int64_t left = 3 * (int64_t)sky.x, top = 3 * (int64_t)sky.y;
    bool is_rising = htm_tile_is_rising(&sky);
    uint64_t upper = trixel_at(sky.level - 1, left + (is_rising ? 1 : 2), top + 1);
    uint64_t lower = trixel_at(sky.level - 1, left + (is_rising ? 2 : 1), top + 2);
    ids[0] = upper < lower ? upper : lower;
    ids[1] = upper < lower ? lower : upper;
    return 2;
}

int htm_tile_ranges(const HtmTile *tile, uint64_t *lo, uint64_t *hi)
{
    uint64_t ids[HTM_MAX_TILE_TRIXELS];
    int id_count = htm_tile_trixels(tile, ids), count = 0;
    for (int i = 0; i < id_count; i++) {
        uint64_t first, last;
        htm_id_range(ids[i], HTM_INDEX_LEVEL, &first, &last);
        if (count == 0 || first > hi[count - 1] + 1)
            lo[count++] = first;
        hi[count - 1] = last;
    }
    return count;
}
