/*
 * Writes STC-S with the words that every TAP service knows: Circle, Polygon, Union, Intersection
 * and Not. Whole loops of the outline are written where they say it all, and convexes otherwise.
 */
#include "codec/stcs.h"

#include "base/vec.h"
#include "codec/printer.h"
#include "region/algebra/algebra.h"
#include "region/derived/boundary.h"
#include "region/shapes/shapes.h"

/* Rounding then moves a point by less than the slack of the point test. */
#define DECIMALS 12
#define STEPS_PER_DEG 1e12
#define ROUNDING_RAD 2e-14

/* A longer edge is poorly fixed by its ends, and one of 180 degrees not at all. */
#define MAX_EDGE_RAD 3.0

typedef struct Printer {
    HtmContext *ctx;
    HtmText text;
} Printer;

static double rounded_deg(double angle_deg)
{
    return round(angle_deg * STEPS_PER_DEG) / STEPS_PER_DEG + 0.0;
}

static void rounded_radec(HtmVec point, double *ra_deg, double *dec_deg)
{
    htm_vec_to_radec(point, ra_deg, dec_deg);
    *ra_deg = rounded_deg(*ra_deg);
    *dec_deg = rounded_deg(*dec_deg);
    if (*ra_deg == 360 || fabs(*dec_deg) == 90)
        *ra_deg = 0;
}

static HtmStatus print(Printer *printer, const char *words)
{
    return htm_print(printer->ctx, &printer->text, words);
}

/* The outermost word alone carries the frame. */
static HtmStatus print_word(Printer *printer, const char *word)
{
    HtmText *text = &printer->text;
    bool is_outermost = text->count == 0;
    if (!is_outermost && text->items[text->count - 1] != '(')
        HTM_TRY(print(printer, " "));
    HTM_TRY(print(printer, word));
    return is_outermost ? print(printer, " ICRS") : HTM_OK;
}

static HtmStatus open_operator(Printer *printer, const char *word)
{
    HTM_TRY(print_word(printer, word));
    return print(printer, " (");
}

static HtmStatus print_decimal(Printer *printer, double value, int decimals)
{
    HtmText *text = &printer->text;
    HTM_TRY(print(printer, " "));
    HTM_TRY(htm_print_fixed(printer->ctx, text, value, 0, decimals));
    while (text->items[text->count - 1] == '0')
        text->count--;
    if (text->items[text->count - 1] == '.')
        text->count--;
    text->items[text->count] = '\0';
    return htm_poll(printer->ctx);
}

static HtmStatus print_point(Printer *printer, HtmVec point)
{
    double ra_deg, dec_deg;
    rounded_radec(point, &ra_deg, &dec_deg);
    HTM_TRY(print_decimal(printer, ra_deg, DECIMALS));
    return print_decimal(printer, dec_deg, DECIMALS);
}

/* A cap past a hemisphere is the Not of a smaller circle, which keeps the digits of its hole. */
static HtmStatus print_cap(Printer *printer, HtmCap cap)
{
    bool is_negated = cap.is_complement && cap.versine < 1;
    if (is_negated) {
        HTM_TRY(open_operator(printer, "Not"));
        cap.is_complement = false;
    }
    double radius_deg = htm_cap_radius_rad(&cap) * HTM_DEG_PER_RAD;
    int decimals = DECIMALS + 1;
    for (double limit = 1; radius_deg < limit && decimals < 20; limit /= 10)
        decimals++;
    HTM_TRY(print_word(printer, "Circle"));
    HTM_TRY(print_point(printer, htm_cap_center(&cap)));
    HTM_TRY(print_decimal(printer, radius_deg, decimals));
    return is_negated ? print(printer, ")") : HTM_OK;
}

static HtmStatus print_caps(Printer *printer, const HtmCap *caps, int32_t count)
{
    if (count == 0)
        return print_word(printer, "AllSky");
    if (count > 1)
        HTM_TRY(open_operator(printer, "Intersection"));
    for (int32_t i = 0; i < count; i++)
        HTM_TRY(print_cap(printer, caps[i]));
    return count > 1 ? print(printer, ")") : HTM_OK;
}

/* The standard has vertices run anticlockwise as seen from the centre: against the arcs. */
static HtmStatus print_loop(Printer *printer, const HtmBoundary *boundary, const HtmLoop *loop)
{
    const HtmArc *arcs = boundary->arcs + loop->first_arc;
    if (loop->arc_count == 1)
        return print_cap(printer, arcs->cap);
    HTM_TRY(print_word(printer, "Polygon"));
    for (int32_t i = loop->arc_count - 1; i >= 0; i--)
        HTM_TRY(print_point(printer, arcs[i].end));
    return HTM_OK;
}

