/* An ellipse as a region. */
#include "region/convexes/stitch.h"
#include "region/primitives/ellipse_slices.h"
#include "region/shapes/shapes.h"

static HtmStatus add_slice(void *builder, const HtmCap *caps, int32_t count)
{
    return htm_builder_add_caps(builder, caps, count);
}

HtmStatus htm_shape_ellipse(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                            double semi_minor_deg, double angle_deg, HtmRegion **result)
{
    HtmSlicedEllipse ellipse;
    HTM_TRY(htm_ellipse_prepare(ctx, ra_deg, dec_deg, semi_major_deg, semi_minor_deg, angle_deg,
                                &ellipse));
    HtmWorkspace ws = {.ctx = ctx};
    HtmBuilder builder = {.ws = &ws};
    if (semi_minor_deg == semi_major_deg) {
        HtmCap circle = htm_cap_from_radius(ellipse.frame.center, semi_major_deg);
        HTM_TRY(htm_builder_add_caps(&builder, &circle, 1));
    } else if (semi_minor_deg * HTM_RAD_PER_DEG > 100 * HTM_SNAP_RAD) {
        HTM_TRY(htm_ellipse_visit_slices(&ellipse, add_slice, &builder));
    }
    return htm_builder_close(&builder, false, result);
}
