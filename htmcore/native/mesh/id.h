/*
 * From a position to the id of its trixel, at a level from 0 to HTM_MAX_LEVEL.
 *
 * The plain descent is the definition, which never changes. The other functions give its bits,
 * faster. An impossible position gets 0, which is never an id.
 */
#ifndef HTM_MESH_ID_H
#define HTM_MESH_ID_H

#include "mesh/trixel.h"

/* The plain descent. */
uint64_t htm_descend(HtmVec unit, int level);

uint64_t htm_vec_to_id(HtmVec unit, int level);
uint64_t htm_radec_to_id(double ra_deg, double dec_deg, int level);

#endif
