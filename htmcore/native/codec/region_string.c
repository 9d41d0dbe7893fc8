#include "codec/region_string.h"

#include "base/vec.h"
#include "codec/binary.h"
#include "codec/pgsphere.h"
#include "codec/scanner.h"
#include "region/algebra/algebra.h"
#include "region/shapes/shapes.h"

#include <string.h>

#define SHAPE_WORDS "CIRCLE, RECT, POLY, CHULL or CONVEX"

/* Vectors typed with three decimals still count as unit vectors. */
#define UNIT_LENGTH_TOLERANCE 1e-3

#define DOUBLE_DIGITS 17
#define MAX_COSINE_BYTES 400

typedef enum Frame { FRAME_NONE, FRAME_CARTESIAN, FRAME_J2000, FRAME_LATLON } Frame;

typedef struct Parser {
    HtmContext *ctx;
    HtmScanner scanner;
    /* A run of circles and convexes, which becomes one part when it ends. */
    HTM_LIST(HtmCap) caps;
    HTM_LIST(int32_t) first_caps;
    HTM_LIST(HtmRegion *) parts;
    HTM_LIST(HtmVec) points;
    int64_t part_cap_count;
    int64_t part_convex_count;
} Parser;

static Frame read_frame(HtmScanner *scanner, Frame otherwise)
{
    if (htm_scanner_at_number(scanner))
        return otherwise;
    if (htm_scanner_accept(scanner, "J2000"))
        return FRAME_J2000;
    if (htm_scanner_accept(scanner, "CARTESIAN"))
        return FRAME_CARTESIAN;
    return htm_scanner_accept(scanner, "LATLON") ? FRAME_LATLON : otherwise;
}

static bool has_angles(Frame frame)
{
    return frame == FRAME_J2000 || frame == FRAME_LATLON;
}

/* Gives RA and Dec, or x, y and z. */
static HtmStatus read_coordinates(HtmScanner *scanner, Frame frame, double *numbers)
{
    switch (frame) {
    case FRAME_J2000:
        HTM_TRY(htm_scanner_number(scanner, "a right ascension", &numbers[0]));
        return htm_scanner_number(scanner, "a declination", &numbers[1]);
    case FRAME_LATLON:
        HTM_TRY(htm_scanner_number(scanner, "a latitude", &numbers[1]));
        return htm_scanner_number(scanner, "a longitude", &numbers[0]);
    default:
        HTM_TRY(htm_scanner_number(scanner,
                                   frame == FRAME_NONE ? "J2000, LATLON, CARTESIAN or a vector's x"
                                                       : "a vector's x",
                                   &numbers[0]));
        HTM_TRY(htm_scanner_number(scanner, "a vector's y", &numbers[1]));
        return htm_scanner_number(scanner, "a vector's z", &numbers[2]);
    }
}

static HtmStatus to_point(HtmContext *ctx, Frame frame, const double *numbers, HtmVec *point)
{
    if (has_angles(frame))
        return htm_require_radec(ctx, numbers[0], numbers[1], point);
    if (!htm_xyz_to_vec(numbers[0], numbers[1], numbers[2], point))
        return htm_fail(ctx, HTM_ERR_VALUE, "the zero vector has no direction");
    return HTM_OK;
}

static HtmStatus read_point(HtmScanner *scanner, Frame frame, HtmVec *point)
{
    HtmScanner start = *scanner;
    double numbers[3];
    HTM_TRY(read_coordinates(scanner, frame, numbers));
    return htm_scanner_blame(&start, "point", to_point(scanner->ctx, frame, numbers, point));
}

/* Without a frame word, `CIRCLE 180 0 60` runs out of numbers: say why it needs another. */
static HtmStatus read_last_number(HtmScanner *scanner, Frame frame, const char *expected,
                                  double *value)
{
    if (frame == FRAME_NONE && !htm_scanner_at_number(scanner)) {
        htm_scanner_expected(scanner, expected);
        char reason[HTM_MESSAGE_BYTES];
        memcpy(reason, scanner->ctx->message, sizeof reason);
        return htm_fail(scanner->ctx, HTM_ERR_SYNTAX,
                        "%s; without the word J2000, a point is x y z", reason);
    }
    return htm_scanner_number(scanner, expected, value);
}

