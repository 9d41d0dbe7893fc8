/* Sorting by a numeric key, and the bit mixer behind the core's hashes and random numbers. */
#ifndef HTM_BASE_SORT_H
#define HTM_BASE_SORT_H

#include "base/runtime.h"

#include <string.h>

typedef struct HtmKeyed {
    uint64_t key;
    int32_t item;
} HtmKeyed;

/* Ascending and stable, in linear time. */
HtmStatus htm_sort_keyed(HtmContext *ctx, HtmKeyed *entries, int32_t count);

static inline uint64_t htm_double_bits(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* A key that sorts as the number does. */
static inline uint64_t htm_double_key(double value)
{
    uint64_t bits = htm_double_bits(value);
    return bits >> 63 ? ~bits : bits | UINT64_C(1) << 63;
}

/* The SplitMix64 finaliser of Steele, Lea and Flood (2014). */
static inline uint64_t htm_mix(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

static inline uint64_t htm_random_bits(uint64_t *state)
{
    return htm_mix(*state += UINT64_C(0x9e3779b97f4a7c15));
}

/* From 0 up to `count`, which is positive. */
static inline int32_t htm_random_index(uint64_t *state, int32_t count)
{
    return (int32_t)((htm_random_bits(state) >> 32) * (uint64_t)count >> 32);
}

#endif
