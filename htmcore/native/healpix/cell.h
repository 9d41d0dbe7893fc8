/*
 * HEALPix cells in the NESTED numbering of Górski et al. 2005. Order k has 12 * 4^k cells, and a
 * cell's parent is its number over 4, so every cell is a range of cells of order 29.
 */
#ifndef HTM_HEALPIX_CELL_H
#define HTM_HEALPIX_CELL_H

#include "base/position.h"
#include "healpix/bounds.h"

HtmStatus htm_require_order(HtmContext *ctx, int64_t order);

/* The cell of order 29, or -1 for an impossible position. */
int64_t htm_healpix_cell(double ra_deg, double dec_deg);

HtmStatus htm_healpix_cells(HtmContext *ctx, const double *ra_deg, const double *dec_deg,
                            size_t count, int64_t *cells);

/* Each renumbers cells of one order in place. They must exist. */
void htm_healpix_to_ring(int order, int64_t *cells, size_t count);
void htm_healpix_from_ring(int order, int64_t *cells, size_t count);

/* The square root of a cell's area. */
double htm_healpix_side_rad(int order);

HtmVec htm_healpix_center(int order, int64_t cell);

/* No position that is given a cell of this order is farther than this from the cell's centre. */
double htm_healpix_reach_rad(int order);

#endif
