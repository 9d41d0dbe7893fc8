#include "base/trig.h"

#define ROW(step, leading, rest)                                                                   \
    [step] = {leading, rest}, [360 - step] = {leading, rest},                                      \
    [360 + step] = {-(leading), -(rest)}, [720 - step] = {-(leading), -(rest)},                    \
    [720 + step] = {leading, rest}, [1080 - step] = {leading, rest},

const double htm_half_degree_sines[1081][2] = {
    [180] = {1, 0},
    [540] = {-1, 0},
    [900] = {1, 0},
#include "base/sine_rows.h"
};

/* A two's complement number, least limb first. The last limb is the whole part. */
#define LIMB_COUNT 7
typedef struct Fixed {
    uint32_t limbs[LIMB_COUNT];
} Fixed;

static Fixed fixed_from_double(double value)
{
    Fixed result;
    for (int i = LIMB_COUNT - 1; i >= 0; i--) {
        result.limbs[i] = (uint32_t)value;
        value = (value - result.limbs[i]) * 0x1p32;
    }
    return result;
}

static void fixed_accumulate(Fixed *sum, const Fixed *term, bool is_subtracted)
{
    uint64_t carry = is_subtracted;
    for (int i = 0; i < LIMB_COUNT; i++) {
        carry += (uint64_t)sum->limbs[i] + (is_subtracted ? ~term->limbs[i] : term->limbs[i]);
        sum->limbs[i] = (uint32_t)carry;
        carry >>= 32;
    }
}

/* Replaces `term` by term * factor / divisor, and says whether anything is left of it. */
static bool fixed_scale(Fixed *term, const Fixed *factor, uint32_t divisor)
{
    uint32_t product[2 * LIMB_COUNT] = {0};
    for (int i = 0; i < LIMB_COUNT; i++) {
        if (factor->limbs[i] == 0)
            continue;
        uint64_t carry = 0;
        for (int j = 0; j < LIMB_COUNT; j++) {
            carry += (uint64_t)factor->limbs[i] * term->limbs[j] + product[i + j];
            product[i + j] = (uint32_t)carry;
            carry >>= 32;
        }
        product[i + LIMB_COUNT] = (uint32_t)carry;
    }
    uint64_t remainder = 0;
    uint32_t any_bits = 0;
    for (int i = LIMB_COUNT - 1; i >= 0; i--) {
        remainder = remainder << 32 | product[LIMB_COUNT - 1 + i];
        any_bits |= term->limbs[i] = (uint32_t)(remainder / divisor);
        remainder %= divisor;
    }
    return any_bits != 0;
}

/* Rounds to nearest. The value is irrational and over 2^-64, so bits are set past any cut. */
static double fixed_to_double(const Fixed *value)
{
    bool is_negative = value->limbs[LIMB_COUNT - 1] >> 31;
    Fixed size = {{0}};
    fixed_accumulate(&size, value, is_negative);
    int top = LIMB_COUNT - 1;
    while (top > 2 && size.limbs[top] == 0)
        top--;
    int zeros = __builtin_clz(size.limbs[top] | 1);
    uint64_t bits = ((uint64_t)size.limbs[top] << 32 | size.limbs[top - 1]) << zeros |
                    (uint64_t)size.limbs[top - 2] >> (32 - zeros);
    double rounded = ldexp((double)(bits | 1), 32 * (top - LIMB_COUNT) - zeros);
    return is_negative ? -rounded : rounded;
}

HtmPair htm_sincos_by_series(double angle_rad)
{
    Fixed angle = fixed_from_double(angle_rad), term = fixed_from_double(1);
    Fixed sine = {{0}}, cosine = term;
    for (uint32_t power = 1; fixed_scale(&term, &angle, power); power++)
        fixed_accumulate(power & 1 ? &sine : &cosine, &term, power & 2);
    return (HtmPair){fixed_to_double(&sine), fixed_to_double(&cosine)};
}
