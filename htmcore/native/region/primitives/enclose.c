#include "region/primitives/enclose.h"

#include "base/runtime.h"
#include "region/primitives/circle.h"

#define MAX_ROUNDS 200
#define MAX_TRIED_CENTERS 32

static HtmVec farthest_on_arc(const HtmArc *arc, HtmVec center)
{
    return htm_arc_nearest(arc, htm_negate(center));
}

static HtmStatus find_farthest(HtmContext *ctx, const HtmEnclosed *set, HtmVec center,
                               HtmVec *farthest)
{
    /* Past a quarter turn, the chord from the antipode keeps the digits that the other loses. */
    double most = -1, least_from_antipode = 5;
    for (int32_t i = 0; i < set->count; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmVec tried[3];
        tried[0] = set->arcs != NULL ? farthest_on_arc(&set->arcs[i], center) : set->points[i];
        if (set->arcs != NULL) {
            tried[1] = set->arcs[i].start;
            tried[2] = set->arcs[i].end;
        }
        for (int k = 0; k < (set->arcs != NULL ? 3 : 1); k++) {
            double chord2 = htm_chord2(center, tried[k]);
            double from_antipode = htm_chord2(htm_negate(center), tried[k]);
            if (chord2 > 2 ? from_antipode < least_from_antipode : chord2 > most) {
                most = chord2;
                least_from_antipode = from_antipode;
                *farthest = tried[k];
            }
        }
    }
    return HTM_OK;
}

static HtmStatus cap_about(HtmContext *ctx, const HtmEnclosed *set, HtmVec center, HtmCap *cap)
{
    HtmVec farthest = center;
    HTM_TRY(find_farthest(ctx, set, center, &farthest));
    *cap = htm_cap_through(center, farthest);
    return HTM_OK;
}

/* The two or three points that fix the smallest cap so far. */
typedef struct Support {
    HtmVec points[3];
    int count;
    HtmVec center;
    double chord2;
} Support;

/* Takes the cap through the trial's points as the best, if it holds the others in less room. */
static void try_support(Support trial, const Support *old, Support *best)
{
    const HtmVec *p = trial.points;
    HtmVec center = htm_add(p[0], p[1]);
    if (trial.count == 3 && htm_chord2(p[0], htm_negate(p[1])) > 0 &&
        htm_chord2(p[0], htm_negate(p[2])) > 0)
        center = htm_circle_axis_through(p[1], p[0], p[2]);
    if (!htm_xyz_to_vec(center.x, center.y, center.z, &center))
        return;
    trial.center = htm_dot(center, p[0]) < 0 ? htm_negate(center) : center;
    trial.chord2 = htm_chord2(trial.center, p[0]);
    for (int i = 0; i < old->count; i++)
        trial.chord2 = fmax(trial.chord2, htm_chord2(trial.center, old->points[i]));
    if (trial.chord2 < best->chord2)
        *best = trial;
}

/* Adds the farthest point to the support until none lies outside (Elzinga and Hearn 1972). */
HtmStatus htm_enclose(HtmContext *ctx, const HtmEnclosed *set, bool *fits, HtmCap *cap)
{
    HtmVec first = set->arcs != NULL ? set->arcs[0].start : set->points[0];
    Support support = {{first}, 1, first, 0};
    double least_chord2 = INFINITY;
    for (int round = 0; round < MAX_ROUNDS && support.chord2 < 2; round++) {
        HtmVec far = first;
        HTM_TRY(find_farthest(ctx, set, support.center, &far));
        double chord2 = htm_chord2(support.center, far);
        if (chord2 < least_chord2) {
            least_chord2 = chord2;
            *cap = htm_cap_through(support.center, far);
        }
        if (sqrt(chord2) <= sqrt(support.chord2) * (1 + 1e-13) + 0.25 * HTM_SNAP_RAD)
            break;
        Support best = {.chord2 = INFINITY};
        for (int i = 0; i < support.count; i++) {
            try_support((Support){.points = {far, support.points[i]}, .count = 2}, &support, &best);
            for (int k = 0; k < i; k++)
                try_support(
                    (Support){.points = {far, support.points[i], support.points[k]}, .count = 3},
                    &support, &best);
        }
        support = best;
    }
    *fits = least_chord2 < 2 - 4 * HTM_BOUNDARY_SLACK_RAD;
    return HTM_OK;
}

HtmStatus htm_enclose_shape(HtmContext *ctx, const HtmEnclosed *boundary, HtmPointTest holds,
                            const void *shape, HtmCap *cap)
{
    /* A cap that holds the boundary holds the shape too, unless the shape has its antipode. */
    bool fits;
    HTM_TRY(htm_enclose(ctx, boundary, &fits, cap));
    if (fits && !holds(shape, htm_negate(htm_cap_center(cap))))
        return HTM_OK;

    HtmCap whole_sky = htm_cap_from_versine((HtmVec){0, 0, -1}, 0, true);
    HtmVec centers[MAX_TRIED_CENTERS + 2] = {htm_negate(htm_cap_center(cap))};
    int32_t count = boundary->count < MAX_TRIED_CENTERS ? boundary->count : MAX_TRIED_CENTERS;
    for (int32_t i = 0; i < count; i++)
        centers[i + 2] = htm_cap_center(&boundary->arcs[(int64_t)i * boundary->count / count].cap);
    HtmVec moment = {0, 0, 0};
    for (int32_t i = 0; i < boundary->count; i++)
        moment = htm_add(moment, htm_arc_moment(&boundary->arcs[i]));
    if (!htm_xyz_to_vec(moment.x, moment.y, moment.z, &centers[1]))
        centers[1] = centers[0];

    *cap = whole_sky;
    for (int32_t i = 0; i < count + 2; i++) {
        HtmCap tried;
        HTM_TRY(cap_about(ctx, boundary, centers[i], &tried));
        if (htm_cap_radius_rad(&tried) < htm_cap_radius_rad(cap) &&
            !holds(shape, htm_negate(centers[i])))
            *cap = tried;
    }
    return HTM_OK;
}
