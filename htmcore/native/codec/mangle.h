/* Mangle's polygon files, and the weighted masks that they hold. */
#ifndef HTM_CODEC_MANGLE_H
#define HTM_CODEC_MANGLE_H

#include "codec/mask.h"

HtmStatus htm_mangle_parse(HtmContext *ctx, const char *text, size_t length, HtmMask *result);

/* The cap that mangle writes as `x y z cm`. */
HtmStatus htm_mangle_cap(HtmContext *ctx, double x, double y, double z, double cm, HtmCap *result);

#endif
