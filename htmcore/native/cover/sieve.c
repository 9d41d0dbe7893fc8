#include "cover/sieve.h"

void htm_sieve_init(HtmSieve *sieve, const HtmCap *cap)
{
    sieve->disc = htm_disc_of_cap(cap);
    sieve->is_complement = cap->is_complement;
    sieve->id = 0;
    sieve->level = 0;
}

static inline uint64_t ancestor(uint64_t id, int level)
{
    return id >> 2 * (HTM_INDEX_LEVEL - level);
}

HtmRelation htm_sieve_relate(HtmSieve *sieve, uint64_t id)
{
    int level = sieve->level;
    if (ancestor(id, level) == ancestor(sieve->id, level))
        return sieve->relation;
    /* The ancestors that the two ids share are crossed by the circle, and have been split. */
    while (level > 0 && ancestor(id, level - 1) != ancestor(sieve->id, level - 1))
        level--;

    HtmRelation relation;
    for (;; level++) {
        const HtmTrixel *trixel = level == 0 ? &htm_faces[ancestor(id, 0) - HTM_FIRST_FACE]
                                             : &sieve->families[level][ancestor(id, level) & 3];
        double edges[3], distances[3];
        htm_measure_edges(trixel->corners, edges);
        relation = htm_relate(&sieve->disc, trixel->corners, edges, distances);
        if (relation != HTM_CROSSING || level == HTM_INDEX_LEVEL)
            break;
        htm_split(trixel, sieve->families[level + 1]);
    }
    sieve->id = id;
    sieve->level = level;
    sieve->relation = htm_relation_to_cap(relation, sieve->is_complement);
    return sieve->relation;
}
