/*
 * Any bytes as a chain of operations on shapes, checked by the area identities and by points.
 *
 * Numbers lie on a coarse grid, or a power of ten away from it, so shared and nearly shared
 * edges, corners and tangents are the usual case.
 */
#include "harness.h"

#include <math.h>

#define SKY_SR (4 * M_PI)
#define MAX_STEPS 6
#define MAX_VERTICES 8
#define SAMPLE_POINTS 6
#define AREA_TOLERANCE_SR 1e-10
#define EDGE_MARGIN_RAD 1e-9 /* nearer than this to a circle, either answer is right */

typedef struct Input {
    const uint8_t *data;
    size_t size;
    double step_deg; /* of the grid */
    double ra_deg, dec_deg;
} Input;

static int next_byte(Input *input)
{
    return input->size == 0 ? 0 : (input->size--, *input->data++);
}

/* 0 to 7 grid steps. Half of all bytes move it by 1e-14 to 1e-4 degrees. */
static double next_deg(Input *input)
{
    static const double nudges[] = {1e-14, -1e-13, 1e-12,  -1e-11, 1e-10,  -1e-9, 1e-8,  -1e-7,
                                    1e-6,  -1e-4,  -1e-14, 1e-11,  -1e-10, 1e-9,  -1e-8, 1e-5};
    int byte = next_byte(input);
    return (byte & 7) * input->step_deg + (byte & 128 ? nudges[(byte >> 3) & 15] : 0);
}

static double next_ra_deg(Input *input)
{
    return input->ra_deg + next_deg(input);
}

static double next_dec_deg(Input *input)
{
    return fmin(90, fmax(-90, input->dec_deg + next_deg(input)));
}

static HtmStatus next_shape(HtmContext *ctx, Input *input, HtmRegion **shape)
{
    int kind = next_byte(input);
    double ra = next_ra_deg(input), dec = next_dec_deg(input);
    if (kind % 5 == 0) {
        HtmCap cap;
        HTM_TRY(htm_require_circle(ctx, ra, dec, fabs(next_deg(input)), &cap));
        return htm_region_from_caps(ctx, &cap, 1, shape);
    }
    if (kind % 5 == 1) {
        double ra_max = next_ra_deg(input), dec_max = next_dec_deg(input);
        return htm_shape_radec_box(ctx, ra, ra_max, dec, dec_max, shape);
    }
    if (kind % 5 == 2) {
        double width = next_deg(input), height = next_deg(input);
        return htm_shape_box(ctx, ra, dec, width, height, 15.0 * (kind / 5), shape);
    }
    HtmVec vertices[MAX_VERTICES];
    int count = 3 + kind / 5 % (MAX_VERTICES - 2);
    for (int i = 0; i < count; i++) {
        HTM_TRY(htm_require_radec(ctx, ra, dec, &vertices[i]));
        if (i + 1 < count)
            ra = next_ra_deg(input), dec = next_dec_deg(input);
    }
    return (kind % 5 == 3 ? htm_shape_polygon : htm_shape_hull)(ctx, vertices, count, shape);
}

static bool is_near_a_circle(const HtmRegion *region, HtmVec point)
{
    for (int32_t i = 0; i < htm_region_summary(region).convex_count; i++) {
        int32_t count;
        const HtmCap *caps = htm_region_convex_caps(region, i, &count);
        for (int32_t j = 0; j < count; j++) {
            double angle_rad = htm_angle_rad(htm_cap_center(&caps[j]), point);
            if (fabs(angle_rad - htm_cap_radius_rad(&caps[j])) < EDGE_MARGIN_RAD)
                return true;
        }
    }
    return false;
}

enum { A, B, UNION, INTERSECTION, DIFFERENCE, COMPLEMENT, REGION_COUNT };

static void check_areas(HtmRegion *const *regions)
{
    double sr[REGION_COUNT];
    for (int i = 0; i < REGION_COUNT; i++)
        sr[i] = htm_region_summary(regions[i]).area_sr;
    FUZZ_REQUIRE(fabs(sr[UNION] + sr[INTERSECTION] - sr[A] - sr[B]) < AREA_TOLERANCE_SR);
    FUZZ_REQUIRE(fabs(sr[DIFFERENCE] + sr[INTERSECTION] - sr[A]) < AREA_TOLERANCE_SR);
    FUZZ_REQUIRE(fabs(sr[COMPLEMENT] + sr[A] - SKY_SR) < AREA_TOLERANCE_SR);
}

static void check_point(HtmRegion *const *regions, HtmVec point)
{
    bool in[REGION_COUNT];
    for (int i = 0; i < REGION_COUNT; i++) {
        if (is_near_a_circle(regions[i], point))
            return;
        in[i] = htm_region_contains(regions[i], point);
    }
    FUZZ_REQUIRE(in[UNION] == (in[A] || in[B]));
    FUZZ_REQUIRE(in[INTERSECTION] == (in[A] && in[B]));
    FUZZ_REQUIRE(in[DIFFERENCE] == (in[A] && !in[B]));
    FUZZ_REQUIRE(in[COMPLEMENT] == !in[A]);
}

