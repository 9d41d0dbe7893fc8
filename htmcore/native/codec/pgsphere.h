/* pgSphere's text forms of a point, circle, polygon, box and ellipse. docs/regions.md has them. */
#ifndef HTM_CODEC_PGSPHERE_H
#define HTM_CODEC_PGSPHERE_H

#include "region/convexes/region.h"

/* Whether the text opens with one of pgSphere's brackets, as no other form of a region does. */
bool htm_text_is_pgsphere(const char *text, size_t length);

/* The result is simplified. A shape of no size becomes a tiny circle, as in STC-S. */
HtmStatus htm_pgsphere_parse(HtmContext *ctx, const char *text, size_t length, HtmRegion **result);

#endif
