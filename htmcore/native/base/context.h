/*
 * Status codes, and the context through which the core allocates, polls and reports errors.
 *
 * A function that succeeds frees its scratch memory and leaves only its results in the context.
 * One that fails just returns; htm_context_release() frees what it left. A hook may longjmp
 * when the allocator's owner reclaims the memory, as a PostgreSQL memory context does.
 */
#ifndef HTM_BASE_CONTEXT_H
#define HTM_BASE_CONTEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HTM_MESSAGE_BYTES 320

typedef enum HtmStatus {
    HTM_OK = 0,
    HTM_ERR_MEMORY,    /* the allocator refused */
    HTM_ERR_CANCELLED, /* the interrupt hook asked to stop */
    HTM_ERR_SYNTAX,    /* text that does not parse */
    HTM_ERR_VALUE,     /* an argument outside its domain: position, id, level, radius */
    HTM_ERR_SHAPE,     /* geometry with no meaning, such as a bow tie */
    HTM_ERR_BINARY,    /* a damaged or unknown binary value */
    HTM_ERR_LIMIT,     /* past a stated limit or the memory budget */
    HTM_ERR_INTERNAL
} HtmStatus;

typedef struct HtmBlock HtmBlock;

typedef struct HtmContext {
    void *(*allocate)(void *user, size_t bytes); /* NULL on failure; 8-byte alignment suffices */
    void (*deallocate)(void *user, void *memory);
    bool (*is_interrupted)(void *user); /* may be NULL */
    void *user;
    size_t budget_bytes; /* 0 means no budget */
    size_t used_bytes;
    HtmBlock *blocks;
    uint32_t poll_count;
    char message[HTM_MESSAGE_BYTES]; /* the last failure: lower case, no full stop */
} HtmContext;

/* Prepares a context over malloc and free, with no hook and no budget. Set fields afterwards. */
void htm_context_init(HtmContext *ctx);

/* Frees every block of the context, results too. The context can be used again. */
void htm_context_release(HtmContext *ctx);

/* Frees one array or string that the core returned. NULL is allowed. */
void htm_free(HtmContext *ctx, void *memory);

#endif
