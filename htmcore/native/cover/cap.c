/* The cover of one cap. Its depth is known beforehand, so one walk in id order needs no lists. */
#include "cover/ranges.h"
#include "cover/relation.h"
#include "mesh/place.h"

#include <string.h>

/* A circle crosses about this many trixels of level L, times 2^L and the sine of its radius. */
#define CROSSINGS_PER_SINE 7.3

/* The largest budget gives under 1,000 before they are merged. Past this, the last one grows. */
#define WALK_CAPACITY 1280

/* A larger circle seldom lies within one flat trixel. */
#define TINY_SINE 2e-4

typedef struct Walk {
    HtmDisc disc;
    bool is_complement;
    bool flags_inner;
    int last_level;
    int32_t count;
    HtmRange ranges[WALK_CAPACITY];
} Walk;

static inline void emit(Walk *walk, uint64_t id, int level, bool is_inner)
{
    HtmRange range = htm_range_of(id, level, is_inner & walk->flags_inner);
    if (walk->count < WALK_CAPACITY) {
        walk->count = htm_ranges_append(walk->ranges, walk->count, range);
    } else {
        walk->ranges[WALK_CAPACITY - 1].hi = range.hi;
        walk->ranges[WALK_CAPACITY - 1].is_inner = false;
    }
}

static void visit(Walk *walk, const HtmTrixel *trixels, int count, int level)
{
    for (int i = 0; i < count; i++) {
        double edges[3], distances[3];
        htm_measure_edges(trixels[i].corners, edges);
        HtmRelation relation = htm_relation_to_cap(
            htm_relate(&walk->disc, trixels[i].corners, edges, distances), walk->is_complement);
        if (relation == HTM_CROSSING && level < walk->last_level) {
            HtmTrixel children[4];
            htm_split(&trixels[i], children);
            visit(walk, children, 4, level + 1);
        } else if (relation != HTM_OUTSIDE) {
            emit(walk, trixels[i].id, level, relation == HTM_INSIDE);
        }
    }
}

static int32_t finish(HtmRange *found, int32_t count, const HtmCoverLimits *limits,
                      HtmRangeScratch *scratch, HtmRange *ranges)
{
    count = htm_ranges_reduce(found, count, limits->max_ranges, limits->range_cost_sr, scratch);
    memcpy(ranges, found, (size_t)count * sizeof *ranges);
    return count;
}

static int32_t cover_by_walk(const HtmCap *cap, int level, const HtmCoverLimits *limits,
                             HtmRange *ranges)
{
    Walk walk;
    walk.disc = htm_disc_of_cap(cap);
    walk.is_complement = cap->is_complement;
    walk.flags_inner = limits->flags_inner;
    walk.last_level = level;
    walk.count = 0;
    visit(&walk, htm_faces, HTM_FACE_COUNT, 0);
    HtmRangeScratch scratch[WALK_CAPACITY];
    return finish(walk.ranges, walk.count, limits, scratch, ranges);
}

/* Straight from the centre's weights, with no walk. Returns 0 where that cannot be done. */
static int32_t cover_tiny(const HtmCap *cap, int enough_level, const HtmCoverLimits *limits,
                          HtmRange *ranges)
{
    uint64_t ids[HTM_MAX_IDS_NEAR];
    int id_count = htm_ids_near(cap->axis, cap->sine + HTM_COVER_PAD_RAD, enough_level,
                                limits->max_level, ids);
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
    HtmRange found[HTM_MAX_IDS_NEAR];
    HtmRangeScratch scratch[HTM_MAX_IDS_NEAR];
    int32_t count = 0;
    for (int i = 0; i < id_count; i++)
        count = htm_ranges_append(found, count, htm_range_of(ids[i], level, false));
    return finish(found, count, limits, scratch, ranges);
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
        ranges[0] = htm_range_of(HTM_FIRST_FACE, 0, limits->flags_inner);
        ranges[0].hi = htm_range_of(HTM_FIRST_FACE + HTM_FACE_COUNT - 1, 0, false).hi;
        return 1;
    }
    int cost_level = htm_level_of_area(limits->range_cost_sr);
    if (!cap->is_complement && cap->sine < TINY_SINE && cap->sine * (1 << cost_level) < 0.4) {
        int32_t count = cover_tiny(cap, cost_level, limits, ranges);
        if (count > 0)
            return count;
    }
    int level = shallower(cost_level + HTM_FREE_LEVELS, level_of_crossings(cap, 2));
    level = level > cost_level ? level : cost_level;
    level = shallower(level, level_of_crossings(cap, limits->max_ranges + 4));
    return cover_by_walk(cap, shallower(level, limits->max_level), limits, ranges);
}
