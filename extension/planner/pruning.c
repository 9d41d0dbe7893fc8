#include "planner/pruning.h"

#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/appendinfo.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/restrictinfo.h"
#include "parser/parsetree.h"
#include "partitioning/partbounds.h"
#include "utils/lsyscache.h"

#include "planner/implied.h"
#include "search/id_key.h"
#include "search/known_shape.h"
#include "search/spelling.h"

/* Most shapes lie in one partition, which a coarse cover shows. */
#define COARSE_RANGES 4

/* Probing this many local partitions in vain costs no more than pruning them at each rescan. */
#define FEW_PARTITIONS 8

/* Under a square arcminute: a gap not worth the time of finding it for each row of a join. */
#define SMALL_GAP_SR 5e-8

/* A parse location that no condition from a query has. */
#define ADDED_FOR_PRUNING (-2)

static bool is_split_by_id_ranges(RelOptInfo *rel)
{
    PartitionScheme scheme = rel->part_scheme;
    return enable_partition_pruning && scheme != NULL && rel->boundinfo != NULL &&
           scheme->strategy == PARTITION_STRATEGY_RANGE && scheme->partopcintype[0] == INT8OID &&
           scheme->partopfamily[0] == INTEGER_BTREE_FAM_OID;
}

static Expr *partition_key(RelOptInfo *rel)
{
    return linitial(rel->partexprs[0]);
}

static bool searches_by_key(PlannerInfo *root, RelOptInfo *rel, Expr *clause, Search *search)
{
    return pghtm_read_search_of(root, rel, clause, search) &&
           pghtm_id_tie(root, rel, search, partition_key(rel)) != ID_UNRELATED;
}

static Expr *compare_key(RelOptInfo *rel, int strategy, Expr *bound)
{
    Oid operator_id = get_opfamily_member(INTEGER_BTREE_FAM_OID, INT8OID, INT8OID, strategy);
    OpExpr *comparison =
        (OpExpr *)make_opclause(operator_id, BOOLOID, false, copyObjectImpl(partition_key(rel)),
                                bound, InvalidOid, InvalidOid);
    set_opfuncid(comparison);
    return (Expr *)comparison;
}

static Expr *key_between(RelOptInfo *rel, Expr *lo, Expr *hi)
{
    return make_andclause(list_make2(compare_key(rel, BTGreaterEqualStrategyNumber, lo),
                                     compare_key(rel, BTLessEqualStrategyNumber, hi)));
}

static Expr *constant(Oid type, Datum value)
{
    int16 length;
    bool is_by_value;
    get_typlenbyval(type, &length, &is_by_value);
    return (Expr *)makeConst(type, -1, InvalidOid, length, value, false, is_by_value);
}

/* An OR needs two arms, so it gets a false one. */
static Expr *any_of(List *arms)
{
    do
        arms = lappend(arms, makeBoolConst(false, false));
    while (list_length(arms) < 2);
    return (Expr *)makeBoolExpr(OR_EXPR, arms, ADDED_FOR_PRUNING);
}

