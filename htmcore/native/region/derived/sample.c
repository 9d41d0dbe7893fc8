/*
 * Random points, by rejection. Each convex is cut into cells that fill a fair share of a simple
 * zone, so a thin ring or two far-apart specks cost no more than a circle. A zone is drawn by its
 * own area, so the result is uniform whatever the cells' areas.
 */
#include "region/derived/sample.h"

#include "base/sort.h"
#include "region/algebra/simplify.h"
#include "region/convexes/layout.h"
#include "region/convexes/measure.h"

#define MIN_FILL 0.05
#define MAX_HALVINGS 10
#define MAX_TRIES 100000000

/* A range of versines and of angles about an axis, and the cell within it. */
typedef struct Zone {
    HtmCircle frame;
    double near, far;
    double first_angle, angle_span;
    double total_sr; /* times the density, of this zone and all before it */
    int32_t first_cap, cap_count;
} Zone;

typedef struct Sampler {
    HtmWorkspace ws;
    HTM_LIST(Zone) zones;
    HtmCapList caps;
    double density; /* of the convex that is being added */
} Sampler;

static double zone_area_sr(const Zone *zone)
{
    return (zone->far - zone->near) * zone->angle_span;
}

static Zone zone_about(const HtmPiece *piece, const HtmCircle *frame, const HtmBall *ball)
{
    HtmVec axis = frame->cap.axis;
    Zone zone = {.frame = *frame,
                 .near = 0.5 * htm_piece_extreme_chord2(piece, axis, 1),
                 .far = 0.5 * htm_piece_extreme_chord2(piece, axis, -1),
                 .angle_span = 2 * HTM_PI};
    HtmVec offset = htm_offset_from_axis(axis, ball->center);
    double x = htm_dot(offset, frame->u), y = htm_dot(offset, frame->v);
    if (ball->chord < hypot(x, y)) { /* the chord is at least the sine of the ball's radius */
        zone.angle_span = 2 * asin(ball->chord / hypot(x, y));
        zone.first_angle = atan2(y, x) - 0.5 * zone.angle_span;
    }
    return zone;
}

/* The smaller of the piece's ball, and the zone along its longest edge. */
static Zone tightest_zone(const HtmPiece *piece)
{
    HtmBall ball = htm_piece_ball(piece);
    Zone best = {.frame = htm_circle_of(&(HtmCap){.axis = ball.center}),
                 .far = fmin(0.5 * ball.chord * ball.chord, 2),
                 .angle_span = 2 * HTM_PI};
    const HtmCircle *longest = NULL;
    double most = 0;
    for (int32_t i = 0; i < piece->edges.count; i++) {
        const HtmEdge *edge = &piece->edges.items[i];
        const HtmCircle *circle = &piece->circles.items[edge->circle];
        if ((edge->to - edge->from) * circle->cap.sine > most) {
            most = (edge->to - edge->from) * circle->cap.sine;
            longest = circle;
        }
    }
    Zone along = longest != NULL ? zone_about(piece, longest, &ball) : best;
    return zone_area_sr(&along) < zone_area_sr(&best) ? along : best;
}

/* Takes the piece over. */
static HtmStatus add_zones(Sampler *sampler, HtmPiece *piece, int halvings_left)
{
    HtmWorkspace *ws = &sampler->ws;
    if (piece == NULL)
        return HTM_OK;
    double area_sr;
    HTM_TRY(htm_piece_area_sr(ws, piece, 0.5 * HTM_SNAP_RAD, &area_sr));
    Zone zone = tightest_zone(piece);
    if (area_sr > 0 && area_sr < MIN_FILL * zone_area_sr(&zone) && halvings_left > 0) {
        HtmPiece *inside, *outside;
        bool did_halve;
        HTM_TRY(htm_piece_halve(ws, piece, false, &did_halve, &inside, &outside));
        if (did_halve) {
            HTM_TRY(add_zones(sampler, inside, halvings_left - 1));
            return add_zones(sampler, outside, halvings_left - 1);
        }
    }
    if (area_sr > 0) {
        int32_t count = sampler->zones.count;
        zone.total_sr = sampler->density * zone_area_sr(&zone) +
                        (count > 0 ? sampler->zones.items[count - 1].total_sr : 0);
        zone.first_cap = sampler->caps.count;
        zone.cap_count = piece->circles.count;
        HTM_PUSH(ws->ctx, sampler->zones, zone);
        for (int32_t i = 0; i < piece->circles.count; i++)
            HTM_PUSH(ws->ctx, sampler->caps, piece->circles.items[i].cap);
    }
    htm_piece_release(ws, piece);
    return HTM_OK;
}

