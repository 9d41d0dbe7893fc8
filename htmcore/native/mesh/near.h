/* The trixels around one of level 20, found from its id alone. */
#ifndef HTM_MESH_NEAR_H
#define HTM_MESH_NEAR_H

#include "mesh/trixel.h"

/* The most trixels that htm_ids_near gives. */
#define HTM_MAX_IDS_NEAR 6

/*
 * Trixels of one level that together hold all within a small angle of the trixel `id`, in no order.
 * If one trixel of `enough_level` or deeper does, it is the smallest such; otherwise they are about
 * the circle's size. None is deeper than `max_level`. Returns their count, or 0 when the circle is
 * not small beside `enough_level`, or may reach another face.
 */
int htm_ids_near(uint64_t id, double radius_rad, int enough_level, int max_level, uint64_t *ids);

#endif
