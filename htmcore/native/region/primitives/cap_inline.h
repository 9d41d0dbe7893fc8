/* The point test, inlined wherever rows are filtered. */
#ifndef HTM_REGION_PRIMITIVES_CAP_INLINE_H
#define HTM_REGION_PRIMITIVES_CAP_INLINE_H

#include "base/vec.h"
#include "region/primitives/cap.h"

/*
 * A point this close to a circle is on it, and so inside on both sides: 2 nanoarcseconds.
 * It is some ten times the rounding of a position and of the test itself, so a shape holds its
 * own corners and edges, and no crack opens between convexes that share an edge.
 */
#define HTM_BOUNDARY_SLACK_RAD 1e-14

/* Negative on the near side. Close to the circle it is the distance times the cap's sine. */
static inline double htm_cap_excess(const HtmCap *cap, HtmVec point)
{
    return 0.5 * htm_chord2(point, cap->axis) - cap->versine;
}

/* The excess, signed to be positive outside the cap. */
static inline double htm_cap_overshoot(const HtmCap *cap, HtmVec point)
{
    double excess = htm_cap_excess(cap, point);
    return cap->is_complement ? -excess : excess;
}

static inline bool htm_cap_contains(const HtmCap *cap, HtmVec point)
{
    return htm_cap_overshoot(cap, point) <= HTM_BOUNDARY_SLACK_RAD * cap->sine;
}

static inline HtmCap htm_cap_complement(HtmCap cap)
{
    cap.is_complement = !cap.is_complement;
    return cap;
}

#endif
