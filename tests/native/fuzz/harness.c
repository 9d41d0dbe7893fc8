/*
 * Runs a target on one input: once freely, and again with an allocation refused. With
 * FUZZ_EVERY_FAILURE set, allocations all through the run are refused in turn, and so are polls.
 */
#include "harness.h"

#include <stdio.h>
#include <stdlib.h>

#define BUDGET_BYTES ((size_t)128 << 20)
#define MAX_POLLS 400 /* work past this is cancelled, so a time-out is a loop that never polls */
#define MAX_REPLAYED_FAILURES 400

typedef struct Faults {
    long allocations;
    long polls;
    long refused_allocation; /* counted from 1; 0 refuses none */
    long cancelled_poll;
} Faults;

void fuzz_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
    abort();
}

static void *allocate(void *user, size_t bytes)
{
    Faults *faults = user;
    return ++faults->allocations == faults->refused_allocation ? NULL : malloc(bytes);
}

static bool is_interrupted(void *user)
{
    Faults *faults = user;
    return ++faults->polls >= faults->cancelled_poll;
}

static HtmStatus run(const uint8_t *data, size_t size, Faults *faults)
{
    HtmContext ctx;
    htm_context_init(&ctx);
    ctx.allocate = allocate;
    ctx.is_interrupted = is_interrupted;
    ctx.user = faults;
    ctx.budget_bytes = BUDGET_BYTES;

    HtmStatus status = fuzz_target(&ctx, data, size);
    if (status == HTM_ERR_INTERNAL)
        fuzz_fail(__FILE__, __LINE__, ctx.message);
    FUZZ_REQUIRE(status != HTM_OK || ctx.used_bytes == 0);
    FUZZ_REQUIRE(status == HTM_OK || ctx.message[0] != '\0');
    htm_context_release(&ctx);
    return status;
}

static void refuse_allocation(const uint8_t *data, size_t size, long which)
{
    Faults faults = {.refused_allocation = which, .cancelled_poll = MAX_POLLS};
    FUZZ_REQUIRE(run(data, size, &faults) == HTM_ERR_MEMORY);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Faults counted = {.cancelled_poll = MAX_POLLS};
    run(data, size, &counted);
    if (counted.allocations == 0)
        return 0;

    if (getenv("FUZZ_EVERY_FAILURE") == NULL) {
        uint32_t hash = 0;
        for (size_t i = 0; i < size; i++)
            hash = hash * 31 + data[i];
        refuse_allocation(data, size, 1 + hash % counted.allocations);
        return 0;
    }
    long stride = 1 + counted.allocations / MAX_REPLAYED_FAILURES;
    for (long which = 1; which <= counted.allocations; which += stride)
        refuse_allocation(data, size, which);
    for (long which = 1; which <= counted.polls; which += 1 + which / 8)
        FUZZ_REQUIRE(run(data, size, &(Faults){.cancelled_poll = which}) == HTM_ERR_CANCELLED);
    return 0;
}
