#include "codec/pgsphere.h"

#include <math.h>
#include <string.h>

#include "base/vec.h"
#include "codec/scanner.h"
#include "region/shapes/shapes.h"

/* pgSphere prints 15 digits, so a right angle or a full turn in radians may come out a little over.
 */
#define PRINTED_ROUNDING_DEG 1e-11

typedef struct Place {
    double ra_deg, dec_deg;
} Place;

bool htm_text_is_pgsphere(const char *text, size_t length)
{
    size_t at = 0;
    while (at < length && (text[at] == ' ' || (text[at] >= '\t' && text[at] <= '\r')))
        at++;
    return at < length && (text[at] == '(' || text[at] == '<' || text[at] == '{');
}

static HtmStatus expect(HtmScanner *scanner, const char *mark)
{
    const char quoted[] = {'"', mark[0], '"', '\0'};
    return htm_scanner_accept(scanner, mark) ? HTM_OK : htm_scanner_expected(scanner, quoted);
}

/* A bare number is radians. Otherwise it is 10d or 10h, which may go on with 30m and 15s. */
static HtmStatus read_angle(HtmScanner *scanner, double *angle_deg)
{
    double whole, part;
    bool is_negated =
        htm_scanner_accept(scanner, "-"); /* a sign is printed apart from a padded number */
    if (!is_negated)
        htm_scanner_accept(scanner, "+");
    HTM_TRY(htm_scanner_number(scanner, "an angle", &whole));
    whole = is_negated ? -whole : whole;
    double unit_deg = htm_scanner_accept(scanner, "d")   ? 1
                      : htm_scanner_accept(scanner, "h") ? 15
                                                         : 0;
    if (unit_deg == 0) {
        *angle_deg = whole * HTM_DEG_PER_RAD;
        return HTM_OK;
    }
    double size = fabs(whole);
    for (int place = 0; place < 2 && htm_scanner_at_number(scanner); place++) {
        HtmScanner at_part = *scanner;
        HTM_TRY(htm_scanner_number(scanner, "minutes or seconds", &part));
        if (signbit(part) || part > 60)
            return htm_scanner_expected(&at_part, "minutes or seconds from 0 to 60");
        size += part / (place == 0 ? 60 : 3600);
        if (!htm_scanner_accept(scanner, place == 0 ? "m" : "s"))
            break;
    }
    *angle_deg = copysign(size * unit_deg, whole);
    return HTM_OK;
}

static HtmStatus read_place(HtmScanner *scanner, Place *place, HtmVec *point)
{
    HtmScanner start = *scanner;
    HTM_TRY(expect(scanner, "("));
    HTM_TRY(read_angle(scanner, &place->ra_deg));
    HTM_TRY(expect(scanner, ","));
    HTM_TRY(read_angle(scanner, &place->dec_deg));
    if (fabs(fabs(place->dec_deg) - 90) < PRINTED_ROUNDING_DEG)
        place->dec_deg = copysign(90, place->dec_deg);
    if (fabs(place->ra_deg - 360) < PRINTED_ROUNDING_DEG)
        place->ra_deg = 360;
    HTM_TRY(
        htm_scanner_blame(&start, "point, whose bare numbers are radians,",
                          htm_require_radec(scanner->ctx, place->ra_deg, place->dec_deg, point)));
    return expect(scanner, ")");
}

static HtmStatus make_circle(HtmContext *ctx, Place center, double radius_deg, HtmRegion **result)
{
    HtmCap cap;
    HTM_TRY(htm_require_circle(ctx, center.ra_deg, center.dec_deg,
                               radius_deg == 0 ? HTM_POINT_RADIUS_DEG : radius_deg, &cap));
    return htm_region_from_caps(ctx, &cap, 1, result);
}

/* {(ra, dec), ...} */
static HtmStatus read_polygon(HtmScanner *scanner, HtmRegion **result)
{
    HtmContext *ctx = scanner->ctx;
    int64_t count = 0;
    for (size_t at = 0; at < scanner->length; at++)
        count += scanner->text[at] == '(';
    HTM_TRY(htm_check_vertex_count(ctx, "polygon", (int32_t)count));
    HtmVec *vertices;
    HTM_NEW(ctx, vertices, count);
    int32_t read = 0;
    do {
        Place place;
        HtmVec vertex;
        HTM_TRY(read_place(scanner, &place, &vertex));
        vertices[read++] = vertex;
    } while (htm_scanner_accept(scanner, ","));
    HTM_TRY(expect(scanner, "}"));
    HTM_TRY(htm_shape_polygon(ctx, vertices, read, result));
    htm_free(ctx, vertices);
    return HTM_OK;
}