/* The number of partition bounds at or below the id. */
static int bounds_reached(PartitionBoundInfo bounds, int64 id)
{
    int low = 0, high = bounds->ndatums;
    while (low < high) {
        int middle = (low + high) / 2;
        PartitionRangeDatumKind kind = bounds->kind[middle][0];
        if (kind == PARTITION_RANGE_DATUM_MINVALUE ||
            (kind == PARTITION_RANGE_DATUM_VALUE && DatumGetInt64(bounds->datums[middle][0]) <= id))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The cover, with every gap closed that skips no partition. */
static Expr *key_in_cover(RelOptInfo *rel, const KnownShape *shape)
{
    PartitionBoundInfo bounds = rel->boundinfo;
    int32 count;
    HtmRange *ranges = pghtm_known_cover(shape, COARSE_RANGES, false, &count);
    if (count > 0 &&
        bounds_reached(bounds, ranges[0].lo) != bounds_reached(bounds, ranges[count - 1].hi))
        ranges = pghtm_known_cover(shape, HTM_MAX_CAP_RANGES, false, &count);

    List *arms = NIL;
    for (int32 first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && bounds_reached(bounds, ranges[last + 1].lo) <=
                                       bounds_reached(bounds, ranges[last].hi) + 1)
            last++;
        arms = lappend(arms, key_between(rel, constant(INT8OID, Int64GetDatum(ranges[first].lo)),
                                         constant(INT8OID, Int64GetDatum(ranges[last].hi))));
    }
    return any_of(arms);
}

/* The ranges of a coarse cover that is made as the query runs. */
static Expr *key_in_running_cover(RelOptInfo *rel, const Search *leaf)
{
    List *shape = list_truncate(list_copy(leaf->shape), SHAPE_RADIUS + 1);
    Oid function =
        leaf->kind == SEARCH_MOC
            ? pghtm_own_function("_htm_moc_bound", "pghtm_moc_bound", 2)
            : pghtm_own_function("_htm_cover_bound", "pghtm_cover_bound", list_length(shape) + 1);
    if (!OidIsValid(function) || contain_subplans((Node *)shape))
        return NULL;
    List *arms = NIL;
    for (int i = 0; i < COARSE_RANGES; i++) {
        Expr *ends[2];
        for (int end = 0; end < 2; end++)
            ends[end] = (Expr *)makeFuncExpr(
                function, INT8OID,
                lcons(constant(INT4OID, Int32GetDatum(2 * i + end)), copyObjectImpl(shape)),
                InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL);
        arms = lappend(arms, key_between(rel, ends[0], ends[1]));
    }
    return any_of(arms);
}

/*
 * A condition on the key that the search implies, or NULL. It takes in shapes that are not yet
 * known only if `waits` is given, and then sets that.
 */
static Expr *key_condition(RelOptInfo *rel, const Search *search, bool *waits)
{
    check_stack_depth();
    KnownShape shape;
    List *parts = NIL, *regions;
    ListCell *cell;
    if (search->kind < SEARCH_ANY_REGION) {
        if (pghtm_know_shape(search->kind, search->shape, &shape))
            return key_in_cover(rel, &shape);
        if (waits != NULL)
            *waits = true;
        return waits != NULL ? key_in_running_cover(rel, search) : NULL;
    }
    if (search->kind == SEARCH_ANY_REGION && pghtm_know_regions(search->shape, &regions)) {
        foreach (cell, regions)
            if (pghtm_know_shape(SEARCH_REGION, list_make1(lfirst(cell)), &shape))
                parts = lappend(parts, key_in_cover(rel, &shape));
        return any_of(parts);
    }
    if (search->kind != SEARCH_ALL_OF && search->kind != SEARCH_ANY_OF)
        return NULL;
    foreach (cell, search->children) {
        Expr *part = key_condition(rel, lfirst(cell), waits);
        if (part != NULL)
            parts = lappend(parts, part);
        else if (search->kind == SEARCH_ANY_OF)
            return NULL;
    }
    return parts == NIL                    ? NULL
           : search->kind == SEARCH_ANY_OF ? any_of(parts)
                                           : any_of(list_make1(make_ands_explicit(parts)));
}

/* The conditions on the key that these imply. */
static List *key_conditions(PlannerInfo *root, RelOptInfo *rel, List *conditions, bool is_running)
{
    List *added = NIL;
    ListCell *cell;
    foreach (cell, conditions) {
        Search search;
        bool waits = false;
        Expr *implied = searches_by_key(root, rel, lfirst(cell), &search)
                            ? key_condition(rel, &search, is_running ? &waits : NULL)
                            : NULL;
        if (implied != NULL && waits == is_running)
            added = lappend(added, implied);
    }
    return added;
}

static List *planning_conditions(PlannerInfo *root, List *conditions, void *rel)
{
    return key_conditions(root, rel, conditions, false);
}

static void remove_key_conditions(RelOptInfo *rel)
{
    ListCell *cell;
    foreach (cell, rel->baserestrictinfo) {
        Expr *condition = lfirst_node(RestrictInfo, cell)->clause;
        if (is_orclause(condition) && ((BoolExpr *)condition)->location == ADDED_FOR_PRUNING)
            rel->baserestrictinfo = foreach_delete_current(rel->baserestrictinfo, cell);
    }
}

static RelOptInfo *parent_of(PlannerInfo *root, RelOptInfo *rel)
{
    return root->simple_rel_array[root->append_rel_array[rel->relid]->parent_relid];
}

/* A child's restrictions are about to be made from its parent's and from its own security quals. */
static void add_child_key_conditions(PlannerInfo *root, RelOptInfo *rel)
{
    List *inherited = extract_actual_clauses(parent_of(root, rel)->baserestrictinfo, false);
    inherited = (List *)adjust_appendrel_attrs(root, (Node *)inherited, 1,
                                               &root->append_rel_array[rel->relid]);
    List *added = planning_conditions(root, inherited, rel);
    RangeTblEntry *entry = planner_rt_fetch(rel->relid, root);
    if (added == NIL)
        return;
    if (entry->securityQuals == NIL)
        entry->securityQuals = list_make1(NIL);
    linitial(entry->securityQuals) = list_concat(linitial(entry->securityQuals), added);
    root->qual_security_level = Max(root->qual_security_level, 1);
}

/* A parent is met before its conditions are gathered, and a child after they have pruned. */
void pghtm_prune_while_planning(PlannerInfo *root, RelOptInfo *rel)
{
    bool is_child = rel->reloptkind == RELOPT_OTHER_MEMBER_REL;
    if (is_child)
        remove_key_conditions(parent_of(root, rel));
    if (!is_split_by_id_ranges(rel))
        return;
    if (is_child)
        add_child_key_conditions(root, rel);
    else
        pghtm_add_implied(root, (Node *)root->parse->jointree, planning_conditions, rel);
}

static List *running_conditions(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
    List *added = key_conditions(root, rel, extract_actual_clauses(clauses, false), true);
    ListCell *cell;
    foreach (cell, added)
        lfirst(cell) = make_simple_restrictinfo(root, lfirst(cell));
    return added;
}

static bool is_worth_pruning(RelOptInfo *rel, int *tables)
{
    for (int i = 0; i < rel->nparts; i++) {
        RelOptInfo *part = rel->part_rels[i];
        if (part != NULL &&
            (IS_PARTITIONED_REL(part) ? is_worth_pruning(part, tables)
                                      : part->fdwroutine != NULL || ++*tables > FEW_PARTITIONS))
            return true;
    }
    return false;
}

/*
 * By now the topmost parent's clauses are read only by its Append node, which prunes and does not
 * filter. A condition in the columns of `rel` passes unchanged down the family, and fits the
 * partition key of `rel` alone. So it serves under UNION ALL, and in a sub-partition.
 */
void pghtm_prune_while_running(PlannerInfo *root, RelOptInfo *top)
{
    if (top->reloptkind != RELOPT_BASEREL)
        return;
    for (int i = 1; i < root->simple_rel_array_size; i++) {
        RelOptInfo *rel = root->simple_rel_array[i], *family = rel;
        if (rel == NULL || (rel != top && !bms_equal(rel->top_parent_relids, top->relids)) ||
            !is_split_by_id_ranges(rel) || !IS_PARTITIONED_REL(rel))
            continue;
        while (family != top && IS_PARTITIONED_REL(parent_of(root, family)))
            family = parent_of(root, family);
        int tables = 0;
        if (!is_worth_pruning(family, &tables))
            continue;

        top->baserestrictinfo = list_concat_copy(
            top->baserestrictinfo, running_conditions(root, rel, rel->baserestrictinfo));
        ListCell *cell, *joined;
        foreach (cell, top->ppilist) {
            ParamPathInfo *parameters = lfirst(cell);
            Relids available = bms_union(rel->relids, parameters->ppi_req_outer);
            List *clauses = NIL;
            foreach (joined, rel->joininfo)
                if (join_clause_is_movable_into(lfirst(joined), rel->relids, available))
                    clauses = lappend(clauses, lfirst(joined));
            parameters->ppi_clauses =
                list_concat_copy(parameters->ppi_clauses, running_conditions(root, rel, clauses));
        }
    }
}

void pghtm_narrow_to_partition(PlannerInfo *root, RelOptInfo *parent, RelOptInfo *part,
                               const Search *search, int64 *lo, int64 *hi)
{
    if (!is_split_by_id_ranges(parent) ||
        pghtm_id_tie(root, parent, search, partition_key(parent)) != ID_PROVEN)
        return;
    PartitionBoundInfo bounds = parent->boundinfo;
    for (int i = 1; i < bounds->ndatums; i++) {
        if (bounds->indexes[i] < 0 || parent->part_rels[bounds->indexes[i]] != part)
            continue;
        if (bounds->kind[i - 1][0] == PARTITION_RANGE_DATUM_VALUE)
            *lo = Max(*lo, DatumGetInt64(bounds->datums[i - 1][0]));
        if (bounds->kind[i][0] == PARTITION_RANGE_DATUM_VALUE)
            *hi = Min(*hi, Max(DatumGetInt64(bounds->datums[i][0]), 0) -
                               (parent->part_scheme->partnatts == 1));
    }
}

typedef struct CoarseCover {
    HtmRange ranges[COARSE_RANGES];
    int32 count;
} CoarseCover;

static const HtmCoverLimits coarse_limits = {.max_ranges = COARSE_RANGES,
                                             .max_level = HTM_INDEX_LEVEL};

static CoarseCover coarse_region_cover(PgHtmCachedRegion *cached)
{
    if (cached->derived == NULL) {
        HtmContext ctx;
        HtmRange *ranges;
        CoarseCover *cover = MemoryContextAlloc(cached->memory, sizeof(CoarseCover));
        pghtm_context_init(&ctx);
        pghtm_check(&ctx,
                    htm_cover_region(&ctx, cached->region, &coarse_limits, &ranges, &cover->count));
        for (int32 i = 0; i < cover->count; i++)
            cover->ranges[i] = ranges[i];
        htm_free(&ctx, ranges);
        cached->derived = cover;
    }
    return *(CoarseCover *)cached->derived;
}

/* Arguments that the search would refuse prune nothing, so that it still gets to refuse them. */
PGHTM_FUNCTION(pghtm_cover_bound)
{
    CoarseCover cover = {{{SKY_IDS, 2 * SKY_IDS - 1, false}}, 1};
    HtmVec center;
    if (PG_NARGS() == 2) {
        cover = coarse_region_cover(pghtm_cached_arg(fcinfo, 1));
    } else if (PG_GETARG_FLOAT8(3) >= 0 &&
               htm_radec_to_vec(PG_GETARG_FLOAT8(1), PG_GETARG_FLOAT8(2), &center)) {
        HtmCap cap = htm_cap_from_radius(center, PG_GETARG_FLOAT8(3));
        HtmCoverLimits limits = coarse_limits;
        limits.range_cost_sr = Min(htm_cap_area_sr(&cap), SMALL_GAP_SR) + SR_PER_ID;
        cover.count = htm_cover_cap(&cap, &limits, cover.ranges);
    }
    int32 position = PG_GETARG_INT32(0);
    if (position < 0 || position >= 2 * cover.count)
        PG_RETURN_NULL();
    const HtmRange *range = &cover.ranges[position / 2];
    PG_RETURN_INT64(position % 2 == 0 ? range->lo : range->hi);
}

PGHTM_FUNCTION(pghtm_moc_bound)
{
    int32 count, position = PG_GETARG_INT32(0);
    const HtmRange *ranges = pghtm_moc_cover(pghtm_moc_arg(fcinfo), &coarse_limits, &count);
    if (position < 0 || position >= 2 * count)
        PG_RETURN_NULL();
    PG_RETURN_INT64(position % 2 == 0 ? ranges[position / 2].lo : ranges[position / 2].hi);
}
