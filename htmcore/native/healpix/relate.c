/*
 * A patch is bounded in longitude and in height, and that box by rectangles on the faces' grids.
 *
 * Height is 1.5 z up to z = 2/3, and from there 2 - sqrt(3 (1 - z)). It rises with latitude, by at
 * most 1.5 a radian. Each quadrant of longitude maps into a square of two by two faces, with the
 * coordinates `rising` and `falling`. Both grow with longitude; the first grows with height and the
 * second shrinks. So a box's corners give a rectangle that holds all of it.
 *
 * Within a face, a cell's number grows with x and with y. So a rectangle's cells lie between those
 * of two corners, and if no bound of the MOC does, all are on one side. If one does, it is halved.
 */
#include "healpix/relate.h"

#include "cover/relation.h"
#include "healpix/grid.h"

/* A hundred times the most that rounding moves a position, as a vector or on the way to its cell.
 */
#define ROUNDING_RAD 2e-12

#define HEIGHT_PER_RAD 1.5

/* A rectangle is widened to a grid with at most 2 to this power of steps across it. */
#define GRID_BITS 4

enum { SEEN_OUTSIDE = 1, SEEN_INSIDE = 2, SEEN_BOTH = 3 };

typedef struct Span {
    double lo, hi;
} Span;

/* Of cells of order 29, with both ends included. */
typedef struct Rectangle {
    int face;
    int64_t lo[2], hi[2];
} Rectangle;

static int bit_length(int64_t bits)
{
    return bits == 0 ? 0 : 64 - __builtin_clzll((uint64_t)bits);
}

/* Only the bounds from `first` up to `end` can lie among the rectangle's cells. */
static int look(const HtmMoc *moc, int32_t first, int32_t end, Rectangle r, int grid_bits, int seen)
{
    int64_t least = htm_square_cell(HTM_HEALPIX_ORDER, (HtmSquare){r.face, r.lo[0], r.lo[1]});
    int64_t most = htm_square_cell(HTM_HEALPIX_ORDER, (HtmSquare){r.face, r.hi[0], r.hi[1]});
    first += htm_bounds_up_to(moc->bounds + first, end - first, least);
    seen |= (first & 1) != moc->starts_inside ? SEEN_INSIDE : SEEN_OUTSIDE;
    if (seen == SEEN_BOTH || first == end || moc->bounds[first] > most)
        return seen;
    int bit = bit_length(least ^ most) - 1, axis = bit & 1;
    if (bit / 2 < grid_bits)
        return SEEN_BOTH;
    end = first + htm_bounds_up_to(moc->bounds + first, end - first, most);
    Rectangle upper = r;
    upper.lo[axis] = r.hi[axis] >> bit / 2 << bit / 2;
    r.hi[axis] = upper.lo[axis] - 1;
    seen = look(moc, first, end, upper, grid_bits, seen);
    return seen == SEEN_BOTH ? seen : look(moc, first, end, r, grid_bits, seen);
}

/* `rising`, in cells, at a share of the way across a quadrant. `falling` is this at -height. */
static inline int64_t diagonal(double share, double height)
{
    double sides = height > 1    ? 2 - (1 - share) * (2 - height)
                   : height < -1 ? share * (2 + height)
                                 : 0.5 + share + 0.5 * height;
    int64_t cells = (int64_t)(sides * HTM_FACE_SIDE);
    return cells < 0 ? 0 : cells < 2 * HTM_FACE_SIDE ? cells : 2 * HTM_FACE_SIDE - 1;
}

static int look_in_quadrant(const HtmMoc *moc, int quadrant, Span share, Span height, int seen)
{
    const int64_t last = HTM_FACE_SIDE - 1;
    int64_t rising[2] = {diagonal(share.lo, height.lo), diagonal(share.hi, height.hi)};
    int64_t falling[2] = {diagonal(share.lo, -height.hi), diagonal(share.hi, -height.lo)};
    int grid_bits = bit_length(((rising[1] - rising[0]) | (falling[1] - falling[0])) >> GRID_BITS);
    int64_t step = ((int64_t)1 << grid_bits) - 1;
    for (int64_t i = rising[0] >> HTM_HEALPIX_ORDER; i <= rising[1] >> HTM_HEALPIX_ORDER; i++) {
        for (int64_t k = falling[0] >> HTM_HEALPIX_ORDER;
             k <= falling[1] >> HTM_HEALPIX_ORDER && seen != SEEN_BOTH; k++) {
            Rectangle r = {htm_face_at(quadrant + i, quadrant + k),
                           {rising[0] - i * HTM_FACE_SIDE, last - falling[1] + k * HTM_FACE_SIDE},
                           {rising[1] - i * HTM_FACE_SIDE, last - falling[0] + k * HTM_FACE_SIDE}};
            for (int axis = 0; axis < 2; axis++) {
                r.lo[axis] = r.lo[axis] < 0 ? 0 : r.lo[axis] & ~step;
                r.hi[axis] = r.hi[axis] > last ? last : r.hi[axis] | step;
            }
            seen = look(moc, 0, moc->bound_count, r, grid_bits, seen);
        }
    }
    return seen;
}

