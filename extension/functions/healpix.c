/* HEALPix cells, and MOCs to and from text and regions. */
#include "common/moc_value.h"
#include "common/region_value.h"

#include "utils/builtins.h"

#include "base/angles.h"

PGHTM_FUNCTION(pghtm_healpix)
{
    int32 order = PG_GETARG_INT32(2);
    if (unlikely(order < 0 || order > HTM_HEALPIX_ORDER)) {
        HtmContext ctx;
        pghtm_context_init(&ctx);
        pghtm_check(&ctx, htm_require_order(&ctx, order));
    }
    int64 cell = htm_healpix_cell(PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1));
    if (cell < 0)
        PG_RETURN_NULL();
    PG_RETURN_INT64(cell >> 2 * (HTM_HEALPIX_ORDER - order));
}

PGHTM_FUNCTION(pghtm_moc_from_text)
{
    const text *source = PG_GETARG_TEXT_PP(0);
    HtmContext ctx;
    HtmMoc moc;
    int order;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_moc_parse(&ctx, VARDATA_ANY(source), VARSIZE_ANY_EXHDR(source),
                                    HTM_MAX_MOC_RANGES, &order, &moc));
    return pghtm_moc_datum(&moc);
}

PGHTM_FUNCTION(pghtm_moc_from_region)
{
    HtmContext ctx;
    HtmMocMode mode;
    HtmMoc moc;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_moc_mode_from_name(&ctx, text_to_cstring(PG_GETARG_TEXT_PP(2)), &mode));
    pghtm_check(&ctx, htm_moc_from_region(&ctx, pghtm_region_arg(fcinfo, 0), PG_GETARG_INT32(1),
                                          mode, &moc));
    return pghtm_moc_datum(&moc);
}

PGHTM_FUNCTION(pghtm_moc_text)
{
    HtmContext ctx;
    HtmMoc moc = pghtm_moc_read(PG_GETARG_DATUM(0));
    char *printed;
    size_t length;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_moc_print(&ctx, &moc, &printed, &length));
    PG_RETURN_TEXT_P(cstring_to_text_with_len(printed, (int)length));
}

PGHTM_FUNCTION(pghtm_moc_area)
{
    HtmMoc moc = pghtm_moc_read(PG_GETARG_DATUM(0));
    PG_RETURN_FLOAT8(htm_moc_area_sr(&moc) * HTM_DEG2_PER_SR);
}
