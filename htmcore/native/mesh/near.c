/*
 * Three families of lines cut a face into its trixels of level 20. A trixel's cell is the strip
 * that it lies in, counted from the face's edge, in each family. A step across a strip is no
 * shorter than the least height of any trixel. So the trixels within an angle of one have cells
 * within a known count of its own, and those are found by integer arithmetic.
 */
#include "mesh/near.h"

#define Words uint64_t
#define WORDS_INLINE static inline
#include "mesh/path.h"

#define STRIPS ((int64_t)1 << HTM_INDEX_LEVEL)

/* The lowest trixels lie at a face's corners, with a height of pi / sqrt(8) = 1.1107 / STRIPS. */
#define LEAST_HEIGHT_RAD (1.1 / STRIPS)

/* Trixels in the middle of a face are twice as high, and a larger circle deserves a closer look. */
#define MOST_SHARE_OF_TRIXEL 0.36

/* The even bits of an id's digits, side by side. */
static inline uint64_t plane_of(uint64_t digits)
{
    uint64_t bits = digits & EVEN_BITS & (STRIPS * STRIPS - 1);
    bits = (bits | bits >> 1) & 0x3333333333333333u;
    bits = (bits | bits >> 2) & 0x0f0f0f0f0f0f0f0fu;
    bits = (bits | bits >> 4) & 0x00ff00ff00ff00ffu;
    bits = (bits | bits >> 8) & 0x0000ffff0000ffffu;
    return (bits | bits >> 16) & 0xffffffffu;
}

/*
 * The inverse of mesh/path.h, with a bit for each level. A corner's label is the sum of the digits
 * down to it, modulo 3. Its bit is the odd one out, and each centre above it inverts all three.
 */
static inline void find_cell(uint64_t id, int64_t *cell)
{
    uint64_t low = plane_of(id), high = plane_of(id >> 1), is_center = low & high;
    uint64_t one = low ^ is_center, two = high ^ is_center, is_inverted = is_center >> 1;
#pragma GCC unroll 5
    for (int shift = 1; shift < HTM_INDEX_LEVEL; shift *= 2) {
        uint64_t other_one = one >> shift, other_two = two >> shift;
        uint64_t differs = (one | other_two) ^ (two | other_one), any_one = one | other_one;
        one = differs ^ (two | other_two);
        two = differs ^ any_one;
        is_inverted ^= is_inverted >> shift;
    }
    cell[0] = (int64_t)(((STRIPS - 1) & ~(one | two | is_center)) ^ is_inverted);
    cell[1] = (int64_t)((one & ~is_center) ^ is_inverted);
    cell[2] = (int64_t)((two & ~is_center) ^ is_inverted);
}

static inline uint64_t id_of_cell(uint64_t face, const int64_t *cell, int level)
{
    uint64_t path = words_flat_path(cell[0] >> 16, cell[1] >> 16, cell[2] >> 16) << 32 |
                    words_flat_path(cell[0] & 0xffff, cell[1] & 0xffff, cell[2] & 0xffff);
    return words_path_to_id(face, path, level);
}

static inline int bit_width(int64_t value)
{
    return 64 - __builtin_clzll((uint64_t)value | 1);
}

int htm_ids_near(uint64_t id, double radius_rad, int enough_level, int max_level, uint64_t *ids)
{
    double strips = radius_rad * (1 / LEAST_HEIGHT_RAD) + 1;
    if (!(strips < MOST_SHARE_OF_TRIXEL * (double)(STRIPS >> enough_level)))
        return 0;
    int64_t reach = (int64_t)strips, center[3], low[3], high[3], differing = 0;
    find_cell(id, center);
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        low[i] = center[i] - reach;
        high[i] = center[i] + reach;
        differing |= low[i] ^ high[i];
    }
    if (differing < 0 || differing >= STRIPS)
        return 0;

    /* With this many low bits dropped, each strip has one value, or else at most two. */
    int dropped = bit_width(differing);
    if (dropped <= HTM_INDEX_LEVEL - enough_level || dropped <= HTM_INDEX_LEVEL - max_level) {
        ids[0] = id >> 2 * (dropped > HTM_INDEX_LEVEL - max_level ? dropped
                                                                  : HTM_INDEX_LEVEL - max_level);
        return 1;
    }
    dropped = bit_width(2 * reach);
    if (dropped < HTM_INDEX_LEVEL - max_level)
        dropped = HTM_INDEX_LEVEL - max_level;

    /* A cell's numbers fall short of the count of strips by 1, or by 2 if it is inverted. */
    int count = 0, level = HTM_INDEX_LEVEL - dropped;
    int64_t cell[3];
    for (cell[0] = low[0] >> dropped; cell[0] <= high[0] >> dropped; cell[0]++)
        for (cell[1] = low[1] >> dropped; cell[1] <= high[1] >> dropped; cell[1]++)
            for (cell[2] = low[2] >> dropped; cell[2] <= high[2] >> dropped; cell[2]++) {
                int64_t missing = (1 << level) - cell[0] - cell[1] - cell[2];
                if (missing == 1 || missing == 2)
                    ids[count++] = id_of_cell(id >> 2 * HTM_INDEX_LEVEL, cell, level);
            }
    return count;
}
