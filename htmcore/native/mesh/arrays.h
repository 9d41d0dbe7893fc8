/* Trixels' geometry over arrays of ids. A number that is not an id is an error. */
#ifndef HTM_MESH_ARRAYS_H
#define HTM_MESH_ARRAYS_H

#include "mesh/trixel.h"

/* Three values for each id. */
HtmStatus htm_ids_corners(HtmContext *ctx, const uint64_t *ids, size_t count, double *ra_deg,
                          double *dec_deg);
HtmStatus htm_ids_centers(HtmContext *ctx, const uint64_t *ids, size_t count, double *ra_deg,
                          double *dec_deg);
HtmStatus htm_ids_areas(HtmContext *ctx, const uint64_t *ids, size_t count, double *area_deg2);
HtmStatus htm_ids_levels(HtmContext *ctx, const uint64_t *ids, size_t count, int64_t *levels);

#endif
