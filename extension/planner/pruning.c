#include "planner/pruning.h"

#include "catalog/pg_opfamily.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/restrictinfo.h"
#include "partitioning/partbounds.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "search/id_key.h"
#include "search/known_shape.h"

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
    Oid check;
    return pghtm_read_search_of(root, rel, clause, search) &&
           pghtm_id_tie(root, rel, search, partition_key(rel), &check) != ID_UNRELATED;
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
    if (count == 0)
        return (Expr *)makeBoolConst(false, false);

    List *arms = NIL;
    for (int32 first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && bounds_reached(bounds, ranges[last + 1].lo) <=
                                       bounds_reached(bounds, ranges[last].hi) + 1)
            last++;
        arms = lappend(arms, key_between(rel, constant(INT8OID, Int64GetDatum(ranges[first].lo)),
                                         constant(INT8OID, Int64GetDatum(ranges[last].hi))));
    }
    arms = lappend(arms, makeBoolConst(false, false)); /* an OR needs two */
    return (Expr *)makeBoolExpr(OR_EXPR, arms, ADDED_FOR_PRUNING);
}

/* A condition that another implies can join it in any list, whatever join the list belongs to. */
static Node *with_key_conditions(PlannerInfo *root, RelOptInfo *rel, Node *conditions)
{
    List *added = NIL;
    ListCell *cell;
    foreach (cell, (List *)conditions) {
        Search search;
        KnownShape shape;
        if (searches_by_key(root, rel, lfirst(cell), &search) &&
            pghtm_know_shape(search.kind, search.shape, &shape))
            added = lappend(added, key_in_cover(rel, &shape));
    }
    return (Node *)list_concat((List *)conditions, added);
}

static void add_key_conditions(PlannerInfo *root, RelOptInfo *rel, Node *tree)
{
    if (IsA(tree, FromExpr)) {
        FromExpr *from = (FromExpr *)tree;
        ListCell *cell;
        foreach (cell, from->fromlist)
            add_key_conditions(root, rel, lfirst(cell));
        from->quals = with_key_conditions(root, rel, from->quals);
    } else if (IsA(tree, JoinExpr)) {
        JoinExpr *join = (JoinExpr *)tree;
        add_key_conditions(root, rel, join->larg);
        add_key_conditions(root, rel, join->rarg);
        if (join->jointype != JOIN_FULL)
            join->quals = with_key_conditions(root, rel, join->quals);
    }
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

/* A parent is met before its conditions are gathered, and a child after they have pruned. */
void pghtm_prune_while_planning(PlannerInfo *root, RelOptInfo *rel)
{
    if (rel->reloptkind == RELOPT_OTHER_MEMBER_REL)
        remove_key_conditions(
            root->simple_rel_array[root->append_rel_array[rel->relid]->parent_relid]);
    else if (is_split_by_id_ranges(rel))
        add_key_conditions(root, rel, (Node *)root->parse->jointree);
}

/* A call of _htm_cover_bound, which is in the schema of the search function. NULL if it is not. */
static Expr *cover_bound(const Search *search, int position)
{
    List *arguments = list_truncate(copyObjectImpl(search->shape), SHAPE_RADIUS + 1);
    arguments = lcons(constant(INT4OID, Int32GetDatum(position)), arguments);
    Oid types[SHAPE_RADIUS + 2];
    for (int i = 0; i < list_length(arguments); i++)
        types[i] = getBaseType(exprType(list_nth(arguments, i)));
    Oid function =
        GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("_htm_cover_bound"),
                        PointerGetDatum(buildoidvector(types, list_length(arguments))),
                        ObjectIdGetDatum(get_func_namespace(search->function)));
    Node *call = (Node *)makeFuncExpr(function, INT8OID, arguments, InvalidOid, InvalidOid,
                                      COERCE_EXPLICIT_CALL);
    return pghtm_is_call_of(call, "pghtm_cover_bound") ? (Expr *)call : NULL;
}

static List *with_running_conditions(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
    List *added = NIL;
    ListCell *cell;
    foreach (cell, clauses) {
        Search search;
        KnownShape shape;
        if (!searches_by_key(root, rel, lfirst_node(RestrictInfo, cell)->clause, &search) ||
            pghtm_know_shape(search.kind, search.shape, &shape) ||
            contain_subplans((Node *)search.shape) || cover_bound(&search, 0) == NULL)
            continue;
        List *arms = NIL;
        for (int i = 0; i < COARSE_RANGES; i++)
            arms = lappend(arms, key_between(rel, cover_bound(&search, 2 * i),
                                             cover_bound(&search, 2 * i + 1)));
        added = lappend(added, make_simple_restrictinfo(root, make_orclause(arms)));
    }
    return list_concat_copy(clauses, added);
}

static bool is_worth_pruning(RelOptInfo *rel)
{
    for (int i = 0; i < rel->nparts; i++)
        if (rel->part_rels[i] != NULL && rel->part_rels[i]->fdwroutine != NULL)
            return true;
    return rel->nparts > FEW_PARTITIONS;
}

/* By now a parent's clauses are read only by its Append node, which prunes and does not filter. */
void pghtm_prune_while_running(PlannerInfo *root, RelOptInfo *rel)
{
    if (!is_split_by_id_ranges(rel) || !is_worth_pruning(rel))
        return;
    rel->baserestrictinfo = with_running_conditions(root, rel, rel->baserestrictinfo);
    ListCell *cell;
    foreach (cell, rel->ppilist) {
        ParamPathInfo *parameters = lfirst(cell);
        parameters->ppi_clauses = with_running_conditions(root, rel, parameters->ppi_clauses);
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
