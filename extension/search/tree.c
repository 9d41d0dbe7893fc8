/*
 * A cover gives each id a verdict: out where it has no range, unsure in a boundary range, and in
 * within an inner one. AND takes the least of its children's verdicts, OR the greatest, and NOT
 * exchanges in and out. A single point is judged by the same rules. So, by induction from the
 * leaves, "out" and "in" are never wrong, and "unsure" leaves the row to the clause.
 *
 * Covers are combined, and never regions: a union may round away a needle that one operand holds.
 *
 * A leaf with a NULL argument is true of no point, but is not false either. So it is out
 * everywhere, except under NOT, where it is unsure.
 *
 * An array may hold thousands of regions, too many to try for each point. They are sorted along the
 * mesh, and each half, quarter and so on of them has a box, outside which all its members are out.
 */
#include "search/tree.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "mesh/id.h"

/* The leaves of an OR share this many ranges. */
#define MAX_TREE_RANGES (1 << 20)
#define LEAST_RANGES 16

/* A region this much larger than what it is ANDed with is covered only coarsely. */
#define FAR_LARGER 4

/* Far more than a region's slack and the rounding of its bound. */
#define BOX_MARGIN 1e-7

typedef struct Box {
    HtmVec lo, hi;
} Box;

struct ShapeTree {
    SearchKind kind;
    bool is_negated; /* it lies under a NOT */
    ShapeTree *children;
    int child_count;
    Leaf leaf;
    MemoryContext memory;       /* of an array's regions */
    MemoryContext cover_memory; /* of the root's cover */
    Box *boxes;  /* of an array: box 1 holds all, and boxes 2n and 2n + 1 the halves of box n */
    int64 place; /* of an array's region: the id of its bound's centre */

    bool is_uniform; /* every point has the verdict `everywhere` */
    Verdict everywhere;
    Shape shape;
    double area_sr;
};

typedef struct Cover {
    HtmRange *ranges;
    int32 count;
} Cover;

static void build(ShapeTree *tree, const Search *search, bool is_negated, bool is_quiet,
                  PlanState *node)
{
    check_stack_depth();
    *tree = (ShapeTree){.kind = search->kind,
                        .is_negated = is_negated,
                        .child_count = list_length(search->children)};
    if (pghtm_is_leaf(search->kind))
        pghtm_leaf_init(&tree->leaf, search, is_quiet, node);
    if (search->kind == SEARCH_ANY_REGION)
        tree->memory =
            AllocSetContextCreate(CurrentMemoryContext, "htm regions", ALLOCSET_DEFAULT_SIZES);
    if (tree->child_count > 0)
        tree->children = palloc(tree->child_count * sizeof(ShapeTree));
    for (int i = 0; i < tree->child_count; i++)
        build(&tree->children[i], list_nth(search->children, i), search->kind == SEARCH_NOT,
              is_quiet, node);
}

ShapeTree *pghtm_tree_create(const Search *search, PlanState *node)
{
    ShapeTree *tree = palloc(sizeof(ShapeTree));
    build(tree, search, false, search->is_hint, node);
    tree->cover_memory =
        AllocSetContextCreate(CurrentMemoryContext, "htm cover", ALLOCSET_DEFAULT_SIZES);
    return tree;
}

static void set_leaf_state(ShapeTree *tree, LeafState state)
{
    tree->is_uniform = state != LEAF_HAS_SHAPE;
    tree->everywhere = state == LEAF_IS_EMPTY && !tree->is_negated ? VERDICT_OUT : VERDICT_UNSURE;
    tree->area_sr = !tree->is_uniform ? pghtm_leaf_area_sr(&tree->leaf, &tree->shape)
                    : tree->everywhere == VERDICT_OUT ? 0
                                                      : HTM_SKY_SR;
}

static int by_place(const void *a, const void *b)
{
    int64 first = ((const ShapeTree *)a)->place, second = ((const ShapeTree *)b)->place;
    return (first > second) - (first < second);
}

