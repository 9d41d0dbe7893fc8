#include "codec/mangle.h"

#include "codec/mask_builder.h"
#include "codec/scanner.h"

#include <math.h>

typedef struct Reader {
    HtmScanner scanner;
    HTM_LIST(HtmCap) caps; /* of the current polygon */
    HtmMaskBuilder builder;
} Reader;

HtmStatus htm_mangle_cap(HtmContext *ctx, double x, double y, double z, double cm, HtmCap *result)
{
    HtmVec axis;
    if (!htm_xyz_to_vec(x, y, z, &axis) || !isfinite(cm))
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "a cap needs finite numbers, and an axis that is not zero");
    *result = htm_cap_from_versine(axis, fabs(cm), cm < 0);
    return HTM_OK;
}

/* Whether only blanks lie between the start of a line and the current token, or the text is over.
 */
static bool starts_line(const HtmScanner *scanner)
{
    for (size_t at = scanner->start; at > 0; at--) {
        char before = scanner->text[at - 1];
        if (before != ' ' && before != '\t')
            return before == '\n' || before == '\r' || htm_scanner_at_end(scanner);
    }
    return true;
}

static HtmStatus skip_line(HtmScanner *scanner)
{
    do {
        HTM_TRY(htm_poll(scanner->ctx));
        htm_scanner_advance(scanner);
    } while (!starts_line(scanner));
    return HTM_OK;
}

static void skip_punctuation(HtmScanner *scanner)
{
    while (htm_scanner_accept(scanner, ",") || htm_scanner_accept(scanner, "(") ||
           htm_scanner_accept(scanner, ")") || htm_scanner_accept(scanner, ":"))
        continue;
}

static HtmStatus read_integer(HtmScanner *scanner, const char *expected, double min, double max,
                              int64_t *result)
{
    const HtmScanner word = *scanner;
    double value;
    HTM_TRY(htm_scanner_number(scanner, expected, &value));
    if (value != floor(value) || value < min || value > max)
        return htm_scanner_expected(&word, expected);
    *result = (int64_t)value;
    return HTM_OK;
}

/* Ids are read digit by digit: those made from pixel or object numbers pass a double's 53 bits. */
static HtmStatus read_id(HtmScanner *scanner, int64_t *id)
{
    bool is_negative = scanner->text[scanner->start] == '-';
    size_t at = scanner->start + is_negative;
    int64_t size = 0;
    do {
        int digit = at < scanner->end ? scanner->text[at] - '0' : -1;
        if (digit < 0 || digit > 9 || size > (INT64_MAX - digit) / 10)
            return htm_scanner_expected(scanner, "the polygon's id, a whole number,");
        size = size * 10 + digit;
    } while (++at < scanner->end);
    *id = is_negative ? -size : size;
    htm_scanner_advance(scanner);
    return HTM_OK;
}

/* What follows the count of caps: `0.8 weight, 7 pixel, 0.1 str):`, any of which may be missing. */
static HtmStatus read_weight(HtmScanner *scanner, double *weight)
{
    *weight = 1;
    skip_punctuation(scanner);
    for (bool is_first = true; !starts_line(scanner); is_first = false) {
        double value;
        HTM_TRY(htm_scanner_number(scanner, "a weight, a pixel number or an area", &value));
        if (!htm_scanner_accept(scanner, "pixel") && !htm_scanner_accept(scanner, "str")) {
            if (!htm_scanner_accept(scanner, "weight") && !(is_first && starts_line(scanner)))
                return htm_scanner_expected(scanner, "\"weight\", \"pixel\" or \"str\"");
            *weight = value;
        }
        skip_punctuation(scanner);
    }
    return HTM_OK;
}

