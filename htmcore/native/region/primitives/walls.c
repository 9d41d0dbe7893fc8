#include "region/primitives/walls.h"

#include "base/runtime.h"
#include "base/vec.h"

HtmCap htm_cap_east_of(double ra_deg)
{
    HtmVec on_equator = {1, 0, 0};
    htm_radec_to_vec(ra_deg, 0, &on_equator);
    return htm_cap_from_versine((HtmVec){-on_equator.y, on_equator.x, 0}, 1, false);
}

HtmStatus htm_local_frame(HtmContext *ctx, double ra_deg, double dec_deg, double angle_deg,
                          HtmLocalFrame *frame)
{
    HtmVec turn;
    HTM_TRY(htm_require_radec(ctx, ra_deg, dec_deg, &frame->center));
    if (!htm_radec_to_vec(angle_deg, 0, &turn))
        return htm_fail(ctx, HTM_ERR_VALUE, "the position angle is not finite");
    HtmVec east = htm_cap_east_of(ra_deg).axis, north = htm_cross(frame->center, east);
    frame->along = htm_add(htm_scale(north, turn.x), htm_scale(east, turn.y));
    frame->across = htm_sub(htm_scale(east, turn.x), htm_scale(north, turn.y));
    return HTM_OK;
}

HtmCap htm_cap_short_of(HtmVec center, HtmVec direction, double angle_rad)
{
    HtmVec normal =
        htm_sub(htm_scale(center, sin(angle_rad)), htm_scale(direction, cos(angle_rad)));
    return htm_cap_from_versine(htm_normalize(normal), 1, false);
}
