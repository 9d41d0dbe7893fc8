/*
 * Trixels: the triangles of the mesh, and their ids and names.
 *
 * An id is a face, 8 to 15, followed by two bits for each level. Functions that take an id or a
 * level need a valid one; htm_require_id and htm_require_level check users' numbers. An id of
 * level 30 fills all 64 bits.
 */
#ifndef HTM_MESH_TRIXEL_H
#define HTM_MESH_TRIXEL_H

#include "base/position.h"

#define HTM_INDEX_LEVEL 20 /* of stored ids, and of every range */
#define HTM_MAX_LEVEL 30
#define HTM_NAME_BYTES 33
#define HTM_MAX_NEIGHBORS 12

/* The corners run anticlockwise, as seen from outside the sphere. */
typedef struct HtmTrixel {
    uint64_t id;
    HtmVec corners[3];
} HtmTrixel;

/* The level of an id, or -1 if the number is not an id. */
int htm_id_level(uint64_t id);

HtmStatus htm_require_id(HtmContext *ctx, uint64_t id);
HtmStatus htm_require_level(HtmContext *ctx, int64_t level);

/* Writes the name, such as "S2320", into HTM_NAME_BYTES bytes. */
void htm_id_to_name(uint64_t id, char *name);
HtmStatus htm_id_from_name(HtmContext *ctx, const char *name, uint64_t *id);

/* The first and last descendant at `level`. For a coarser level, both are the ancestor. */
void htm_id_range(uint64_t id, int level, uint64_t *lo, uint64_t *hi);

/*
 * The trixels of the same level that touch this one, and their count. The first three share the
 * edges opposite corners 0, 1 and 2. The rest share only a corner, and come in id order.
 */
int htm_id_neighbors(uint64_t id, uint64_t *neighbors);

void htm_trixel_from_id(uint64_t id, HtmTrixel *trixel);

/* Fills four children, in id order. The parent may be one of them. */
void htm_trixel_children(const HtmTrixel *parent, HtmTrixel *children);

/* The normalised sum of the corners. */
HtmVec htm_trixel_center(const HtmTrixel *trixel);
double htm_trixel_area_sr(const HtmTrixel *trixel);
double htm_level_mean_area_sr(int level);

#endif
