/* The scalar kernel: the id of one point. */
#ifndef HTM_MESH_PLACE_H
#define HTM_MESH_PLACE_H

#include "mesh/descent.h"

/* These give an id of level 20, or 0 where the plain descent must decide. */
uint64_t htm_place_vec(HtmVec unit);
uint64_t htm_place_radec(double ra_deg, double dec_deg);

#endif
