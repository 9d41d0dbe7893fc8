/* Vector arithmetic. Sums run x, y, z, and the build turns off contraction, so bits are fixed. */
#ifndef HTM_BASE_VEC_H
#define HTM_BASE_VEC_H

#include "base/angles.h"
#include "base/position.h"

static inline HtmVec htm_add(HtmVec a, HtmVec b)
{
    return (HtmVec){a.x + b.x, a.y + b.y, a.z + b.z};
}

static inline HtmVec htm_sub(HtmVec a, HtmVec b)
{
    return (HtmVec){a.x - b.x, a.y - b.y, a.z - b.z};
}

static inline HtmVec htm_scale(HtmVec a, double factor)
{
    return (HtmVec){a.x * factor, a.y * factor, a.z * factor};
}

static inline HtmVec htm_negate(HtmVec a)
{
    return (HtmVec){-a.x, -a.y, -a.z};
}

static inline double htm_dot(HtmVec a, HtmVec b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

static inline HtmVec htm_cross(HtmVec a, HtmVec b)
{
    return (HtmVec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline double htm_length(HtmVec a)
{
    return sqrt(htm_dot(a, a));
}

/* The vector must not be zero. */
static inline HtmVec htm_normalize(HtmVec a)
{
    double length = htm_length(a);
    return (HtmVec){a.x / length, a.y / length, a.z / length};
}

/* The squared chord between two points: 2 - 2 cos, with its digits kept at small angles. */
static inline double htm_chord2(HtmVec a, HtmVec b)
{
    HtmVec difference = htm_sub(a, b);
    return htm_dot(difference, difference);
}

#endif