static Box box_of_region(const ShapeTree *region)
{
    if (region->is_uniform)
        return (Box){{-2, -2, -2}, {2, 2, 2}};
    HtmCap bound = htm_region_summary(region->shape.region->region).bound;
    HtmVec c = htm_cap_center(&bound);
    double chord = sqrt(fmax(4 * htm_cap_area_sr(&bound) / HTM_SKY_SR, 0)) + BOX_MARGIN;
    return (Box){{c.x - chord, c.y - chord, c.z - chord}, {c.x + chord, c.y + chord, c.z + chord}};
}

static Box fill_boxes(ShapeTree *array, int64 box, int first, int end)
{
    if (end - first == 1)
        return array->boxes[box] = box_of_region(&array->children[first]);
    int middle = first + (end - first) / 2;
    Box a = fill_boxes(array, 2 * box, first, middle),
        b = fill_boxes(array, 2 * box + 1, middle, end);
    return array->boxes[box] =
               (Box){{Min(a.lo.x, b.lo.x), Min(a.lo.y, b.lo.y), Min(a.lo.z, b.lo.z)},
                     {Max(a.hi.x, b.hi.x), Max(a.hi.y, b.hi.y), Max(a.hi.z, b.hi.z)}};
}

/* Makes the array's regions the node's children. */
static void evaluate_regions(ShapeTree *tree, ExprContext *row)
{
    bool is_null, *nulls;
    Datum value = ExecEvalExprSwitchContext(linitial(tree->leaf.arguments), row, &is_null), *values;
    tree->child_count = 0;
    tree->is_uniform = false;
    MemoryContextReset(tree->memory);
    if (is_null) {
        set_leaf_state(tree, LEAF_IS_EMPTY);
        return;
    }

    MemoryContext caller = MemoryContextSwitchTo(tree->memory);
    ArrayType *array = DatumGetArrayTypeP(value);
    int16 length;
    bool is_by_value;
    char alignment;
    get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &is_by_value, &alignment);
    deconstruct_array(array, ARR_ELEMTYPE(array), length, is_by_value, alignment, &values, &nulls,
                      &tree->child_count);
    tree->children = MemoryContextAllocHuge(tree->memory, tree->child_count * sizeof(ShapeTree));
    tree->area_sr = 0;
    for (int i = 0; i < tree->child_count; i++) {
        ShapeTree *child = &tree->children[i];
        *child = (ShapeTree){.kind = SEARCH_REGION,
                             .is_negated = tree->is_negated,
                             .leaf = {.kind = SEARCH_REGION, .fit = tree->leaf.fit}};
        if (!nulls[i]) {
            HtmContext ctx;
            pghtm_context_init(&ctx);
            child->shape.region = palloc(sizeof(PgHtmCachedRegion));
            *child->shape.region =
                (PgHtmCachedRegion){pghtm_region_read_compact(&ctx, values[i]), tree->memory, NULL};
            HtmCap bound = htm_region_summary(child->shape.region->region).bound;
            child->place = htm_vec_to_id(htm_cap_center(&bound), HTM_INDEX_LEVEL);
        }
        set_leaf_state(child, nulls[i] ? LEAF_IS_EMPTY : LEAF_HAS_SHAPE);
        tree->area_sr += child->area_sr;
        CHECK_FOR_INTERRUPTS();
    }
    if (tree->child_count > 0) {
        qsort(tree->children, tree->child_count, sizeof(ShapeTree), by_place);
        tree->boxes = MemoryContextAllocHuge(tree->memory, 4 * sizeof(Box) * tree->child_count);
        fill_boxes(tree, 1, 0, tree->child_count);
    }
    MemoryContextSwitchTo(caller);
}

