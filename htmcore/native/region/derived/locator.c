/*
 * A quadtree on each face of a cube. A leaf lists the convexes that may hold its points, last
 * first, each with the caps whose circles pass near the leaf: the other caps need no test.
 */
#include "region/derived/locator.h"

#include "region/convexes/layout.h"
#include "region/primitives/circle.h"

#define FACE_COUNT 6
#define MAX_DEPTH 24
#define GRID_SIDE (1 << MAX_DEPTH)

/* A cell is split until its candidates have no more caps than this to test, or the budget ends. */
#define MAX_LEAF_TESTS 12
#define CELLS_PER_CONVEX 16
#define WORK_PER_CAP 1024

/* Past this many candidates, the region's own tree is quicker. */
#define MAX_LEAF_CANDIDATES 48

/* Over ten times the point test's slack, and far above the rounding of a cell's corners. */
#define PADDING 2e-13

/* Each of a convex's first caps has a bit. All the others share the last one, which stays set. */
#define FLAGGED_CAPS 31
#define OTHER_CAPS (UINT32_C(1) << FLAGGED_CAPS)

/* A look-up mostly waits for memory, so this many go through each step together. */
#define BATCH 32

typedef struct Candidate {
    int32_t convex;
    int32_t first_cap;
    uint32_t open_caps; /* those to test */
} Candidate;

/* An inner node has a count of -1, and `first` is the first of its four children. */
typedef struct Node {
    int32_t first;
    int32_t count;
} Node;

struct HtmLocator {
    const HtmRegion *region;
    HTM_LIST(Node) nodes;
    HTM_LIST(Candidate) candidates;
};

typedef struct Cell {
    int32_t node, face, x, y; /* x and y count cells of this depth */
    int32_t first, count;     /* its candidates, in its level */
} Cell;

/* The tree grows a depth at a time, so that a budget which ends has been spent evenly. */
typedef struct Level {
    HTM_LIST(Cell) cells;
    HTM_LIST(Candidate) candidates;
} Level;

static HtmVec face_point(int face, double x, double y, int depth)
{
    double u = ldexp(x, 1 - depth) - 1, v = ldexp(y, 1 - depth) - 1, w = face % 2 ? -1 : 1;
    return htm_normalize(face < 2   ? (HtmVec){w, u, v}
                         : face < 4 ? (HtmVec){v, w, u}
                                    : (HtmVec){u, v, w});
}

/* A cell is convex, so its farthest point is a corner. */
static HtmBall cell_ball(const Cell *cell, int depth)
{
    HtmVec center = face_point(cell->face, cell->x + 0.5, cell->y + 0.5, depth);
    double chord2 = 0;
    for (int i = 0; i < 4; i++) {
        HtmVec corner = face_point(cell->face, cell->x + i % 2, cell->y + i / 2, depth);
        chord2 = fmax(chord2, htm_chord2(center, corner));
    }
    return (HtmBall){center, sqrt(chord2) + PADDING};
}

/*
 * Clears the bits of the caps that hold the whole ball. False if one holds none of it. Across the
 * ball, 1 - axis . p changes by at most r sin(a) + r^2 / 2, where a is the angle from the axis.
 */
static bool narrow(const HtmRegion *region, const HtmBall *ball, Candidate *candidate)
{
    const HtmConvex *convex = &region->convexes[candidate->convex];
    if (convex->area_sr <= 0 || !htm_balls_may_meet(ball, &convex->bound))
        return false;
    for (uint32_t bits = candidate->open_caps & ~OTHER_CAPS; bits != 0; bits &= bits - 1) {
        int i = __builtin_ctz(bits);
        const HtmCap *cap = &region->caps[convex->first_cap + i];
        double chord2 = htm_chord2(ball->center, cap->axis);
        double excess = (0.5 * chord2 - cap->versine) * (cap->is_complement ? -1 : 1);
        double change = ball->chord * (sqrt(fmin(chord2, 1)) + ball->chord / 2) + PADDING;
        if (excess > change)
            return false;
        if (excess < -change)
            candidate->open_caps &= ~(UINT32_C(1) << i);
    }
    return true;
}

