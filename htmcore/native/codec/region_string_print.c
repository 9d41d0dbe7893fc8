#include "codec/region_string.h"

#include "codec/printer.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Under a radius of about an arcminute, rounding a cosine to a double moves its area by 1e-9. */
#define TINY_VERSINE 4e-8

/* A cap keeps 1 - offset. Of the offsets that give those bits, prefer one with 15 decimals. */
static double tidy_offset(const HtmCap *cap)
{
    double offset = htm_cap_offset(cap);
    double rounded = round(offset * 1e15) / 1e15;
    return 1 - fabs(rounded) == cap->versine ? rounded : offset;
}

/* 1 - versine, worked out in decimal: nines, and then what the versine's 17 digits leave. */
static HtmStatus print_long_offset(HtmContext *ctx, HtmText *out, const HtmCap *cap)
{
    char number[48];
    snprintf(number, sizeof number, "%.16e", cap->versine);
    const char *exponent = strchr(number, 'e');
    long long digits = 0;
    for (const char *at = number; at < exponent; at++)
        if (*at >= '0' && *at <= '9')
            digits = 10 * digits + (*at - '0');
    HTM_TRY(htm_print(ctx, out, cap->is_complement ? "-0." : "0."));
    for (long power = strtol(exponent + 1, NULL, 10); power < -1; power++)
        HTM_TRY(htm_print(ctx, out, "9"));
    snprintf(number, sizeof number, "%017lld", 100000000000000000 - digits);
    return htm_print(ctx, out, number);
}

static HtmStatus print_cap(HtmContext *ctx, HtmText *out, const HtmCap *cap, bool is_normal_form)
{
    HtmVec normal = htm_cap_center(cap);
    double numbers[] = {normal.x, normal.y, normal.z, tidy_offset(cap)};
    bool is_tiny = cap->versine < TINY_VERSINE && 1 - fabs(numbers[3]) != cap->versine;
    for (int i = 0; i < 4; i++) {
        if (is_normal_form) {
            HTM_TRY(htm_print_fixed(ctx, out, numbers[i], 20, 15));
            HTM_TRY(htm_print(ctx, out, " "));
        } else {
            HTM_TRY(htm_print(ctx, out, i == 0 ? "\r\n\t" : " "));
            HTM_TRY(i == 3 && is_tiny ? print_long_offset(ctx, out, cap)
                                      : htm_print_number(ctx, out, numbers[i]));
        }
    }
    return HTM_OK;
}

static HtmStatus print_region(HtmContext *ctx, const HtmRegion *region, bool is_normal_form,
                              char **text, size_t *length)
{
    HtmText out = {0};
    HTM_TRY(htm_print(ctx, &out, is_normal_form ? "REGION " : "REGION"));
    int32_t convex_count = htm_region_summary(region).convex_count;
    for (int32_t convex = 0; convex < convex_count; convex++) {
        HTM_TRY(htm_print(ctx, &out, is_normal_form ? "CONVEX CARTESIAN " : "\r\n\tCONVEX"));
        int32_t cap_count;
        const HtmCap *caps = htm_region_string_caps(region, convex, &cap_count);
        for (int32_t i = 0; i < cap_count; i++)
            HTM_TRY(print_cap(ctx, &out, &caps[i], is_normal_form));
    }
    *text = out.items;
    *length = (size_t)out.count;
    return HTM_OK;
}

const HtmCap *htm_region_string_caps(const HtmRegion *region, int32_t convex, int32_t *cap_count)
{
    static const HtmCap whole_sky = {.axis = {0, 0, -1}, .is_complement = true};
    const HtmCap *caps = htm_region_convex_caps(region, convex, cap_count);
    if (*cap_count > 0)
        return caps;
    *cap_count = 1;
    return &whole_sky;
}

HtmStatus htm_region_string_print(HtmContext *ctx, const HtmRegion *region, char **text,
                                  size_t *length)
{
    return print_region(ctx, region, false, text, length);
}

HtmStatus htm_region_string_print_normal(HtmContext *ctx, const HtmRegion *region, char **text,
                                         size_t *length)
{
    return print_region(ctx, region, true, text, length);
}
