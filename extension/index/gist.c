/* The GiST methods of the footprint index. Keys only bound footprints, so every match is rechecked.
 */
#include "index/key.h"

#include "access/gist.h"
#include "access/stratnum.h"
#include "catalog/pg_type.h"
#include "utils/geo_decls.h"
#include "utils/sortsupport.h"

#include <math.h>

/* A split leaves at least this fraction of the keys on either side, unless their sizes differ. */
#define MIN_SPLIT_FRACTION 0.35

static const PgHtmBox empty_footprint = {0};

static inline const PgHtmBox *box_in(Datum key)
{
    return (const PgHtmBox *)DatumGetPointer(key);
}

/* Without branches: most keys on a page fail, on no predictable axis. */
static inline bool boxes_meet(const PgHtmBox *a, const PgHtmBox *b)
{
    int meets = 1;
    for (int i = 0; i < 3; i++)
        meets &= (a->low[i] <= b->high[i]) & (b->low[i] <= a->high[i]);
    return meets;
}

static PgHtmBox joined(PgHtmBox box, const PgHtmBox *other)
{
    for (int i = 0; i < 3; i++) {
        box.low[i] = Min(box.low[i], other->low[i]);
        box.high[i] = Max(box.high[i], other->high[i]);
    }
    return box;
}

/* Half the surface: it goes as the area of the sky in the box, at any tilt. */
static double extent_of(const PgHtmBox *box)
{
    double x = (double)box->high[0] - box->low[0], y = (double)box->high[1] - box->low[1];
    double z = (double)box->high[2] - box->low[2];
    return x * y + y * z + z * x;
}

static Datum box_datum(PgHtmBox box)
{
    PgHtmBox *copy = palloc(sizeof *copy);
    *copy = box;
    return PointerGetDatum(copy);
}

/* A scan key's last query. GiST gives each key of each scan an FmgrInfo of its own. */
typedef struct QueryBox {
    PgHtmBox box;
    bool may_be_empty;
    Point radec;
    PgHtmRegionIdentity identity;
} QueryBox;

static void set_point(QueryBox *query, const Point *radec)
{
    query->radec = *radec;
    HtmVec unit;
    /* Rounding keeps order, so a point in a box is still in it as floats. NaN meets nothing. */
    if (!htm_radec_to_vec(radec->x, radec->y, &unit))
        unit = (HtmVec){NAN, NAN, NAN};
    float x = (float)unit.x, y = (float)unit.y, z = (float)unit.z;
    query->box = (PgHtmBox){{x, y, z}, {x, y, z}};
}

static pg_noinline bool region_may_match(QueryBox *query, Datum region, StrategyNumber strategy,
                                         const PgHtmBox *key)
{
    PgHtmRegionIdentity identity = pghtm_region_identity(region);
    if (memcmp(&identity, &query->identity, sizeof identity) != 0) {
        HtmRegionSummary summary = pghtm_region_summary(region);
        query->box = pghtm_box_of(&summary);
        /* Only simplifying would tell whether an unsimplified region is empty. */
        query->may_be_empty = summary.convex_count == 0 || !summary.is_simplified;
        query->identity = identity;
    }
    switch (strategy) {
    case RTOverlapStrategyNumber:
        return boxes_meet(key, &query->box);
    case RTContainsStrategyNumber:
        return query->may_be_empty || boxes_meet(key, &query->box);
    case RTContainedByStrategyNumber:
        return boxes_meet(key, &query->box) || boxes_meet(key, &empty_footprint);
    default:
        elog(ERROR, "unknown strategy %d", strategy);
    }
}

PGHTM_FUNCTION(pghtm_gist_consistent)
{
    const PgHtmBox *key = box_in(((GISTENTRY *)PG_GETARG_POINTER(0))->key);
    *(bool *)PG_GETARG_POINTER(4) = true;
    QueryBox *query = fcinfo->flinfo->fn_extra;
    if (unlikely(query == NULL)) {
        query = MemoryContextAllocZero(fcinfo->flinfo->fn_mcxt, sizeof *query);
        set_point(query, &(Point){NAN, NAN});
        fcinfo->flinfo->fn_extra = query;
    }
    if (PG_GETARG_OID(3) != POINTOID)
        PG_RETURN_BOOL(region_may_match(query, PG_GETARG_DATUM(1), PG_GETARG_UINT16(2), key));
    if (unlikely(memcmp(PG_GETARG_POINT_P(1), &query->radec, sizeof(Point)) != 0))
        set_point(query, PG_GETARG_POINT_P(1));
    PG_RETURN_BOOL(boxes_meet(key, &query->box));
}

