/* SkyServer's region strings. docs/regions.md has the grammar. */
#ifndef HTM_CODEC_REGION_STRING_H
#define HTM_CODEC_REGION_STRING_H

#include "region/convexes/region.h"

/* Reads a region string or pgSphere's text, which it simplifies, or the lossless text, which it
 * leaves as it is. */
HtmStatus htm_region_from_text(HtmContext *ctx, const char *text, size_t length,
                               HtmRegion **result);

/* Reads the same, without simplifying: convexes and their caps stay in the order of the text. */
HtmStatus htm_region_string_parse(HtmContext *ctx, const char *text, size_t length,
                                  HtmRegion **result);

/*
 * SkyServer's two layouts. fGetRegionString's has a halfspace to a line, and gives a tiny circle's
 * cosine the digits that it needs. The one-line normal form has 15 decimals, and so loses such
 * circles. The text ends in a NUL that `length` leaves out.
 */
HtmStatus htm_region_string_print(HtmContext *ctx, const HtmRegion *region, char **text,
                                  size_t *length);
HtmStatus htm_region_string_print_normal(HtmContext *ctx, const HtmRegion *region, char **text,
                                         size_t *length);

/* A convex's caps as SkyServer lists them. It reads none as empty, so the whole sky gets one. */
const HtmCap *htm_region_string_caps(const HtmRegion *region, int32_t convex, int32_t *cap_count);

#endif
