/* The cover of one cap. Its depth is known beforehand, so one walk in id order needs no lists. */
#include "cover/ranges.h"
#include "cover/relation.h"
#include "mesh/id.h"
#include "mesh/near.h"

#define HTM_LANE_COUNT 2
#include "base/lanes.h"

/* A circle crosses about this many trixels of level L, times 2^L and the sine of its radius. */
#define CROSSINGS_PER_SINE 7.3

/* The largest budget gives up to some 1,500 runs. Past this many, the rest of the walk is partial.
 */
#define WALK_CAPACITY 2048

/* A larger circle is worth a walk, which wastes fewer rows if the place proves to be crowded. */
#define TINY_RAD 1e-3

/* Of the edge of the trixel that a range is worth. htm_ids_near refuses more than this. */
#define TINY_SHARE 0.4

typedef struct Walk {
    HtmDisc disc;
    double sine2;         /* of the padded radius */
    uint8_t relations[3]; /* to the cap, by relation to the disc */
    int last_level;
    HtmRuns runs;
} Walk;

typedef struct Corner {
    HtmVec at;
    double distance; /* from the axis */
} Corner;

/* A trixel's corners are points 0 to 2, and the midpoints opposite them are 3 to 5. */
static const uint8_t child_points[4][3] = {{0, 5, 4}, {1, 3, 5}, {2, 4, 3}, {3, 4, 5}};

/* A point's bit in each child that has it. */
static const uint8_t point_children[6] = {1, 2, 4, 8 | 2 | 4, 8 | 1 | 4, 8 | 1 | 2};

static inline Corner corner_at(const Walk *walk, HtmVec at)
{
    return (Corner){at, htm_versine(at, walk->disc.axis)};
}

static inline Corner corner_between(const Walk *walk, const Corner *a, const Corner *b)
{
    HtmVec sum = htm_add(a->at, b->at);
    double square = htm_dot(sum, sum);
    return corner_at(walk,
                     htm_scale(sum, sqrt(square) * (1 / square))); /* root and quotient overlap */
}

/* corner_between from `a` to two others, side by side. */
static inline void corners_between(const Walk *walk, const Corner *a, const Corner *b,
                                   const Corner *c, Corner *middles)
{
    Lanes x = a->at.x + (Lanes){b->at.x, c->at.x}, y = a->at.y + (Lanes){b->at.y, c->at.y};
    Lanes z = a->at.z + (Lanes){b->at.z, c->at.z}, square = x * x + y * y + z * z;
    Lanes scale = lanes_sqrt(square) * (1 / square);
    x *= scale, y *= scale, z *= scale;
    Lanes dx = x - walk->disc.axis.x, dy = y - walk->disc.axis.y, dz = z - walk->disc.axis.z;
    Lanes distance = 0.5 * (dx * dx + dy * dy + dz * dz);
    middles[0] = (Corner){{x[0], y[0], z[0]}, distance[0]};
    middles[1] = (Corner){{x[1], y[1], z[1]}, distance[1]};
}

/* The children that the lines between the midpoints do not part from the disc, as bits. */
static inline int children_on_its_side(const Walk *walk, const Corner *const *points, double edge)
{
    int children = 15;
#pragma GCC unroll 3
    for (int digit = 0; digit < 3; digit++) {
        double side = htm_edge_side(points[child_points[digit][1]]->at,
                                    points[child_points[digit][2]]->at, walk->disc.axis);
        int is_clear = side * side > 2 * edge * walk->sine2;
        children &= ~(-is_clear & (1 << digit ^ (-(side > 0) & 15)));
    }
    return children;
}

static bool slips_in(const Walk *walk, const Corner *const *points, int digit)
{
    const uint8_t *own = child_points[digit];
    const Corner *a = points[own[0]], *b = points[own[1]], *c = points[own[2]];
    HtmVec corners[3] = {a->at, b->at, c->at};
    double edges[3], distances[3] = {a->distance, b->distance, c->distance};
    htm_measure_edges(corners, edges);
    return htm_disc_slips_in(&walk->disc, corners, edges, distances);
}

