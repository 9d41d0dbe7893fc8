/*
 * Statistics of a footprint column, and the estimates made from them.
 *
 * ANALYZE sorts its sample in the index's order and cuts it into groups of like size and place.
 * A group stands for discs of its mean area, with centres spread evenly over a cap. Two discs
 * overlap, or one holds the other, when their centres are within some distance.
 */
#include "index/statistics.h"
#include "index/key.h"

#include "access/htup_details.h"
#include "catalog/pg_statistic.h"
#include "catalog/pg_type.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/geo_decls.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "base/vec.h"

/* pg_statistic.h leaves 10000 to 30000 for private kinds. The slot's numbers are DiscGroups. */
#define STATISTIC_KIND_GROUPS 18471

/* For a column that has not been analysed. */
#define DEFAULT_SELECTIVITY 0.001

#define MAX_GROUPS 1000

/* How many groups play the query, when its place is not known. */
#define PROBE_COUNT 16

/* A table with far more rows than this is taken to map a survey, in which queries then fall. */
#define SURVEY_ROWS 1000

typedef struct DiscGroup {
    float x, y, z;
    float spread_chord; /* of the cap that holds the centres */
    float radius_rad;   /* of a disc of the mean area */
    float fraction;     /* of the table's rows */
} DiscGroup;

#define GROUP_NUMBERS (sizeof(DiscGroup) / sizeof(float))

typedef struct Sample {
    uint64 rank;
    int size_class;
    HtmVec center;
    double area_sr;
} Sample;

typedef enum Relationship { OVERLAPS, HOLDS, WITHIN } Relationship;

static double disc_radius_rad(double area_sr)
{
    return 2 * asin(sqrt(Min(area_sr / HTM_SKY_SR, 1)));
}

static int compare_samples(const void *a, const void *b)
{
    uint64 first = ((const Sample *)a)->rank, second = ((const Sample *)b)->rank;
    return (first > second) - (first < second);
}

static DiscGroup summarize(const Sample *samples, int count, int row_count)
{
    HtmVec sum = {0, 0, 0}, center = samples[0].center;
    double area_sr = 0, chord2 = 0;
    for (int i = 0; i < count; i++) {
        sum = htm_add(sum, samples[i].center);
        area_sr += samples[i].area_sr;
    }
    if (htm_length(sum) > 1e-9)
        center = htm_normalize(sum);
    for (int i = 0; i < count; i++)
        chord2 += htm_chord2(center, samples[i].center);
    /* Over an even cap, the squared chord has a mean of half its greatest value. */
    return (DiscGroup){(float)center.x,
                       (float)center.y,
                       (float)center.z,
                       (float)Min(sqrt(2 * chord2 / count), 2),
                       (float)disc_radius_rad(area_sr / count),
                       (float)count / (float)row_count};
}

static void store_groups(VacAttrStats *stats, Sample *samples, int count, int row_count)
{
    qsort(samples, count, sizeof *samples, compare_samples);
    int target = Min(Max(stats->minrows / 300, 1), MAX_GROUPS);
    int group_size = Max((count + target - 1) / target, 8);
    DiscGroup *groups = MemoryContextAlloc(stats->anl_context, (2 * target + 64) * sizeof *groups);
    int group_count = 0;
    for (int first = 0, end; first < count; first = end) {
        for (end = first + 1; end < count && end - first < group_size; end++)
            if (samples[end].size_class != samples[first].size_class)
                break;
        groups[group_count++] = summarize(samples + first, end - first, row_count);
    }
    stats->stakind[0] = STATISTIC_KIND_GROUPS;
    stats->stanumbers[0] = (float4 *)groups;
    stats->numnumbers[0] = group_count * GROUP_NUMBERS;
}

static void compute_statistics(VacAttrStats *stats, AnalyzeAttrFetchFunc fetch, int row_count,
                               double table_rows)
{
    (void)table_rows;
    Sample *samples = palloc(row_count * sizeof *samples);
    int count = 0, null_count = 0;
    double total_bytes = 0;
    for (int row = 0; row < row_count; row++) {
        CHECK_FOR_INTERRUPTS();
        bool is_null;
        Datum value = fetch(stats, row, &is_null);
        null_count += is_null;
        if (is_null)
            continue;
        total_bytes += VARSIZE_ANY(DatumGetPointer(value));
        HtmRegionSummary summary = pghtm_region_summary(value);
        PgHtmBox box = pghtm_box_of(&summary);
        if (summary.convex_count > 0)
            samples[count++] =
                (Sample){pghtm_box_rank(&box), pghtm_box_size_class(&box),
                         htm_cap_center(&summary.bound), pghtm_region_area_bound_sr(&summary)};
    }
    stats->stats_valid = true;
    stats->stanullfrac = (float4)null_count / (float4)Max(row_count, 1);
    stats->stawidth = (int32)(total_bytes / Max(row_count - null_count, 1));
    stats->stadistinct = stats->stanullfrac - 1; /* all different */
    if (count > 0)
        store_groups(stats, samples, count, row_count);
}

