/* Builds the region that an STC-S tree describes. */
#include "codec/stcs_tree.h"

#include "base/vec.h"
#include "region/algebra/algebra.h"
#include "region/shapes/shapes.h"

typedef HTM_LIST(HtmRegion *) RegionList;

/* One shape's numbers, read in order. */
typedef struct Shape {
    HtmContext *ctx;
    const double *next;
    const double *end;
    double units_per_deg;
    bool has_vectors;
    HtmFrame frame;
} Shape;

static double take_angle_deg(Shape *shape)
{
    return *shape->next++ / shape->units_per_deg;
}

static HtmStatus take_lon_lat(Shape *shape, double *lon_deg, double *lat_deg)
{
    if (!shape->has_vectors) {
        *lon_deg = take_angle_deg(shape);
        *lat_deg = take_angle_deg(shape);
        return HTM_OK;
    }
    HtmVec unit;
    if (!htm_xyz_to_vec(shape->next[0], shape->next[1], shape->next[2], &unit))
        return htm_fail(shape->ctx, HTM_ERR_VALUE, "the vector of a position must not be zero");
    shape->next += 3;
    htm_vec_to_radec(unit, lon_deg, lat_deg);
    return HTM_OK;
}

static HtmStatus build_circle(Shape *shape, HtmRegion **result)
{
    double lon_deg, lat_deg;
    HTM_TRY(take_lon_lat(shape, &lon_deg, &lat_deg));
    double radius_deg = shape->next < shape->end ? take_angle_deg(shape) : 0;
    if (radius_deg == 0)
        radius_deg = HTM_POINT_RADIUS_DEG;
    HtmCap cap;
    HTM_TRY(htm_require_circle(shape->ctx, lon_deg, lat_deg, radius_deg, &cap));
    if (shape->frame.kind != HTM_FRAME_ICRS)
        cap =
            htm_cap_from_radius(htm_frame_to_icrs(&shape->frame, htm_cap_center(&cap)), radius_deg);
    return htm_region_from_caps(shape->ctx, &cap, 1, result);
}

static HtmStatus build_polygon(Shape *shape, HtmRegion **result)
{
    HtmContext *ctx = shape->ctx;
    int32_t count = (int32_t)(shape->end - shape->next) / (shape->has_vectors ? 3 : 2);
    HtmVec *vertices;
    HTM_NEW(ctx, vertices, count);
    for (int32_t i = 0; i < count; i++) {
        double lon_deg, lat_deg;
        HTM_TRY(htm_poll(ctx));
        HTM_TRY(take_lon_lat(shape, &lon_deg, &lat_deg));
        HTM_TRY(htm_require_radec(ctx, lon_deg, lat_deg, &vertices[i]));
        vertices[i] = htm_frame_to_icrs(&shape->frame, vertices[i]);
    }
    HTM_TRY(htm_shape_polygon(ctx, vertices, count, result));
    htm_free(ctx, vertices);
    return HTM_OK;
}

static HtmStatus build_convex(Shape *shape, HtmRegion **result)
{
    HtmContext *ctx = shape->ctx;
    int32_t count = (int32_t)(shape->end - shape->next) / 4;
    HtmCap *caps;
    HTM_NEW(ctx, caps, count);
    for (int32_t i = 0; i < count; i++) {
        const double *row = shape->next + 4 * (size_t)i;
        HTM_TRY(htm_poll(ctx));
        HTM_TRY(htm_require_halfspace(ctx, row[0], row[1], row[2], row[3], &caps[i]));
    }
    HTM_TRY(htm_region_from_caps(ctx, caps, count, result));
    htm_free(ctx, caps);
    return HTM_OK;
}

/* Makes the union of the list, and empties it. */
static HtmStatus unite(HtmContext *ctx, RegionList *list, HtmRegion **result)
{
    if (list->count == 1) {
        *result = list->items[0];
    } else {
        HTM_TRY(htm_region_union_all(ctx, (const HtmRegion *const *)list->items, list->count, true,
                                     result));
        for (int32_t i = 0; i < list->count; i++)
            htm_region_free(ctx, list->items[i]);
    }
    htm_free(ctx, list->items);
    *list = (RegionList){0};
    return HTM_OK;
}