/* Whether the loop, written as a Circle or a Polygon, reads back as the inside of the loop. */
static HtmStatus is_one_shape(HtmContext *ctx, const HtmBoundary *boundary, const HtmLoop *loop,
                              bool *result)
{
    const HtmArc *arcs = boundary->arcs + loop->first_arc;
    *result = loop->area_sr > 0 && loop->arc_count == 1;
    if (loop->area_sr <= 0 || loop->arc_count < 3 || loop->arc_count > HTM_MAX_VERTICES)
        return HTM_OK;
    double perimeter_rad = 0;
    for (int32_t i = 0; i < loop->arc_count; i++) {
        if (1 - arcs[i].cap.versine > 1e-15 || arcs[i].sweep_rad > MAX_EDGE_RAD)
            return HTM_OK;
        perimeter_rad += arcs[i].sweep_rad;
    }

    HtmVec *vertices;
    HTM_NEW(ctx, vertices, loop->arc_count);
    for (int32_t i = 0; i < loop->arc_count; i++) {
        double ra_deg, dec_deg;
        HTM_TRY(htm_poll(ctx));
        rounded_radec(arcs[loop->arc_count - 1 - i].end, &ra_deg, &dec_deg);
        HTM_TRY(htm_require_radec(ctx, ra_deg, dec_deg, &vertices[i]));
    }
    /* A refusal is an answer here, and a failed call leaves its scratch behind: keep that apart. */
    HtmContext trial = *ctx;
    trial.blocks = NULL;
    HtmRegion *polygon;
    HtmStatus status = htm_shape_polygon(&trial, vertices, loop->arc_count, &polygon);
    if (status == HTM_OK) {
        double error_sr = fabs(htm_region_summary(polygon).area_sr - loop->area_sr);
        *result = error_sr <= ROUNDING_RAD * perimeter_rad;
    }
    htm_context_release(&trial);
    htm_free(ctx, vertices);
    if (status == HTM_OK || status == HTM_ERR_SHAPE)
        return HTM_OK;
    return htm_fail(ctx, status, "%s", trial.message);
}

/* Prints nothing unless the outline has no holes, and each of its loops is one shape. */
static HtmStatus print_outline(Printer *printer, const HtmRegion *region)
{
    HtmBoundary outline;
    HTM_TRY(htm_region_outline(printer->ctx, region, &outline));
    bool is_enough = outline.loop_count > 0;
    for (int32_t i = 0; i < outline.loop_count && is_enough; i++)
        HTM_TRY(is_one_shape(printer->ctx, &outline, &outline.loops[i], &is_enough));
    if (is_enough) {
        if (outline.loop_count > 1)
            HTM_TRY(open_operator(printer, "Union"));
        for (int32_t i = 0; i < outline.loop_count; i++)
            HTM_TRY(print_loop(printer, &outline, &outline.loops[i]));
        if (outline.loop_count > 1)
            HTM_TRY(print(printer, ")"));
    }
    htm_boundary_free(printer->ctx, &outline);
    return HTM_OK;
}

static HtmStatus print_convexes(Printer *printer, const HtmRegion *region, int32_t convex_count)
{
    HtmBoundary patches;
    HTM_TRY(htm_region_patches(printer->ctx, region, &patches));
    if (convex_count > 1)
        HTM_TRY(open_operator(printer, "Union"));
    for (int32_t convex = 0, end_loop = 0; convex < convex_count; convex++) {
        int32_t first_loop = end_loop, cap_count;
        while (end_loop < patches.loop_count && patches.loops[end_loop].convex == convex)
            end_loop++;
        bool is_shape = false;
        if (end_loop == first_loop + 1)
            HTM_TRY(is_one_shape(printer->ctx, &patches, &patches.loops[first_loop], &is_shape));
        const HtmCap *caps = htm_region_convex_caps(region, convex, &cap_count);
        HTM_TRY(is_shape ? print_loop(printer, &patches, &patches.loops[first_loop])
                         : print_caps(printer, caps, cap_count));
    }
    htm_boundary_free(printer->ctx, &patches);
    return convex_count > 1 ? print(printer, ")") : HTM_OK;
}

HtmStatus htm_stcs_print(HtmContext *ctx, const HtmRegion *region, char **text, size_t *length)
{
    HtmRegion *simplified = NULL;
    if (!htm_region_summary(region).is_simplified) {
        HTM_TRY(htm_region_simplify(ctx, region, HTM_STEP_ALL, &simplified));
        region = simplified;
    }
    Printer printer = {.ctx = ctx};
    int32_t convex_count = htm_region_summary(region).convex_count;
    if (convex_count == 0)
        HTM_TRY(print(&printer, "Not ICRS (AllSky)"));
    else if (convex_count > 1)
        HTM_TRY(print_outline(&printer, region));
    if (printer.text.count == 0)
        HTM_TRY(print_convexes(&printer, region, convex_count));
    if (simplified != NULL)
        htm_region_free(ctx, simplified);
    *text = printer.text.items;
    *length = (size_t)printer.text.count;
    return HTM_OK;
}