/*
 * A box, and all within an angle of it. Longitudes are in quarters of a turn, from -2 to 4, and
 * `across` is at most the cosine of any latitude in the box.
 */
static HtmRelation relate_box(const HtmMoc *moc, Span quarters, Span height, double across,
                              double pad_rad)
{
    height = (Span){height.lo - HEIGHT_PER_RAD * pad_rad, height.hi + HEIGHT_PER_RAD * pad_rad};
    height = (Span){height.lo < -2 ? -2 : height.lo, height.hi > 2 ? 2 : height.hi};
    if (pad_rad < across) {
        /* The longitude changes by at most asin x, which is under x + (pi / 2 - 1) x^3. */
        double x = pad_rad / across, pad = x * (2 / HTM_PI + (1 - 2 / HTM_PI) * x * x);
        quarters = (Span){quarters.lo + 4 - pad, quarters.hi + 4 + pad};
    } else {
        quarters = (Span){0, 4};
    }
    int seen = 0;
    for (int quadrant = (int)quarters.lo; quadrant < quarters.hi && seen != SEEN_BOTH; quadrant++) {
        Span share = {quarters.lo > quadrant ? quarters.lo - quadrant : 0,
                      quarters.hi < quadrant + 1 ? quarters.hi - quadrant : 1};
        seen = look_in_quadrant(moc, quadrant, share, height, seen);
    }
    return seen == SEEN_INSIDE ? HTM_INSIDE : seen == SEEN_OUTSIDE ? HTM_OUTSIDE : HTM_CROSSING;
}

/* 1 - |z|, with its digits kept near a pole. */
static inline double depth_of(HtmVec point)
{
    return (point.x * point.x + point.y * point.y) / (1 + fabs(point.z));
}

static inline double height_at(double depth)
{
    return depth < 1.0 / 3 ? 2 - sqrt(3 * depth) : 1.5 * (1 - depth);
}

HtmRelation htm_moc_relate_disc(const HtmMoc *moc, HtmVec center, double radius_rad)
{
    double quarters = atan2(center.y, center.x) * (2 / HTM_PI);
    double height = copysign(height_at(depth_of(center)), center.z);
    return relate_box(moc, (Span){quarters, quarters}, (Span){height, height},
                      sqrt(center.x * center.x + center.y * center.y), radius_rad + ROUNDING_RAD);
}

/*
 * A trixel lies in one octant. Its longitudes lie between its corners', and it comes no nearer to
 * the equator than they do. Towards the pole it bulges by at most the sag of its flat triangle.
 */
HtmRelation htm_moc_relate_trixel(const HtmMoc *moc, const HtmTrixel *trixel)
{
    const HtmVec *corners = trixel->corners;
    HtmVec sum = htm_add(htm_add(corners[0], corners[1]), corners[2]);
    int quadrant = sum.y > 0 ? (sum.x > 0 ? 0 : 1) : (sum.x < 0 ? 2 : 3);
    Span depth = {1, 0}, tangent = {INFINITY, 0};
    for (int i = 0; i < 3; i++) {
        double each = depth_of(corners[i]);
        depth = (Span){each < depth.lo ? each : depth.lo, each > depth.hi ? each : depth.hi};
        /* A pole gives NaN here, which changes neither end. */
        each = fabs(quadrant & 1 ? corners[i].x / corners[i].y : corners[i].y / corners[i].x);
        tangent =
            (Span){each < tangent.lo ? each : tangent.lo, each > tangent.hi ? each : tangent.hi};
    }
    double edges[3];
    htm_measure_edges(corners, edges);
    depth.lo -= HTM_SAG_PER_EDGE * htm_largest(edges);
    depth.lo = depth.lo > 0 ? depth.lo : 0;

    Span height = {height_at(depth.hi), height_at(depth.lo)};
    return relate_box(moc,
                      (Span){quadrant + atan(tangent.lo) * (2 / HTM_PI),
                             quadrant + atan(tangent.hi) * (2 / HTM_PI)},
                      sum.z > 0 ? height : (Span){-height.hi, -height.lo},
                      sqrt(depth.lo * (2 - depth.lo)), HTM_COVER_PAD_RAD);
}
