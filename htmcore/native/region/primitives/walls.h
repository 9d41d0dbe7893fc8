/* The directions and walls that boxes are made from. Ellipses and Igloo pixels use them too. */
#ifndef HTM_REGION_PRIMITIVES_WALLS_H
#define HTM_REGION_PRIMITIVES_WALLS_H

#include "region/primitives/cap.h"

typedef struct HtmLocalFrame {
    HtmVec center;
    HtmVec along;  /* at the position angle, from north through east */
    HtmVec across; /* a quarter turn further */
} HtmLocalFrame;

/* At a pole, north is taken along the meridian of the given RA. */
HtmStatus htm_local_frame(HtmContext *ctx, double ra_deg, double dec_deg, double angle_deg,
                          HtmLocalFrame *frame);

/* The hemisphere east of a meridian, whose RA must be finite. */
HtmCap htm_cap_east_of(double ra_deg);

/* The hemisphere whose edge is met, at right angles, after going an angle in a direction. */
HtmCap htm_cap_short_of(HtmVec center, HtmVec direction, double angle_rad);

#endif
