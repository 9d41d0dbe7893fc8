/*
 * Covers: the ranges of level-20 ids that stand for a shape in an index.
 *
 * Whatever the limits, the ranges together hold the id of every point of the shape, and an inner
 * range holds the id of no point outside it. That is so for ids by our rule and by the older C++
 * library's. Which ranges come out may change between releases.
 */
#ifndef HTM_COVER_COVER_H
#define HTM_COVER_COVER_H

#include "mesh/trixel.h"
#include "region/convexes/region.h"

#define HTM_MAX_COVER_RANGES 1000000
#define HTM_MAX_CAP_RANGES 256

/* Both ends are inclusive. Lists of ranges are sorted and disjoint. */
typedef struct HtmRange {
    int64_t lo;
    int64_t hi;
    bool is_inner;
} HtmRange;

/* Refinement stops at the first limit that it meets. Zero turns off any but `max_level`. */
typedef struct HtmCoverLimits {
    int32_t max_ranges;
    int32_t max_level; /* of the smallest trixels: 0 to 20 */
    /*
     * The sky whose rows cost as much to reject as one more range costs to open: that number of
     * rows over the rows per steradian. No smaller gap stays open, and no smaller trixel is split.
     */
    double range_cost_sr;
    double inner_ratio; /* of the inner area to the outer */
    double seconds;
    bool uses_heuristic; /* leave a trixel whole when its children say little is to be gained */
    bool flags_inner;    /* spend ranges on inner parts; otherwise no range is inner */
} HtmCoverLimits;

/*
 * Covers a cap without allocating, and returns the number of ranges. `max_ranges` must be from 1
 * to HTM_MAX_CAP_RANGES, and `ranges` must hold that many. The ratio, the time and the heuristic
 * are not read.
 */
int32_t htm_cover_cap(const HtmCap *cap, const HtmCoverLimits *limits, HtmRange *ranges);

/*
 * The same from the level-20 id of the centre alone, with no geometry. It returns 0 for a circle
 * that is not small beside `range_cost_sr`, or is near the edge of a face.
 */
int32_t htm_cover_tiny_circle(uint64_t center_id, double radius_rad, const HtmCoverLimits *limits,
                              HtmRange *ranges);

/* htm_cover_cap, if the region is one cap and the limits suit it. Otherwise -1. */
int32_t htm_cover_if_circle(const HtmRegion *region, const HtmCoverLimits *limits,
                            HtmRange *ranges);

/* Covers a region. Free the ranges with htm_free. */
HtmStatus htm_cover_region(HtmContext *ctx, const HtmRegion *region, const HtmCoverLimits *limits,
                           HtmRange **ranges, int32_t *range_count);

/*
 * The deepest level worth reaching in a catalogue of this density. Splitting a trixel of area A
 * costs 3 more probes and saves a quarter of its rows, so it pays while A > 12 R / D.
 */
int htm_level_for_density(double rows_per_sr, double rows_per_probe);

/*
 * A lower bound on the angle from a unit vector to any point whose id lies in the trixel. It is
 * the distance to the trixel less the pad of cover/relation.h, and never negative.
 */
double htm_trixel_distance_bound_rad(const HtmTrixel *trixel, HtmVec point);

#endif
