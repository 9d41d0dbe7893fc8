#include "base/runtime.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The header of every allocation. It chains the context's blocks. */
struct HtmBlock {
    HtmBlock *previous;
    HtmBlock *next;
    size_t bytes;
    size_t padding; /* keeps the allocator's 16-byte alignment */
};

static void *system_allocate(void *user, size_t bytes)
{
    (void)user;
    return malloc(bytes);
}

static void system_deallocate(void *user, void *memory)
{
    (void)user;
    free(memory);
}

void htm_context_init(HtmContext *ctx)
{
    ctx->allocate = system_allocate;
    ctx->deallocate = system_deallocate;
    ctx->is_interrupted = NULL;
    ctx->user = NULL;
    ctx->budget_bytes = 0;
    ctx->used_bytes = 0;
    ctx->blocks = NULL;
    ctx->poll_count = 0;
    ctx->message[0] = '\0';
}

void htm_context_release(HtmContext *ctx)
{
    while (ctx->blocks != NULL)
        htm_free(ctx, ctx->blocks + 1);
}

HtmStatus htm_allocate(HtmContext *ctx, size_t count, size_t item_bytes, void **memory)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, item_bytes, &bytes) || bytes > SIZE_MAX / 4)
        return htm_fail(ctx, HTM_ERR_MEMORY, "out of memory");
    bytes += sizeof(HtmBlock);
    if (ctx->budget_bytes != 0 && ctx->used_bytes + bytes > ctx->budget_bytes)
        return htm_fail(ctx, HTM_ERR_LIMIT, "the operation needs more than its %zu kB of memory",
                        ctx->budget_bytes >> 10);

    HtmBlock *block = ctx->allocate(ctx->user, bytes);
    if (block == NULL)
        return htm_fail(ctx, HTM_ERR_MEMORY, "out of memory for %zu bytes", bytes);
    *block = (HtmBlock){.next = ctx->blocks, .bytes = bytes};
    if (ctx->blocks != NULL)
        ctx->blocks->previous = block;
    ctx->blocks = block;
    ctx->used_bytes += bytes;
    *memory = block + 1;
    return HTM_OK;
}

void htm_free(HtmContext *ctx, void *memory)
{
    if (memory == NULL)
        return;
    HtmBlock *block = (HtmBlock *)memory - 1;
    if (block->previous != NULL)
        block->previous->next = block->next;
    else
        ctx->blocks = block->next;
    if (block->next != NULL)
        block->next->previous = block->previous;
    ctx->used_bytes -= block->bytes;
    ctx->deallocate(ctx->user, block);
}

HtmStatus htm_grow(HtmContext *ctx, void **items, int32_t *capacity, int64_t needed,
                   size_t item_bytes)
{
    if (needed > INT32_MAX / 2)
        return htm_fail(ctx, HTM_ERR_LIMIT, "a list would pass %d items", INT32_MAX / 2);
    int64_t grown_capacity = *capacity < 16 ? 16 : *capacity + (int64_t)*capacity / 2;
    if (grown_capacity < needed)
        grown_capacity = needed;

    void *grown;
    HTM_TRY(htm_allocate(ctx, (size_t)grown_capacity, item_bytes, &grown));
    if (*items != NULL)
        memcpy(grown, *items, (size_t)*capacity * item_bytes);
    htm_free(ctx, *items);
    *items = grown;
    *capacity = (int32_t)grown_capacity;
    return HTM_OK;
}

void htm_set_message(HtmContext *ctx, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(ctx->message, sizeof ctx->message, format, arguments);
    va_end(arguments);
}

HtmStatus htm_check_interrupt(HtmContext *ctx)
{
    if (ctx->is_interrupted != NULL && ctx->is_interrupted(ctx->user))
        return htm_fail(ctx, HTM_ERR_CANCELLED, "cancelled");
    return HTM_OK;
}
