/* The Cahill-style butterfly: eight equilateral faces, cut at longitude 180 and in the south. */
#ifndef HTM_PROJECTION_BUTTERFLY_H
#define HTM_PROJECTION_BUTTERFLY_H

#include "base/position.h"

#define HTM_BUTTERFLY_X_MAX 4.242640687119285 /* 3 sqrt 2 */
#define HTM_BUTTERFLY_Y_MAX 2.449489742783178 /* sqrt 6, which is also a face's edge */

void htm_butterfly_forward(HtmVec point, double *x, double *y);

/* False off the map. The direction is not of unit length. */
bool htm_butterfly_inverse(double x, double y, HtmVec *direction);

#endif
