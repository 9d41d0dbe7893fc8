/* Allocation, polling and failure, as the core's own code uses them. */
#ifndef HTM_BASE_RUNTIME_H
#define HTM_BASE_RUNTIME_H

#include "base/context.h"

/* Returns a failing status to the caller. */
#define HTM_TRY(call)                                                                              \
    do {                                                                                           \
        HtmStatus try_status_ = (call);                                                            \
        if (try_status_ != HTM_OK)                                                                 \
            return try_status_;                                                                    \
    } while (0)

/* Points `pointer` at `count` uninitialised elements, or returns the failure. */
#define HTM_NEW(ctx, pointer, count)                                                               \
    do {                                                                                           \
        void *new_memory_;                                                                         \
        HTM_TRY(htm_allocate((ctx), (size_t)(count), sizeof *(pointer), &new_memory_));            \
        (pointer) = new_memory_;                                                                   \
    } while (0)

/* A growing array. Start it as {0}; free it with htm_free(ctx, list.items). */
#define HTM_LIST(type)                                                                             \
    struct {                                                                                       \
        type *items;                                                                               \
        int32_t count;                                                                             \
        int32_t capacity;                                                                          \
    }

/* Makes room for `needed` items in all, or returns the failure. Items may move. */
#define HTM_RESERVE(ctx, list, needed)                                                             \
    do {                                                                                           \
        if ((int64_t)(needed) > (list).capacity) {                                                 \
            void *grown_memory_ = (list).items;                                                    \
            HTM_TRY(htm_grow((ctx), &grown_memory_, &(list).capacity, (int64_t)(needed),           \
                             sizeof *(list).items));                                               \
            (list).items = grown_memory_;                                                          \
        }                                                                                          \
    } while (0)

#define HTM_PUSH(ctx, list, ...)                                                                   \
    do {                                                                                           \
        HTM_RESERVE(ctx, list, (int64_t)(list).count + 1);                                         \
        (list).items[(list).count] = (__VA_ARGS__);                                                \
        (list).count++;                                                                            \
    } while (0)

HtmStatus htm_allocate(HtmContext *ctx, size_t count, size_t item_bytes, void **memory);
HtmStatus htm_grow(HtmContext *ctx, void **items, int32_t *capacity, int64_t needed,
                   size_t item_bytes);

void htm_set_message(HtmContext *ctx, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Records the message and yields the status: `return htm_fail(ctx, HTM_ERR_VALUE, "…")`. */
#define htm_fail(ctx, status, ...) (htm_set_message((ctx), __VA_ARGS__), (status))

HtmStatus htm_check_interrupt(HtmContext *ctx);

/* Call this in every loop whose length the input decides. One call in 256 reaches the hook. */
static inline HtmStatus htm_poll(HtmContext *ctx)
{
    return (++ctx->poll_count & 255) == 0 ? htm_check_interrupt(ctx) : HTM_OK;
}

#endif