void pghtm_tree_evaluate(ShapeTree *tree, ExprContext *row)
{
    check_stack_depth();
    if (tree->kind == SEARCH_ANY_REGION) {
        evaluate_regions(tree, row);
    } else if (pghtm_is_leaf(tree->kind)) {
        set_leaf_state(tree, pghtm_leaf_evaluate(&tree->leaf, row, 0, &tree->shape));
    } else {
        tree->is_uniform = tree->kind == SEARCH_OTHER;
        tree->everywhere = VERDICT_UNSURE;
        tree->area_sr = tree->kind == SEARCH_ANY_OF ? 0 : HTM_SKY_SR;
        for (int i = 0; i < tree->child_count; i++) {
            pghtm_tree_evaluate(&tree->children[i], row);
            if (tree->kind == SEARCH_ANY_OF)
                tree->area_sr += tree->children[i].area_sr;
            else if (tree->kind == SEARCH_ALL_OF)
                tree->area_sr = Min(tree->area_sr, tree->children[i].area_sr);
        }
    }
}

double pghtm_tree_area_sr(const ShapeTree *tree)
{
    return Min(tree->area_sr, HTM_SKY_SR);
}

/* ---- Covers ---- */

static Cover new_cover(int64 capacity)
{
    return (Cover){MemoryContextAllocHuge(CurrentMemoryContext, capacity * sizeof(HtmRange)), 0};
}

/* Gives a verdict to the ids from `lo` up to `end`, which come after all that have one. */
static inline void mark(Cover *cover, int64 lo, int64 end, Verdict verdict)
{
    if (verdict == VERDICT_OUT || lo == end)
        return;
    HtmRange *next = &cover->ranges[cover->count];
    if (cover->count > 0 && next[-1].hi + 1 == lo && next[-1].is_inner == (verdict == VERDICT_IN))
        next[-1].hi = end - 1;
    else
        cover->ranges[cover->count++] = (HtmRange){lo, end - 1, verdict == VERDICT_IN};
}

/* The verdict of an id, and where it next changes. Ids are asked for in order. */
static inline Verdict verdict_at(const Cover *cover, int32 *position, int64 id, int64 *end)
{
    if (*position < cover->count && cover->ranges[*position].hi < id)
        ++*position;
    if (*position == cover->count || id < cover->ranges[*position].lo) {
        *end = *position == cover->count ? 2 * SKY_IDS : cover->ranges[*position].lo;
        return VERDICT_OUT;
    }
    *end = cover->ranges[*position].hi + 1;
    return cover->ranges[*position].is_inner ? VERDICT_IN : VERDICT_UNSURE;
}

/* Frees its operands. NOT ignores the second. */
static Cover combine(SearchKind kind, Cover a, Cover b)
{
    Cover result = new_cover(2 * ((int64)a.count + b.count) + 1);
    int32 in_a = 0, in_b = 0;
    for (int64 id = SKY_IDS, end_a, end_b; id < 2 * SKY_IDS; id = Min(end_a, end_b)) {
        Verdict x = verdict_at(&a, &in_a, id, &end_a), y = verdict_at(&b, &in_b, id, &end_b);
        mark(&result, id, Min(end_a, end_b),
             kind == SEARCH_NOT      ? VERDICT_IN - x
             : kind == SEARCH_ALL_OF ? Min(x, y)
                                     : Max(x, y));
    }
    pfree(a.ranges);
    pfree(b.ranges);
    return result;
}

static Cover cover_of(const ShapeTree *tree, CoverBudget budget, double wanted_sr);

/* Halving keeps an OR of n shapes to n log n. */
static Cover cover_of_children(const ShapeTree *tree, int first, int end, CoverBudget budget,
                               double wanted_sr)
{
    if (end - first <= 1)
        return first == end ? new_cover(0) : cover_of(&tree->children[first], budget, wanted_sr);
    int middle = first + (end - first) / 2;
    return combine(tree->kind, cover_of_children(tree, first, middle, budget, wanted_sr),
                   cover_of_children(tree, middle, end, budget, wanted_sr));
}

/*
 * The most ranges for a leaf, when only `wanted_sr` of the sky can pass. A cone in a survey's
 * footprint must not wait for a fine cover of the whole survey. The steps are coarse, so that the
 * region's last cover mostly serves again.
 */
