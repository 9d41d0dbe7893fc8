/*
 * One point has nothing to overlap its steps with, so this kernel shortens the chain instead.
 * It folds the children: in each, label i is on the midpoint opposite corner i, or on that corner
 * if the child has it. The new weights are then continuous across the children, so a minimum and
 * a maximum give them with no need to know the child. The edges come from a table, and the fixed
 * labels of mesh/path.h are tracked on the side.
 */
#include "mesh/place.h"

#define HTM_LANE_COUNT 2
#include "base/lanes.h"

#define Words uint64_t
#define WORDS_INLINE static inline
#include "mesh/path.h"
#undef Words
#include "mesh/weights.h"

#define TABLE_LEVEL 5

/* Below the table an edge is half its parent's or, across the middle, a little more. On average: */
#define BULGE 1.0004

#define FLAT_COUNT (HTM_INDEX_LEVEL - HTM_FLAT_LEVEL)
#define WHOLE_WEIGHT (1 << (FLAT_COUNT + HTM_SPARE_BITS))

/*
 * The cosines of half of each edge, by folded label, for every trixel of a face down to
 * TABLE_LEVEL. Row n has its children from 4 n + 1: the centre, then the corners. A generated row
 * has the parent's halved edges and then the edges that join its midpoints.
 */
#define ROW(h0, h1, h2, m0, m1, m2) {m0, m1, m2}, {m0, h2, h1}, {h2, m1, h0}, {h1, h0, m2},
static const double half_cosines[][3] = {
    {HTM_FACE_HALF_COSINE, HTM_FACE_HALF_COSINE, HTM_FACE_HALF_COSINE},
#include "mesh/edge_rows.h"
};

/* A folding says which fixed label each folded one has. A corner child swaps the other two. */
#define FOLDING_COUNT 6
static const uint8_t fixed_labels[FOLDING_COUNT][4] = {{0, 1, 2}, {0, 2, 1}, {2, 1, 0},
                                                       {1, 0, 2}, {1, 2, 0}, {2, 0, 1}};

/* By 4 * folding + folded child: 4 * the next folding + the code that the path records. */
#define STEP(folding, code) (4 * (folding) + (code))
static const uint8_t steps[4 * FOLDING_COUNT] = {
    STEP(0, 0), STEP(1, 1), STEP(2, 2), STEP(3, 3), STEP(1, 0), STEP(0, 1), STEP(4, 3), STEP(5, 2),
    STEP(2, 0), STEP(5, 3), STEP(0, 2), STEP(4, 1), STEP(3, 0), STEP(4, 2), STEP(5, 1), STEP(0, 3),
    STEP(4, 0), STEP(3, 2), STEP(1, 3), STEP(2, 1), STEP(5, 0), STEP(2, 3), STEP(3, 1), STEP(1, 2),
};

/* A point in its trixel of HTM_FLAT_LEVEL, by fixed label. */
typedef struct Place {
    uint64_t face;
    uint64_t path;
    int64_t weights[3]; /* they sum to WHOLE_WEIGHT, but for rounding */
} Place;

#ifdef __x86_64__
#define smaller(a, b) _mm_min_pd(a, b)
#define larger(a, b) _mm_max_pd(a, b)
#define sign_bits(a) ((size_t)_mm_movemask_pd(a))
#else
#define smaller(a, b) lanes_select(lanes_at_least(a, b), b, a)
#define larger(a, b) lanes_select(lanes_at_least(a, b), a, b)
#define sign_bits(a) ((size_t)((a)[0] < 0) | (size_t)((a)[1] < 0) << 1)
#endif

/* The new weights of two labels, each from its own and the other two. Gives their `lack` too. */
LANES_INLINE Lanes fold(Lanes own, Lanes other, Lanes third, Lanes h, Lanes *lack)
{
    Lanes others = other + third, least = smaller(other, third);
    *lack = others - own;
    return larger(own - others, h * smaller(*lack, least + least));
}

LANES_INLINE Words swapped(Words pair)
{
    return (Words){pair[1], pair[0]};
}

/* Swaps two labels' values if the third is the corner. In registers, this is off the chain. */
LANES_INLINE void follow_child(Lanes *values01, Lanes *values22, Lanes lack01, Lanes lack22)
{
    Words v01 = (Words)*values01, v10 = swapped(v01), v22 = (Words)*values22;
    Words with_last = (Words)(lack01 < 0) & (v10 ^ v22), from_last = swapped(with_last);
    *values01 = (Lanes)(v01 ^ from_last ^ ((Words)(lack22 < 0) & (v01 ^ v10)));
    *values22 = (Lanes)(v22 ^ with_last ^ from_last);
}

