#include "planner/estimate.h"

#include "access/htup_details.h"
#include "catalog/pg_statistic.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "index/statistics.h"
#include "mesh/id.h"
#include "planner/barrier.h"
#include "planner/generic_plans.h"
#include "search/id_key.h"
#include "search/known_shape.h"
#include "search/spelling.h"

/* What a shape of unknown size is taken for: a circle of half an arcminute, a field of a degree. */
#define TYPICAL_CIRCLE_SR (2e-4 / HTM_DEG2_PER_SR)
#define TYPICAL_REGION_SR (1.0 / HTM_DEG2_PER_SR)

/* As the planner takes any array of unknown length. */
#define TYPICAL_ARRAY_REGIONS 10

#define SAMPLED_REGIONS 50
#define ESTIMATE_RANGES 16

/* Of the rows in a cover, this share lies in the shape. */
#define COVER_YIELD 0.8

/* A region that fills this much of the cap round it shares that cap's density. */
#define COMPACT_FILL 0.25

/* A shape this much smaller than every bucket of the histogram takes the density at its centre. */
#define SMALL_AGAINST_BUCKETS 0.1

/* What ANALYZE found of an id key. Fractions are of all the table's rows. */
typedef struct IdStatistics {
    AttStatsSlot histogram; /* bounds of buckets with equal rows; there may be none */
    AttStatsSlot common;    /* ids left out of the histogram because many rows share them */
    double bucket_fraction;
} IdStatistics;

static List *estimated_values(PlannerInfo *root, List *arguments)
{
    ListCell *cell;
    foreach (cell, arguments)
        if (root != NULL && !IsA(lfirst(cell), Const) && !IsA(lfirst(cell), Var))
            return (List *)estimate_expression_value(root, (Node *)arguments);
    return arguments;
}

static double area_or_typical_sr(PlannerInfo *root, SearchKind kind, List *values)
{
    KnownShape shape;
    if (!pghtm_has_center(kind))
        return pghtm_know_shape(kind, values, &shape) ? shape.area_sr : TYPICAL_REGION_SR;
    if (pghtm_know_area(kind, values, &shape.area_sr))
        return shape.area_sr;
    /* Taking a prepared cone for one row is what leads the rest of a plan astray. */
    return !contain_var_clause((Node *)values) && pghtm_needs_custom_plan(root, (Node *)values)
               ? TYPICAL_REGION_SR
               : TYPICAL_CIRCLE_SR;
}

static int64 bound_at(const AttStatsSlot *slot, int position)
{
    return DatumGetInt64(slot->values[position]);
}

