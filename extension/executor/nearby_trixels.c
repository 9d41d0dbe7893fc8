#include "executor/nearby_trixels.h"

#include "executor/executor.h"
#include "utils/memutils.h"

#include "mesh/split.h"

typedef struct WaitingTrixel {
    Waiting base;
    HtmTrixel trixel;
} WaitingTrixel;

void pghtm_nearby_init(NearbyTrixels *nearby, CustomScanState *node)
{
    const Search *search = pghtm_decode_search(pghtm_part(node, PART_SHAPE));
    *nearby =
        (NearbyTrixels){.arguments = ExecInitExprList(search->shape, &node->ss.ps),
                        .has_reach = list_length(search->shape) > SHAPE_RADIUS,
                        .has_constant_center =
                            !search->is_lenient && pghtm_is_constant_point(linitial(search->shape),
                                                                           lsecond(search->shape)),
                        .kind = search->kind};
    nearby->memory =
        AllocSetContextCreate(CurrentMemoryContext, "htm nearest queues", ALLOCSET_DEFAULT_SIZES);
}

static int nearer_first(const pairingheap_node *a, const pairingheap_node *b, void *unused)
{
    double first = ((const Waiting *)a)->distance_deg, second = ((const Waiting *)b)->distance_deg;
    return (first < second) - (first > second);
}

pairingheap *pghtm_nearby_queue(NearbyTrixels *nearby)
{
    MemoryContext caller = MemoryContextSwitchTo(nearby->memory);
    pairingheap *queue = pairingheap_allocate(nearer_first, NULL);
    MemoryContextSwitchTo(caller);
    return queue;
}

static void queue_trixels(NearbyTrixels *nearby, const HtmTrixel *trixels, int count)
{
    for (int i = 0; i < count; i++) {
        double distance_deg =
            htm_trixel_distance_bound_rad(&trixels[i], nearby->center) * HTM_DEG_PER_RAD;
        if (distance_deg > nearby->reach_deg)
            continue;
        WaitingTrixel *entry = MemoryContextAlloc(nearby->memory, sizeof(WaitingTrixel));
        entry->base.distance_deg = distance_deg;
        entry->trixel = trixels[i];
        pairingheap_add(nearby->queue, &entry->base.link);
    }
}

bool pghtm_nearby_start(NearbyTrixels *nearby, ExprContext *row)
{
    MemoryContextReset(nearby->memory);
    nearby->queue = pghtm_nearby_queue(nearby);
    double numbers[] = {0, 0, INFINITY};
    for (int i = 0; i < list_length(nearby->arguments); i++) {
        bool is_null;
        Datum value = ExecEvalExprSwitchContext(list_nth(nearby->arguments, i), row, &is_null);
        if (is_null)
            return false;
        numbers[i] = DatumGetFloat8(value);
    }
    if (nearby->kind == SEARCH_OPEN_CIRCLE && !(numbers[SHAPE_RADIUS] > 0))
        return false;
    if (nearby->kind == SEARCH_CIRCLE)
        pghtm_require_radius(numbers[SHAPE_RADIUS]);
    if (!htm_radec_to_vec(numbers[SHAPE_RA], numbers[SHAPE_DEC], &nearby->center)) {
        if (nearby->has_constant_center)
            pghtm_require_position(numbers[SHAPE_RA], numbers[SHAPE_DEC]);
        return false;
    }
    nearby->reach_deg = numbers[SHAPE_RADIUS] + 2 * HTM_BOUNDARY_SLACK_RAD * HTM_DEG_PER_RAD;
    queue_trixels(nearby, htm_faces, HTM_FACE_COUNT);
    return true;
}

bool pghtm_nearby_next(NearbyTrixels *nearby, double distance_deg, HtmTrixel *trixel)
{
    if (!(pghtm_least_distance_deg(nearby->queue) < distance_deg))
        return false;
    WaitingTrixel *entry = (WaitingTrixel *)pairingheap_remove_first(nearby->queue);
    *trixel = entry->trixel;
    pfree(entry);
    return true;
}

void pghtm_nearby_split(NearbyTrixels *nearby, const HtmTrixel *trixel)
{
    HtmTrixel children[4];
    htm_split(trixel, children);
    queue_trixels(nearby, children, 4);
}