static HtmStatus check_size(const Parser *parser)
{
    if (parser->part_convex_count + parser->first_caps.count > HTM_MAX_CONVEXES)
        return htm_fail(parser->ctx, HTM_ERR_LIMIT, "the text has more than %d convexes",
                        HTM_MAX_CONVEXES);
    if (parser->part_cap_count + parser->caps.count > HTM_MAX_CAPS)
        return htm_fail(parser->ctx, HTM_ERR_LIMIT, "the text has more than %d halfspaces",
                        HTM_MAX_CAPS);
    return HTM_OK;
}

static HtmStatus add_cap(Parser *parser, HtmCap cap, bool starts_convex)
{
    if (starts_convex)
        HTM_PUSH(parser->ctx, parser->first_caps, parser->caps.count);
    HTM_PUSH(parser->ctx, parser->caps, cap);
    return check_size(parser);
}

static HtmStatus push_part(Parser *parser, HtmRegion *part)
{
    HtmRegionSummary summary = htm_region_summary(part);
    parser->part_cap_count += summary.cap_count;
    parser->part_convex_count += summary.convex_count;
    HTM_PUSH(parser->ctx, parser->parts, part);
    return check_size(parser);
}

static HtmStatus end_run(Parser *parser)
{
    int32_t convex_count = parser->first_caps.count;
    if (convex_count == 0)
        return HTM_OK;
    HtmRegion *part;
    HTM_PUSH(parser->ctx, parser->first_caps, parser->caps.count);
    HTM_TRY(htm_region_from_convexes(parser->ctx, parser->caps.items, parser->first_caps.items,
                                     convex_count, &part));
    parser->caps.count = parser->first_caps.count = 0;
    return push_part(parser, part);
}

static HtmStatus add_shape(Parser *parser, HtmRegion *shape)
{
    HTM_TRY(end_run(parser));
    return push_part(parser, shape);
}

static HtmStatus read_circle(Parser *parser)
{
    HtmScanner *scanner = &parser->scanner;
    Frame frame = read_frame(scanner, FRAME_NONE);
    HtmVec center;
    HTM_TRY(read_point(scanner, frame, &center));
    HtmScanner radius_place = *scanner;
    double radius_arcmin;
    HTM_TRY(read_last_number(scanner, frame, "a radius in arcminutes", &radius_arcmin));
    if (radius_arcmin < 0)
        return htm_scanner_blame(&radius_place, "number",
                                 htm_fail(parser->ctx, HTM_ERR_VALUE, "the radius is negative"));
    return add_cap(parser, htm_cap_from_radius(center, radius_arcmin / 60), true);
}

/*
 * A cosine such as 0.99999999999999998825, with more digits than a double holds, is taken from 1
 * in decimal, so that a tiny circle keeps its size. Other numbers leave `cap` as it is.
 */
static HtmStatus refine_tiny_cap(const HtmScanner *number, HtmVec normal, HtmCap *cap)
{
    const char *at = number->text + number->start, *end = number->text + number->end;
    bool is_negative = *at == '-';
    at += is_negative;
    if (end - at <= 2 + DOUBLE_DIGITS || end - at > MAX_COSINE_BYTES ||
        memcmp(at, "0.9999999", 9) != 0)
        return HTM_OK;
    char versine_text[MAX_COSINE_BYTES] = "0.";
    int borrow = 0;
    for (ptrdiff_t i = end - at - 1; i >= 2; i--) {
        if (at[i] < '0' || at[i] > '9')
            return HTM_OK;
        int digit = '0' - at[i] - borrow;
        borrow = digit < 0;
        versine_text[i] = (char)('0' + digit + 10 * borrow);
    }
    HtmScanner scanner;
    double versine;
    HTM_TRY(htm_scanner_init(&scanner, number->ctx, versine_text, (size_t)(end - at), ""));
    HTM_TRY(htm_scanner_number(&scanner, "a number", &versine));
    *cap = htm_cap_from_versine(is_negative ? htm_negate(normal) : normal, versine, is_negative);
    return HTM_OK;
}