static HtmStatus add_cell(HtmContext *ctx, const HtmRegion *region, Level *level, Cell cell,
                          int depth, const Candidate *inherited, int32_t count)
{
    HtmBall ball = cell_ball(&cell, depth);
    cell.first = level->candidates.count;
    for (int32_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        Candidate candidate = inherited[i];
        if (!narrow(region, &ball, &candidate))
            continue;
        HTM_PUSH(ctx, level->candidates, candidate);
        if (candidate.open_caps == 0)
            break; /* it hides every earlier convex */
    }
    cell.count = level->candidates.count - cell.first;
    HTM_PUSH(ctx, level->cells, cell);
    return HTM_OK;
}

static HtmStatus add_faces(HtmContext *ctx, HtmLocator *locator, Level *level)
{
    const HtmRegion *region = locator->region;
    Candidate *all;
    HTM_NEW(ctx, all, region->convex_count);
    for (int32_t i = 0; i < region->convex_count; i++) {
        int32_t convex = region->convex_count - 1 - i, count = region->convexes[convex].cap_count;
        uint32_t every_cap = count > FLAGGED_CAPS ? UINT32_MAX : (UINT32_C(1) << count) - 1;
        all[i] = (Candidate){convex, region->convexes[convex].first_cap, every_cap};
    }
    for (int32_t face = 0; face < FACE_COUNT; face++) {
        HTM_PUSH(ctx, locator->nodes, (Node){0});
        Cell cell = {.node = face, .face = face};
        HTM_TRY(add_cell(ctx, region, level, cell, 0, all, region->convex_count));
    }
    htm_free(ctx, all);
    return HTM_OK;
}

/* Makes a leaf of each cell, or splits it into `next`. */
static HtmStatus settle(HtmContext *ctx, HtmLocator *locator, const Level *level, int depth,
                        int64_t *work_left, Level *next)
{
    const HtmRegion *region = locator->region;
    int64_t max_nodes = CELLS_PER_CONVEX * (int64_t)region->convex_count + 256;
    for (int32_t c = 0; c < level->cells.count; c++) {
        const Cell *cell = &level->cells.items[c];
        const Candidate *candidates =
            cell->count > 0 ? level->candidates.items + cell->first : NULL;
        int64_t tests = 0;
        for (int32_t i = 0; i < cell->count; i++)
            tests += __builtin_popcount(candidates[i].open_caps);
        bool may_split = depth < MAX_DEPTH && locator->nodes.count < max_nodes && *work_left > 0;
        if (tests <= MAX_LEAF_TESTS || !may_split) {
            locator->nodes.items[cell->node] = (Node){locator->candidates.count, cell->count};
            for (int32_t i = 0; cell->count <= MAX_LEAF_CANDIDATES && i < cell->count; i++)
                HTM_PUSH(ctx, locator->candidates, candidates[i]);
            continue;
        }
        *work_left -= 4 * (tests + cell->count);
        locator->nodes.items[cell->node] = (Node){locator->nodes.count, -1};
        for (int i = 0; i < 4; i++) {
            Cell child = {locator->nodes.count, cell->face, 2 * cell->x + i % 2,
                          2 * cell->y + i / 2,  0,          0};
            HTM_PUSH(ctx, locator->nodes, (Node){0});
            HTM_TRY(add_cell(ctx, region, next, child, depth + 1, candidates, cell->count));
        }
    }
    return HTM_OK;
}

HtmStatus htm_locator_build(HtmContext *ctx, const HtmRegion *region, HtmLocator **result)
{
    HtmLocator *locator;
    HTM_NEW(ctx, locator, 1);
    *locator = (HtmLocator){.region = region};
    Level levels[2] = {0};
    int64_t work_left = WORK_PER_CAP * (int64_t)region->cap_count;
    HTM_TRY(add_faces(ctx, locator, &levels[0]));
    for (int depth = 0; levels[depth % 2].cells.count > 0; depth++) {
        Level *next = &levels[1 - depth % 2];
        next->cells.count = next->candidates.count = 0;
        HTM_TRY(settle(ctx, locator, &levels[depth % 2], depth, &work_left, next));
    }
    for (int i = 0; i < 2; i++) {
        htm_free(ctx, levels[i].cells.items);
        htm_free(ctx, levels[i].candidates.items);
    }
    *result = locator;
    return HTM_OK;
}