/* STC gives two corners; DALI gives the longitudes, and then the latitudes. */
static HtmStatus build_ranges(Shape *shape, bool has_corners, HtmRegion **result)
{
    RegionList boxes = {0};
    while (shape->next < shape->end) {
        double deg[4];
        for (int i = 0; i < 4; i++)
            deg[i] = take_angle_deg(shape);
        HtmRegion *box;
        HTM_TRY(htm_poll(shape->ctx));
        HTM_TRY(htm_shape_radec_box(shape->ctx, deg[0], deg[has_corners ? 2 : 1],
                                    deg[has_corners ? 1 : 2], deg[3], &box));
        HTM_PUSH(shape->ctx, boxes, box);
    }
    return unite(shape->ctx, &boxes, result);
}

/* The shapes whose edges depend on where the frame's north is. */
static HtmStatus build_in_own_frame(Shape *shape, HtmStcsKind kind, HtmRegion **result)
{
    if (kind == HTM_STCS_CONVEX)
        return build_convex(shape, result);
    if (kind == HTM_STCS_INTERVAL || kind == HTM_STCS_RANGE)
        return build_ranges(shape, kind == HTM_STCS_INTERVAL, result);
    double lon_deg, lat_deg;
    HTM_TRY(take_lon_lat(shape, &lon_deg, &lat_deg));
    double first_deg = take_angle_deg(shape);
    double second_deg = take_angle_deg(shape);
    if (kind == HTM_STCS_BOX)
        return htm_shape_box(shape->ctx, lon_deg, lat_deg, first_deg, second_deg, 0, result);
    return htm_shape_ellipse(shape->ctx, lon_deg, lat_deg, first_deg, second_deg, *shape->next,
                             result);
}

static HtmStatus build_shape(const HtmStcsTree *tree, const HtmStcsNode *node, double units_per_deg,
                             HtmRegion **result)
{
    HtmContext *ctx = tree->scanner.ctx;
    if (node->kind == HTM_STCS_ALL_SKY)
        return htm_region_from_caps(ctx, NULL, 0, result);
    const double *numbers = tree->numbers.items + node->first_number;
    Shape shape = {ctx,
                   numbers,
                   numbers + node->number_count,
                   units_per_deg,
                   node->system.has_vectors,
                   htm_frame_make(node->system.frame, node->system.equinox_year)};
    if (node->kind == HTM_STCS_POSITION || node->kind == HTM_STCS_CIRCLE)
        return build_circle(&shape, result);
    if (node->kind == HTM_STCS_POLYGON)
        return build_polygon(&shape, result);

    HTM_TRY(build_in_own_frame(&shape, node->kind, result));
    if (shape.frame.kind != HTM_FRAME_ICRS) {
        HtmRegion *unturned = *result;
        HTM_TRY(htm_frame_region_to_icrs(ctx, &shape.frame, unturned, result));
        htm_region_free(ctx, unturned);
    }
    return HTM_OK;
}

static HtmStatus build(const HtmStcsTree *tree, int32_t index, double units_per_deg,
                       HtmRegion **result);

static double own_units(const HtmStcsNode *node, double enclosing_units_per_deg)
{
    return node->units_per_deg != 0 ? node->units_per_deg : enclosing_units_per_deg;
}

/* Replaces `region` by its difference or intersection with `other`, and frees both. */
static HtmStatus cut(HtmContext *ctx, HtmRegion **region, HtmRegion *other, bool subtracts)
{
    HtmRegion *before = *region;
    HTM_TRY(subtracts ? htm_region_difference(ctx, before, other, true, region)
                      : htm_region_intersection(ctx, before, other, true, region));
    htm_region_free(ctx, before);
    htm_region_free(ctx, other);
    return HTM_OK;
}

/* Takes all the holes out of `region` at once, and empties the list. */
static HtmStatus cut_holes(HtmContext *ctx, HtmRegion **region, RegionList *holes)
{
    if (holes->count == 0)
        return HTM_OK;
    HtmRegion *all;
    HTM_TRY(unite(ctx, holes, &all));
    return cut(ctx, region, all, true);
}

/*
 * ALMA writes a polygon with a hole as `Polygon ... Not (Polygon ...)`, even inside a Union. Read
 * strictly, that union is the whole sky, which nobody would spell so.
 */
static HtmStatus is_hole_in(HtmContext *ctx, const HtmRegion *polygon, const HtmRegion *negated,
                            bool *result)
{
    *result = false;
    double room_sr = htm_region_summary(polygon).area_sr * (1 - 1e-9);
    if (htm_region_summary(negated).area_sr >= room_sr)
        return HTM_OK;
    return htm_region_holds(ctx, polygon, negated, result);
}