/* The bucket whose bounds enclose the id, or -1. */
static int bucket_of(const AttStatsSlot *histogram, int64 id)
{
    int low = 0, high = histogram->nvalues - 1;
    if (high < 1 || id < bound_at(histogram, low) || id >= bound_at(histogram, high))
        return -1;
    while (high - low > 1) {
        int middle = (low + high) / 2;
        if (bound_at(histogram, middle) <= id)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static double bucket_ids(const AttStatsSlot *histogram, int bucket)
{
    return (double)bound_at(histogram, bucket + 1) - (double)bound_at(histogram, bucket);
}

static double smallest_bucket_sr(const AttStatsSlot *histogram)
{
    double ids = (double)SKY_IDS;
    for (int bucket = 0; bucket + 1 < histogram->nvalues; bucket++)
        ids = Min(ids, bucket_ids(histogram, bucket));
    return ids * SR_PER_ID;
}

static double buckets_below(const AttStatsSlot *histogram, int64 id)
{
    int bucket = bucket_of(histogram, id);
    if (bucket >= 0)
        return bucket +
               ((double)id - (double)bound_at(histogram, bucket)) / bucket_ids(histogram, bucket);
    return histogram->nvalues > 1 && id > bound_at(histogram, 0) ? histogram->nvalues - 1 : 0;
}

static double fraction_in_range(const IdStatistics *ids, const HtmRange *range)
{
    double fraction = ids->bucket_fraction * (buckets_below(&ids->histogram, range->hi + 1) -
                                              buckets_below(&ids->histogram, range->lo));
    for (int i = 0; i < ids->common.nvalues; i++)
        if (bound_at(&ids->common, i) >= range->lo && bound_at(&ids->common, i) <= range->hi)
            fraction += ids->common.numbers[i];
    return fraction;
}

static double fraction_in_shape(const IdStatistics *ids, KnownShape shape)
{
    double bound_sr = htm_cap_area_sr(&shape.bound);
    int bucket =
        bucket_of(&ids->histogram, htm_vec_to_id(htm_cap_center(&shape.bound), HTM_INDEX_LEVEL));
    if (bucket >= 0 && ids->common.nvalues == 0 &&
        bound_sr < SMALL_AGAINST_BUCKETS * smallest_bucket_sr(&ids->histogram))
        return ids->bucket_fraction * shape.area_sr /
               (bucket_ids(&ids->histogram, bucket) * SR_PER_ID);

    bool is_compact = !shape.is_moc && shape.area_sr >= COMPACT_FILL * bound_sr;
    if (is_compact)
        shape.region = 0;
    int32 count;
    HtmRange *ranges = pghtm_known_cover(&shape, ESTIMATE_RANGES, true, &count);
    double fraction[2] = {0, 0}, area_sr[2] = {0, 0}; /* boundary, inner */
    for (int32 i = 0; i < count; i++) {
        fraction[ranges[i].is_inner] += fraction_in_range(ids, &ranges[i]);
        area_sr[ranges[i].is_inner] += (double)(ranges[i].hi - ranges[i].lo + 1) * SR_PER_ID;
    }
    double covered_sr = is_compact ? bound_sr : shape.area_sr;
    double boundary_share = area_sr[0] > 0 ? (covered_sr - area_sr[1]) / area_sr[0] : 0;
    double total = fraction[1] + fraction[0] * Max(0, Min(boundary_share, 1));
    return covered_sr > 0 ? total * shape.area_sr / covered_sr : 0;
}

/* Only ids are compared, as the planner's own leakproof operators would compare them. */
static double fraction_by_statistics(PlannerInfo *root, Expr *key, const KnownShape *shape)
{
    double fraction = shape->area_sr / HTM_SKY_SR;
    VariableStatData column;
    examine_variable(root, (Node *)key, 0, &column);
    if (HeapTupleIsValid(column.statsTuple) && column.atttype == INT8OID) {
        IdStatistics ids;
        get_attstatsslot(&ids.histogram, column.statsTuple, STATISTIC_KIND_HISTOGRAM, InvalidOid,
                         ATTSTATSSLOT_VALUES);
        get_attstatsslot(&ids.common, column.statsTuple, STATISTIC_KIND_MCV, InvalidOid,
                         ATTSTATSSLOT_VALUES | ATTSTATSSLOT_NUMBERS);
        double rest = 1 - ((Form_pg_statistic)GETSTRUCT(column.statsTuple))->stanullfrac;
        for (int i = 0; i < ids.common.nnumbers; i++)
            rest -= ids.common.numbers[i];
        ids.bucket_fraction = Max(rest, 0) / Max(ids.histogram.nvalues - 1, 1);
        if (ids.histogram.nvalues + ids.common.nvalues > 0)
            fraction = fraction_in_shape(&ids, *shape);
        free_attstatsslot(&ids.histogram);
        free_attstatsslot(&ids.common);
    }
    ReleaseVariableStats(column);
    return fraction;
}

static RelOptInfo *only_table_of(PlannerInfo *root, List *expressions)
{
    int relid;
    if (!bms_get_singleton_member(pull_varnos(root, (Node *)expressions), &relid) ||
        relid >= root->simple_rel_array_size)
        return NULL;
    return root->simple_rel_array[relid];
}

/* A partition answers for its whole table, which is where a centre's counterpart may be. */
static double rows_of(PlannerInfo *root, RelOptInfo *rel)
{
    if (rel == NULL)
        return 1;
    if (rel->top_parent_relids == NULL)
        return Max(Max(rel->tuples, rel->rows), 1);
    RelOptInfo *parent = find_base_rel(root, bms_singleton_member(rel->top_parent_relids));
    return Max(Max(rel->tuples, parent->rows), 1);
}

static bool is_existence_test(const SpecialJoinInfo *join)
{
    return join != NULL && (join->jointype == JOIN_SEMI || join->jointype == JOIN_ANTI);
}

/*
 * Catalogues that are matched mostly list the same objects. So besides the pairs that chance puts
 * in the shape, each row of the smaller one is taken to have its counterpart in the larger.
 */
static Selectivity pair_selectivity(PlannerInfo *root, const Search *search, double sky_fraction,
                                    SpecialJoinInfo *join)
{
    RelOptInfo *points = only_table_of(root, search->point);
    RelOptInfo *shapes = only_table_of(root, search->shape);
    if (is_existence_test(join)) {
        bool probes_points = points != NULL && bms_overlap(points->relids, join->syn_righthand);
        double probed = rows_of(root, probes_points ? points : shapes);
        double kept = rows_of(root, probes_points ? shapes : points);
        return 1 - (1 - 0.5 * Min(probed / kept, 1)) * exp(-sky_fraction * probed);
    }
    if (points == NULL && shapes == NULL)
        return Max(sky_fraction, 1e-6);
    return sky_fraction + 1 / Max(rows_of(root, points), rows_of(root, shapes));
}

static Selectivity leaf_selectivity(PlannerInfo *root, Search search, SpecialJoinInfo *join)
{
    if (search.is_q3c && search.kind == SEARCH_ELLIPSE) /* its minor axis is no angle */
        search.kind = SEARCH_OPEN_CIRCLE;
    if (!contain_var_clause((Node *)search.point))
        pghtm_reverse_search(&search);
    List *values = estimated_values(root, search.shape);
    KnownShape shape;
    Selectivity selectivity;
    if (pghtm_know_shape(search.kind, values, &shape)) {
        RelOptInfo *rel = only_table_of(root, search.point);
        Expr *key = rel == NULL ? NULL : pghtm_any_id_key(root, rel, &search);
        selectivity =
            key == NULL ? shape.area_sr / HTM_SKY_SR : fraction_by_statistics(root, key, &shape);
    } else {
        double sky_fraction = area_or_typical_sr(root, search.kind, values) / HTM_SKY_SR;
        bool is_measured =
            search.kind == SEARCH_REGION &&
            pghtm_footprints_holding(root, linitial(search.shape), search.point, &sky_fraction);
        selectivity = is_measured && !is_existence_test(join)
                          ? sky_fraction
                          : pair_selectivity(root, &search, sky_fraction, join);
    }
    CLAMP_PROBABILITY(selectivity);
    return selectivity;
}

static Selectivity regions_selectivity(PlannerInfo *root, Search search, SpecialJoinInfo *join)
{
    List *regions;
    if (!pghtm_know_regions(estimated_values(root, search.shape), &regions))
        return Min(TYPICAL_ARRAY_REGIONS * leaf_selectivity(root, search, join), 1);
    int count = list_length(regions), step = count / SAMPLED_REGIONS + 1;
    double sum = 0;
    search.kind = SEARCH_REGION;
    for (int i = 0; i < count; i += step) {
        search.shape = list_make1(list_nth(regions, i));
        sum += Min(step, count - i) * leaf_selectivity(root, search, join);
    }
    return Min(sum, 1);
}

/* Shapes that are ANDed are taken to overlap, as users mean them to. All else is independent. */
static Selectivity tree_selectivity(PlannerInfo *root, const Search *search, SpecialJoinInfo *join,
                                    bool counts_others)
{
    check_stack_depth();
    if (search->kind == SEARCH_OTHER)
        return counts_others && search->clause != NULL
                   ? clause_selectivity(root, (Node *)search->clause, 0, JOIN_INNER, NULL)
                   : 1;
    if (pghtm_is_leaf(search->kind))
        return search->kind == SEARCH_ANY_REGION ? regions_selectivity(root, *search, join)
                                                 : leaf_selectivity(root, *search, join);
    double smallest = 1, product = 1;
    ListCell *cell;
    foreach (cell, search->children) {
        Search child = *(Search *)lfirst(cell);
        if (child.point == NIL) { /* a hint's nodes share the point of its root */
            child.point = search->point;
            child.leading_id = search->leading_id;
        }
        double part = tree_selectivity(root, &child, join, counts_others);
        if (search->kind == SEARCH_ALL_OF && pghtm_is_bounded(&child))
            smallest = Min(smallest, part);
        else
            product *= search->kind == SEARCH_ALL_OF ? part : 1 - part;
    }
    return search->kind == SEARCH_ANY_OF ? 1 - product : smallest * product;
}

Selectivity pghtm_search_selectivity(PlannerInfo *root, Search search, SpecialJoinInfo *join)
{
    return tree_selectivity(root, &search, join, true);
}

double pghtm_expected_rows(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
                           const Search *search, int *log_density)
{
    /* A clause that was just translated for a partition has lost the estimate that we gave it. */
    bool is_estimated = clause != NULL && pghtm_is_plain(search) &&
                        (IsA(clause->clause, FuncExpr) || clause->norm_selec >= 0);
    double rows =
        rel->tuples * (is_estimated ? clause_selectivity(root, (Node *)clause, 0, JOIN_INNER, NULL)
                                    : tree_selectivity(root, search, NULL, false));

    /* A tree takes the density in its first shape. */
    Search leaf = *search;
    while (leaf.children != NIL)
        leaf = *(Search *)linitial(leaf.children);
    leaf.point = search->point;
    double rows_per_sr = rel->tuples / HTM_SKY_SR;
    if (leaf.kind < SEARCH_ANY_REGION) {
        double area_sr = area_or_typical_sr(root, leaf.kind, estimated_values(root, leaf.shape));
        double in_leaf =
            search->children == NIL ? rows : rel->tuples * leaf_selectivity(root, leaf, NULL);
        if (in_leaf > 2 && area_sr > 0) /* fewer may be the counterpart that a match is granted */
            rows_per_sr = Max(rows_per_sr, in_leaf / area_sr);
    }
    *log_density = (int)lround(log2(Max(rows_per_sr, 1)));
    return rows;
}

static SpecialJoinInfo *special_join_of(PlannerInfo *root, RestrictInfo *clause)
{
    ListCell *cell;
    foreach (cell, root->join_info_list) {
        SpecialJoinInfo *join = lfirst(cell);
        if (bms_overlap(clause->clause_relids, join->syn_lefthand) &&
            bms_overlap(clause->clause_relids, join->syn_righthand))
            return join;
    }
    return NULL;
}

/* Fills the planner's own cache of selectivities. True if it had misjudged any clause. */
static bool estimate_clauses(PlannerInfo *root, List *clauses)
{
    bool has_search = false;
    ListCell *cell;
    foreach (cell, clauses) {
        RestrictInfo *clause = lfirst(cell);
        Search search;
        if (IsA(clause->clause, FuncExpr) || clause->pseudoconstant ||
            !pghtm_read_search(clause->clause, &search))
            continue;
        SpecialJoinInfo *join = special_join_of(root, clause);
        clause->norm_selec = pghtm_search_selectivity(root, search, NULL);
        clause->outer_selec =
            join == NULL ? clause->norm_selec : pghtm_search_selectivity(root, search, join);
        has_search = true;
    }
    return has_search;
}

static void scale_rows(List *paths, double factor)
{
    ListCell *cell;
    foreach (cell, paths)
        ((Path *)lfirst(cell))->rows = clamp_row_est(((Path *)lfirst(cell))->rows * factor);
}

static void set_rows(RelOptInfo *rel, double rows)
{
    scale_rows(rel->pathlist, rows / rel->rows);
    scale_rows(rel->partial_pathlist, rows / rel->rows);
    rel->rows = rows;
}

/* A view's rows were already narrowed by the hints that went into it. A hint left here is true. */
static void discount_hinted(PlannerInfo *root, RelOptInfo *view)
{
    bool is_pushed = true;
    ListCell *cell;
    foreach (cell, view->baserestrictinfo) {
        if (pghtm_is_hint(lfirst_node(RestrictInfo, cell)->clause)) {
            lfirst_node(RestrictInfo, cell)->norm_selec = 1;
            is_pushed = false;
        }
    }
    foreach (cell, view->baserestrictinfo) {
        Search search;
        if (is_pushed &&
            pghtm_read_search_of(root, view, lfirst_node(RestrictInfo, cell)->clause, &search))
            lfirst_node(RestrictInfo, cell)->norm_selec = COVER_YIELD;
    }
}

void pghtm_correct_estimates(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *entry)
{
    estimate_clauses(root, rel->joininfo);
    bool is_misjudged = estimate_clauses(root, rel->baserestrictinfo);
    if (pghtm_is_barrier(entry))
        discount_hinted(root, rel);
    else if (!is_misjudged)
        return;

    if (entry->inh) {
        /* Its paths were made from those of its children, which are already corrected. */
        ListCell *cell;
        foreach (cell, rel->pathlist)
            if (((Path *)lfirst(cell))->param_info == NULL)
                rel->rows = clamp_row_est(((Path *)lfirst(cell))->rows);
    } else if (rel->tuples > 0) {
        set_rows(rel,
                 clamp_row_est(rel->tuples * clauselist_selectivity(root, rel->baserestrictinfo, 0,
                                                                    JOIN_INNER, NULL)));
    }
}