static double random_fraction(uint64_t *state)
{
    return (double)(htm_random_bits(state) >> 11) * 0x1p-53;
}

static bool try_point(const Sampler *sampler, uint64_t *state, HtmVec *point)
{
    const Zone *zones = sampler->zones.items;
    int32_t low = 0, high = sampler->zones.count - 1;
    for (double share = random_fraction(state) * zones[high].total_sr; low < high;) {
        int32_t middle = (low + high) / 2;
        if (zones[middle].total_sr <= share)
            low = middle + 1;
        else
            high = middle;
    }
    const Zone *zone = &zones[low];
    HtmCircle circle = zone->frame;
    circle.cap.versine = zone->near + random_fraction(state) * (zone->far - zone->near);
    circle.cap.sine = sqrt(fmax(circle.cap.versine * (2 - circle.cap.versine), 0));
    double angle = zone->first_angle + random_fraction(state) * zone->angle_span;
    *point = htm_circle_toward(&circle, cos(angle), sin(angle));
    for (int32_t i = zone->first_cap; i < zone->first_cap + zone->cap_count; i++) {
        const HtmCap *cap = &sampler->caps.items[i];
        if ((htm_cap_excess(cap, *point) > 0) != cap->is_complement)
            return false;
    }
    return true;
}

HtmStatus htm_convexes_random_points(HtmContext *ctx, const HtmRegion *region,
                                     const double *densities, uint64_t seed, size_t count,
                                     double *ra_deg, double *dec_deg)
{
    Sampler sampler = {.ws = {.ctx = ctx}};
    for (int32_t i = 0; i < region->convex_count; i++) {
        sampler.density = densities != NULL ? densities[i] : 1;
        if (sampler.density == 0)
            continue;
        HtmPiece *piece;
        HTM_TRY(htm_piece_of_convex(&sampler.ws, region, i, &piece));
        HTM_TRY(add_zones(&sampler, piece, MAX_HALVINGS));
    }
    if (sampler.zones.count == 0 && count > 0)
        return htm_fail(ctx, HTM_ERR_VALUE, "%s has no points to draw",
                        densities != NULL ? "a mask with no weight" : "an empty region");

    uint64_t state = htm_mix(seed); /* so that near seeds do not give shifted streams */
    for (size_t i = 0; i < count; i++) {
        HtmVec point;
        for (int32_t tries = 0;; tries++) {
            HTM_TRY(htm_poll(ctx));
            if (try_point(&sampler, &state, &point))
                break;
            if (tries == MAX_TRIES)
                return htm_fail(ctx, HTM_ERR_LIMIT, "the region is too thin to draw points from");
        }
        htm_vec_to_radec(point, &ra_deg[i], &dec_deg[i]);
    }
    htm_free(ctx, sampler.zones.items);
    htm_free(ctx, sampler.caps.items);
    htm_workspace_free(&sampler.ws);
    return HTM_OK;
}

HtmStatus htm_region_random_points(HtmContext *ctx, const HtmRegion *region, uint64_t seed,
                                   size_t count, double *ra_deg, double *dec_deg)
{
    HtmRegion *made;
    HTM_TRY(htm_region_need_simplified(ctx, &region, &made));
    HTM_TRY(htm_convexes_random_points(ctx, region, NULL, seed, count, ra_deg, dec_deg));
    htm_region_free(ctx, made);
    return HTM_OK;
}
