/* The text of a batch kernel. Define HTM_LANE_COUNT and KERNEL_NAME, then include this. */
#include "base/lanes.h"
#include "mesh/kernel.h"

#define WORDS_INLINE LANES_INLINE
#include "mesh/path.h"
#include "mesh/weights.h"

#include <string.h>

/*
 * The level from which edges simply halve, and for ids past level 20 the one from which trixels
 * are flat. With edges of angle e, flatness moves a point by up to e^3 / 13 and halving by far
 * less, so the error stays within HTM_EDGE_MARGIN.
 */
#define HALVING_LEVEL 6
#define DEEP_HALVING_LEVEL 9
#define DEEP_FLAT_LEVEL 14

typedef struct Descent {
    Lanes x[3];
    Lanes h[3];
    Words face;
    Words path;
} Descent;

LANES_INLINE void descend_once(Descent *descent, bool is_halving)
{
    LaneMask is_corner[3];
    lanes_enter_child(descent->x, descent->h, is_corner);
    if (is_halving)
        lanes_halve_edges(descent->h);
    else
        lanes_child_edges(descent->h, is_corner);
    Words path = descent->path << 2;
    path = words_select(is_corner[0] | is_corner[2], path | 1, path);
    descent->path = words_select(is_corner[1] | is_corner[2], path | 2, path);
}

LANES_INLINE Words finish(const Descent *descent, int flat_level, int level)
{
    const Lanes *x = descent->x;
    int flat_count = level - flat_level;
    uint64_t whole = (uint64_t)1 << (flat_count + HTM_SPARE_BITS);
    Lanes scale = (double)whole / (x[0] + x[1] + x[2]);
    Words leading[3], is_near = {0};
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        Words weight = (Words)(x[i] * scale + LANES_ROUNDER) & (whole - 1);
        is_near |= words_near_edge(weight, HTM_SPARE_BITS);
        if (level > HTM_INDEX_LEVEL)
            is_near |= words_near_edge(weight, HTM_SPARE_BITS + level - HTM_INDEX_LEVEL);
        leading[i] = weight >> HTM_SPARE_BITS;
    }
    Words path = descent->path << 2 * flat_count;
    path |= words_flat_path(leading[0], leading[1], leading[2]);
    return words_path_to_id(descent->face, path, level) & ((is_near >> 63) - 1);
}

LANES_TARGET void KERNEL_NAME(const double *ra_deg, const double *dec_deg, int count, int level,
                              uint64_t *ids)
{
    bool is_deep = level > HTM_INDEX_LEVEL;
    int halving_level = is_deep ? DEEP_HALVING_LEVEL : HALVING_LEVEL;
    int flat_level = is_deep ? DEEP_FLAT_LEVEL : level < HTM_FLAT_LEVEL ? level : HTM_FLAT_LEVEL;
    int vector_count = (count + HTM_LANE_COUNT - 1) / HTM_LANE_COUNT;

    /* Each step waits for the one before, so the vectors take turns to fill the processor. */
    Descent descents[HTM_BATCH_SIZE / HTM_LANE_COUNT];
    for (int v = 0; v < vector_count; v++) {
        Lanes ra, dec;
        memcpy(&ra, ra_deg + v * HTM_LANE_COUNT, sizeof ra);
        memcpy(&dec, dec_deg + v * HTM_LANE_COUNT, sizeof dec);
        /* Any other position stands on the equator, which is an edge. */
        LaneMask is_ordinary = lanes_at_least(lanes_of(360), lanes_abs(ra)) &
                               lanes_at_least(lanes_of(90), lanes_abs(dec));
        Descent *descent = &descents[v];
        descent->face = lanes_enter_face(lanes_select(is_ordinary, ra, lanes_of(0)),
                                         lanes_select(is_ordinary, dec, lanes_of(0)), descent->x);
        descent->h[0] = descent->h[1] = descent->h[2] = lanes_of(HTM_FACE_HALF_COSINE);
        descent->path = (Words){0};
    }
    int reached = 0;
    for (; reached < halving_level && reached < flat_level - 1; reached++)
        for (int v = 0; v < vector_count; v++)
            descend_once(&descents[v], false);
    for (; reached < flat_level; reached++)
        for (int v = 0; v < vector_count; v++)
            descend_once(&descents[v], true);
    for (int v = 0; v < vector_count; v++) {
        Words found = finish(&descents[v], flat_level, level);
        memcpy(ids + v * HTM_LANE_COUNT, &found, sizeof found);
    }
}
