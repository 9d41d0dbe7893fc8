/* What the fuzz targets share. docs/development.md says how to run them. */
#ifndef FUZZ_HARNESS_H
#define FUZZ_HARNESS_H

#include "base/runtime.h"
#include "htm.h"

/* Each target defines this. When it succeeds it must leave nothing in the context. */
HtmStatus fuzz_target(HtmContext *ctx, const uint8_t *data, size_t size);

_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

#define FUZZ_REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))

/* Stores, prints, measures and covers a region, and checks what must hold of any. */
HtmStatus fuzz_examine(HtmContext *ctx, const HtmRegion *region);

#endif
