/* Angles and areas in their several units. */
#ifndef HTM_BASE_ANGLES_H
#define HTM_BASE_ANGLES_H

#include <math.h>

#define HTM_PI 3.14159265358979323846
#define HTM_RAD_PER_DEG 0.017453292519943295
#define HTM_DEG_PER_RAD 57.29577951308232
#define HTM_DEG2_PER_SR 3282.806350011744
#define HTM_SKY_SR (4 * HTM_PI)

#endif
