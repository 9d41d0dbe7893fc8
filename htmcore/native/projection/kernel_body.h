/* The text of a projection kernel. Define HTM_LANE_COUNT and KERNEL_NAME, then include this. */
#include "base/lanes.h"

/* These results are stored, and not just compared, so they must not depend on the processor. */
#undef lanes_multiply_add
#define lanes_multiply_add(a, b, c) ((a) * (b) + (c))

#include "mesh/weights.h"
#include "projection/kernel.h"

#include <string.h>

/*
 * TOAST is the limit of the subdivision. Taking a trixel with edges of angle e as flat moves a
 * point by about e^3 / 50, and taking its edges to halve by about e^5 / 2000. At these levels both
 * are under 2e-17.
 */
#define FLAT_LEVEL 18
#define HALVING_LEVEL 11

#define MAX_VECTORS (HTM_BATCH_SIZE / HTM_LANE_COUNT)

typedef struct LaneVec {
    Lanes x, y, z;
} LaneVec;

LANES_INLINE Lanes load(const double *values)
{
    Lanes lanes;
    memcpy(&lanes, values, sizeof lanes);
    return lanes;
}

LANES_INLINE void store(double *values, Lanes lanes)
{
    memcpy(values, &lanes, sizeof lanes);
}

LANES_INLINE LaneVec load_points(HtmPoints points, int first)
{
    return (LaneVec){load(points.x + first), load(points.y + first), load(points.z + first)};
}

LANES_INLINE void store_points(HtmPoints points, int first, LaneVec v)
{
    store(points.x + first, v.x);
    store(points.y + first, v.y);
    store(points.z + first, v.z);
}

LANES_INLINE Lanes dot(LaneVec a, LaneVec b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

LANES_INLINE LaneVec midpoint(LaneVec a, LaneVec b)
{
    LaneVec sum = {a.x + b.x, a.y + b.y, a.z + b.z};
    Lanes scale = 1 / lanes_sqrt(dot(sum, sum));
    return (LaneVec){sum.x * scale, sum.y * scale, sum.z * scale};
}

LANES_INLINE LaneVec select_points(LaneMask mask, LaneVec yes, LaneVec no)
{
    return (LaneVec){lanes_select(mask, yes.x, no.x), lanes_select(mask, yes.y, no.y),
                     lanes_select(mask, yes.z, no.z)};
}

/* The angle of (x, y), 0 to 90 degrees, when neither is negative. It is 0 when both are. */
LANES_INLINE Lanes quadrant_angle_deg(Lanes y, Lanes x)
{
    /* A Chebyshev fit of (atan(t) / t - 1) / t^2 in t^2, good to 6e-18 up to tan 22.5 degrees. */
    static const double terms[11] = {
        -0.3333333333333333,   0.19999999999995505, -0.1428571428466294,  0.1111111101496664,
        -0.09090904566354399,  0.07692182917461161, -0.06664507597561675, 0.05858115476299884,
        -0.050852748016420944, 0.03922660551087136, -0.01917070039374299};

    LaneMask is_shallow = lanes_at_least(x, y);
    Lanes large = lanes_select(is_shallow, x, y) + 0x1p-1022,
          small = lanes_select(is_shallow, y, x);
    LaneMask is_near_axis = lanes_at_least(large * 0.41421356237309503, small);
    Lanes t = lanes_select(is_near_axis, small, small - large) /
              lanes_select(is_near_axis, large, small + large);
    Lanes t2 = t * t, t4 = t2 * t2, series = lanes_of(terms[10]);
#pragma GCC unroll 5
    for (int i = 8; i >= 0; i -= 2)
        series = series * t4 + (terms[i] + t2 * terms[i + 1]);
    Lanes angle = (t + t * t2 * series) * HTM_DEG_PER_RAD;
    angle = lanes_select(is_near_axis, angle, 45 + angle);
    return lanes_select(is_shallow, angle, 90 - angle);
}

/* The mesh's step. Two corners tie at the midpoint of an edge, and the first of them takes it. */
LANES_INLINE void enter_one_child(Lanes *x, const Lanes *h, LaneMask *is_corner)
{
    Lanes excess[3];
    lanes_choose_child(x, excess, is_corner);
    is_corner[1] &= ~is_corner[0];
    is_corner[2] &= ~(is_corner[0] | is_corner[1]);
    lanes_move_weights(x, h, excess, is_corner);
}

/* A point's weights on its face are origin + size * (its weights on the present trixel). */
typedef struct Descent {
    Lanes x[3], h[3], origin[3], size;
} Descent;

LANES_INLINE void descend_once(Descent *descent, bool is_halving)
{
    LaneMask is_corner[3];
    enter_one_child(descent->x, descent->h, is_corner);
    if (is_halving)
        lanes_halve_edges(descent->h);
    else
        lanes_child_edges(descent->h, is_corner);
    Lanes half = descent->size * 0.5;
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        LaneMask stays = is_corner[(i + 1) % 3] | is_corner[(i + 2) % 3];
        descent->origin[i] = lanes_select(stays, descent->origin[i], descent->origin[i] + half);
    }
    descent->size = lanes_select(is_corner[0] | is_corner[1] | is_corner[2], half, -half);
}

