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

/* The most that these change in a radian. A diagonal's is 0.86 from longitude and 1.23 from height.
 */
#define HEIGHT_PER_RAD 1.5
#define DIAGONAL_PER_RAD 2.1

/* A trixel with edges this short sinks by under 0.3% below the sphere. */
#define SMALL_VERSINE 0.005

/* A rectangle is widened to a grid with at most 2 to this power of steps across it. */
#define GRID_BITS 3

/* A search starts within this many bounds of the last one's result, if it can. */
#define NEAR_BOUNDS 8

enum { SEEN_OUTSIDE = 1, SEEN_INSIDE = 2, SEEN_BOTH = 3 };

typedef struct Span {
    double lo, hi;
} Span;

/* Of cells of order 29, with both ends included. */
typedef struct Rectangle {
    int face;
    int64_t lo[2], hi[2];
} Rectangle;

static inline HtmRelation relation_of(int seen)
{
    return seen == SEEN_INSIDE ? HTM_INSIDE : seen == SEEN_OUTSIDE ? HTM_OUTSIDE : HTM_CROSSING;
}

static int bit_length(int64_t bits)
{
    return bits == 0 ? 0 : 64 - __builtin_clzll((uint64_t)bits);
}

static inline int64_t cell_at(int face, const int64_t *xy)
{
    return htm_square_cell(HTM_HEALPIX_ORDER, (HtmSquare){face, xy[0], xy[1]});
}

/* The number of bounds that are at most the cell. */
static inline int32_t find(HtmMocProbe *probe, int64_t cell)
{
    const int64_t *bounds = probe->moc.bounds;
    int32_t count = probe->moc.bound_count, hint = probe->hint;
    if (hint > 0 && hint < count && bounds[hint - 1] <= cell && cell < bounds[hint])
        return hint;
    int32_t first = hint - NEAR_BOUNDS, end = hint + NEAR_BOUNDS;
    first = first > 0 && bounds[first - 1] <= cell ? first : 0;
    end = end < count && cell < bounds[end] ? end : count;
    return probe->hint = first + htm_bounds_up_to(bounds + first, end - first, cell);
}

static inline int side_after(const HtmMoc *moc, int32_t bounds_passed)
{
    return (bounds_passed & 1) != moc->starts_inside ? SEEN_INSIDE : SEEN_OUTSIDE;
}

static int look(HtmMocProbe *probe, Rectangle r, int grid_bits, int seen)
{
    const HtmMoc *moc = &probe->moc;
    int64_t least = cell_at(r.face, r.lo), most = cell_at(r.face, r.hi);
    int32_t passed = find(probe, least);
    seen |= side_after(moc, passed);
    while (seen != SEEN_BOTH && passed < moc->bound_count && moc->bounds[passed] <= most) {
        int bit = bit_length(least ^ most) - 1, axis = bit & 1;
        if (bit / 2 < grid_bits)
            return SEEN_BOTH;
        Rectangle upper = r;
        upper.lo[axis] = r.hi[axis] >> bit / 2 << bit / 2;
        r.hi[axis] = upper.lo[axis] - 1;
        int64_t lower_bits = (INT64_C(0x1555555555555555) << axis) & (((int64_t)1 << bit) - 1);
        most = (most ^ (int64_t)1 << bit) | lower_bits;
        seen = look(probe, upper, grid_bits, seen);
    }
    return seen;
}

/* `rising`, in sides, at a share of the way across a quadrant. `falling` is this at -height. */
static inline double diagonal(double share, double height)
{
    return height > 1    ? 2 - (1 - share) * (2 - height)
           : height < -1 ? share * (2 + height)
                         : 0.5 + share + 0.5 * height;
}

static inline int64_t in_cells(double sides)
{
    int64_t cells = (int64_t)(sides * HTM_FACE_SIDE);
    return cells < 0 ? 0 : cells < 2 * HTM_FACE_SIDE ? cells : 2 * HTM_FACE_SIDE - 1;
}

static int look_in_quadrant(HtmMocProbe *probe, int quadrant, Span rising_sides, Span falling_sides,
                            int seen)
{
    const int64_t last = HTM_FACE_SIDE - 1;
    int64_t rising[2] = {in_cells(rising_sides.lo), in_cells(rising_sides.hi)};
    int64_t falling[2] = {in_cells(falling_sides.lo), in_cells(falling_sides.hi)};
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
            seen = look(probe, r, grid_bits, seen);
        }
    }
    return seen;
}

/*
 * A box, and all within an angle of it. Longitudes are in quarters of a turn, from -2 to 4, and
 * `across` is at most the cosine of any latitude in the box.
 */
static HtmRelation relate_box(HtmMocProbe *probe, Span quarters, Span height, double across,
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
        seen = look_in_quadrant(
            probe, quadrant, (Span){diagonal(share.lo, height.lo), diagonal(share.hi, height.hi)},
            (Span){diagonal(share.lo, -height.hi), diagonal(share.hi, -height.lo)}, seen);
    }
    return relation_of(seen);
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

static inline int quadrant_of(HtmVec point)
{
    return point.y > 0 ? (point.x > 0 ? 0 : 1) : (point.x < 0 ? 2 : 3);
}

/* `within` is any point inside the octant. */
static inline HtmPlace place_of(HtmVec point, HtmVec within)
{
    double tangent = fabs(quadrant_of(within) & 1 ? point.x / point.y : point.y / point.x);
    double depth = depth_of(point);
    return (HtmPlace){atan(tangent) * (2 / HTM_PI), depth, copysign(height_at(depth), within.z)};
}