PGHTM_FUNCTION(pghtm_gist_compress)
{
    GISTENTRY *entry = (GISTENTRY *)PG_GETARG_POINTER(0);
    if (!entry->leafkey)
        PG_RETURN_POINTER(entry);
    HtmRegionSummary summary = pghtm_region_summary(entry->key);
    PgHtmBox box = pghtm_box_of(&summary);
    /* It holds points on its circles, and yet has no area and so lies within every region. */
    if (!summary.is_simplified && pghtm_region_simplified_summary(entry->key).convex_count == 0)
        box = joined(box, &empty_footprint);
    GISTENTRY *result = palloc(sizeof *result);
    gistentryinit(*result, box_datum(box), entry->rel, entry->page, entry->offset, false);
    PG_RETURN_POINTER(result);
}

PGHTM_FUNCTION(pghtm_gist_union)
{
    const GistEntryVector *entries = (GistEntryVector *)PG_GETARG_POINTER(0);
    PgHtmBox box = *box_in(entries->vector[0].key);
    for (int i = 1; i < entries->n; i++)
        box = joined(box, box_in(entries->vector[i].key));
    *(int *)PG_GETARG_POINTER(1) = sizeof box;
    return box_datum(box);
}

/* The growth of the box. Among boxes that need none, the smallest wins. */
PGHTM_FUNCTION(pghtm_gist_penalty)
{
    const PgHtmBox *existing = box_in(((GISTENTRY *)PG_GETARG_POINTER(0))->key);
    PgHtmBox grown = joined(*existing, box_in(((GISTENTRY *)PG_GETARG_POINTER(1))->key));
    float *penalty = (float *)PG_GETARG_POINTER(2);
    *penalty = (float)(extent_of(&grown) - (1 - 1e-3) * extent_of(existing));
    PG_RETURN_POINTER(penalty);
}

PGHTM_FUNCTION(pghtm_gist_same)
{
    bool *is_same = (bool *)PG_GETARG_POINTER(2);
    *is_same = memcmp(PG_GETARG_POINTER(0), PG_GETARG_POINTER(1), sizeof(PgHtmBox)) == 0;
    PG_RETURN_POINTER(is_same);
}

typedef struct SplitItem {
    PgHtmBox box;
    float place; /* along the axis that is being tried */
    OffsetNumber offset;
} SplitItem;

#define ST_SORT sort_by_place
#define ST_ELEMENT_TYPE SplitItem
#define ST_COMPARE(a, b) (((a)->place > (b)->place) - ((a)->place < (b)->place))
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Axes 0 to 2 are x, y and z. The last is the size of the box. */
#define SIZE_AXIS 3

static void sort_along(SplitItem *items, int count, int axis)
{
    for (int i = 0; i < count; i++) {
        const PgHtmBox *box = &items[i].box;
        items[i].place =
            axis == SIZE_AXIS ? (float)extent_of(box) : box->low[axis] + box->high[axis];
    }
    sort_by_place(items, count);
}

/* A search reads a page in proportion to its extent, and then tests all its keys. */
static double best_cut(const SplitItem *items, int count, double *tail_extents, int *cut)
{
    PgHtmBox box = items[count - 1].box;
    for (int i = count - 1; i > 0; i--) {
        box = joined(box, &items[i].box);
        tail_extents[i] = extent_of(&box);
    }
    double best_cost = INFINITY;
    box = items[0].box;
    for (int i = 1; i < count; i++) {
        double extents[] = {extent_of(&box), tail_extents[i]};
        double cost = extents[0] * i + extents[1] * (count - i);
        bool is_balanced = Min(i, count - i) >= (int)(MIN_SPLIT_FRACTION * count);
        bool sets_giants_apart = count - i < i && extents[1] > 16 * extents[0];
        bool is_better = cost < best_cost || (cost == best_cost && i <= count / 2);
        if ((is_balanced || sets_giants_apart) && is_better) {
            best_cost = cost;
            *cut = i;
        }
        box = joined(box, &items[i].box);
    }
    return best_cost;
}