static HtmStatus check_sectors(HtmContext *ctx, HtmRegion *const *regions)
{
    HtmSectors sectors;
    HTM_TRY(htm_sectors_build(ctx, (const HtmRegion *const *)regions, 2, &sectors));
    HtmRegionSummary all = htm_region_summary(sectors.convexes);
    double shared_sr = 0;
    for (int32_t i = 0; i < all.convex_count; i++)
        if (sectors.first_member[i + 1] - sectors.first_member[i] == 2)
            shared_sr += htm_region_convex_area_sr(sectors.convexes, i);
    FUZZ_REQUIRE(fabs(all.area_sr - htm_region_summary(regions[UNION]).area_sr) <
                 AREA_TOLERANCE_SR);
    FUZZ_REQUIRE(fabs(shared_sr - htm_region_summary(regions[INTERSECTION]).area_sr) <
                 AREA_TOLERANCE_SR);
    htm_region_free(ctx, sectors.convexes);
    htm_free(ctx, sectors.first_member);
    htm_free(ctx, sectors.members);
    return HTM_OK;
}

/* Combines the region with a new shape in every way, and keeps one of the results. */
static HtmStatus step(HtmContext *ctx, Input *input, HtmRegion **region)
{
    int choice = next_byte(input);
    bool stitch = choice & 4;
    HtmRegion *r[REGION_COUNT] = {*region};
    HTM_TRY(next_shape(ctx, input, &r[B]));
    HTM_TRY(htm_region_union(ctx, r[A], r[B], stitch, &r[UNION]));
    HTM_TRY(htm_region_intersection(ctx, r[A], r[B], stitch, &r[INTERSECTION]));
    HTM_TRY(htm_region_difference(ctx, r[A], r[B], stitch, &r[DIFFERENCE]));
    HTM_TRY(htm_region_complement(ctx, r[A], &r[COMPLEMENT]));

    check_areas(r);
    HTM_TRY(check_sectors(ctx, r));
    for (int i = 0; i < SAMPLE_POINTS * SAMPLE_POINTS; i++) {
        HtmVec point;
        double ra = input->ra_deg + (i % SAMPLE_POINTS * 1.21 + 0.37) * input->step_deg;
        double dec = input->dec_deg + (i / SAMPLE_POINTS * 1.17 + 0.41) * input->step_deg;
        if (htm_radec_to_vec(ra, dec, &point))
            check_point(r, point);
    }

    *region = r[UNION + (choice & 3)];
    for (int i = 0; i < REGION_COUNT; i++)
        if (r[i] != *region)
            htm_region_free(ctx, r[i]);
    return HTM_OK;
}

/* The operations with no identity to check must still give a region fit to use. */
static HtmStatus transform(HtmContext *ctx, int choice, double angle_deg, HtmRegion **region)
{
    HtmRegion *result;
    angle_deg *= choice & 8 ? -1 : 1;
    if (choice % 8 == 1)
        HTM_TRY(htm_region_buffer(ctx, *region, angle_deg, &result));
    else if (choice % 8 == 2)
        HTM_TRY(htm_region_grow(ctx, *region, angle_deg, HTM_STEP_ALL, &result));
    else if (choice % 8 == 3)
        HTM_TRY(htm_region_igloo(ctx, *region, choice / 16 % 3, 1, &result, NULL));
    else
        HTM_TRY(htm_region_simplify(ctx, *region, HTM_STEP_ALL, &result));
    htm_region_free(ctx, *region);
    *region = result;
    return HTM_OK;
}

HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *data, size_t size)
{
    static const double steps_deg[] = {1, 30, 45, 1 / 3600.0};
    static const double origins_deg[][2] = {{0, 0}, {357, -3}, {0, -90}, {123.4, 85}};
    Input input = {.data = data, .size = size};
    int grid = next_byte(&input), ending = next_byte(&input);
    input.step_deg = steps_deg[grid & 3];
    input.ra_deg = origins_deg[(grid >> 2) & 3][0];
    input.dec_deg = origins_deg[(grid >> 2) & 3][1];

    HtmRegion *region;
    HTM_TRY(next_shape(ctx, &input, &region));
    for (int i = 0; i < MAX_STEPS && input.size > 0; i++)
        HTM_TRY(step(ctx, &input, &region));
    HTM_TRY(transform(ctx, ending, input.step_deg / 2, &region));
    FUZZ_REQUIRE(htm_region_summary(region).area_sr < SKY_SR + AREA_TOLERANCE_SR);
    HTM_TRY(fuzz_examine(ctx, region));
    htm_region_free(ctx, region);
    return HTM_OK;
}
