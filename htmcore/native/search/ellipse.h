/* The exact point test of a spherical ellipse. */
#ifndef HTM_SEARCH_ELLIPSE_H
#define HTM_SEARCH_ELLIPSE_H

#include "region/primitives/cap.h"

#define HTM_STRIP_CAPS 3

/* Seen from the sphere's centre, an ellipse is a plane one in the tangent plane at its middle. */
typedef struct HtmEllipse {
    HtmVec center;
    HtmVec major_axis; /* each direction is divided by the tangent of its semi-axis */
    HtmVec minor_axis;
} HtmEllipse;

/* An error unless 0 <= semi-minor <= semi-major < 90 and the angle is finite. */
HtmStatus htm_require_ellipse_axes(HtmContext *ctx, double semi_major_deg, double semi_minor_deg,
                                   double angle_deg);

/*
 * The centre must be a possible position, and the axes must have passed the check above. The angle
 * runs north through east; at a pole, north continues the meridian of `ra_deg`.
 */
HtmEllipse htm_ellipse_make(double ra_deg, double dec_deg, double semi_major_deg,
                            double semi_minor_deg, double angle_deg);

/* Caps whose intersection holds the ellipse: the circle round it, cut along its two sides. */
void htm_ellipse_strip(double ra_deg, double dec_deg, double semi_major_deg, double semi_minor_deg,
                       double angle_deg, HtmCap *caps);

/* The boundary counts as inside, with the slack of a cap's. */
bool htm_ellipse_contains(const HtmEllipse *ellipse, HtmVec point);

#endif
