/* The definition of an id. Every rounding here is part of it: change nothing. */
#include "mesh/descent.h"

#include "mesh/split.h"

/* SkyServer's tolerance, on a triple product that is not normalised. */
#define EDGE_EPSILON 0x1p-52

static const HtmTrixel *face_holding(HtmVec p)
{
    int quadrant = p.x <= 0 && p.y > 0 ? 1 : p.x < 0 && p.y <= 0 ? 2 : p.y < 0 ? 3 : 0;
    return &htm_faces[p.z >= 0 ? 7 - quadrant : quadrant];
}

static inline bool edge_admits(HtmVec a, HtmVec b, HtmVec p)
{
    return !(htm_dot(htm_cross(a, b), p) < -EDGE_EPSILON);
}

static inline bool trixel_admits(const HtmTrixel *trixel, HtmVec p)
{
    const HtmVec *v = trixel->corners;
    return edge_admits(v[1], v[2], p) && edge_admits(v[0], v[1], p) && edge_admits(v[2], v[0], p);
}

/* The child on whose side of the inner edges the point lies, with no tolerance. */
static int child_by_inner_edges(const HtmTrixel *children, HtmVec p)
{
    int digit = 0;
    while (digit < 3 &&
           htm_edge_side(children[digit].corners[1], children[digit].corners[2], p) < 0)
        digit++;
    return digit;
}

/* SkyServer's rule. Rounding can leave a point that the parent admitted with no child. */
static int first_child_admitting(const HtmTrixel *children, HtmVec p)
{
    for (int digit = 0; digit < 4; digit++)
        if (trixel_admits(&children[digit], p))
            return digit;
    return child_by_inner_edges(children, p);
}

uint64_t htm_descend(HtmVec unit, int level)
{
    HtmTrixel trixel = *face_holding(unit), children[4];
    for (int next = 1; next <= level; next++) {
        htm_split(&trixel, children);
        trixel = children[next <= HTM_INDEX_LEVEL ? first_child_admitting(children, unit)
                                                  : child_by_inner_edges(children, unit)];
    }
    return trixel.id;
}