static uint32_t grid_step(double coordinate)
{
    uint32_t step = (uint32_t)((coordinate + 1) * (GRID_SIDE / 2));
    return step < GRID_SIDE ? step : GRID_SIDE - 1;
}

/* A point on its way down the tree. */
typedef struct Descent {
    uint32_t x, y;
    Node node;
} Descent;

static Descent start_descent(const HtmLocator *locator, HtmVec point)
{
    const double xyz[] = {point.x, point.y, point.z, point.x, point.y};
    int axis = fabs(point.y) > fabs(point.x);
    axis = fabs(point.z) > fabs(xyz[axis]) ? 2 : axis;
    double size = fabs(xyz[axis]);
    return (Descent){grid_step(xyz[axis + 1] / size), grid_step(xyz[axis + 2] / size),
                     locator->nodes.items[2 * axis + (xyz[axis] < 0)]};
}

static void descend(const HtmLocator *locator, Descent *descent, int shift)
{
    uint32_t child = (descent->x >> shift & 1) + 2 * (descent->y >> shift & 1);
    descent->node = locator->nodes.items[(uint32_t)descent->node.first + child];
}

static bool holds(const HtmRegion *region, Candidate candidate, HtmVec point)
{
    const HtmCap *caps = region->caps + candidate.first_cap;
    double overshoot = -1;
    for (uint32_t bits = candidate.open_caps & ~OTHER_CAPS; bits != 0; bits &= bits - 1) {
        double next = htm_cap_overshoot(&caps[__builtin_ctz(bits)], point);
        overshoot = next > overshoot ? next : overshoot;
    }
    if (candidate.open_caps & OTHER_CAPS)
        for (int32_t i = FLAGGED_CAPS;
             overshoot <= 0 && i < region->convexes[candidate.convex].cap_count; i++)
            overshoot = htm_cap_overshoot(&caps[i], point);
    if (overshoot > HTM_BOUNDARY_SLACK_RAD)
        return false;
    return overshoot <= 0 || htm_convex_nearly_holds(region, candidate.convex, point);
}

static int32_t search_leaf(const HtmLocator *locator, Node leaf, HtmVec point)
{
    if (leaf.count > MAX_LEAF_CANDIDATES)
        return htm_region_locate(locator->region, point);
    for (int32_t i = leaf.first; i < leaf.first + leaf.count; i++)
        if (holds(locator->region, locator->candidates.items[i], point))
            return locator->candidates.items[i].convex;
    return -1;
}

int32_t htm_locator_find(const HtmLocator *locator, HtmVec point)
{
    Descent descent = start_descent(locator, point);
    for (int shift = MAX_DEPTH - 1; descent.node.count < 0; shift--)
        descend(locator, &descent, shift);
    return search_leaf(locator, descent.node, point);
}

static void find_batch(const HtmLocator *locator, const double *ra_deg, const double *dec_deg,
                       int count, int32_t *convex)
{
    HtmVec points[BATCH];
    Descent descents[BATCH];
    int active[BATCH], active_count = 0;
    for (int i = 0; i < count; i++) {
        bool is_possible = htm_radec_to_vec(ra_deg[i], dec_deg[i], &points[i]);
        descents[i] = is_possible ? start_descent(locator, points[i]) : (Descent){0};
        active[active_count] = i;
        active_count += descents[i].node.count < 0;
    }
    for (int shift = MAX_DEPTH - 1; active_count > 0; shift--) {
        int left = 0;
        for (int i = 0; i < active_count; i++) {
            descend(locator, &descents[active[i]], shift);
            active[left] = active[i];
            left += descents[active[i]].node.count < 0;
        }
        active_count = left;
    }
    for (int i = 0; i < count; i++)
        convex[i] =
            descents[i].node.count == 0 ? -1 : search_leaf(locator, descents[i].node, points[i]);
}

HtmStatus htm_locator_find_radec(HtmContext *ctx, const HtmLocator *locator, const double *ra_deg,
                                 const double *dec_deg, size_t count, int32_t *convex)
{
    for (size_t at = 0; at < count; at += BATCH) {
        HTM_TRY(htm_poll(ctx));
        int size = count - at < BATCH ? (int)(count - at) : BATCH;
        find_batch(locator, ra_deg + at, dec_deg + at, size, convex + at);
    }
    return HTM_OK;
}
