#include "mesh/arrays.h"

#include "base/runtime.h"
#include "base/vec.h"

static HtmStatus require_trixel(HtmContext *ctx, uint64_t id, HtmTrixel *trixel)
{
    HTM_TRY(htm_require_id(ctx, id));
    htm_trixel_from_id(id, trixel);
    return htm_poll(ctx);
}

HtmStatus htm_ids_corners(HtmContext *ctx, const uint64_t *ids, size_t count, double *ra_deg,
                          double *dec_deg)
{
    for (size_t i = 0; i < count; i++) {
        HtmTrixel trixel;
        HTM_TRY(require_trixel(ctx, ids[i], &trixel));
        for (int corner = 0; corner < 3; corner++)
            htm_vec_to_radec(trixel.corners[corner], ra_deg++, dec_deg++);
    }
    return HTM_OK;
}

HtmStatus htm_ids_centers(HtmContext *ctx, const uint64_t *ids, size_t count, double *ra_deg,
                          double *dec_deg)
{
    for (size_t i = 0; i < count; i++) {
        HtmTrixel trixel;
        HTM_TRY(require_trixel(ctx, ids[i], &trixel));
        htm_vec_to_radec(htm_trixel_center(&trixel), &ra_deg[i], &dec_deg[i]);
    }
    return HTM_OK;
}

HtmStatus htm_ids_areas(HtmContext *ctx, const uint64_t *ids, size_t count, double *area_deg2)
{
    for (size_t i = 0; i < count; i++) {
        HtmTrixel trixel;
        HTM_TRY(require_trixel(ctx, ids[i], &trixel));
        area_deg2[i] = htm_trixel_area_sr(&trixel) * HTM_DEG2_PER_SR;
    }
    return HTM_OK;
}

HtmStatus htm_ids_levels(HtmContext *ctx, const uint64_t *ids, size_t count, int64_t *levels)
{
    for (size_t i = 0; i < count; i++) {
        levels[i] = htm_id_level(ids[i]);
        if (levels[i] < 0)
            return htm_require_id(ctx, ids[i]);
    }
    return HTM_OK;
}
