/* The subdivision, inlined wherever trixels are walked. Its bits are part of the id's definition.
 */
#ifndef HTM_MESH_SPLIT_H
#define HTM_MESH_SPLIT_H

#include "base/vec.h"
#include "mesh/trixel.h"

#define HTM_FIRST_FACE 8
#define HTM_FACE_COUNT 8

extern const HtmTrixel htm_faces[HTM_FACE_COUNT];

static inline HtmVec htm_midpoint(HtmVec a, HtmVec b)
{
    return htm_normalize(htm_add(a, b));
}

static inline void htm_split(const HtmTrixel *parent, HtmTrixel *children)
{
    HtmVec v0 = parent->corners[0], v1 = parent->corners[1], v2 = parent->corners[2];
    HtmVec w0 = htm_midpoint(v1, v2), w1 = htm_midpoint(v0, v2), w2 = htm_midpoint(v0, v1);
    uint64_t first = parent->id * 4;
    children[0] = (HtmTrixel){first, {v0, w2, w1}};
    children[1] = (HtmTrixel){first + 1, {v1, w0, w2}};
    children[2] = (HtmTrixel){first + 2, {v2, w1, w0}};
    children[3] = (HtmTrixel){first + 3, {w0, w1, w2}};
}

/* Positive when p is left of the edge from a to b. Differences keep the digits of short edges. */
static inline double htm_edge_side(HtmVec a, HtmVec b, HtmVec p)
{
    return htm_dot(htm_cross(htm_sub(a, p), htm_sub(b, p)), p);
}

#endif
