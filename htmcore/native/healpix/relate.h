/* Where a patch of sky lies relative to a MOC. Inside and outside are certain. */
#ifndef HTM_HEALPIX_RELATE_H
#define HTM_HEALPIX_RELATE_H

#include "cover/ranges.h"
#include "healpix/moc.h"

/* Questions are answered fastest when each lies near the last. Start `hint` at 0. */
typedef struct HtmMocProbe {
    HtmMoc moc;
    int32_t hint; /* the number of bounds before the last place that was looked up */
} HtmMocProbe;

/* The positions within an angle of a unit vector, or within rounding of that. */
HtmRelation htm_moc_relate_disc(HtmMocProbe *probe, HtmVec center, double radius_rad);

/* The same for an angle of 0. */
HtmRelation htm_moc_relate_point(HtmMocProbe *probe, HtmVec point);

/* Where a corner lies in its octant: see relate.c. */
typedef struct HtmPlace {
    double share; /* of the way east; NaN at a pole */
    double depth; /* 1 - |z| */
    double height;
} HtmPlace;

typedef struct HtmPlacedTrixel {
    HtmTrixel trixel;
    HtmPlace places[3];
} HtmPlacedTrixel;

void htm_place_face(const HtmTrixel *face, HtmPlacedTrixel *result);
void htm_place_children(const HtmPlacedTrixel *parent, HtmPlacedTrixel *children);

/* The positions whose ids lie in the trixel. */
HtmRelation htm_moc_relate_trixel(HtmMocProbe *probe, const HtmPlacedTrixel *placed);

#endif