/* The frame word may be repeated before any halfspace. A convex with none is empty. */
static HtmStatus read_convex(Parser *parser)
{
    HtmScanner *scanner = &parser->scanner;
    Frame frame = read_frame(scanner, FRAME_NONE);
    for (bool is_first = true; htm_scanner_at_number(scanner); is_first = false) {
        HtmVec normal;
        double offset;
        HTM_TRY(read_point(scanner, frame, &normal));
        HtmScanner offset_place = *scanner;
        HTM_TRY(read_last_number(scanner, frame, "a halfspace's offset", &offset));
        HtmCap cap = htm_cap_from_offset(normal, offset);
        HTM_TRY(refine_tiny_cap(&offset_place, normal, &cap));
        HTM_TRY(add_cap(parser, cap, is_first));

        size_t before_frame = scanner->start;
        frame = read_frame(scanner, frame);
        if (scanner->start != before_frame && !htm_scanner_at_number(scanner))
            return htm_scanner_expected(scanner, "a halfspace");
    }
    return HTM_OK;
}

static HtmStatus read_rect(Parser *parser, const HtmScanner *keyword)
{
    HtmScanner *scanner = &parser->scanner;
    Frame frame = read_frame(scanner, FRAME_NONE);
    double corners[2][3];
    for (int i = 0; i < 2; i++) {
        HtmVec point;
        if (has_angles(frame)) {
            /* The numbers as written, since 0 to 360 is not 0 to 0. */
            HTM_TRY(read_coordinates(scanner, frame, corners[i]));
        } else {
            HTM_TRY(read_point(scanner, frame, &point));
            htm_vec_to_radec(point, &corners[i][0], &corners[i][1]);
        }
    }
    HtmRegion *shape;
    HTM_TRY(htm_scanner_blame(keyword, "RECT",
                              htm_shape_radec_box(parser->ctx, corners[0][0], corners[1][0],
                                                  corners[0][1], corners[1][1], &shape)));
    return add_shape(parser, shape);
}

/* SDSS's masks give RA and Dec with no frame word, where the grammar would read vectors. */
static HtmStatus guess_polygon_frame(HtmScanner scanner, Frame *frame)
{
    HtmScanner first = scanner;
    int64_t count = 0;
    double length2 = 0;
    bool are_unit = true;
    while (htm_scanner_at_number(&scanner) && count <= 3 * (int64_t)HTM_MAX_VERTICES + 2) {
        double number;
        HTM_TRY(htm_scanner_number(&scanner, "a number", &number));
        length2 += number * number;
        if (++count % 3 == 0) {
            are_unit &= fabs(sqrt(length2) - 1) <= UNIT_LENGTH_TOLERANCE;
            length2 = 0;
        }
    }
    bool may_be_vectors = count >= 9 && count % 3 == 0;
    bool may_be_angles = count >= 6 && count % 2 == 0 && count <= 2 * (int64_t)HTM_MAX_VERTICES;
    if (may_be_vectors && may_be_angles && !are_unit)
        return htm_scanner_expected(
            &first, "the frame word J2000 or CARTESIAN (these numbers could be pairs or triples)");
    *frame = may_be_angles && !may_be_vectors ? FRAME_J2000 : FRAME_NONE;
    return HTM_OK;
}

static HtmStatus read_vertices(Parser *parser, const HtmScanner *keyword, bool is_hull)
{
    HtmScanner *scanner = &parser->scanner;
    Frame frame = read_frame(scanner, FRAME_NONE);
    if (frame == FRAME_NONE && !is_hull)
        HTM_TRY(guess_polygon_frame(*scanner, &frame));

    parser->points.count = 0;
    while (parser->points.count < 3 || htm_scanner_at_number(scanner)) {
        if (parser->points.count == HTM_MAX_VERTICES)
            return htm_fail(parser->ctx, HTM_ERR_LIMIT, "a shape has more than %d vertices",
                            HTM_MAX_VERTICES);
        if (parser->points.count > 0 && !htm_scanner_at_number(scanner))
            return htm_scanner_expected(scanner, "at least three points");
        HtmVec point;
        HTM_TRY(read_point(scanner, frame, &point));
        HTM_PUSH(parser->ctx, parser->points, point);
    }
    HtmRegion *shape;
    HtmStatus status = (is_hull ? htm_shape_hull : htm_shape_polygon)(
        parser->ctx, parser->points.items, parser->points.count, &shape);
    HTM_TRY(htm_scanner_blame(keyword, is_hull ? "CHULL" : "POLY", status));
    return add_shape(parser, shape);
}

