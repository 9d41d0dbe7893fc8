/* Text and binary input and output of htm_region. */
#include "common/region_value.h"

#include "libpq/pqformat.h"
#include "utils/builtins.h"

#include "codec/binary.h"
#include "codec/region_string.h"

/* A dump must restore whatever the memory limit, so the stored forms have no budget. */

static HtmStatus read_lossless(HtmContext *ctx, const char *source, size_t length,
                               HtmRegion **region)
{
    ctx->budget_bytes = 0;
    uint8_t *bytes;
    size_t size;
    HtmStatus status = htm_binary_from_text(ctx, source, length, &bytes, &size);
    return status == HTM_OK ? htm_binary_read_compact(ctx, bytes, size, region) : status;
}

PGHTM_FUNCTION(pghtm_region_in)
{
    const char *source = PG_GETARG_CSTRING(0);
    size_t length = strlen(source);
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *region;
    HtmStatus status = (htm_text_is_lossless(source, length)
                            ? read_lossless
                            : htm_region_from_text)(&ctx, source, length, &region);
    Datum value =
        status == HTM_OK ? pghtm_region_datum(region) : pghtm_reject(fcinfo, &ctx, status);
    htm_context_release(&ctx);
    return value;
}

PGHTM_FUNCTION(pghtm_region_out)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    ctx.budget_bytes = 0;
    size_t size, length;
    const uint8_t *bytes = pghtm_region_bytes(PG_GETARG_DATUM(0), &size);
    char *lossless;
    pghtm_check(&ctx, htm_binary_to_text(&ctx, bytes, size, &lossless, &length));
    char *result = pnstrdup(lossless, length); /* callers pfree it */
    htm_context_release(&ctx);
    PG_RETURN_CSTRING(result);
}

static Datum from_bytes(const char *bytes, size_t size)
{
    HtmContext ctx;
    pghtm_context_init(&ctx);
    ctx.budget_bytes = 0;
    HtmRegion *region;
    pghtm_check(&ctx, htm_binary_read_compact(&ctx, (const uint8_t *)bytes, size, &region));
    Datum value = pghtm_region_datum(region);
    htm_context_release(&ctx);
    return value;
}

PGHTM_FUNCTION(pghtm_region_recv)
{
    StringInfo message = (StringInfo)PG_GETARG_POINTER(0);
    int size = message->len - message->cursor;
    return from_bytes(pq_getmsgbytes(message, size), size);
}

PGHTM_FUNCTION(pghtm_region_from_bytea)
{
    bytea *bytes = PG_GETARG_BYTEA_PP(0);
    return from_bytes(VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes));
}

PGHTM_FUNCTION(pghtm_region_send)
{
    size_t size;
    const uint8_t *bytes = pghtm_region_bytes(PG_GETARG_DATUM(0), &size);
    PG_RETURN_BYTEA_P(cstring_to_text_with_len((const char *)bytes, (int)size));
}
