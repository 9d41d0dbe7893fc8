/* The directions east and north at a position. */
#ifndef HTM_SEARCH_TANGENT_H
#define HTM_SEARCH_TANGENT_H

#include "base/vec.h"

typedef struct HtmTangentFrame {
    HtmVec center, east, north;
} HtmTangentFrame;

/* False for an impossible position. A pole takes the directions of the meridian `ra_deg`. */
static inline bool htm_tangent_frame(double ra_deg, double dec_deg, HtmTangentFrame *frame)
{
    HtmVec meridian;
    if (!htm_radec_to_vec(ra_deg, dec_deg, &frame->center) ||
        !htm_radec_to_vec(ra_deg, 0, &meridian))
        return false;
    frame->east = (HtmVec){-meridian.y, meridian.x, 0};
    frame->north = htm_cross(frame->center, frame->east);
    return true;
}

#endif
