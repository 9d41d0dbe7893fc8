/*
 * Footprints as archives keep them: STC-S text, DALI's arrays and pgSphere's types.
 *
 * htm_footprint() is what an index holds, so it must never refuse a value, and must depend on
 * nothing but the value. One that it cannot read becomes the whole sky: the index then offers that
 * row to every search, and none can miss it. No setting has a say. The memory budget is fixed, and
 * pgSphere's values are read from their bytes, since their text follows set_sphere_output().
 */
#include "common/region_value.h"

#include "catalog/pg_type.h"
#include "common/shortest_dec.h"
#include "lib/stringinfo.h"
#include "mb/pg_wchar.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "codec/pgsphere.h"
#include "codec/stcs.h"

#include <math.h>

#define BUDGET_BYTES ((size_t)256 << 20)
#define MAX_NUMBERS 4000000
#define QUOTED_BYTES 200

typedef enum Form { STCS, DALI, SPOINT, SCIRCLE, SBOX, SPOLY } Form;

/* Each is stored as doubles, in radians. A polygon's follow a count of its vertices. */
static const struct {
    const char *input_function;
    int16 length;
    Form form;
} PGSPHERE_TYPES[] = {{"spoint_in", 16, SPOINT},
                      {"scircle_in", 24, SCIRCLE},
                      {"sbox_in", 32, SBOX},
                      {"spoly_in", -1, SPOLY}};

/* A call site's last value and its reading, since a join gives one footprint many times running. */
typedef struct Reader {
    Form form;
    int16 type_length;
    MemoryContext memory; /* of all below */
    Datum value;          /* 0 when there is none */
    StringInfoData text;
    Datum region;      /* 0 for a blank value, or one with an error */
    const char *error; /* or NULL */
} Reader;

static Form form_of(Oid type)
{
    if (type == TEXTOID || type == VARCHAROID || type == BPCHAROID)
        return STCS;
    if (type == FLOAT8ARRAYOID || type == FLOAT4ARRAYOID)
        return DALI;
    Oid input, parameter;
    getTypeInputInfo(type, &input, &parameter);
    for (size_t i = 0; i < lengthof(PGSPHERE_TYPES); i++)
        if (strcmp(get_func_name(input), PGSPHERE_TYPES[i].input_function) == 0 &&
            get_typlen(type) == PGSPHERE_TYPES[i].length)
            return PGSPHERE_TYPES[i].form;
    ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("a value of type %s is not a footprint", format_type_be(type)),
                    errhint("A footprint is text, an array of real or double precision, or an "
                            "spoint, scircle, sbox or spoly.")));
}

/* With the digits that read back as the same double, and infinity as DALI spells it. */
static void put_number(StringInfo out, const char *before, double number)
{
    char digits[DOUBLE_SHORTEST_DECIMAL_LEN];
    double_to_shortest_decimal_buf(number, digits);
    appendStringInfoString(out, before);
    appendStringInfoString(out, isinf(number) ? (number > 0 ? "+Inf" : "-Inf") : digits);
}

/* Gives what is wrong with the array, or NULL. */
static const char *put_dali(StringInfo out, ArrayType *array)
{
    int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    if (count > MAX_NUMBERS)
        return "the array has more than the limit of " CppAsString2(MAX_NUMBERS) " numbers";
    ArrayIterator items = array_create_iterator(array, 0, NULL);
    Datum item;
    bool is_null, is_double = ARR_ELEMTYPE(array) == FLOAT8OID;
    while (array_iterate(items, &item, &is_null)) {
        const char *gap = out->len > 0 ? " " : "";
        if (is_null)
            appendStringInfo(out, "%sNULL", gap);
        else
            put_number(out, gap, is_double ? DatumGetFloat8(item) : DatumGetFloat4(item));
    }
    return ARR_NDIM(array) > 1 ? "the array has more than one dimension" : NULL;
}

static void put_points(StringInfo out, const char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        double point[2];
        memcpy(point, bytes + i * sizeof point, sizeof point);
        put_number(out, i > 0 ? ", (" : "(", point[0]);
        put_number(out, ", ", point[1]);
        appendStringInfoChar(out, ')');
    }
}

static const char *put_spoly(StringInfo out, const struct varlena *polygon)
{
    int32 count = -1;
    if (VARSIZE(polygon) >= VARHDRSZ + sizeof count)
        memcpy(&count, VARDATA(polygon), sizeof count);
    if (count < 0 || count > MAX_NUMBERS / 2 ||
        VARSIZE(polygon) < VARHDRSZ + sizeof count + 2 * sizeof(double) * count)
        return "the spoly has an impossible count of vertices";
    appendStringInfoChar(out, '{');
    put_points(out, VARDATA(polygon) + sizeof count, count);
    appendStringInfoChar(out, '}');
    return NULL;
}

