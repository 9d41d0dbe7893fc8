#include "executor/batch.h"

#include "miscadmin.h"

/* Keeps offsets in words, and counts of ranges, within 31 bits. */
#define MAX_BATCH_BYTES ((size_t)4 << 30)

/* Up to about 40 arcseconds, a coarse cover needs no walk through the mesh. See cover_shape. */
#define TINY_CIRCLE_SINE 2e-4
#define TINY_COVER_EXCESS 256

static inline int compare_ranges(const IdRange *a, const IdRange *b, bool inner_first)
{
    if (inner_first && a->is_inner != b->is_inner)
        return b->is_inner - a->is_inner;
    return (a->lo > b->lo) - (a->lo < b->lo);
}

#define ST_SORT sort_by_start
#define ST_ELEMENT_TYPE IdRange
#define ST_COMPARE_ARG_TYPE const bool
#define ST_COMPARE(a, b, inner_first) compare_ranges(a, b, *(inner_first))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

void pghtm_batch_init(ShapeBatch *batch, PlanState *node, JoinSide *side, SearchKind kind,
                      MemoryContext memory)
{
    *batch = (ShapeBatch){.side = side,
                          .pair = node->ps_ExprContext,
                          .has_circles = pghtm_has_center(kind),
                          .shapes.memory = memory,
                          .range_space.memory = memory,
                          .longer_space.memory = memory};
}

static void empty(ShapeBatch *batch)
{
    batch->shapes.used = batch->range_space.used = 0;
    batch->shape_count = batch->covered_count = batch->matched_count = batch->range_count = 0;
    batch->evaluated = NULL;
}

void pghtm_batch_release(ShapeBatch *batch)
{
    empty(batch);
    pghtm_array_free(&batch->shapes);
    pghtm_array_free(&batch->range_space);
    pghtm_array_free(&batch->longer_space);
}

static inline size_t used_bytes(const ShapeBatch *batch)
{
    return batch->shapes.used + batch->range_count * (sizeof(IdRange) + sizeof(int32));
}

/* The two arrays divide the budget as they have divided what is used. */
static inline void *extend(const ShapeBatch *batch, ByteArray *array, size_t bytes,
                           size_t budget_bytes)
{
    if (unlikely(array->used + bytes > array->capacity)) {
        double share = (double)(array->used + bytes) / (double)(used_bytes(batch) + bytes);
        pghtm_array_reserve(array, bytes, (size_t)(share * budget_bytes));
    }
    return pghtm_array_extend(array, bytes, 0);
}

/*
 * Until the density is known, a search makes a fine cover, in case the place is crowded. For many
 * tiny circles that would be most of the work, so theirs may be larger by a bounded factor.
 */
static inline const HtmRange *cover_shape(ShapeBatch *batch, const Shape *shape, int32 *count)
{
    CoverBudget *budget = &batch->source.budget;
    if (budget->is_measured || !batch->has_circles || shape->cap.is_complement ||
        shape->cap.sine > TINY_CIRCLE_SINE)
        return pghtm_shape_cover(&batch->source, shape, count);
    CoverBudget expected = *budget;
    budget->is_measured = true;
    budget->range_cost_sr =
        Min(expected.range_cost_sr, TINY_COVER_EXCESS * htm_cap_area_sr(&shape->cap));
    const HtmRange *cover = pghtm_shape_cover(&batch->source, shape, count);
    *budget = expected;
    return cover;
}

/* The feed has found the id of a circle's centre, which spares a tiny one all its geometry. */
static inline bool evaluate_shape(ShapeBatch *batch, const PackedRow *row)
{
    return batch->has_circles ? pghtm_leaf_evaluate(&batch->source.leaf, batch->pair, row->id,
                                                    &batch->shape) == LEAF_HAS_SHAPE
                              : pghtm_shape_evaluate(&batch->source, batch->pair, &batch->shape);
}

static inline void add_shape(ShapeBatch *batch, const PackedRow *row, size_t budget_bytes)
{
    uint32 number = (uint32)(batch->shapes.used / MAXIMUM_ALIGNOF);
    HeldShape *shape =
        extend(batch, &batch->shapes, MAXALIGN(sizeof(HeldShape)) + row->bytes, budget_bytes);
    pghtm_copy_row(pghtm_shape_row(shape), row);
    batch->shape_count++;

    pghtm_free_temporaries(batch->pair);
    pghtm_put_row(batch->side, pghtm_shape_row(shape));
    batch->evaluated = NULL;
    if (!ExecQual(batch->side->guard, batch->pair) || !evaluate_shape(batch, row))
        return;
    batch->evaluated = shape;
    shape->circle = batch->shape.circle;
    int32 count;
    const HtmRange *cover = cover_shape(batch, &batch->shape, &count);
    if (count == 0)
        return;
    IdRange *ranges = extend(batch, &batch->range_space, count * sizeof(IdRange), budget_bytes);
    for (int32 i = 0; i < count; i++)
        ranges[i] = (IdRange){cover[i].lo, cover[i].hi, number, cover[i].is_inner};
    batch->range_count += count;
    batch->covered_count++;
}

void pghtm_batch_fill(ShapeBatch *batch, ShapeFeed *feed, int32 most_shapes, size_t bytes)
{
    bytes = Min(bytes, MAX_BATCH_BYTES);
    empty(batch);
    for (PackedRow *row; batch->shape_count < most_shapes && used_bytes(batch) < bytes &&
                         (row = pghtm_feed_next(feed)) != NULL;) {
        CHECK_FOR_INTERRUPTS();
        add_shape(batch, row, bytes);
    }
    batch->ranges = (IdRange *)batch->range_space.data;
}

void pghtm_batch_sort_ranges(ShapeBatch *batch, bool inner_first)
{
    if (batch->range_count > 1)
        sort_by_start(batch->ranges, batch->range_count, &inner_first);
}

void pghtm_batch_prepare_lookups(ShapeBatch *batch, bool drops_matched)
{
    pghtm_array_reserve(&batch->longer_space, batch->range_count * sizeof(int32), 0);
    int32 *longer = (int32 *)batch->longer_space.data, kept = 0;
    for (int32 i = 0; i < batch->range_count; i++) {
        if (drops_matched && pghtm_range_is_matched(batch, &batch->ranges[i]))
            continue;
        batch->ranges[kept] = batch->ranges[i];
        longer[kept] = pghtm_range_reaching(batch, kept, batch->ranges[kept].hi + 1);
        kept++;
    }
    batch->range_count = kept;
}
