/*
 * The grid on each of the twelve faces. x runs north-east from the face's south corner, and y
 * north-west. A cell's number is its face, and then the bits of x and y in turn.
 */
#ifndef HTM_HEALPIX_GRID_H
#define HTM_HEALPIX_GRID_H

#include "base/vec.h"
#include "healpix/bounds.h"

#define HTM_FACE_SIDE ((int64_t)1 << HTM_HEALPIX_ORDER)

/* A cell, or with corners in place of cells a point, on the grid of some order. */
typedef struct HtmSquare {
    int face;
    int64_t x, y;
} HtmSquare;

/* A point as its ring, from the north pole, and its place round that. It names no face. */
typedef struct HtmSpot {
    int64_t ring, place;
    int64_t width; /* the ring has eight times as many places */
} HtmSpot;

static inline int64_t htm_cells_in(int order)
{
    return (int64_t)1 << 2 * (HTM_HEALPIX_ORDER - order);
}

/* How many of the ascending bounds are at most the cell. */
static inline int32_t htm_bounds_up_to(const int64_t *bounds, int32_t count, int64_t cell)
{
    if (count == 0)
        return 0;
    const int64_t *first = bounds;
    for (; count > 1; count -= count / 2)
        first += first[count / 2] <= cell ? count / 2 : 0;
    return (int32_t)(first - bounds) + (*first <= cell);
}

/* A bound, held to the sky. Those before the first and after the last are the sky's ends. */
static inline int64_t htm_bound_on_sky(const HtmMoc *moc, int32_t index)
{
    int64_t bound = index < 0                   ? 0
                    : index >= moc->bound_count ? HTM_HEALPIX_CELLS
                                                : moc->bounds[index];
    return bound < 0 ? 0 : bound > HTM_HEALPIX_CELLS ? HTM_HEALPIX_CELLS : bound;
}

static inline int64_t htm_spread_bits(int64_t bits)
{
    bits = (bits | bits << 16) & 0x0000ffff0000ffff;
    bits = (bits | bits << 8) & 0x00ff00ff00ff00ff;
    bits = (bits | bits << 4) & 0x0f0f0f0f0f0f0f0f;
    bits = (bits | bits << 2) & 0x3333333333333333;
    return (bits | bits << 1) & 0x5555555555555555;
}

static inline int64_t htm_gather_bits(int64_t bits)
{
    bits &= 0x5555555555555555;
    bits = (bits | bits >> 1) & 0x3333333333333333;
    bits = (bits | bits >> 2) & 0x0f0f0f0f0f0f0f0f;
    bits = (bits | bits >> 4) & 0x00ff00ff00ff00ff;
    bits = (bits | bits >> 8) & 0x0000ffff0000ffff;
    return (bits | bits >> 16) & 0xffffffff;
}

static inline int64_t htm_square_cell(int order, HtmSquare square)
{
    return (int64_t)square.face << 2 * order | htm_spread_bits(square.x) |
           htm_spread_bits(square.y) << 1;
}

static inline HtmSquare htm_cell_square(int order, int64_t cell)
{
    int64_t within = cell & (((int64_t)1 << 2 * order) - 1);
    return (HtmSquare){(int)(cell >> 2 * order), htm_gather_bits(within),
                       htm_gather_bits(within >> 1)};
}

/* The face at whole numbers of sides along the two diagonals, from longitude -45 degrees. */
static inline int htm_face_at(int64_t rising, int64_t falling)
{
    return (int)(rising == falling  ? 4 + (rising & 3)
                 : rising > falling ? falling & 3
                                    : 8 + (rising & 3));
}

static inline HtmSpot htm_spot_of(int64_t side, HtmSquare point)
{
    int64_t ring = (point.face / 4 + 2) * side - point.x - point.y;
    int64_t width = ring < side ? ring : ring > 3 * side ? 4 * side - ring : side;
    int64_t place = (2 * (point.face & 3) + (point.face / 4 != 1)) * width + point.x - point.y;
    place += place < 0 ? 8 * width : place >= 8 * width ? -8 * width : 0;
    return (HtmSpot){ring, place, width};
}

/* A point that lies on several faces has the same bits from each. The order may be up to 60. */
static inline HtmVec htm_grid_point(int order, HtmSquare point)
{
    int64_t side = (int64_t)1 << order;
    HtmSpot spot = htm_spot_of(side, point);
    double z = (double)(2 * side - spot.ring) / (double)side * 2 / 3, across2 = 1 - z * z;
    if (spot.width < side) {
        double share = (double)spot.width / (double)side, versine = share * share / 3;
        z = copysign(1 - versine, z);
        across2 = versine * (2 - versine);
    }
    double lon = spot.width == 0 ? 0 : HTM_PI / 4 * ((double)spot.place / (double)spot.width);
    return (HtmVec){sqrt(across2) * cos(lon), sqrt(across2) * sin(lon), z};
}

#endif
