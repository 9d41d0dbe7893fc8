/* The stored form of a region, and its lossless spelling as text. docs/storage.md has the layout.
 */
#ifndef HTM_CODEC_BINARY_H
#define HTM_CODEC_BINARY_H

#include "region/convexes/region.h"

/* The summary can be read from this many leading bytes. */
#define HTM_BINARY_HEADER_BYTES 56

size_t htm_binary_size(const HtmRegion *region);

/* Writes htm_binary_size() bytes, at any alignment. A compact region must have been measured. */
void htm_binary_write(const HtmRegion *region, uint8_t *bytes);

/* Sets the checksum of a value that is at least a header long. Writing does this itself. */
void htm_binary_seal(uint8_t *bytes, size_t size);

/* Validates and reads a value. Writing the result gives the same bytes. */
HtmStatus htm_binary_read_compact(HtmContext *ctx, const uint8_t *bytes, size_t size,
                                  HtmRegion **result);

/* The same, but a compact region (region/derived/compact.h) is expanded, so any function takes it.
 */
HtmStatus htm_binary_read(HtmContext *ctx, const uint8_t *bytes, size_t size, HtmRegion **result);

HtmStatus htm_binary_summary(HtmContext *ctx, const uint8_t *bytes, size_t size,
                             HtmRegionSummary *result);

/* Whether text starts as the lossless form does, which no region string can. */
bool htm_text_is_lossless(const char *text, size_t length);

/* Between the stored bytes and the lossless text, which ends in a NUL that `length` leaves out. */
HtmStatus htm_binary_to_text(HtmContext *ctx, const uint8_t *bytes, size_t size, char **text,
                             size_t *length);
HtmStatus htm_binary_from_text(HtmContext *ctx, const char *text, size_t length, uint8_t **bytes,
                               size_t *size);

#endif
