/* The smallest cap round a set of points or arcs. */
#ifndef HTM_REGION_PRIMITIVES_ENCLOSE_H
#define HTM_REGION_PRIMITIVES_ENCLOSE_H

#include "region/primitives/arc.h"

/* The set is `count` arcs, or if `arcs` is NULL, `count` points. It must not be empty. */
typedef struct HtmEnclosed {
    const HtmArc *arcs;
    const HtmVec *points;
    int32_t count;
} HtmEnclosed;

/* Gives the smallest cap, or sets *fits to false when no open hemisphere holds the set. */
HtmStatus htm_enclose(HtmContext *ctx, const HtmEnclosed *set, bool *fits, HtmCap *cap);

/* Says whether a shape holds a point that is clear of its boundary. */
typedef bool (*HtmPointTest)(const void *shape, HtmVec point);

/* A cap round a shape with this boundary: the smallest if a hemisphere holds it, else a close one.
 */
HtmStatus htm_enclose_shape(HtmContext *ctx, const HtmEnclosed *boundary, HtmPointTest holds,
                            const void *shape, HtmCap *cap);

#endif
