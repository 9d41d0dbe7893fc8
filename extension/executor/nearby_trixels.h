/* The trixels about the centre of an ordering by distance, nearest first. */
#ifndef PGHTM_EXECUTOR_NEARBY_TRIXELS_H
#define PGHTM_EXECUTOR_NEARBY_TRIXELS_H

#include "executor/nodes.h"
#include "search/leaf.h"

#include "lib/pairingheap.h"

#include "cover/ranges.h"

/* The start of anything that waits in a queue, nearest first. */
typedef struct Waiting {
    pairingheap_node link;
    double distance_deg;
} Waiting;

typedef struct NearbyTrixels {
    List *arguments; /* the centre, and the radius if a filter makes farther rows useless */
    bool has_reach, has_constant_center;
    SearchKind kind;      /* of that filter */
    MemoryContext memory; /* emptied at each start */
    HtmVec center;
    double reach_deg;
    pairingheap *queue;
} NearbyTrixels;

void pghtm_nearby_init(NearbyTrixels *nearby, CustomScanState *node);

/* Queues the mesh's faces. False, and queues none, if every distance is NULL or none can pass. */
bool pghtm_nearby_start(NearbyTrixels *nearby, ExprContext *row);

/* Takes the next trixel from the queue, if it could hold a point nearer than this. */
bool pghtm_nearby_next(NearbyTrixels *nearby, double distance_deg, HtmTrixel *trixel);

/* Queues the trixel's children. */
void pghtm_nearby_split(NearbyTrixels *nearby, const HtmTrixel *trixel);

/* An empty queue of Waiting, which lasts until the next start. */
pairingheap *pghtm_nearby_queue(NearbyTrixels *nearby);

static inline double pghtm_least_distance_deg(pairingheap *queue)
{
    return pairingheap_is_empty(queue) ? INFINITY
                                       : ((Waiting *)pairingheap_first(queue))->distance_deg;
}

static inline HtmRange pghtm_trixel_ids(const HtmTrixel *trixel)
{
    return htm_range_of(trixel->id, htm_id_level(trixel->id), false);
}

#endif