PGHTM_FUNCTION(pghtm_region_analyze)
{
    VacAttrStats *stats = (VacAttrStats *)PG_GETARG_POINTER(0);
    /* It sets the sample's size from the column's statistics target, in every version. */
    if (!std_typanalyze(stats))
        PG_RETURN_BOOL(false);
    stats->compute_stats = compute_statistics;
    PG_RETURN_BOOL(true);
}

/*
 * The share of a group's centres within an angle of a point. The shared area of two caps is taken
 * to fall in a straight line, from where one holds the other to where they part.
 */
static double share_within(const DiscGroup *group, HtmVec point, double angle_rad)
{
    if (angle_rad <= 0)
        return 0;
    if (angle_rad >= HTM_PI)
        return 1;
    double distance2 = htm_chord2(point, (HtmVec){group->x, group->y, group->z});
    /* Softened, since a group is a ragged patch, and its neighbours' caps leave gaps. */
    double spread = Max(group->spread_chord, 1e-7), blur = spread < 1 ? 0.5 * spread : 0;
    double farthest = spread + Max(angle_rad, blur);
    if (distance2 >= farthest * farthest)
        return 0;
    double chord = 2 * sin(angle_rad / 2);
    double most = Min(chord * chord / (spread * spread), 1);
    double distance_rad = 2 * asin(Min(sqrt(distance2) / 2, 1));
    double spread_rad = 2 * asin(spread / 2);
    double half_ramp = Min(spread_rad, Max(angle_rad, blur));
    double middle = Max(spread_rad, angle_rad);
    return most * Min(Max(0.5 + (middle - distance_rad) / (2 * half_ramp), 0), 1);
}

/* A column's statistics. */
typedef struct Footprints {
    VariableStatData column;
    AttStatsSlot slot;
    const DiscGroup *groups;
    int group_count;
} Footprints;

/* `column` must be filled in. False if it has no statistics. Close it in either case. */
static bool open_footprints(Footprints *footprints)
{
    HeapTuple statistics = footprints->column.statsTuple;
    footprints->group_count = 0;
    if (HeapTupleIsValid(statistics) &&
        get_attstatsslot(&footprints->slot, statistics, STATISTIC_KIND_GROUPS, InvalidOid,
                         ATTSTATSSLOT_NUMBERS)) {
        footprints->groups = (const DiscGroup *)footprints->slot.numbers;
        footprints->group_count = footprints->slot.nnumbers / GROUP_NUMBERS;
    }
    return footprints->group_count > 0;
}

static void close_footprints(Footprints *footprints)
{
    if (footprints->group_count > 0)
        free_attstatsslot(&footprints->slot);
    ReleaseVariableStats(footprints->column);
}

/* How near a footprint's centre must be to the query's. */
static double reach_rad(const DiscGroup *group, Relationship relation, double radius_rad)
{
    return relation == OVERLAPS ? group->radius_rad + radius_rad
           : relation == HOLDS  ? group->radius_rad - radius_rad
                                : radius_rad - group->radius_rad;
}

static double estimate_at(const Footprints *footprints, Relationship relation, HtmVec center,
                          double radius_rad)
{
    double selectivity = 0;
    for (int i = 0; i < footprints->group_count; i++) {
        const DiscGroup *group = &footprints->groups[i];
        selectivity +=
            group->fraction * share_within(group, center, reach_rad(group, relation, radius_rad));
    }
    return selectivity;
}

/* Every `step`th group plays a query in its own place, and of its own size unless one is given. */
static double estimate_among(const Footprints *footprints, Relationship relation,
                             const Footprints *queries, int step, double radius_rad)
{
    double sum = 0, weight = 0;
    for (int i = step / 2; i < queries->group_count; i += step) {
        const DiscGroup *query = &queries->groups[i];
        sum += query->fraction * estimate_at(footprints, relation,
                                             (HtmVec){query->x, query->y, query->z},
                                             isnan(radius_rad) ? query->radius_rad : radius_rad);
        weight += query->fraction;
    }
    return weight > 0 ? sum / weight : 0;
}

/* Between queries spread over the sky, for a few footprints, and among them, for a survey. */
static double estimate_anywhere(const Footprints *footprints, Relationship relation, bool is_point)
{
    double spread = 0;
    for (int i = 0; i < footprints->group_count; i++) {
        const DiscGroup *group = &footprints->groups[i];
        double radius_rad = is_point ? 0 : group->radius_rad * (relation == WITHIN ? 2 : 0.5);
        double half_chord = sin(Min(reach_rad(group, relation, radius_rad), HTM_PI) / 2);
        spread += group->fraction * half_chord * half_chord;
    }
    double among =
        estimate_among(footprints, relation, footprints,
                       Max(footprints->group_count / PROBE_COUNT, 1), is_point ? 0 : NAN);
    double rows = footprints->column.rel != NULL ? Max(footprints->column.rel->tuples, 0) : 0;
    double weight = rows / (rows + SURVEY_ROWS);
    return pow(spread, 1 - weight) * pow(Max(among, spread), weight);
}