static int32 leaf_ranges(const ShapeTree *tree, const CoverBudget *budget, double wanted_sr)
{
    int32 ranges = LEAST_RANGES;
    if (pghtm_has_center(tree->kind) || tree->area_sr <= FAR_LARGER * wanted_sr)
        return budget->max_ranges;
    while (ranges < budget->max_ranges && ranges * 16 * budget->range_cost_sr < wanted_sr)
        ranges *= 16;
    return Min(ranges, budget->max_ranges);
}

static Cover cover_of(const ShapeTree *tree, CoverBudget budget, double wanted_sr)
{
    check_stack_depth();
    CHECK_FOR_INTERRUPTS();
    if (tree->is_uniform) {
        Cover sky = new_cover(1);
        mark(&sky, SKY_IDS, 2 * SKY_IDS, tree->everywhere);
        return sky;
    }
    if (tree->kind < SEARCH_ANY_REGION) {
        int32 count;
        budget.max_ranges = leaf_ranges(tree, &budget, wanted_sr);
        const HtmRange *ranges = pghtm_leaf_cover(&tree->leaf, &tree->shape, &budget, &count);
        Cover copy = new_cover(count);
        for (; copy.count < count; copy.count++)
            copy.ranges[copy.count] = ranges[copy.count];
        return copy;
    }
    if (tree->kind == SEARCH_NOT)
        return combine(SEARCH_NOT, cover_of(tree->children, budget, wanted_sr), new_cover(0));
    budget.max_ranges =
        Min(budget.max_ranges, Max(MAX_TREE_RANGES / Max(tree->child_count, 1), LEAST_RANGES));
    return cover_of_children(tree, 0, tree->child_count, budget,
                             tree->kind == SEARCH_ALL_OF ? Min(wanted_sr, tree->area_sr)
                                                         : wanted_sr);
}

const HtmRange *pghtm_tree_cover(ShapeTree *tree, const CoverBudget *budget, int32 *range_count)
{
    MemoryContextReset(tree->cover_memory);
    MemoryContext caller = MemoryContextSwitchTo(tree->cover_memory);
    Cover cover = cover_of(tree, *budget, HTM_SKY_SR);
    MemoryContextSwitchTo(caller);
    *range_count = cover.count;
    return cover.ranges;
}

/* ---- Points ---- */

static inline Verdict verdict_of(const ShapeTree *tree, HtmVec point)
{
    if (tree->is_uniform)
        return tree->everywhere;
    return tree->kind < SEARCH_ANY_REGION ? pghtm_leaf_verdict(&tree->leaf, &tree->shape, point)
                                          : pghtm_tree_verdict(tree, point);
}

static Verdict verdict_in_box(const ShapeTree *array, int64 box, int first, int end, HtmVec point)
{
    HtmVec lo = array->boxes[box].lo, hi = array->boxes[box].hi;
    if (point.x < lo.x || point.x > hi.x || point.y < lo.y || point.y > hi.y || point.z < lo.z ||
        point.z > hi.z)
        return VERDICT_OUT;
    if (end - first == 1)
        return verdict_of(&array->children[first], point);
    int middle = first + (end - first) / 2;
    Verdict a = verdict_in_box(array, 2 * box, first, middle, point);
    Verdict b = a == VERDICT_IN ? a : verdict_in_box(array, 2 * box + 1, middle, end, point);
    return Max(a, b);
}

Verdict pghtm_tree_verdict(const ShapeTree *tree, HtmVec point)
{
    check_stack_depth();
    if (tree->is_uniform)
        return tree->everywhere;
    if (tree->kind == SEARCH_ANY_REGION && tree->child_count > 0)
        return verdict_in_box(tree, 1, 0, tree->child_count, point);
    if (tree->kind == SEARCH_NOT)
        return VERDICT_IN - verdict_of(tree->children, point);
    Verdict decisive = tree->kind == SEARCH_ALL_OF ? VERDICT_OUT : VERDICT_IN;
    Verdict verdict = VERDICT_IN - decisive;
    for (int i = 0; i < tree->child_count; i++) {
        Verdict child = verdict_of(&tree->children[i], point);
        if (child == decisive)
            return decisive;
        verdict = child == VERDICT_UNSURE ? VERDICT_UNSURE : verdict;
    }
    return verdict;
}
