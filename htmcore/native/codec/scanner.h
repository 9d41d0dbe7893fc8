/* Splits text into tokens, reads numbers, and words errors with their place in the text. */
#ifndef HTM_CODEC_SCANNER_H
#define HTM_CODEC_SCANNER_H

#include "base/runtime.h"

/* Twice what a million convexes take in SkyServer's layout. */
#define HTM_MAX_TEXT_BYTES ((size_t)768 << 20)

/* A region has area. A Position, or a Circle of no radius, gets this one so that searches find it.
 */
#define HTM_POINT_RADIUS_DEG (1.0 / 3600000)

/*
 * Blanks, tabs and line ends separate tokens. Each character of `punctuation` is a token by
 * itself. A scanner is a plain value: copy it to look ahead or to remember a place.
 */
typedef struct HtmScanner {
    HtmContext *ctx;
    const char *text;
    size_t length;
    const char *punctuation;
    size_t start; /* the current token, as byte offsets; both equal `length` at the end */
    size_t end;
} HtmScanner;

/* Moves to the first token, past any byte-order mark. The text need not end in a NUL. */
HtmStatus htm_scanner_init(HtmScanner *scanner, HtmContext *ctx, const char *text, size_t length,
                           const char *punctuation);

void htm_scanner_advance(HtmScanner *scanner);

static inline bool htm_scanner_at_end(const HtmScanner *scanner)
{
    return scanner->start == scanner->length;
}

/* Whether the current token is this word, in any letter case. */
bool htm_scanner_is(const HtmScanner *scanner, const char *word);

/* The same, and advances when it is. */
bool htm_scanner_accept(HtmScanner *scanner, const char *word);

/* Whether the current token starts as a number does: with a digit, a sign or a point. */
bool htm_scanner_at_number(const HtmScanner *scanner);

/*
 * Reads a finite decimal number, correctly rounded in any locale, then polls and advances.
 * Anything else fails as htm_scanner_expected() does.
 */
HtmStatus htm_scanner_number(HtmScanner *scanner, const char *expected, double *value);

/* A syntax error: `expected a radius at position 17, found "x"`. Positions count from 1. */
HtmStatus htm_scanner_expected(const HtmScanner *scanner, const char *expected);

/*
 * Passes a status on. If it blames the input, the message gains ` (the POLY at position 8)`, from
 * `what` and the scanner's current token.
 */
HtmStatus htm_scanner_blame(const HtmScanner *scanner, const char *what, HtmStatus status);

#endif