/* Writes the value as text that the core reads. Gives what is wrong with it, or NULL. */
static const char *put_value(StringInfo out, Form form, Datum value)
{
    const char *bytes = DatumGetPointer(value);
    double radius_rad;
    switch (form) {
    case STCS:
        out->data = TextDatumGetCString(value);
        out->len = (int)strlen(out->data);
        break;
    case DALI:
        return put_dali(out, DatumGetArrayTypeP(value));
    case SPOLY:
        return put_spoly(out, PG_DETOAST_DATUM(value));
    case SPOINT:
        put_points(out, bytes, 1);
        break;
    case SCIRCLE:
        memcpy(&radius_rad, bytes + 2 * sizeof(double), sizeof radius_rad);
        appendStringInfoChar(out, '<');
        put_points(out, bytes, 1);
        put_number(out, ", ", radius_rad);
        appendStringInfoChar(out, '>');
        break;
    case SBOX:
        appendStringInfoChar(out, '(');
        put_points(out, bytes, 2);
        appendStringInfoChar(out, ')');
        break;
    }
    return NULL;
}

static void parse(Reader *reader)
{
    const char *text = reader->text.data;
    size_t length = reader->text.len;
    if (strspn(text, " \t\n\v\f\r") == length)
        return;
    HtmContext ctx;
    pghtm_context_init(&ctx);
    ctx.budget_bytes = BUDGET_BYTES;
    HtmRegion *region;
    HtmStatus status = (htm_text_is_pgsphere(text, length) ? htm_pgsphere_parse : htm_stcs_parse)(
        &ctx, text, length, &region);
    if (status == HTM_ERR_MEMORY || status == HTM_ERR_CANCELLED)
        pghtm_raise(&ctx, status);
    if (status == HTM_OK)
        reader->region = pghtm_region_datum(region);
    else
        reader->error = pstrdup(ctx.message);
    htm_context_release(&ctx);
}

static Reader *reader_of(FmgrInfo *site)
{
    if (site->fn_extra == NULL) {
        Oid type = get_fn_expr_argtype(site, 0);
        if (!OidIsValid(type))
            elog(ERROR, "could not determine the footprint's type");
        type = getBaseType(type);
        Reader *reader = MemoryContextAllocZero(site->fn_mcxt, sizeof *reader);
        reader->form = form_of(type);
        reader->type_length = get_typlen(type);
        reader->memory =
            AllocSetContextCreate(site->fn_mcxt, "htm footprint", ALLOCSET_DEFAULT_SIZES);
        site->fn_extra = reader;
    }
    return site->fn_extra;
}

/* The result is good until the next call from the same site. */
static const Reader *read_argument(FunctionCallInfo fcinfo)
{
    Reader *reader = reader_of(fcinfo->flinfo);
    Datum value = PG_GETARG_DATUM(0);
    if (reader->type_length == -1)
        value = PointerGetDatum(PG_DETOAST_DATUM_PACKED(value));
    if (reader->value != 0 && datumIsEqual(value, reader->value, false, reader->type_length))
        return reader;

    reader->value = reader->region = 0;
    MemoryContextReset(reader->memory);
    MemoryContext caller = MemoryContextSwitchTo(reader->memory);
    initStringInfo(&reader->text);
    reader->error = put_value(&reader->text, reader->form, value);
    if (reader->error == NULL)
        parse(reader);
    reader->value = datumCopy(value, false, reader->type_length);
    MemoryContextSwitchTo(caller);
    return reader;
}

static Datum region_or_null(FunctionCallInfo fcinfo, const Reader *reader)
{
    if (reader->region == 0)
        PG_RETURN_NULL();
    return datumCopy(reader->region, false, -1);
}

PGHTM_FUNCTION(pghtm_footprint)
{
    const Reader *reader = read_argument(fcinfo);
    if (reader->error == NULL)
        return region_or_null(fcinfo, reader);
    static const char all_sky[] = "AllSky";
    HtmContext ctx;
    HtmRegion *region;
    pghtm_context_init(&ctx);
    pghtm_check(&ctx, htm_stcs_parse(&ctx, all_sky, strlen(all_sky), &region));
    return pghtm_region_datum(region);
}

PGHTM_FUNCTION(pghtm_footprint_error)
{
    const Reader *reader = read_argument(fcinfo);
    if (reader->error == NULL)
        PG_RETURN_NULL();
    PG_RETURN_TEXT_P(cstring_to_text(reader->error));
}

PGHTM_FUNCTION(pghtm_from_footprint)
{
    const Reader *reader = read_argument(fcinfo);
    if (reader->error == NULL)
        return region_or_null(fcinfo, reader);
    int shown = pg_mbcliplen(reader->text.data, reader->text.len, QUOTED_BYTES);
    ereport(ERROR, (errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
                    errmsg("cannot read the footprint \"%.*s%s\": %s", shown, reader->text.data,
                           shown < reader->text.len ? "..." : "", reader->error),
                    errhint("Correct it, or set it to NULL. `htmcore footprint index` lists all "
                            "such values.")));
}
