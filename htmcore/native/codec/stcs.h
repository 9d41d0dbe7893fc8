/* STC-S, in its TAP subset and its fuller form, and DALI's shapes. docs/formats.md has the rules.
 */
#ifndef HTM_CODEC_STCS_H
#define HTM_CODEC_STCS_H

#include "codec/frame.h"

#define HTM_STCS_MAX_DEPTH 100
#define HTM_STCS_MAX_PARTS 4000000

/* Reads a region, in ICRS and simplified. */
HtmStatus htm_stcs_parse(HtmContext *ctx, const char *text, size_t length, HtmRegion **result);

/* Reads a frame by itself, as STC-S spells it: "GALACTIC", "FK4 B1900". */
HtmStatus htm_stcs_parse_frame(HtmContext *ctx, const char *text, size_t length, HtmFrame *result);

/*
 * Writes a region in the words of the TAP subset, to 1e-12 degrees. The text ends in a NUL that
 * `length` leaves out.
 */
HtmStatus htm_stcs_print(HtmContext *ctx, const HtmRegion *region, char **text, size_t *length);

#endif