static double estimate_at_radec(const Footprints *footprints, double ra_deg, double dec_deg)
{
    HtmVec unit;
    return htm_radec_to_vec(ra_deg, dec_deg, &unit) ? estimate_at(footprints, HOLDS, unit, 0) : 0;
}

/* In `column <relation> other`. */
static Relationship relation_of(Oid operator_id, bool is_column_on_left)
{
    const char *name = get_opname(operator_id);
    if (name == NULL || name[0] == '&')
        return OVERLAPS;
    return (name[0] == '@') == is_column_on_left ? HOLDS : WITHIN;
}

static double estimate_for(const Footprints *footprints, Relationship relation, Node *other)
{
    bool is_point = getBaseType(exprType(other)) == POINTOID;
    if (!IsA(other, Const))
        return estimate_anywhere(footprints, relation, is_point);
    const Const *constant = (const Const *)other;
    if (constant->constisnull)
        return 0;
    if (is_point) {
        const Point *radec = DatumGetPointP(constant->constvalue);
        return estimate_at_radec(footprints, radec->x, radec->y);
    }
    HtmRegionSummary summary = pghtm_region_summary(constant->constvalue);
    if (summary.convex_count == 0)
        return relation == HOLDS ? 1 : 0;
    return estimate_at(footprints, relation, htm_cap_center(&summary.bound),
                       disc_radius_rad(pghtm_region_area_bound_sr(&summary)));
}

static double clamped(double selectivity)
{
    return selectivity > 0 ? Min(selectivity, 1) : 0;
}

bool pghtm_footprints_holding(PlannerInfo *root, Node *region, List *radec, double *fraction)
{
    Footprints footprints;
    examine_variable(root, region, 0, &footprints.column);
    bool is_known = open_footprints(&footprints);
    if (is_known) {
        Const *ra = (Const *)estimate_expression_value(root, linitial(radec));
        Const *dec = (Const *)estimate_expression_value(root, lsecond(radec));
        bool is_fixed = IsA(ra, Const) && IsA(dec, Const) && !ra->constisnull && !dec->constisnull;
        *fraction =
            clamped(is_fixed ? estimate_at_radec(&footprints, DatumGetFloat8(ra->constvalue),
                                                 DatumGetFloat8(dec->constvalue))
                             : estimate_anywhere(&footprints, HOLDS, true));
    }
    close_footprints(&footprints);
    return is_known;
}

PGHTM_FUNCTION(pghtm_region_selectivity)
{
    Footprints footprints;
    Node *other;
    bool is_column_on_left;
    if (!get_restriction_variable((PlannerInfo *)PG_GETARG_POINTER(0), (List *)PG_GETARG_POINTER(2),
                                  PG_GETARG_INT32(3), &footprints.column, &other,
                                  &is_column_on_left))
        PG_RETURN_FLOAT8(DEFAULT_SELECTIVITY);
    double selectivity = DEFAULT_SELECTIVITY;
    if (open_footprints(&footprints))
        selectivity =
            estimate_for(&footprints, relation_of(PG_GETARG_OID(1), is_column_on_left), other);
    close_footprints(&footprints);
    PG_RETURN_FLOAT8(clamped(selectivity));
}

/* A semi-join or anti-join asks for the share of its left rows that have any match. */
static double share_with_match(double selectivity, const Footprints *sides,
                               const SpecialJoinInfo *join)
{
    for (int side = 0; side < 2; side++) {
        const RelOptInfo *table = sides[side].column.rel;
        if (table != NULL && bms_is_subset(table->relids, join->syn_righthand))
            return -expm1(-selectivity * Max(table->rows, 1));
    }
    return selectivity;
}

PGHTM_FUNCTION(pghtm_region_join_selectivity)
{
    List *arguments = (List *)PG_GETARG_POINTER(2);
    const SpecialJoinInfo *join = (SpecialJoinInfo *)PG_GETARG_POINTER(4);
    Footprints sides[2];
    bool is_known[2];
    for (int side = 0; side < 2; side++) {
        examine_variable((PlannerInfo *)PG_GETARG_POINTER(0), list_nth(arguments, side), 0,
                         &sides[side].column);
        is_known[side] = open_footprints(&sides[side]);
    }
    double selectivity = DEFAULT_SELECTIVITY;
    Relationship relation = relation_of(PG_GETARG_OID(1), is_known[0]);
    if (is_known[0] && is_known[1])
        selectivity = estimate_among(&sides[0], relation, &sides[1], 1, NAN);
    else if (is_known[0] || is_known[1])
        selectivity = estimate_for(&sides[is_known[1]], relation, list_nth(arguments, is_known[0]));
    if (join != NULL && (join->jointype == JOIN_SEMI || join->jointype == JOIN_ANTI))
        selectivity = share_with_match(selectivity, sides, join);
    close_footprints(&sides[0]);
    close_footprints(&sides[1]);
    PG_RETURN_FLOAT8(clamped(selectivity));
}
