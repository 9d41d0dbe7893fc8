/* Boxes of meridians and parallels, and of four great circles. */
#include "region/primitives/walls.h"
#include "region/convexes/builder.h"
#include "region/convexes/stitch.h"
#include "region/shapes/shapes.h"

HtmStatus htm_shape_radec_box(HtmContext *ctx, double ra_min_deg, double ra_max_deg,
                              double dec_min_deg, double dec_max_deg, HtmRegion **result)
{
    HtmVec corner;
    HTM_TRY(htm_require_radec(ctx, ra_min_deg, dec_min_deg, &corner));
    HTM_TRY(htm_require_radec(ctx, ra_max_deg, dec_max_deg, &corner));
    double span_deg = ra_max_deg - ra_min_deg;
    if (span_deg < 360) {
        span_deg = fmod(fmod(ra_max_deg, 360) - fmod(ra_min_deg, 360), 360);
        span_deg += span_deg < 0 ? 360 : 0;
    }

    const HtmVec pole = {0, 0, 1};
    HtmCap caps[4] = {
        htm_cap_from_radius(pole, 90 - fmin(dec_min_deg, dec_max_deg)),
        htm_cap_complement(htm_cap_from_radius(pole, 90 - fmax(dec_min_deg, dec_max_deg))),
        htm_cap_east_of(ra_min_deg), htm_cap_complement(htm_cap_east_of(ra_max_deg))};
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    HTM_TRY(htm_builder_add_caps(&builder, caps, span_deg >= 360 ? 2 : span_deg > 180 ? 3 : 4));
    if (span_deg > 180 && span_deg < 360) {
        caps[2] = htm_cap_complement(caps[2]);
        HTM_TRY(htm_builder_add_caps(&builder, caps, 4));
    }
    return htm_builder_close(&builder, false, result);
}

HtmStatus htm_shape_box(HtmContext *ctx, double ra_deg, double dec_deg, double width_deg,
                        double height_deg, double angle_deg, HtmRegion **result)
{
    HtmLocalFrame frame;
    HTM_TRY(htm_local_frame(ctx, ra_deg, dec_deg, angle_deg, &frame));
    if (!(width_deg >= 0 && width_deg <= 180 && height_deg >= 0 && height_deg <= 180))
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "a box's width and height must be from 0 to 180 degrees, not %g and %g",
                        width_deg, height_deg);
    double half_width = 0.5 * width_deg * HTM_RAD_PER_DEG;
    double half_height = 0.5 * height_deg * HTM_RAD_PER_DEG;
    HtmCap caps[4] = {htm_cap_short_of(frame.center, frame.across, half_width),
                      htm_cap_short_of(frame.center, frame.along, half_height),
                      htm_cap_short_of(frame.center, htm_negate(frame.across), half_width),
                      htm_cap_short_of(frame.center, htm_negate(frame.along), half_height)};
    return htm_region_from_caps(ctx, caps, 4, result);
}
