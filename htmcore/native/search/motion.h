/* Proper motion. */
#ifndef HTM_SEARCH_MOTION_H
#define HTM_SEARCH_MOTION_H

#include <stdbool.h>

/*
 * Moves a position in place, as a star with constant space velocity and no radial velocity moves.
 * `pm_ra_mas_yr` includes the factor cos(dec). A component that is NaN counts as zero.
 * False when the position is impossible or the displacement is not finite.
 */
bool htm_propagate(double *ra_deg, double *dec_deg, double pm_ra_mas_yr, double pm_dec_mas_yr,
                   double years);

#endif
