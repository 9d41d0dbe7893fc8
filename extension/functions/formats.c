/* STC-S, and changes of frame. */
#include "common/region_value.h"

#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "codec/stcs.h"

PGHTM_FUNCTION(pghtm_from_stcs)
{
    const text *source = PG_GETARG_TEXT_PP(0);
    HtmContext ctx;
    HtmRegion *region;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx,
                htm_stcs_parse(&ctx, VARDATA_ANY(source), VARSIZE_ANY_EXHDR(source), &region));
    return pghtm_region_datum(region);
}

PGHTM_FUNCTION(pghtm_to_stcs)
{
    HtmContext ctx;
    char *printed;
    size_t length;
    pghtm_context_init(&ctx);
    const HtmRegion *region = pghtm_region_read(&ctx, PG_GETARG_DATUM(0));
    pghtm_check(&ctx, htm_stcs_print(&ctx, region, &printed, &length));
    PG_RETURN_TEXT_P(cstring_to_text_with_len(printed, (int)length));
}

static HtmFrame read_frame(HtmContext *ctx, const text *name)
{
    HtmFrame frame;
    pghtm_check(ctx, htm_stcs_parse_frame(ctx, VARDATA_ANY(name), VARSIZE_ANY_EXHDR(name), &frame));
    return frame;
}

PGHTM_FUNCTION(pghtm_point_to_icrs)
{
    HtmContext ctx;
    HtmVec point;
    double ra_deg, dec_deg;
    pghtm_context_init(&ctx);
    HtmFrame frame = read_frame(&ctx, PG_GETARG_TEXT_PP(0));
    if (!htm_radec_to_vec(PG_GETARG_FLOAT8(1), PG_GETARG_FLOAT8(2), &point))
        PG_RETURN_NULL();
    htm_vec_to_radec(htm_frame_to_icrs(&frame, point), &ra_deg, &dec_deg);
    Datum pair[] = {Float8GetDatum(ra_deg), Float8GetDatum(dec_deg)};
    PG_RETURN_ARRAYTYPE_P(
        construct_array(pair, 2, FLOAT8OID, sizeof(float8), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

PGHTM_FUNCTION(pghtm_region_to_icrs)
{
    HtmContext ctx;
    HtmRegion *result;
    pghtm_context_init(&ctx);
    HtmFrame frame = read_frame(&ctx, PG_GETARG_TEXT_PP(0));
    const HtmRegion *region = pghtm_region_read(&ctx, PG_GETARG_DATUM(1));
    pghtm_check(&ctx, htm_frame_region_to_icrs(&ctx, &frame, region, &result));
    return pghtm_region_datum(result);
}
