/*
 * A path: the children chosen on the way down from a face, two bits for each level.
 *
 * The fast kernels keep three fixed labels on the corners. The child at corner i keeps label i
 * there, and each other label moves halfway towards it; the centre child has each label on the
 * midpoint opposite. A path records 0 for the centre child and 1 + i for the one at label i.
 *
 * Define the type Words, an unsigned integer or a vector of them, and WORDS_INLINE first.
 */
#ifndef HTM_MESH_PATH_H
#define HTM_MESH_PATH_H

/* Below this level a trixel is flat enough for ids down to level 20. */
#define HTM_FLAT_LEVEL 10

/* Weights in a flat trixel are integers, with this many bits past the last level's. */
#define HTM_SPARE_BITS 16

/*
 * A point with a weight under this, of 65,536, in its last trixel goes to the plain descent.
 * That descent's tolerance and rounding move an edge by up to 3.5e-16 over twice the trixel's area:
 * 11 units in the smallest trixel of level 20, and 5 in the largest. The kernels' own error,
 * mostly from flatness, goes as the trixel's area and measures 34 units in the largest.
 */
#define HTM_EDGE_MARGIN 48

#define EVEN_BITS 0x5555555555555555u

/* Its top bit is set when the weight is within the margin of a multiple of 2^bits. */
WORDS_INLINE Words words_near_edge(Words weight, int bits)
{
    uint64_t margin = (uint64_t)HTM_EDGE_MARGIN << (bits - HTM_SPARE_BITS);
    return ((weight + margin) & (((uint64_t)1 << bits) - 1)) - 2 * margin;
}

/*
 * The path through up to 16 flat levels, from the weights' leading bits. At each level, the label
 * whose bit differs from the other two is the corner; if all three agree, it is the centre.
 */
WORDS_INLINE Words words_flat_path(Words weight0, Words weight1, Words weight2)
{
    Words planes = (weight0 ^ weight2) | (weight1 ^ weight2) << 32;
    planes = (planes | planes << 8) & 0x00ff00ff00ff00ffu;
    planes = (planes | planes << 4) & 0x0f0f0f0f0f0f0f0fu;
    planes = (planes | planes << 2) & 0x3333333333333333u;
    planes = (planes | planes << 1) & EVEN_BITS;
    return (planes | planes >> 31) & 0xffffffffu;
}

/*
 * HTM numbers a trixel's corners from the one last chosen, so a corner's digit is its label less
 * the last corner's, modulo 3. Taking a path's codes as the field of four elements, that is one
 * less than their quotient; and the centre's 0 gives 3, as it should.
 */
WORDS_INLINE Words words_path_to_id(Words face, Words path, int level)
{
    Words marked = path | (uint64_t)1 << 2 * level; /* a face counts from label 0 */
    Words last = marked >> 2, is_unknown = ~(last | last >> 1) & EVEN_BITS;
    is_unknown |= is_unknown << 1;
#pragma GCC unroll 5
    for (int shift = 2; shift <= 32; shift *= 2) {
        last |= last >> shift & is_unknown;
        is_unknown &= is_unknown >> shift;
    }
    Words high = (path >> 1 & last) ^ (path & last >> 1);
    Words low = (path & (last ^ last >> 1)) ^ (path >> 1 & last >> 1);
    Words digits = (~low & EVEN_BITS) | (~(high ^ low) & EVEN_BITS) << 1;
    return face << 2 * level | (digits & (((uint64_t)1 << 2 * level) - 1));
}

#endif
