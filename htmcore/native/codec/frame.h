/* Celestial frames, and the way from each to ICRS, in which every region is kept. */
#ifndef HTM_CODEC_FRAME_H
#define HTM_CODEC_FRAME_H

#include "region/convexes/region.h"

typedef enum HtmFrameKind {
    HTM_FRAME_ICRS,
    HTM_FRAME_FK5,
    HTM_FRAME_FK4, /* with the E-terms of aberration, observed at its equinox */
    HTM_FRAME_ECLIPTIC,
    HTM_FRAME_GALACTIC,
    HTM_FRAME_SUPERGALACTIC
} HtmFrameKind;

typedef struct HtmFrame {
    HtmFrameKind kind;
    HtmVec aberration; /* taken out of a position before it is turned; zero except in FK4 */
    double matrix[9];  /* to ICRS, row by row */
} HtmFrame;

/* The Julian year of a Besselian one. */
double htm_julian_year(double besselian_year);

/* The equinox is a Julian year. Only FK5, FK4 and the ecliptic use it. */
HtmFrame htm_frame_make(HtmFrameKind kind, double equinox_year);

HtmVec htm_frame_to_icrs(const HtmFrame *frame, HtmVec point);

/* The region that holds the ICRS position of each point of `region`. */
HtmStatus htm_frame_region_to_icrs(HtmContext *ctx, const HtmFrame *frame, const HtmRegion *region,
                                   HtmRegion **result);

#endif