/*
 * Splits a trixel that the circle may cross, whose edges' versines are at most `edge`. This is
 * htm_relate for four children at once, with the corners' distances shared and a bit for each.
 */
static void visit(Walk *walk, int64_t lo, int level, const Corner *a, const Corner *b,
                  const Corner *c, double edge)
{
    if (walk->runs.count > WALK_CAPACITY) {
        htm_runs_mark(&walk->runs, lo, HTM_CROSSING);
        return;
    }
    Corner middles[3];
    middles[0] = corner_between(walk, b, c);
    corners_between(walk, a, c, b, &middles[1]);
    const Corner *points[6] = {a, b, c, &middles[0], &middles[1], &middles[2]};
    edge *= 0.25 + 0.25 * edge; /* a child's are at most edge / (4 - 2 edge) */

    /* No point of a trixel is nearer than its nearest corner by more than its sag. */
    const HtmDisc *disc = &walk->disc;
    double reach = disc->outer + HTM_SAG_PER_EDGE * edge;
    Words found = {0};
#pragma GCC unroll 3
    for (int i = 0; i < 6; i += 2) {
        Lanes distance = {points[i]->distance, points[i + 1]->distance};
        Words children = {point_children[i], point_children[i + 1]};
        found |= ((Words)(distance <= reach) & children) |
                 ((Words)(distance <= disc->outer) & children << 4) |
                 ((Words)(distance > disc->inner) & children << 8);
    }
    int bits = (int)(found[0] | found[1]);
    int within_reach = bits & 15, touching = bits >> 4 & 15, sticking_out = bits >> 8;
    int doubtful = within_reach & ~touching;
    if (edge > 2 * disc->outer) {
        doubtful &= children_on_its_side(walk, points, edge);
        if (touching == 0 && (doubtful & (doubtful - 1)) == 0)
            touching = doubtful, doubtful = 0;
    }
    for (; doubtful != 0; doubtful &= doubtful - 1)
        touching |= slips_in(walk, points, __builtin_ctz(doubtful)) << __builtin_ctz(doubtful);

    int64_t size = (int64_t)1 << 2 * (HTM_INDEX_LEVEL - ++level);
    int to_split = level < walk->last_level ? touching & sticking_out : 0;
#pragma GCC unroll 4
    for (int digit = 0; digit < 4; digit++, lo += size) {
        const uint8_t *own = child_points[digit];
        if (to_split >> digit & 1)
            visit(walk, lo, level, points[own[0]], points[own[1]], points[own[2]], edge);
        else
            htm_runs_mark(&walk->runs, lo,
                          walk->relations[(touching >> digit & 1) + (~sticking_out >> digit & 1)]);
    }
}

static void visit_face(Walk *walk, const HtmTrixel *face)
{
    /* The corners are also the poles of the edges. */
    const HtmVec *v = face->corners, axis = walk->disc.axis;
    double sides[3] = {-htm_dot(v[0], axis), -htm_dot(v[1], axis), -htm_dot(v[2], axis)};
    double beyond = htm_largest(sides), distances[3];
    HtmRelation relation = HTM_OUTSIDE;
    if (!(beyond > 0 && beyond * beyond > walk->sine2))
        relation = htm_relate(&walk->disc, v, (double[]){1, 1, 1}, distances);

    int64_t lo = htm_range_of(face->id, 0, false).lo;
    if (relation == HTM_CROSSING && walk->last_level > 0) {
        Corner a = corner_at(walk, v[0]), b = corner_at(walk, v[1]), c = corner_at(walk, v[2]);
        visit(walk, lo, 0, &a, &b, &c, 1);
    } else {
        htm_runs_mark(&walk->runs, lo, walk->relations[relation]);
    }
}

