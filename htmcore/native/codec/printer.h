/* Builds text whose numbers are spelt alike in every locale. */
#ifndef HTM_CODEC_PRINTER_H
#define HTM_CODEC_PRINTER_H

#include "base/runtime.h"

/* Start it as {0}. After any printing, `items` ends in a NUL that `count` leaves out. */
typedef HTM_LIST(char) HtmText;

HtmStatus htm_print(HtmContext *ctx, HtmText *text, const char *words);

/* A finite number in 15 digits if they read back the same, or else 17: 0.25, -5.35E-05. */
HtmStatus htm_print_number(HtmContext *ctx, HtmText *text, double value);

/* A number under 1e20 with at most 20 decimals, right-aligned in at most 40 columns. */
HtmStatus htm_print_fixed(HtmContext *ctx, HtmText *text, double value, int columns, int decimals);

#endif
