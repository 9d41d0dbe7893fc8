/* Arithmetic on about 106 bits, held as the sum of two doubles (Dekker 1971). It needs no FMA. */
#ifndef HTM_BASE_DOUBLE_DOUBLE_H
#define HTM_BASE_DOUBLE_DOUBLE_H

typedef struct HtmDd {
    double hi, lo;
} HtmDd;

/* a + b exactly. */
static inline HtmDd htm_two_sum(double a, double b)
{
    double sum = a + b, b_part = sum - a;
    return (HtmDd){sum, (a - (sum - b_part)) + (b - b_part)};
}

/* a + b exactly, when |a| >= |b|. */
static inline HtmDd htm_fast_two_sum(double a, double b)
{
    double sum = a + b;
    return (HtmDd){sum, b - (sum - a)};
}

/* a * b exactly. */
static inline HtmDd htm_two_product(double a, double b)
{
    double a_big = a * 134217729.0, a_hi = a_big - (a_big - a), a_lo = a - a_hi;
    double b_big = b * 134217729.0, b_hi = b_big - (b_big - b), b_lo = b - b_hi;
    double product = a * b;
    return (HtmDd){product, ((a_hi * b_hi - product) + a_hi * b_lo + a_lo * b_hi) + a_lo * b_lo};
}

/* Accurate relative to the result, however much cancels. */
static inline HtmDd htm_dd_add(HtmDd a, HtmDd b)
{
    HtmDd high = htm_two_sum(a.hi, b.hi), low = htm_two_sum(a.lo, b.lo);
    high = htm_fast_two_sum(high.hi, high.lo + low.hi);
    return htm_fast_two_sum(high.hi, high.lo + low.lo);
}

static inline HtmDd htm_dd_sub(HtmDd a, HtmDd b)
{
    return htm_dd_add(a, (HtmDd){-b.hi, -b.lo});
}

static inline HtmDd htm_dd_mul(HtmDd a, HtmDd b)
{
    HtmDd product = htm_two_product(a.hi, b.hi);
    return htm_fast_two_sum(product.hi, product.lo + (a.hi * b.lo + a.lo * b.hi));
}

static inline HtmDd htm_dd_scale(HtmDd a, double factor)
{
    HtmDd product = htm_two_product(a.hi, factor);
    return htm_fast_two_sum(product.hi, product.lo + a.lo * factor);
}

#endif