static int32_t cover_by_walk(const HtmCap *cap, int level, const HtmCoverLimits *limits,
                             HtmRange *ranges)
{
    /* A full walk still marks the siblings of every trixel that it is in. */
    HtmRun memory[WALK_CAPACITY + 4 * HTM_INDEX_LEVEL + HTM_FACE_COUNT + 2];
    uint8_t inside = limits->flags_inner ? HTM_INSIDE : HTM_CROSSING;
    double sine = cap->sine + HTM_COVER_PAD_RAD;
    Walk walk = {
        .disc = htm_disc_of_cap(cap),
        .sine2 = sine * sine,
        .relations = {cap->is_complement ? inside : HTM_OUTSIDE, HTM_CROSSING,
                      cap->is_complement ? HTM_OUTSIDE : inside},
        .last_level = level,
        .runs = htm_runs_begin(memory),
    };
    for (int face = 0; face < HTM_FACE_COUNT; face++)
        visit_face(&walk, &htm_faces[face]);
    htm_runs_mark(&walk.runs, HTM_END_ID, HTM_OUTSIDE);
    return htm_runs_to_ranges(walk.runs, limits->max_ranges, limits->range_cost_sr, ranges);
}

int32_t htm_cover_tiny_circle(uint64_t center_id, double radius_rad, const HtmCoverLimits *limits,
                              HtmRange *ranges)
{
    if (!(radius_rad < TINY_RAD))
        return 0;
    /* The centre and a point may each lie outside the trixel of its id. */
    uint64_t ids[HTM_MAX_IDS_NEAR];
    int id_count = htm_ids_near(center_id, radius_rad + 2 * HTM_COVER_PAD_RAD,
                                htm_level_of_area(limits->range_cost_sr), limits->max_level, ids);
    if (id_count == 0)
        return 0;
    int level = htm_id_level(ids[0]);
    if (id_count == 1) {
        ranges[0] = htm_range_of(ids[0], level, false);
        return 1;
    }
    for (int i = 1; i < id_count; i++)
        for (int j = i; j > 0 && ids[j] < ids[j - 1]; j--) {
            uint64_t later = ids[j - 1];
            ids[j - 1] = ids[j];
            ids[j] = later;
        }
    HtmRun memory[2 * HTM_MAX_IDS_NEAR + 1];
    HtmRuns runs = htm_runs_begin(memory);
    for (int i = 0; i < id_count; i++)
        htm_runs_add(&runs, htm_range_of(ids[i], level, false));
    return htm_runs_to_ranges(runs, limits->max_ranges, limits->range_cost_sr, ranges);
}

/* The first level at which the circle crosses about this many trixels. */
static int level_of_crossings(const HtmCap *cap, double crossings)
{
    double per_edge = crossings / (CROSSINGS_PER_SINE * cap->sine);
    return htm_level_of_area(HTM_PI / 2 / (per_edge * per_edge));
}

static int shallower(int a, int b)
{
    return a < b ? a : b;
}

int32_t htm_cover_cap(const HtmCap *cap, const HtmCoverLimits *limits, HtmRange *ranges)
{
    if (htm_cap_is_whole_sky(cap)) {
        ranges[0] = (HtmRange){HTM_FIRST_ID, HTM_END_ID - 1, limits->flags_inner};
        return 1;
    }
    int cost_level = htm_level_of_area(limits->range_cost_sr);
    if (!cap->is_complement && cap->sine < TINY_RAD && cap->sine * (1 << cost_level) < TINY_SHARE) {
        int32_t count = htm_cover_tiny_circle(htm_vec_to_id(cap->axis, HTM_INDEX_LEVEL),
                                              asin(cap->sine), limits, ranges);
        if (count > 0)
            return count;
    }
    int level = shallower(cost_level + HTM_FREE_LEVELS, level_of_crossings(cap, 2));
    level = level > cost_level ? level : cost_level;
    level = shallower(level, level_of_crossings(cap, limits->max_ranges + 4));
    return cover_by_walk(cap, shallower(level, limits->max_level), limits, ranges);
}
