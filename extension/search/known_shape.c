#include "search/known_shape.h"

#include "nodes/makefuncs.h"
#include "utils/array.h"

#include "search/recent_covers.h"

static bool is_value(Node *argument)
{
    return IsA(argument, Const) && !((Const *)argument)->constisnull;
}

static bool know_number(List *arguments, int position, double *number)
{
    Node *argument = list_nth(arguments, position);
    if (!is_value(argument))
        return false;
    *number = DatumGetFloat8(((Const *)argument)->constvalue);
    return true;
}

static bool know_radius(SearchKind kind, List *arguments, double *radius_deg)
{
    return know_number(arguments, SHAPE_RADIUS, radius_deg) &&
           (*radius_deg >= 0 || (isnan(*radius_deg) && pghtm_is_comparison(kind)));
}

bool pghtm_know_area(SearchKind kind, List *arguments, double *area_sr)
{
    double radius_deg, semi_minor_deg;
    if (!pghtm_has_center(kind) || !know_radius(kind, arguments, &radius_deg))
        return false;
    HtmCap cap = pghtm_search_cap(kind, (HtmVec){0, 0, 1}, radius_deg);
    *area_sr = htm_cap_area_sr(&cap);
    if (kind == SEARCH_ELLIPSE && know_number(arguments, SHAPE_SEMI_MINOR, &semi_minor_deg) &&
        semi_minor_deg >= 0 && semi_minor_deg < radius_deg)
        *area_sr *= semi_minor_deg / radius_deg;
    return true;
}

bool pghtm_know_shape(SearchKind kind, List *arguments, KnownShape *shape)
{
    if (kind == SEARCH_MOC && is_value(linitial(arguments))) {
        HtmMoc moc = pghtm_moc_read(((Const *)linitial(arguments))->constvalue);
        HtmCap sky = htm_cap_from_radius((HtmVec){0, 0, 1}, 180);
        *shape = (KnownShape){sky, htm_moc_area_sr(&moc), .is_moc = true, .moc = moc};
        return true;
    }
    if (kind == SEARCH_REGION) {
        if (!is_value(linitial(arguments)))
            return false;
        Datum region = ((Const *)linitial(arguments))->constvalue;
        HtmRegionSummary summary = pghtm_region_summary(region);
        *shape =
            (KnownShape){summary.bound, pghtm_region_area_bound_sr(&summary), .region = region};
        return true;
    }

    double ra_deg, dec_deg, radius_deg;
    HtmVec center;
    if (!pghtm_has_center(kind) || !know_number(arguments, SHAPE_RA, &ra_deg) ||
        !know_number(arguments, SHAPE_DEC, &dec_deg) ||
        !know_radius(kind, arguments, &radius_deg) || !htm_radec_to_vec(ra_deg, dec_deg, &center))
        return false;
    *shape = (KnownShape){.bound = pghtm_search_cap(kind, center, radius_deg)};
    return pghtm_know_area(kind, arguments, &shape->area_sr);
}

bool pghtm_know_regions(List *arguments, List **regions)
{
    *regions = NIL;
    if (!is_value(linitial(arguments)))
        return false;
    ArrayType *array = DatumGetArrayTypeP(((Const *)linitial(arguments))->constvalue);
    ArrayIterator elements = array_create_iterator(array, 0, NULL);
    Datum value;
    for (bool is_null; array_iterate(elements, &value, &is_null);)
        if (!is_null)
            *regions = lappend(
                *regions, makeConst(ARR_ELEMTYPE(array), -1, InvalidOid, -1, value, false, false));
    return true;
}

HtmRange *pghtm_known_cover(const KnownShape *shape, int32 max_ranges, bool flags_inner,
                            int32 *range_count)
{
    HtmCoverLimits limits = {
        .max_ranges = max_ranges, .max_level = HTM_INDEX_LEVEL, .flags_inner = flags_inner};
    HtmRange *ranges;
    if (shape->is_moc)
        return pghtm_recent_moc_cover(&shape->moc, &limits, CurrentMemoryContext, range_count);
    if (shape->region == 0) {
        ranges = palloc(max_ranges * sizeof(HtmRange));
        *range_count = htm_cover_cap(&shape->bound, &limits, ranges);
        return ranges;
    }
    HtmContext ctx;
    pghtm_context_init(&ctx);
    HtmRegion *region = pghtm_region_read_compact(&ctx, shape->region);
    pghtm_check(&ctx, htm_cover_region(&ctx, region, &limits, &ranges, range_count));
    htm_region_free(&ctx, region);
    return ranges;
}