/* <{major, minor}, (ra, dec), angle>, whose angle runs from east toward north. */
static HtmStatus read_ellipse(HtmScanner *scanner, HtmRegion **result)
{
    double first_deg, second_deg, angle_deg;
    Place center;
    HtmVec unused;
    HTM_TRY(read_angle(scanner, &first_deg));
    HTM_TRY(expect(scanner, ","));
    HTM_TRY(read_angle(scanner, &second_deg));
    HTM_TRY(expect(scanner, "}"));
    HTM_TRY(expect(scanner, ","));
    HTM_TRY(read_place(scanner, &center, &unused));
    HTM_TRY(expect(scanner, ","));
    HTM_TRY(read_angle(scanner, &angle_deg));
    HTM_TRY(expect(scanner, ">"));
    if (first_deg == second_deg)
        return make_circle(scanner->ctx, center, first_deg, result);
    return htm_shape_ellipse(scanner->ctx, center.ra_deg, center.dec_deg,
                             fmax(first_deg, second_deg), fmin(first_deg, second_deg),
                             90 - angle_deg, result);
}

/* <(ra, dec), radius> */
static HtmStatus read_circle(HtmScanner *scanner, HtmRegion **result)
{
    double radius_deg;
    Place center;
    HtmVec unused;
    HTM_TRY(read_place(scanner, &center, &unused));
    HTM_TRY(expect(scanner, ","));
    HtmScanner radius = *scanner, after = *scanner;
    htm_scanner_advance(&after);
    /* pgSphere 1.5 prints degrees in just this layout, and leaves out the radius's unit. */
    if (htm_scanner_is(&after, ">") && memcmp(scanner->text + scanner->start - 5, "d) , ", 5) == 0)
        return htm_scanner_expected(
            &radius, "a radius that ends in d, as this one could be degrees or radians,");
    HTM_TRY(read_angle(scanner, &radius_deg));
    HTM_TRY(expect(scanner, ">"));
    return make_circle(scanner->ctx, center, radius_deg, result);
}

/* A point, or a box: two corners, which may stand within brackets of their own. */
static HtmStatus read_places(HtmScanner *scanner, HtmRegion **result)
{
    HtmScanner inside = *scanner;
    htm_scanner_advance(&inside);
    bool is_bracketed = htm_scanner_is(&inside, "(");
    if (is_bracketed)
        *scanner = inside;
    Place west, east;
    HtmVec unused;
    HTM_TRY(read_place(scanner, &west, &unused));
    if (!is_bracketed && !htm_scanner_is(scanner, ","))
        return make_circle(scanner->ctx, west, 0, result);
    HTM_TRY(expect(scanner, ","));
    HTM_TRY(read_place(scanner, &east, &unused));
    if (is_bracketed)
        HTM_TRY(expect(scanner, ")"));
    return htm_shape_radec_box(scanner->ctx, west.ra_deg, east.ra_deg, west.dec_deg, east.dec_deg,
                               result);
}

HtmStatus htm_pgsphere_parse(HtmContext *ctx, const char *text, size_t length, HtmRegion **result)
{
    HtmScanner scanner;
    HTM_TRY(htm_scanner_init(&scanner, ctx, text, length, "(){}<>,dhmsDHMS"));
    if (htm_scanner_accept(&scanner, "{"))
        HTM_TRY(read_polygon(&scanner, result));
    else if (!htm_scanner_accept(&scanner, "<"))
        HTM_TRY(read_places(&scanner, result));
    else if (htm_scanner_accept(&scanner, "{"))
        HTM_TRY(read_ellipse(&scanner, result));
    else
        HTM_TRY(read_circle(&scanner, result));
    return htm_scanner_at_end(&scanner) ? HTM_OK : htm_scanner_expected(&scanner, "the end");
}
