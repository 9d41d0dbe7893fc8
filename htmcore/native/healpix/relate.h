/* Where a patch of sky lies relative to a MOC. Inside and outside are certain. */
#ifndef HTM_HEALPIX_RELATE_H
#define HTM_HEALPIX_RELATE_H

#include "cover/ranges.h"
#include "healpix/moc.h"

/* The positions within an angle of a unit vector, which may be 0, or within rounding of that. */
HtmRelation htm_moc_relate_disc(const HtmMoc *moc, HtmVec center, double radius_rad);

/* The positions whose ids lie in the trixel. */
HtmRelation htm_moc_relate_trixel(const HtmMoc *moc, const HtmTrixel *trixel);

#endif
