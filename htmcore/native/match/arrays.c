#include "match/arrays.h"

#include "region/convexes/from_caps.h"
#include "region/convexes/layout.h"
#include "search/motion.h"

#include <string.h>

HtmStatus htm_distances_deg(HtmContext *ctx, const double *ra1_deg, const double *dec1_deg,
                            const double *ra2_deg, const double *dec2_deg, size_t count,
                            double *distances_deg)
{
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmVec a, b;
        bool is_possible = htm_radec_to_vec(ra1_deg[i], dec1_deg[i], &a) &&
                           htm_radec_to_vec(ra2_deg[i], dec2_deg[i], &b);
        distances_deg[i] = is_possible ? htm_angle_rad(a, b) * HTM_DEG_PER_RAD : NAN;
    }
    return HTM_OK;
}

HtmStatus htm_propagate_all(HtmContext *ctx, double *ra_deg, double *dec_deg,
                            const double *pm_ra_mas_yr, const double *pm_dec_mas_yr,
                            const double *years, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        if (!htm_propagate(&ra_deg[i], &dec_deg[i], pm_ra_mas_yr[i], pm_dec_mas_yr[i], years[i]))
            ra_deg[i] = dec_deg[i] = NAN;
    }
    return HTM_OK;
}

HtmStatus htm_pairs_take_free(HtmContext *ctx, const int64_t *left, const int64_t *right,
                              size_t count, bool *is_left_taken, bool *is_right_taken,
                              bool *is_kept)
{
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        is_kept[i] = !is_left_taken[left[i]] && !is_right_taken[right[i]];
        if (is_kept[i])
            is_left_taken[left[i]] = is_right_taken[right[i]] = true;
    }
    return HTM_OK;
}

HtmStatus htm_region_from_circles(HtmContext *ctx, const double *ra_deg, const double *dec_deg,
                                  const double *radii_deg, size_t count, HtmRegion **result)
{
    HTM_TRY(htm_region_check_counts(ctx, (int64_t)count, (int64_t)count));
    HtmCap *caps;
    int32_t *first_cap;
    HTM_NEW(ctx, caps, count);
    HTM_NEW(ctx, first_cap, count + 1);
    first_cap[0] = 0;
    for (size_t i = 0; i < count; i++) {
        HTM_TRY(htm_poll(ctx));
        HtmStatus status = htm_require_circle(ctx, ra_deg[i], dec_deg[i], radii_deg[i], &caps[i]);
        if (status != HTM_OK) {
            char cause[HTM_MESSAGE_BYTES];
            memcpy(cause, ctx->message, sizeof cause);
            return htm_fail(ctx, status, "circle %zu: %s", i, cause);
        }
        first_cap[i + 1] = (int32_t)i + 1;
    }
    HTM_TRY(htm_region_from_convexes(ctx, caps, first_cap, (int32_t)count, result));
    htm_free(ctx, first_cap);
    htm_free(ctx, caps);
    return HTM_OK;
}
