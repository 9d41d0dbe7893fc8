/* The scalar kernel: where one point lies in its flat trixel, and the ids around it. */
#ifndef HTM_MESH_PLACE_H
#define HTM_MESH_PLACE_H

#include "mesh/descent.h"

/* The most trixels that htm_ids_near gives. */
#define HTM_MAX_IDS_NEAR 6

/* These give an id of level 20, or 0 where the plain descent must decide. */
uint64_t htm_place_vec(HtmVec unit);
uint64_t htm_place_radec(double ra_deg, double dec_deg);

/*
 * Trixels of one level that together hold every point within a small angle of `unit`, in no order.
 * If one trixel of `enough_level` or deeper holds them all, it is the smallest such; otherwise
 * they are about the circle's size. None is deeper than `max_level`. Returns their count, or 0
 * when the circle reaches out of the flat trixel that holds its centre.
 */
int htm_ids_near(HtmVec unit, double radius_rad, int enough_level, int max_level, uint64_t *ids);

#endif
