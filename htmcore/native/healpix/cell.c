/*
 * A position on the edge between cells goes where healpy puts it, so each step here rounds as
 * healpy's does: from the colatitude and the longitude in radians, with the platform's cosine.
 */
#include "healpix/cell.h"

#include "base/runtime.h"
#include "healpix/grid.h"

/* Within this of a pole, the sine of the colatitude keeps the digits that its cosine loses. */
#define POLAR_RAD 0.01

static inline int64_t whole_cells(double sides)
{
    return (int64_t)(sides * HTM_FACE_SIDE);
}

/* `quarters` is the longitude, from 0 up to 4. The sine is negative where it is not to be used. */
static inline int64_t locate(double quarters, double z, double sine)
{
    const int64_t last = HTM_FACE_SIDE - 1;
    if (fabs(z) <= 2.0 / 3) {
        int64_t rising = whole_cells(0.5 + quarters + z * 0.75);
        int64_t falling = whole_cells(0.5 + quarters - z * 0.75);
        int face = htm_face_at(rising >> HTM_HEALPIX_ORDER, falling >> HTM_HEALPIX_ORDER);
        return htm_square_cell(HTM_HEALPIX_ORDER,
                               (HtmSquare){face, rising & last, last - (falling & last)});
    }
    int quadrant = (int)quarters;
    double from_pole = sine < 0 ? sqrt(3 * (1 - fabs(z))) : sine / sqrt((1 + fabs(z)) / 3);
    int64_t east = whole_cells((quarters - quadrant) * from_pole);
    int64_t west = whole_cells((1 - (quarters - quadrant)) * from_pole);
    east = east < last ? east : last;
    west = west < last ? west : last;
    return htm_square_cell(HTM_HEALPIX_ORDER, z > 0
                                                  ? (HtmSquare){quadrant, last - west, last - east}
                                                  : (HtmSquare){8 + quadrant, east, west});
}

int64_t htm_healpix_cell(double ra_deg, double dec_deg)
{
    if (!(fabs(ra_deg) <= 720 && fabs(dec_deg) <= 90)) {
        HtmVec unused;
        if (!htm_radec_to_vec(ra_deg, dec_deg, &unused))
            return -1;
        ra_deg = fmod(ra_deg, 360);
        dec_deg = fmax(-90, fmin(dec_deg, 90));
    }
    double longitude = ra_deg * HTM_RAD_PER_DEG;
    if (!(longitude >= 0 && longitude < 2 * HTM_PI))
        longitude = fmod(longitude, 2 * HTM_PI) + (longitude < 0 ? 2 * HTM_PI : 0);
    double quarters = longitude * (2 / HTM_PI), colatitude = HTM_PI / 2 - dec_deg * HTM_RAD_PER_DEG;
    bool is_polar = colatitude < POLAR_RAD || colatitude > 3.14159 - POLAR_RAD;
    return locate(quarters < 4 ? quarters : 0, cos(colatitude), is_polar ? sin(colatitude) : -1);
}

HtmStatus htm_healpix_cells(HtmContext *ctx, const double *ra_deg, const double *dec_deg,
                            size_t count, int64_t *cells)
{
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        cells[i] = htm_healpix_cell(ra_deg[i], dec_deg[i]);
    }
    return HTM_OK;
}

HtmStatus htm_require_order(HtmContext *ctx, int64_t order)
{
    if (order < 0 || order > HTM_HEALPIX_ORDER)
        return htm_fail(ctx, HTM_ERR_VALUE, "a HEALPix order runs from 0 to %d, not %lld",
                        HTM_HEALPIX_ORDER, (long long)order);
    return HTM_OK;
}

/* The RING number of the first cell of a ring, which counts from 1. */
static int64_t ring_start(int64_t side, int64_t ring)
{
    int64_t from_south = 4 * side - ring;
    return ring <= side        ? 2 * ring * (ring - 1)
           : from_south < side ? 12 * side * side - 2 * from_south * (from_south + 1)
                               : 2 * side * (side - 1) + 4 * side * (ring - side);
}

void htm_healpix_to_ring(int order, int64_t *cells, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        HtmSquare square = htm_cell_square(order, cells[i]);
        HtmSpot center = htm_spot_of((int64_t)2 << order,
                                     (HtmSquare){square.face, 2 * square.x + 1, 2 * square.y + 1});
        cells[i] = ring_start((int64_t)1 << order, center.ring / 2) + center.place / 4;
    }
}

static HtmSquare square_of_ring_number(int order, int64_t number)
{
    int64_t side = (int64_t)1 << order, ring = 1;
    for (int64_t step = 2 * side; step > 0; step /= 2)
        if (ring + step < 4 * side && ring_start(side, ring + step) <= number)
            ring += step;
    int64_t along = number - ring_start(side, ring), last = side - 1;
    if (ring < side || ring > 3 * side) {
        int64_t width = ring < side ? ring : 4 * side - ring;
        int64_t east = along % width, west = width - 1 - east;
        int quadrant = (int)(along / width);
        return ring < side ? (HtmSquare){quadrant, last - west, last - east}
                           : (HtmSquare){8 + quadrant, east, west};
    }
    int64_t place = 2 * along + ((ring - side + 1) & 1);
    int64_t rising = (place + 3 * side - ring) / 2, falling = (place - side + ring) / 2;
    return (HtmSquare){htm_face_at(rising >> order, falling >> order), rising & last,
                       last - (falling & last)};
}

void htm_healpix_from_ring(int order, int64_t *cells, size_t count)
{
    for (size_t i = 0; i < count; i++)
        cells[i] = htm_square_cell(order, square_of_ring_number(order, cells[i]));
}

double htm_healpix_side_rad(int order)
{
    return sqrt(HTM_PI / 3) / (double)((int64_t)1 << order);
}

HtmVec htm_healpix_center(int order, int64_t cell)
{
    HtmSquare square = htm_cell_square(order, cell);
    return htm_grid_point(order + 1, (HtmSquare){square.face, 2 * square.x + 1, 2 * square.y + 1});
}

/*
 * The longest cells lie where the polar faces meet at z = 2/3. Their corners approach 1.0447 sides
 * from the centre as the order grows. The rest, 1e-11 rad at order 29, covers all rounding.
 */
double htm_healpix_reach_rad(int order)
{
    return 1.05 * htm_healpix_side_rad(order);
}