LANES_INLINE void find_place(double x0, double x1, double x2, Place *place)
{
    Lanes x01 = {x0, x1}, x22 = {x2, x2};
    Lanes s01 = {0}, s22 = {0}; /* 1 - h at TABLE_LEVEL, by folded label */
    uint64_t path = 0;
    size_t row = 0, step = 0;
    double shrinkage = 0.25 * BULGE;
#pragma GCC unroll 10
    for (int level = 0; level < HTM_FLAT_LEVEL; level++) {
        Lanes h01, h22;
        if (level <= TABLE_LEVEL) {
            h01 = (Lanes){half_cosines[row][0], half_cosines[row][1]};
            h22 = lanes_of(half_cosines[row][2]);
        } else {
            h01 = 1 - shrinkage * s01;
            h22 = 1 - shrinkage * s22;
            shrinkage *= 0.25;
        }
        if (level == TABLE_LEVEL)
            s01 = 1 - h01, s22 = 1 - h22;

        Lanes x10 = {x01[1], x01[0]}, lack01, lack22;
        Lanes y01 = fold(x01, x10, x22, h01, &lack01);
        x22 = fold(x22, x01, x10, h22, &lack22);
        x01 = y01;
        if (level >= TABLE_LEVEL)
            follow_child(&s01, &s22, lack01, lack22);

        size_t child = sign_bits(lack01) | sign_bits(lack22);
        row = 4 * row + 1 + child;
        step = steps[(step & ~(size_t)3) + child];
        path = path << 2 | (step & 3);
    }
    const uint8_t *label = fixed_labels[step / 4];
    double scale = WHOLE_WEIGHT / (x01[0] + x01[1] + x22[0]);
    place->weights[label[0]] = (int64_t)(x01[0] * scale);
    place->weights[label[1]] = (int64_t)(x01[1] * scale);
    place->weights[label[2]] = (int64_t)(x22[0] * scale);
    place->path = path;
}

static inline uint64_t certain_id(const Place *place)
{
    uint64_t is_near = 0;
    int64_t leading[3];
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        is_near |= words_near_edge((uint64_t)place->weights[i], HTM_SPARE_BITS);
        leading[i] = place->weights[i] >> HTM_SPARE_BITS;
    }
    if (is_near >> 63)
        return 0;
    uint64_t path = words_flat_path(leading[0], leading[1], leading[2]);
    return words_path_to_id(place->face, place->path << 2 * FLAT_COUNT | path, HTM_INDEX_LEVEL);
}

uint64_t htm_place_vec(HtmVec unit)
{
    uint64_t is_left = unit.x < 0, is_below = unit.y < 0, is_north = unit.z >= 0;
    uint64_t quadrant = 2 * is_below + (is_left ^ is_below);
    Place place = {.face = (8 + quadrant) ^ (7 * is_north)};
    double sizes[2] = {fabs(unit.x), fabs(unit.y)};
    find_place(sizes[place.face & 1], fabs(unit.z), sizes[~place.face & 1], &place);
    return certain_id(&place);
}

uint64_t htm_place_radec(double ra_deg, double dec_deg)
{
    if (!(fabs(ra_deg) <= 360 && fabs(dec_deg) < 90))
        return 0;

    /* As lanes_enter_face, with the two angles side by side. */
    Lanes rounded = lanes_of((ra_deg - 45) * (1.0 / 90) + LANES_ROUNDER), sine, cosine;
    double from_middle = ra_deg - (90 * (rounded[0] - LANES_ROUNDER) + 45);
    lanes_sincos_deg((Lanes){from_middle * copysign(1, -dec_deg), fabs(dec_deg) - 45}, &sine,
                     &cosine);
    Lanes difference = cosine - sine, sum = cosine + sine;
    double radius = difference[1] * HTM_FACE_HALF_COSINE;

    Place place;
    place.face = (8 + (((Words)rounded)[0] & 3)) ^ (7 * (uint64_t)(dec_deg >= 0));
    find_place(radius * difference[0], sum[1], radius * sum[0], &place);
    return certain_id(&place);
}
