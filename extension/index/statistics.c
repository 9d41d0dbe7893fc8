/*
 * Statistics of a footprint column, and the estimates made from them.
 *
 * ANALYZE sorts its sample in the index's order and cuts it into groups of like size and place.
 * A group stands for discs of its mean area, with centres spread evenly over a cap. Two discs
 * overlap, or one holds the other, when their centres are within some distance.
 */
#include "index/key.h"

#include "access/htup_details.h"
#include "catalog/pg_statistic.h"
#include "catalog/pg_type.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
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

static double area_of(const HtmRegionSummary *summary)
{
    return summary->is_simplified ? summary->area_sr : htm_cap_area_sr(&summary->bound);
}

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
            samples[count++] = (Sample){pghtm_box_rank(&box), pghtm_box_size_class(&box),
                                        htm_cap_center(&summary.bound), area_of(&summary)};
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

static double estimate_at(const AttStatsSlot *slot, Relationship relation, HtmVec center,
                          double radius_rad)
{
    const DiscGroup *groups = (const DiscGroup *)slot->numbers;
    double selectivity = 0;
    for (size_t i = 0; i < slot->nnumbers / GROUP_NUMBERS; i++) {
        double own_rad = groups[i].radius_rad;
        double angle_rad = relation == OVERLAPS ? own_rad + radius_rad
                           : relation == HOLDS  ? own_rad - radius_rad
                                                : radius_rad - own_rad;
        selectivity += groups[i].fraction * share_within(&groups[i], center, angle_rad);
    }
    return selectivity;
}

/* Queries of unknown place are taken to fall where the footprints are. */
static double estimate_anywhere(const AttStatsSlot *slot, Relationship relation, double radius_rad)
{
    const DiscGroup *groups = (const DiscGroup *)slot->numbers;
    int count = slot->nnumbers / GROUP_NUMBERS, step = Max(count / PROBE_COUNT, 1);
    double sum = 0, weight = 0;
    for (int i = step / 2; i < count; i += step) {
        HtmVec center = {groups[i].x, groups[i].y, groups[i].z};
        sum +=
            groups[i].fraction * estimate_at(slot, relation, center,
                                             isnan(radius_rad) ? groups[i].radius_rad : radius_rad);
        weight += groups[i].fraction;
    }
    return weight > 0 ? sum / weight : 0;
}

static bool get_groups(VariableStatData *column, AttStatsSlot *slot)
{
    return HeapTupleIsValid(column->statsTuple) &&
           get_attstatsslot(slot, column->statsTuple, STATISTIC_KIND_GROUPS, InvalidOid,
                            ATTSTATSSLOT_NUMBERS);
}

/* In `column <relation> other`. */
static Relationship relation_of(Oid operator_id, bool is_column_on_left)
{
    const char *name = get_opname(operator_id);
    if (name == NULL || name[0] == '&')
        return OVERLAPS;
    return (name[0] == '@') == is_column_on_left ? HOLDS : WITHIN;
}

static double estimate_for(const AttStatsSlot *slot, Relationship relation, Node *other)
{
    bool is_point = getBaseType(exprType(other)) == POINTOID;
    if (!IsA(other, Const))
        return estimate_anywhere(slot, relation, is_point ? 0 : NAN);
    const Const *constant = (const Const *)other;
    if (constant->constisnull)
        return 0;
    if (is_point) {
        const Point *radec = DatumGetPointP(constant->constvalue);
        HtmVec unit;
        return htm_radec_to_vec(radec->x, radec->y, &unit) ? estimate_at(slot, relation, unit, 0)
                                                           : 0;
    }
    HtmRegionSummary summary = pghtm_region_summary(constant->constvalue);
    if (summary.convex_count == 0)
        return relation == HOLDS ? 1 : 0;
    return estimate_at(slot, relation, htm_cap_center(&summary.bound),
                       disc_radius_rad(area_of(&summary)));
}

static double clamped(double selectivity)
{
    return selectivity > 0 ? Min(selectivity, 1) : 0;
}

PGHTM_FUNCTION(pghtm_region_selectivity)
{
    VariableStatData column;
    Node *other;
    bool is_column_on_left;
    if (!get_restriction_variable((PlannerInfo *)PG_GETARG_POINTER(0), (List *)PG_GETARG_POINTER(2),
                                  PG_GETARG_INT32(3), &column, &other, &is_column_on_left))
        PG_RETURN_FLOAT8(DEFAULT_SELECTIVITY);
    double selectivity = DEFAULT_SELECTIVITY;
    AttStatsSlot slot;
    if (get_groups(&column, &slot)) {
        selectivity = estimate_for(&slot, relation_of(PG_GETARG_OID(1), is_column_on_left), other);
        free_attstatsslot(&slot);
    }
    ReleaseVariableStats(column);
    PG_RETURN_FLOAT8(clamped(selectivity));
}

/* Each of the probing column's groups is a query, in its own place and of its own size. */
static double estimate_pairs(const AttStatsSlot *slot, Relationship relation,
                             const AttStatsSlot *probes)
{
    const DiscGroup *groups = (const DiscGroup *)probes->numbers;
    double selectivity = 0;
    for (size_t i = 0; i < probes->nnumbers / GROUP_NUMBERS; i++) {
        HtmVec center = {groups[i].x, groups[i].y, groups[i].z};
        selectivity +=
            groups[i].fraction * estimate_at(slot, relation, center, groups[i].radius_rad);
    }
    return selectivity;
}

PGHTM_FUNCTION(pghtm_region_join_selectivity)
{
    List *arguments = (List *)PG_GETARG_POINTER(2);
    VariableStatData columns[2];
    AttStatsSlot slots[2];
    bool has_groups[2];
    for (int side = 0; side < 2; side++) {
        examine_variable((PlannerInfo *)PG_GETARG_POINTER(0), list_nth(arguments, side), 0,
                         &columns[side]);
        has_groups[side] = get_groups(&columns[side], &slots[side]);
    }
    double selectivity = DEFAULT_SELECTIVITY;
    Relationship relation = relation_of(PG_GETARG_OID(1), has_groups[0]);
    if (has_groups[0] && has_groups[1])
        selectivity = estimate_pairs(&slots[0], relation, &slots[1]);
    else if (has_groups[0] || has_groups[1])
        selectivity =
            estimate_for(&slots[has_groups[1]], relation, list_nth(arguments, has_groups[0]));
    for (int side = 0; side < 2; side++) {
        if (has_groups[side])
            free_attstatsslot(&slots[side]);
        ReleaseVariableStats(columns[side]);
    }
    PG_RETURN_FLOAT8(clamped(selectivity));
}