static HtmStatus read_cap(Reader *reader)
{
    HtmScanner *scanner = &reader->scanner;
    const HtmScanner line = *scanner;
    double values[4];
    for (int i = 0; i < 4; i++) {
        if (i > 0 && starts_line(scanner))
            return htm_scanner_expected(&line, "a cap of four numbers, x y z cm,");
        HTM_TRY(htm_scanner_number(scanner, "a cap of four numbers, x y z cm,", &values[i]));
        htm_scanner_accept(scanner, ",");
    }
    if (!starts_line(scanner))
        return htm_scanner_expected(scanner, "the end of the line after a cap's four numbers");
    HtmCap cap;
    HTM_TRY(htm_scanner_blame(
        &line, "cap",
        htm_mangle_cap(scanner->ctx, values[0], values[1], values[2], values[3], &cap)));
    HTM_PUSH(scanner->ctx, reader->caps, cap);
    return HTM_OK;
}

static HtmStatus read_polygon(Reader *reader)
{
    HtmScanner *scanner = &reader->scanner;
    HtmContext *ctx = scanner->ctx;
    int64_t id = 0, cap_count = 0;
    double weight;
    htm_scanner_advance(scanner);
    HTM_TRY(read_id(scanner, &id));
    skip_punctuation(scanner);
    HTM_TRY(read_integer(scanner, "the polygon's count of caps", 0, HTM_MAX_CAPS, &cap_count));
    if (!htm_scanner_accept(scanner, "caps"))
        htm_scanner_accept(scanner, "cap");
    HTM_TRY(read_weight(scanner, &weight));
    reader->caps.count = 0;
    for (int64_t i = 0; i < cap_count; i++)
        HTM_TRY(read_cap(reader));
    return htm_mask_add_convex(ctx, &reader->builder, reader->caps.items, reader->caps.count, id,
                               weight);
}

static bool at_polygon(HtmScanner ahead)
{
    return htm_scanner_accept(&ahead, "polygon") && htm_scanner_at_number(&ahead) &&
           !starts_line(&ahead);
}

static bool at_polygon_count(HtmScanner ahead)
{
    if (!htm_scanner_at_number(&ahead))
        return false;
    htm_scanner_advance(&ahead);
    return htm_scanner_is(&ahead, "polygons");
}

/* Files that were joined end to end have headers between their polygons. */
static bool at_header_or_comment(const HtmScanner *scanner)
{
    return scanner->text[scanner->start] == '#' || at_polygon_count(*scanner) ||
           htm_scanner_is(scanner, "snapped") || htm_scanner_is(scanner, "balkanized") ||
           htm_scanner_is(scanner, "pixelization") || htm_scanner_is(scanner, "real") ||
           htm_scanner_is(scanner, "unit");
}

/* Free text may come first, but a line of numbers there is a cap whose polygon was not understood.
 */
static bool at_cap(HtmScanner ahead)
{
    for (int i = 0; i < 4; i++, htm_scanner_advance(&ahead))
        if (!htm_scanner_at_number(&ahead) || (i > 0 && starts_line(&ahead)))
            return false;
    return true;
}

HtmStatus htm_mangle_parse(HtmContext *ctx, const char *text, size_t length, HtmMask *result)
{
    static const char polygon_line[] = "a line such as \"polygon 0 ( 3 caps, 1 weight ):\"";
    Reader reader = {0};
    HtmScanner *scanner = &reader.scanner;
    HTM_TRY(htm_scanner_init(scanner, ctx, text, length, "(),:"));
    bool may_be_empty = false;
    while (!htm_scanner_at_end(scanner)) {
        if (at_polygon(*scanner)) {
            HTM_TRY(read_polygon(&reader));
            continue;
        }
        if (!at_header_or_comment(scanner) && (reader.builder.ids.count > 0 || at_cap(*scanner)))
            return htm_scanner_expected(scanner, polygon_line);
        may_be_empty |= at_polygon_count(*scanner) && htm_scanner_is(scanner, "0");
        HTM_TRY(skip_line(scanner));
    }
    if (reader.builder.ids.count == 0 && !may_be_empty)
        return htm_scanner_expected(scanner, polygon_line);

    HTM_TRY(htm_mask_build(ctx, &reader.builder, result));
    htm_free(ctx, reader.caps.items);
    htm_free(ctx, reader.builder.caps.items);
    htm_free(ctx, reader.builder.first_caps.items);
    return HTM_OK;
}
