/*
 * Arithmetic on several doubles at once. Define HTM_LANE_COUNT before including this: 8 for
 * AVX-512, 4 for AVX2, or 2 for any processor. Mark every function that handles lanes with
 * LANES_TARGET or LANES_INLINE. The last bits of a result depend on the width.
 */
#ifndef HTM_BASE_LANES_H
#define HTM_BASE_LANES_H

#include "base/vec.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

typedef double Lanes __attribute__((vector_size(8 * HTM_LANE_COUNT)));
typedef uint64_t Words __attribute__((vector_size(8 * HTM_LANE_COUNT)));

#if HTM_LANE_COUNT == 8
#define LANES_TARGET __attribute__((target("avx512f,avx512dq")))
typedef __mmask8 LaneMask;
#define lanes_at_least(a, b) _mm512_cmp_pd_mask(a, b, _CMP_GE_OQ)
#define lanes_select(mask, yes, no) _mm512_mask_blend_pd(mask, no, yes)
#define lanes_multiply_add(a, b, c) _mm512_fmadd_pd(a, b, c)
#define lanes_sqrt(a) _mm512_sqrt_pd(a)
#elif HTM_LANE_COUNT == 4
#define LANES_TARGET __attribute__((target("avx2,fma")))
typedef Words LaneMask;
#define lanes_at_least(a, b) ((Words)((a) >= (b)))
#define lanes_select(mask, yes, no) _mm256_blendv_pd(no, yes, (Lanes)(mask))
#define lanes_multiply_add(a, b, c) _mm256_fmadd_pd(a, b, c)
#define lanes_sqrt(a) _mm256_sqrt_pd(a)
#else
#define LANES_TARGET
typedef Words LaneMask;
#define lanes_at_least(a, b) ((Words)((a) >= (b)))
#define lanes_select(mask, yes, no) ((Lanes)(((mask) & (Words)(yes)) | (~(mask) & (Words)(no))))
#define lanes_multiply_add(a, b, c) ((a) * (b) + (c))
#ifdef __x86_64__
#define lanes_sqrt(a) _mm_sqrt_pd(a)
#else
#define lanes_sqrt(a) ((Lanes){sqrt((a)[0]), sqrt((a)[1])})
#endif
#endif

#define LANES_INLINE static inline __attribute__((always_inline)) LANES_TARGET

/* Adding this to a double under 2^51 leaves the nearest integer in the sum's low bits. */
#define LANES_ROUNDER 0x1.8p52

LANES_INLINE Lanes lanes_of(double value)
{
    return value - (Lanes){0};
}

LANES_INLINE Lanes lanes_abs(Lanes a)
{
    return (Lanes)((Words)a << 1 >> 1);
}

LANES_INLINE Words words_select(LaneMask mask, Words yes, Words no)
{
    return (Words)lanes_select(mask, (Lanes)yes, (Lanes)no);
}

/* The series with these eight coefficients, paired up so that few steps wait for each other. */
LANES_INLINE Lanes lanes_series(Lanes x, const double *terms)
{
    Lanes x2 = x * x;
    Lanes a = lanes_multiply_add(x, lanes_of(terms[1]), lanes_of(terms[0]));
    Lanes b = lanes_multiply_add(x, lanes_of(terms[3]), lanes_of(terms[2]));
    Lanes c = lanes_multiply_add(x, lanes_of(terms[5]), lanes_of(terms[4]));
    Lanes d = lanes_multiply_add(x, lanes_of(terms[7]), lanes_of(terms[6]));
    return lanes_multiply_add(lanes_multiply_add(d, x2, c), x2 * x2, lanes_multiply_add(b, x2, a));
}

/* Within 1.3e-15, for angles of at most 45 degrees either way. */
LANES_INLINE void lanes_sincos_deg(Lanes angle_deg, Lanes *sine, Lanes *cosine)
{
    static const double odd[8] = {1,
                                  -1.0 / 6,
                                  1.0 / 120,
                                  -1.0 / 5040,
                                  1.0 / 362880,
                                  -1.0 / 39916800,
                                  1.0 / 6227020800,
                                  -1.0 / 1307674368000};
    static const double even[8] = {
        1,           -1.0 / 2,       1.0 / 24,        -1.0 / 720,
        1.0 / 40320, -1.0 / 3628800, 1.0 / 479001600, -1.0 / 87178291200};
    Lanes angle = angle_deg * HTM_RAD_PER_DEG, square = angle * angle;
    *sine = angle * lanes_series(square, odd);
    *cosine = lanes_series(square, even);
}

#endif