static HtmStatus build_union(const HtmStcsTree *tree, int32_t index, double units_per_deg,
                             HtmRegion **result)
{
    HtmContext *ctx = tree->scanner.ctx;
    const HtmStcsNode *nodes = tree->nodes.items;
    RegionList parts = {0}, holes = {0};
    bool follows_polygon = false;
    for (int32_t child = index + 1; child < nodes[index].next; child = nodes[child].next) {
        HtmRegion *part;
        bool is_negated = nodes[child].kind == HTM_STCS_NOT;
        HTM_TRY(build(tree, is_negated ? child + 1 : child, own_units(&nodes[child], units_per_deg),
                      &part));
        bool is_hole = is_negated && parts.count > 0 && nodes[index].kind == HTM_STCS_ROW;
        if (!is_hole && is_negated && follows_polygon && nodes[child + 1].kind == HTM_STCS_POLYGON)
            HTM_TRY(is_hole_in(ctx, parts.items[parts.count - 1], part, &is_hole));
        if (is_hole) {
            HTM_PUSH(ctx, holes, part);
            continue;
        }
        if (is_negated) {
            HtmRegion *negated = part;
            HTM_TRY(htm_region_complement(ctx, negated, &part));
            htm_region_free(ctx, negated);
        }
        if (parts.count > 0)
            HTM_TRY(cut_holes(ctx, &parts.items[parts.count - 1], &holes));
        HTM_PUSH(ctx, parts, part);
        follows_polygon = nodes[child].kind == HTM_STCS_POLYGON;
    }
    HTM_TRY(cut_holes(ctx, &parts.items[parts.count - 1], &holes));
    return unite(ctx, &parts, result);
}

/* Negated operands are united and taken out in one step, so that many holes cost little. */
static HtmStatus build_intersection(const HtmStcsTree *tree, int32_t index, double units_per_deg,
                                    HtmRegion **result)
{
    HtmContext *ctx = tree->scanner.ctx;
    const HtmStcsNode *nodes = tree->nodes.items;
    RegionList parts = {0}, holes = {0};
    for (int32_t child = index + 1; child < nodes[index].next; child = nodes[child].next) {
        HtmRegion *part;
        bool is_negated = nodes[child].kind == HTM_STCS_NOT;
        HTM_TRY(build(tree, is_negated ? child + 1 : child, own_units(&nodes[child], units_per_deg),
                      &part));
        if (is_negated)
            HTM_PUSH(ctx, holes, part);
        else
            HTM_PUSH(ctx, parts, part);
    }
    for (int32_t step = 1; step < parts.count; step *= 2)
        for (int32_t i = 0; i + step < parts.count; i += 2 * step)
            HTM_TRY(cut(ctx, &parts.items[i], parts.items[i + step], false));
    if (parts.count == 0)
        HTM_TRY(htm_region_from_caps(ctx, NULL, 0, result));
    else
        *result = parts.items[0];
    htm_free(ctx, parts.items);
    return cut_holes(ctx, result, &holes);
}

static HtmStatus build(const HtmStcsTree *tree, int32_t index, double units_per_deg,
                       HtmRegion **result)
{
    HtmContext *ctx = tree->scanner.ctx;
    const HtmStcsNode *node = &tree->nodes.items[index];
    HtmRegion *operand;
    HTM_TRY(htm_poll(ctx));
    units_per_deg = own_units(node, units_per_deg);
    switch (node->kind) {
    case HTM_STCS_ROW:
    case HTM_STCS_UNION:
        return build_union(tree, index, units_per_deg, result);
    case HTM_STCS_INTERSECTION:
        return build_intersection(tree, index, units_per_deg, result);
    case HTM_STCS_DIFFERENCE:
        HTM_TRY(build(tree, index + 1, units_per_deg, result));
        HTM_TRY(build(tree, node[1].next, units_per_deg, &operand));
        return cut(ctx, result, operand, true);
    case HTM_STCS_NOT:
        HTM_TRY(build(tree, index + 1, units_per_deg, &operand));
        HTM_TRY(htm_region_complement(ctx, operand, result));
        htm_region_free(ctx, operand);
        return HTM_OK;
    default: {
        HtmScanner place = tree->scanner;
        place.start = place.end = node->start;
        return htm_scanner_blame(&place, htm_stcs_word(node->kind),
                                 build_shape(tree, node, units_per_deg, result));
    }
    }
}

HtmStatus htm_stcs_parse(HtmContext *ctx, const char *text, size_t length, HtmRegion **result)
{
    HtmStcsTree tree;
    HTM_TRY(htm_stcs_read_tree(ctx, text, length, &tree));
    HTM_TRY(build(&tree, 0, 1, result));
    htm_free(ctx, tree.nodes.items);
    htm_free(ctx, tree.numbers.items);
    return HTM_OK;
}