static Datum fill_side(const SplitItem *items, int count, OffsetNumber *offsets)
{
    PgHtmBox box = items[0].box;
    for (int i = 0; i < count; i++) {
        offsets[i] = items[i].offset;
        box = joined(box, &items[i].box);
    }
    return box_datum(box);
}

PGHTM_FUNCTION(pghtm_gist_picksplit)
{
    const GistEntryVector *entries = (GistEntryVector *)PG_GETARG_POINTER(0);
    GIST_SPLITVEC *split = (GIST_SPLITVEC *)PG_GETARG_POINTER(1);
    int count = entries->n - FirstOffsetNumber;
    SplitItem *items = palloc(count * sizeof *items), *best = palloc(count * sizeof *best);
    double *tail_extents = palloc(count * sizeof *tail_extents);
    for (int i = 0; i < count; i++)
        items[i] = (SplitItem){.box = *box_in(entries->vector[i + FirstOffsetNumber].key),
                               .offset = i + FirstOffsetNumber};

    double best_cost = INFINITY;
    int left_count = count / 2;
    for (int axis = 0; axis <= SIZE_AXIS; axis++) {
        sort_along(items, count, axis);
        int cut = count / 2;
        double cost = best_cut(items, count, tail_extents, &cut);
        if (axis == 0 || cost < best_cost) {
            best_cost = cost;
            left_count = cut;
            memcpy(best, items, count * sizeof *best);
        }
    }
    /* GiST may move keys from one side to the other. */
    split->spl_left = palloc((count + 1) * sizeof(OffsetNumber));
    split->spl_right = palloc((count + 1) * sizeof(OffsetNumber));
    split->spl_nleft = left_count;
    split->spl_nright = count - left_count;
    split->spl_ldatum = fill_side(best, left_count, split->spl_left);
    split->spl_rdatum = fill_side(best + left_count, count - left_count, split->spl_right);
    PG_RETURN_POINTER(split);
}

static int compare_boxes(Datum a, Datum b, SortSupport sort)
{
    (void)sort;
    uint64 first = pghtm_box_rank(box_in(a)), second = pghtm_box_rank(box_in(b));
    return (first > second) - (first < second);
}

static Datum abbreviate(Datum key, SortSupport sort)
{
    (void)sort;
    return (Datum)(pghtm_box_rank(box_in(key)) >> (64 - 8 * sizeof(Datum)));
}

static int compare_abbreviations(Datum a, Datum b, SortSupport sort)
{
    (void)sort;
    return (a > b) - (a < b);
}

static bool never_abort(int count, SortSupport sort)
{
    (void)count;
    (void)sort;
    return false;
}

PGHTM_FUNCTION(pghtm_gist_sortsupport)
{
    SortSupport sort = (SortSupport)PG_GETARG_POINTER(0);
    sort->comparator = sort->abbreviate ? compare_abbreviations : compare_boxes;
    if (sort->abbreviate) {
        sort->abbrev_converter = abbreviate;
        sort->abbrev_abort = never_abort;
        sort->abbrev_full_comparator = compare_boxes;
    }
    PG_RETURN_VOID();
}

PGHTM_FUNCTION(pghtm_box_key_in)
{
    (void)fcinfo;
    ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                    errmsg("cannot accept a value of type _htm_box")));
}

PGHTM_FUNCTION(pghtm_box_key_out)
{
    const PgHtmBox *box = box_in(PG_GETARG_DATUM(0));
    PG_RETURN_CSTRING(psprintf("(%.9g %.9g %.9g) (%.9g %.9g %.9g)", box->low[0], box->low[1],
                               box->low[2], box->high[0], box->high[1], box->high[2]));
}
