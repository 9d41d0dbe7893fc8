/* The plain descent through the mesh, which defines a position's id. */
#ifndef HTM_MESH_DESCENT_H
#define HTM_MESH_DESCENT_H

#include "mesh/trixel.h"

uint64_t htm_descend(HtmVec unit, int level);

#endif
