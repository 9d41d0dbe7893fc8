/* Caps: the halfspaces from which every region is built. */
#ifndef HTM_REGION_PRIMITIVES_CAP_H
#define HTM_REGION_PRIMITIVES_CAP_H

#include "base/position.h"

/*
 * The points within an angle of at most 90 degrees from `axis`, or with `is_complement` those at
 * least that far. A cap larger than a hemisphere is the complement of the small one opposite, so
 * both keep their digits near nothing and near the whole sky. The circle belongs to either side.
 */
typedef struct HtmCap {
    HtmVec axis;
    double versine; /* 1 - cos(angle): 0 to 1 */
    double sine;    /* sin(angle), derived from the versine */
    bool is_complement;
} HtmCap;

/* The points within `radius_deg` of a unit vector. The radius is clamped to 0..180. */
HtmCap htm_cap_from_radius(HtmVec center, double radius_deg);

/* The points p with normal . p >= offset, for a unit normal. The offset is clamped to -1..1. */
HtmCap htm_cap_from_offset(HtmVec normal, double offset);

/* The points with 1 - axis . p <= versine (clamped to 0..2), or the complement of those. */
HtmCap htm_cap_from_versine(HtmVec axis, double versine, bool is_complement);

/* As htm_cap_from_radius, from users' numbers: a bad centre or a negative radius is an error. */
HtmStatus htm_require_circle(HtmContext *ctx, double ra_deg, double dec_deg, double radius_deg,
                             HtmCap *cap);

/* As htm_cap_from_offset, from users' numbers: the normal is scaled, and must not be zero. */
HtmStatus htm_require_halfspace(HtmContext *ctx, double x, double y, double z, double offset,
                                HtmCap *cap);

/* The cap as center . p >= offset, and its angular radius about that centre (0 to pi). */
HtmVec htm_cap_center(const HtmCap *cap);
double htm_cap_offset(const HtmCap *cap);
double htm_cap_radius_rad(const HtmCap *cap);
double htm_cap_area_sr(const HtmCap *cap);

#endif