static HtmStatus read_shape(Parser *parser, const char *expected)
{
    HtmScanner *scanner = &parser->scanner;
    HtmScanner keyword = *scanner;
    if (htm_scanner_accept(scanner, "CONVEX"))
        return read_convex(parser);
    if (htm_scanner_accept(scanner, "CIRCLE"))
        return read_circle(parser);
    if (htm_scanner_accept(scanner, "POLY"))
        return read_vertices(parser, &keyword, false);
    if (htm_scanner_accept(scanner, "RECT"))
        return read_rect(parser, &keyword);
    if (htm_scanner_accept(scanner, "CHULL"))
        return read_vertices(parser, &keyword, true);
    return htm_scanner_expected(scanner, expected);
}

static HtmStatus join_parts(Parser *parser, bool simplify, HtmRegion **result)
{
    const HtmRegion *const *parts = (const HtmRegion *const *)parser->parts.items;
    int32_t count = parser->parts.count;
    if (count == 0)
        return htm_region_empty(parser->ctx, result);
    if (count == 1 && htm_region_summary(parts[0]).is_simplified == simplify) {
        *result = parser->parts.items[--parser->parts.count];
        return HTM_OK;
    }
    if (!simplify)
        return htm_region_concatenate(parser->ctx, parts, count, result);
    if (count == 1)
        return htm_region_simplify(parser->ctx, parts[0], HTM_STEP_ALL, result);
    return htm_region_union_all(parser->ctx, parts, count, true, result);
}

static HtmStatus read_lossless(HtmContext *ctx, const char *text, size_t length, HtmRegion **result)
{
    uint8_t *bytes;
    size_t size;
    HTM_TRY(htm_binary_from_text(ctx, text, length, &bytes, &size));
    HTM_TRY(htm_binary_read(ctx, bytes, size, result));
    htm_free(ctx, bytes);
    return HTM_OK;
}

static HtmStatus read_text(HtmContext *ctx, const char *text, size_t length, bool simplify,
                           HtmRegion **result)
{
    if (htm_text_is_lossless(text, length))
        return read_lossless(ctx, text, length, result);
    if (htm_text_is_pgsphere(text, length))
        return htm_pgsphere_parse(ctx, text, length, result);

    Parser parser = {.ctx = ctx};
    HTM_TRY(htm_scanner_init(&parser.scanner, ctx, text, length, ""));
    if (!htm_scanner_accept(&parser.scanner, "REGION"))
        HTM_TRY(read_shape(&parser, "REGION, " SHAPE_WORDS));
    while (!htm_scanner_at_end(&parser.scanner)) {
        HTM_TRY(htm_poll(ctx));
        HTM_TRY(read_shape(&parser, SHAPE_WORDS));
    }
    HTM_TRY(end_run(&parser));
    htm_free(ctx, parser.caps.items);
    htm_free(ctx, parser.first_caps.items);
    htm_free(ctx, parser.points.items);

    HTM_TRY(join_parts(&parser, simplify, result));
    for (int32_t i = 0; i < parser.parts.count; i++)
        htm_region_free(ctx, parser.parts.items[i]);
    htm_free(ctx, parser.parts.items);
    return HTM_OK;
}

HtmStatus htm_region_from_text(HtmContext *ctx, const char *text, size_t length, HtmRegion **result)
{
    return read_text(ctx, text, length, true, result);
}

HtmStatus htm_region_string_parse(HtmContext *ctx, const char *text, size_t length,
                                  HtmRegion **result)
{
    return read_text(ctx, text, length, false, result);
}
