/*
 * The descent by weights, in lanes. Include base/lanes.h first.
 *
 * A point is x0 v0 + x1 v1 + x2 v2, up to a common factor, over corners labelled as in
 * mesh/path.h. The edge opposite label i is known by h[i], the cosine of half its angle.
 */
#ifndef HTM_MESH_WEIGHTS_H
#define HTM_MESH_WEIGHTS_H

#define HTM_FACE_HALF_COSINE 0.70710678118654752

/* The face, and the weights on it, for RA within 360 degrees either way. */
LANES_INLINE Words lanes_enter_face(Lanes ra_deg, Lanes dec_deg, Lanes *x)
{
    Lanes rounded = (ra_deg - 45) * (1.0 / 90) + LANES_ROUNDER;
    Lanes from_middle = ra_deg - (90 * (rounded - LANES_ROUNDER) + 45);
    LaneMask is_north = lanes_at_least(dec_deg, lanes_of(0));
    Lanes ra_sine, ra_cosine, dec_sine, dec_cosine;
    lanes_sincos_deg(lanes_select(is_north, -from_middle, from_middle), &ra_sine, &ra_cosine);
    lanes_sincos_deg(lanes_abs(dec_deg) - 45, &dec_sine, &dec_cosine);

    Lanes radius = (dec_cosine - dec_sine) * HTM_FACE_HALF_COSINE;
    x[0] = radius * (ra_cosine - ra_sine);
    x[1] = dec_cosine + dec_sine;
    x[2] = radius * (ra_cosine + ra_sine);
    Words quadrant = (Words)rounded & 3;
    return words_select(is_north, 15 - quadrant, 8 + quadrant);
}

/* Which corner's child holds the point: with none, the centre. At a midpoint, two corners tie. */
LANES_INLINE void lanes_choose_child(const Lanes *x, Lanes *excess, LaneMask *is_corner)
{
    Lanes half_sum = (x[0] + x[1] + x[2]) * 0.5;
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        excess[i] = x[i] - half_sum;
        is_corner[i] = lanes_at_least(excess[i], lanes_of(0));
    }
}

LANES_INLINE void lanes_move_weights(Lanes *x, const Lanes *h, const Lanes *excess,
                                     const LaneMask *is_corner)
{
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        int j = (i + 1) % 3, k = (i + 2) % 3;
        Lanes weight = lanes_select(is_corner[j] | is_corner[k], x[i], -excess[i]);
        Lanes cosine = lanes_select(is_corner[j], h[k], lanes_select(is_corner[k], h[j], h[i]));
        x[i] = lanes_select(is_corner[i], excess[i], weight * cosine);
    }
}

/* Moves the weights into the child that holds the point. In a tie, the first corner wins. */
LANES_INLINE void lanes_enter_child(Lanes *x, const Lanes *h, LaneMask *is_corner)
{
    Lanes excess[3];
    lanes_choose_child(x, excess, is_corner);
    is_corner[1] &= ~is_corner[0];
    is_corner[2] &= ~(is_corner[0] | is_corner[1]);
    lanes_move_weights(x, h, excess, is_corner);
}

/* The child's edges: each is half of the parent's, or joins two of its midpoints. */
LANES_INLINE void lanes_child_edges(Lanes *h, const LaneMask *is_corner)
{
    Lanes shared = (h[0] * h[0] + h[1] * h[1] + h[2] * h[2] - 1) / (4 * h[0] * h[1] * h[2]);
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++) {
        LaneMask is_half = is_corner[(i + 1) % 3] | is_corner[(i + 2) % 3];
        Lanes factor = lanes_select(is_half, lanes_of(0.5), shared);
        Lanes square = lanes_multiply_add(factor, h[i], lanes_of(0.5));
        h[i] = lanes_sqrt(square);
    }
}

/* The same for small trixels, where every edge halves, so 1 - h shrinks by 4. */
LANES_INLINE void lanes_halve_edges(Lanes *h)
{
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++)
        h[i] = lanes_multiply_add(h[i], lanes_of(0.25), lanes_of(0.75));
}

#endif