static LANES_TARGET void toast_forward(HtmPoints points, int count)
{
    /* Each step waits for the one before, so the vectors take turns to fill the processor. */
    Descent descents[MAX_VECTORS];
    int vector_count = (count + HTM_LANE_COUNT - 1) / HTM_LANE_COUNT;
    Lanes edge = lanes_of(HTM_FACE_HALF_COSINE), zero = lanes_of(0);
    for (int v = 0; v < vector_count; v++) {
        LaneVec p = load_points(points, v * HTM_LANE_COUNT);
        descents[v] = (Descent){{p.x, p.y, p.z}, {edge, edge, edge}, {zero, zero, zero}, zero + 1};
    }
    for (int level = 0; level < HALVING_LEVEL; level++)
        for (int v = 0; v < vector_count; v++)
            descend_once(&descents[v], false);
    for (int level = HALVING_LEVEL; level < FLAT_LEVEL; level++)
        for (int v = 0; v < vector_count; v++)
            descend_once(&descents[v], true);
    for (int v = 0; v < vector_count; v++) {
        const Lanes *x = descents[v].x, *origin = descents[v].origin;
        Lanes sum = x[0] + x[1] + x[2], size = descents[v].size;
        store_points(points, v * HTM_LANE_COUNT,
                     (LaneVec){origin[0] + size * (x[0] / sum), origin[1] + size * (x[1] / sum),
                               origin[2] + size * (x[2] / sum)});
    }
}

/* The inverse takes the same steps in the plane, and carries the corners on the sphere along. */
typedef struct PlaneDescent {
    Lanes x[3];
    LaneVec corners[3];
} PlaneDescent;

LANES_INLINE void descend_plane_once(PlaneDescent *descent)
{
    const Lanes flat[3] = {lanes_of(1), lanes_of(1), lanes_of(1)};
    LaneMask is_corner[3];
    enter_one_child(descent->x, flat, is_corner);
    LaneVec *corners = descent->corners, opposite[3];
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++)
        opposite[i] = midpoint(corners[(i + 1) % 3], corners[(i + 2) % 3]);
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        int j = (i + 1) % 3, k = (i + 2) % 3;
        LaneVec moved = select_points(is_corner[j], opposite[k],
                                      select_points(is_corner[k], opposite[j], opposite[i]));
        corners[i] = select_points(is_corner[i], corners[i], moved);
    }
}

static LANES_TARGET void toast_inverse(HtmPoints points, int count)
{
    PlaneDescent descents[MAX_VECTORS];
    int vector_count = (count + HTM_LANE_COUNT - 1) / HTM_LANE_COUNT;
    Lanes one = lanes_of(1), zero = lanes_of(0);
    for (int v = 0; v < vector_count; v++) {
        LaneVec p = load_points(points, v * HTM_LANE_COUNT);
        descents[v] = (PlaneDescent){{p.x, p.y, p.z},
                                     {{one, zero, zero}, {zero, one, zero}, {zero, zero, one}}};
    }
    for (int level = 0; level < FLAT_LEVEL; level++)
        for (int v = 0; v < vector_count; v++)
            descend_plane_once(&descents[v]);
    for (int v = 0; v < vector_count; v++) {
        const LaneVec *c = descents[v].corners;
        LaneVec weights = {descents[v].x[0], descents[v].x[1], descents[v].x[2]};
        store_points(points, v * HTM_LANE_COUNT,
                     (LaneVec){dot(weights, (LaneVec){c[0].x, c[1].x, c[2].x}),
                               dot(weights, (LaneVec){c[0].y, c[1].y, c[2].y}),
                               dot(weights, (LaneVec){c[0].z, c[1].z, c[2].z})});
    }
}

static LANES_TARGET void to_lonlat(HtmPoints points, int count, double *lon_deg, double *lat_deg)
{
    Lanes zero = lanes_of(0);
    for (int first = 0; first < count; first += HTM_LANE_COUNT) {
        LaneVec p = load_points(points, first);
        Lanes lon = quadrant_angle_deg(lanes_abs(p.y), lanes_abs(p.x));
        lon = lanes_select(lanes_at_least(p.x, zero), lon, 180 - lon);
        lon = lanes_select(lanes_at_least(p.y, zero), lon, 360 - lon);
        store(lon_deg + first, lanes_select(lanes_at_least(lon, lanes_of(360)), zero, lon));
        Lanes lat = quadrant_angle_deg(lanes_abs(p.z), lanes_sqrt(p.x * p.x + p.y * p.y));
        store(lat_deg + first, lanes_select(lanes_at_least(p.z, zero), lat, -lat));
    }
}

static LANES_TARGET void midpoints(HtmPoints a, HtmPoints b, int count, HtmPoints result)
{
    for (int first = 0; first < count; first += HTM_LANE_COUNT)
        store_points(result, first, midpoint(load_points(a, first), load_points(b, first)));
}

static LANES_TARGET void add_areas(HtmPoints as, HtmPoints bs, HtmPoints cs, int count,
                                   double *area_deg2)
{
    for (int first = 0; first < count; first += HTM_LANE_COUNT) {
        LaneVec a = load_points(as, first), b = load_points(bs, first), c = load_points(cs, first);
        LaneVec e = {b.x - a.x, b.y - a.y, b.z - a.z}, f = {c.x - a.x, c.y - a.y, c.z - a.z};
        LaneVec normal = {e.y * f.z - e.z * f.y, e.z * f.x - e.x * f.z, e.x * f.y - e.y * f.x};
        Lanes half_excess_deg =
            quadrant_angle_deg(lanes_abs(dot(a, normal)), 1 + dot(a, b) + dot(b, c) + dot(c, a));
        store(area_deg2 + first, load(area_deg2 + first) + half_excess_deg * (2 * HTM_DEG_PER_RAD));
    }
}

const HtmProjectionKernel KERNEL_NAME = {toast_forward, toast_inverse, to_lonlat, midpoints,
                                         add_areas};
