/* The rules that the search functions and the plan nodes share, so that both give one answer. */
#ifndef PGHTM_SEARCH_PREDICATES_H
#define PGHTM_SEARCH_PREDICATES_H

#include "common/glue.h"

#include "nodes/primnodes.h"

#include "region/primitives/cap_inline.h"

/* Whether the query itself gives the position, as literals or parameters, and not some row. */
bool pghtm_is_constant_point(Expr *ra_deg, Expr *dec_deg);

/* Each of these raises the error that names the fault, if there is one. */
void pghtm_require_position(double ra_deg, double dec_deg);
void pghtm_require_radius(double radius_deg);
void pghtm_require_ellipse_axes(double semi_major_deg, double semi_minor_deg, double angle_deg);

/* The value of htm_distance. It has the same bits with the points in either order. */
static inline double pghtm_distance_deg(HtmVec a, HtmVec b)
{
    return htm_angle_rad(a, b) * HTM_DEG_PER_RAD;
}

/* Moves a cap that htm_cap_from_radius made to another centre, with no trigonometry. */
static inline void pghtm_move_cap(HtmCap *cap, HtmVec center)
{
    cap->axis = cap->is_complement ? htm_negate(center) : center;
}

/* Q3C's cone, which leaves out its edge. The cap has this radius, which is positive. */
static inline bool pghtm_open_cap_holds(const HtmCap *cap, double radius_deg, HtmVec point)
{
    return htm_cap_overshoot(cap, point) < -HTM_BOUNDARY_SLACK_RAD * cap->sine || radius_deg >= 180;
}

/* The semi-minor axis of Q3C's ellipse. False if that ellipse holds nothing. */
static inline bool pghtm_q3c_minor_axis(double semi_major_deg, double ratio, double angle_deg,
                                        double *semi_minor_deg)
{
    double tangent = fabs(ratio * tan(semi_major_deg * HTM_RAD_PER_DEG));
    *semi_minor_deg = fmin(atan(tangent) * HTM_DEG_PER_RAD, semi_major_deg);
    return semi_major_deg > 0 && ratio != 0 && fabs(ratio) <= 1 && isfinite(angle_deg);
}

#endif
