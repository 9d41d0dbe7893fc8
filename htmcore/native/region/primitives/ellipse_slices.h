/* An ellipse as slices across its major axis, each closed by circles through points of the curve.
 */
#ifndef HTM_REGION_PRIMITIVES_ELLIPSE_SLICES_H
#define HTM_REGION_PRIMITIVES_ELLIPSE_SLICES_H

#include "base/runtime.h"
#include "region/primitives/ball.h"
#include "region/primitives/walls.h"

typedef struct HtmSlicedEllipse {
    HtmBall bound;
    HtmLocalFrame frame;
    double sin_major, cos_major, sin_minor, cos_minor;
    double tolerance_rad;
} HtmSlicedEllipse;

/* From users' numbers, which it checks. */
HtmStatus htm_ellipse_prepare(HtmContext *ctx, double ra_deg, double dec_deg, double semi_major_deg,
                              double semi_minor_deg, double angle_deg, HtmSlicedEllipse *result);

/* Gives the caps of each slice in turn. */
typedef HtmStatus HtmSliceVisitor(void *user, const HtmCap *caps, int32_t count);
HtmStatus htm_ellipse_visit_slices(const HtmSlicedEllipse *e, HtmSliceVisitor *visit, void *user);

/* The rest answer for the slices without making them, if the ellipse is within these sizes. */
#define HTM_ELLIPSE_MAX_MAJOR_DEG 5.0
#define HTM_ELLIPSE_MIN_MINOR_DEG 1e-7
#define HTM_ELLIPSE_MIN_RATIO 1e-3

double htm_ellipse_area_sr(const HtmSlicedEllipse *e, int32_t *slice_count);

/* Whether the point is at most `reach_rad` outside. That is the slack, or its negative. */
bool htm_ellipse_reaches(const HtmSlicedEllipse *e, HtmVec point, double reach_rad);

/* False only when the ellipses are clear of each other. */
bool htm_ellipses_may_meet(const HtmSlicedEllipse *a, const HtmSlicedEllipse *b);

/* For an anticlockwise triangle and a pad round it. Each errs only towards "it crosses the edge".
 */
bool htm_ellipse_holds_triangle(const HtmSlicedEllipse *e, const HtmVec *corners, double pad_rad);
bool htm_ellipse_may_meet_triangle(const HtmSlicedEllipse *e, const HtmVec *corners,
                                   double pad_rad);

#endif