HtmRelation htm_moc_relate_disc(HtmMocProbe *probe, HtmVec center, double radius_rad)
{
    double quarters = atan2(center.y, center.x) * (2 / HTM_PI);
    double height = copysign(height_at(depth_of(center)), center.z);
    return relate_box(probe, (Span){quarters, quarters}, (Span){height, height},
                      sqrt(center.x * center.x + center.y * center.y), radius_rad + ROUNDING_RAD);
}

/* Nearly every point is clear of the edges of its cell of order 29, and needs no box. */
HtmRelation htm_moc_relate_point(HtmMocProbe *probe, HtmVec point)
{
    const double clear_cells = 0.5 - DIAGONAL_PER_RAD * ROUNDING_RAD * HTM_FACE_SIDE;
    const int64_t last = HTM_FACE_SIDE - 1;
    HtmPlace place = place_of(point, point);
    if (!(fabs(place.share - 0.5) < 0.5 - ROUNDING_RAD))
        return htm_moc_relate_disc(probe, point, 0);
    double rising = diagonal(place.share, place.height) * HTM_FACE_SIDE;
    double falling = diagonal(place.share, -place.height) * HTM_FACE_SIDE;
    int64_t i = (int64_t)rising, k = (int64_t)falling, quadrant = quadrant_of(point);
    if (fabs(rising - (double)i - 0.5) > clear_cells ||
        fabs(falling - (double)k - 0.5) > clear_cells)
        return htm_moc_relate_disc(probe, point, 0);
    int face =
        htm_face_at(quadrant + (i >> HTM_HEALPIX_ORDER), quadrant + (k >> HTM_HEALPIX_ORDER));
    int64_t xy[2] = {i & last, last - (k & last)};
    return relation_of(side_after(&probe->moc, find(probe, cell_at(face, xy))));
}

static inline HtmVec inside_of(const HtmTrixel *trixel)
{
    return htm_add(htm_add(trixel->corners[0], trixel->corners[1]), trixel->corners[2]);
}

void htm_place_face(const HtmTrixel *face, HtmPlacedTrixel *result)
{
    result->trixel = *face;
    for (int i = 0; i < 3; i++)
        result->places[i] = place_of(face->corners[i], inside_of(face));
}

/* The middle child's corners are the new ones, each opposite the parent's of the same number. */
void htm_place_children(const HtmPlacedTrixel *parent, HtmPlacedTrixel *children)
{
    HtmTrixel split[4];
    HtmPlace middles[3];
    htm_split(&parent->trixel, split);
    for (int i = 0; i < 3; i++)
        middles[i] = place_of(split[3].corners[i], inside_of(&parent->trixel));
    for (int i = 0; i < 3; i++)
        children[i] = (HtmPlacedTrixel){
            split[i], {parent->places[i], middles[(i + 2) % 3], middles[(i + 1) % 3]}};
    children[3] = (HtmPlacedTrixel){split[3], {middles[0], middles[1], middles[2]}};
}

/* NaN changes neither end. */
static inline void widen(Span *span, double value)
{
    *span = (Span){value < span->lo ? value : span->lo, value > span->hi ? value : span->hi};
}

/*
 * A trixel lies in one octant. Its longitudes lie between its corners', and it comes no nearer to
 * the equator than they do. Towards the pole it bulges by at most the sag of its flat triangle.
 *
 * Where the grid is smooth over it, the corners' own coordinates give a rectangle half as wide as
 * that box's. Their second derivatives are under 4 / cos(latitude), and linear interpolation over a
 * triangle errs by at most a sixth of that times its longest edge squared.
 */
HtmRelation htm_moc_relate_trixel(HtmMocProbe *probe, const HtmPlacedTrixel *placed)
{
    const Span none = {INFINITY, -INFINITY};
    Span share = none, depth = none, rising = none, falling = none;
    for (int i = 0; i < 3; i++) {
        HtmPlace place = placed->places[i];
        widen(&share, place.share);
        widen(&depth, place.depth);
        widen(&rising, diagonal(place.share, place.height));
        widen(&falling, diagonal(place.share, -place.height));
    }
    double edges[3];
    htm_measure_edges(placed->trixel.corners, edges);
    double longest = htm_largest(edges);
    depth.lo -= HTM_SAG_PER_EDGE * longest;
    depth.lo = depth.lo > 0 ? depth.lo : 0;
    double across = sqrt(depth.lo * (2 - depth.lo));
    HtmVec within = inside_of(&placed->trixel);
    int quadrant = quadrant_of(within);

    if (longest < SMALL_VERSINE && (depth.lo > 1.0 / 3 || depth.hi < 1.0 / 3) &&
        share.lo * across > HTM_COVER_PAD_RAD && (1 - share.hi) * across > HTM_COVER_PAD_RAD) {
        double pad = 1.5 * longest / across + DIAGONAL_PER_RAD * HTM_COVER_PAD_RAD;
        return relation_of(look_in_quadrant(probe, quadrant,
                                            (Span){rising.lo - pad, rising.hi + pad},
                                            (Span){falling.lo - pad, falling.hi + pad}, 0));
    }
    Span height = {height_at(depth.hi), height_at(depth.lo)};
    return relate_box(probe, (Span){quadrant + share.lo, quadrant + share.hi},
                      within.z > 0 ? height : (Span){-height.hi, -height.lo}, across,
                      HTM_COVER_PAD_RAD);
}
