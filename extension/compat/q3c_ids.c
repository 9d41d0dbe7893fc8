/* Q3C's functions of pixel numbers, over HTM ids. */
#include "common/glue.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "base/vec.h"
#include "mesh/id.h"

/* Q3C counts depth upward, from its finest pixels to the faces of its cube. */
#define FACE_DEPTH 30

static uint64 id_arg(FunctionCallInfo fcinfo, int argument)
{
    int64 id = PG_GETARG_INT64(argument);
    if (id <= 0 || htm_id_level((uint64)id) != HTM_INDEX_LEVEL)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg(INT64_FORMAT " is not a level-%d HTM id", id, HTM_INDEX_LEVEL),
                errhint("A number that Q3C made means nothing here. Compute it again from the "
                        "position, with q3c_ang2ipix."));
    return (uint64)id;
}

/* The bits of an id that lie below the trixel of a depth. */
static int bits_below(int32 depth, int32 least_depth)
{
    if (depth < least_depth || depth > FACE_DEPTH)
        pghtm_refuse("the depth %d is not from %d to %d", depth, least_depth, FACE_DEPTH);
    return 2 * Max(HTM_INDEX_LEVEL - (FACE_DEPTH - depth), 0);
}

PGHTM_FUNCTION(pghtm_q3c_center)
{
    HtmTrixel trixel;
    Datum pair[2];
    htm_trixel_from_id(id_arg(fcinfo, 0), &trixel);
    pghtm_put_radec(pair, htm_trixel_center(&trixel));
    PG_RETURN_ARRAYTYPE_P(
        construct_array(pair, 2, FLOAT8OID, sizeof(float8), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

/* Child 3 is the middle one. */
PGHTM_FUNCTION(pghtm_q3c_center_id)
{
    int bits = bits_below(PG_GETARG_INT32(2), 0);
    uint64 id = htm_radec_to_id(PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1), HTM_INDEX_LEVEL);
    if (id == 0)
        PG_RETURN_NULL();
    PG_RETURN_INT64((int64)(id | ((UINT64CONST(1) << bits) - 1)));
}

PGHTM_FUNCTION(pghtm_q3c_area)
{
    HtmTrixel trixel;
    htm_trixel_from_id(id_arg(fcinfo, 0) >> bits_below(PG_GETARG_INT32(1), 1), &trixel);
    PG_RETURN_FLOAT8(htm_trixel_area_sr(&trixel));
}

PGHTM_FUNCTION(pghtm_q3c_version)
{
    PG_RETURN_CSTRING(pstrdup("2.0.5"));
}
