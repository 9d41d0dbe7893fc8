/* Where a padded trixel lies relative to a disc. Every cover is built on this one test. */
#ifndef HTM_COVER_RELATION_H
#define HTM_COVER_RELATION_H

#include "cover/ranges.h"
#include "mesh/split.h"
#include "region/primitives/ball.h"
#include "region/primitives/cap.h"

/*
 * No point lies further than this outside the trixel that its id names.
 *
 * The descent admits p when (a x b) . p >= -epsilon on each edge. Our epsilon is 2.2e-16, the
 * older C++ library's is 1e-15, and rounding adds at most 1.3e-16. No edge of level 20 is shorter
 * than pi / 2^21 = 1.498e-6, so p is at most 7.6e-10 beyond each edge. No angle of a trixel is
 * under 45 degrees, so beyond a corner that becomes 7.6e-10 / sin(22.5 degrees) = 1.98e-9. The
 * remaining 5e-10 is a million times the rounding of positions and of the tests below, and far
 * more than the point test's slack.
 */
#define HTM_COVER_PAD_RAD 2.5e-9

/* The flat triangle under a trixel sinks at most this share of its longest edge's versine. */
#define HTM_SAG_PER_EDGE 0.43

/* A circle of at most 90 degrees. Distances are versines, 1 - cos, which keep small angles. */
typedef struct HtmDisc {
    HtmVec axis;
    double outer; /* the radius plus the pad */
    double inner; /* the radius less the pad; negative if nothing is left */
} HtmDisc;

static inline double htm_versine(HtmVec a, HtmVec b)
{
    return 0.5 * htm_chord2(a, b);
}

static inline double htm_largest(const double *three)
{
    double larger = three[0] > three[1] ? three[0] : three[1];
    return larger > three[2] ? larger : three[2];
}

/* The cap's circle. The cap is the disc, or with `is_complement` the rest of the sphere. */
static inline HtmDisc htm_disc_of_cap(const HtmCap *cap)
{
    double change = HTM_COVER_PAD_RAD * cap->sine;
    return (HtmDisc){cap->axis, cap->versine + change + 0.5 * HTM_COVER_PAD_RAD * HTM_COVER_PAD_RAD,
                     cap->versine - change - 0.5 * HTM_COVER_PAD_RAD * HTM_COVER_PAD_RAD};
}

static inline bool htm_cap_is_whole_sky(const HtmCap *cap)
{
    return cap->is_complement && cap->versine == 0;
}

static inline HtmRelation htm_relation_to_cap(HtmRelation to_disc, bool is_complement)
{
    return is_complement ? (HtmRelation)(HTM_INSIDE - to_disc) : to_disc;
}

/* The versine of each edge, by the corner opposite. */
static inline void htm_measure_edges(const HtmVec *corners, double *edges)
{
    edges[0] = htm_versine(corners[1], corners[2]);
    edges[1] = htm_versine(corners[0], corners[2]);
    edges[2] = htm_versine(corners[0], corners[1]);
}

static inline void htm_measure_corners(const HtmVec *corners, HtmVec point, double *distances)
{
    distances[0] = htm_versine(corners[0], point);
    distances[1] = htm_versine(corners[1], point);
    distances[2] = htm_versine(corners[2], point);
}

/* Whether an edge e is nearest to a point between its ends, which are a and b from the point. */
static inline int htm_edge_faces(double e, double a, double b)
{
    return (b - a < e * (1 - a)) & (a - b < e * (1 - b));
}

/*
 * A lower bound on (sin of the edge * sin of the point's distance from its great circle)^2. That is
 * the Gram determinant of the three vectors, and its rounding is under a tenth of the last term.
 */
static inline double htm_edge_gram(double e, double a, double b)
{
    return e * (2 * (a + b - a * b) - e) - (a - b) * (a - b) - 1e-14 * e * (a + b + e);
}

static inline int htm_edge_reaches(double e, double a, double b, double sine2)
{
    return htm_edge_faces(e, a, b) & (htm_edge_gram(e, a, b) <= sine2 * e * (2 - e));
}

/* For a point that is not within rounding of an edge. */
static inline bool htm_corners_surround(const HtmVec *corners, const double *edges,
                                        const double *distances, HtmVec point)
{
    /* A point inside is no further from a corner than one of that corner's edges is long. */
    bool is_close = (distances[0] <= edges[1] + edges[2]) & (distances[1] <= edges[0] + edges[2]) &
                    (distances[2] <= edges[0] + edges[1]);
    return is_close && htm_edge_side(corners[0], corners[1], point) >= 0 &&
           htm_edge_side(corners[1], corners[2], point) >= 0 &&
           htm_edge_side(corners[2], corners[0], point) >= 0;
}

/* Whether a disc that holds none of the corners may still meet the trixel. */
static inline bool htm_disc_slips_in(const HtmDisc *disc, const HtmVec *corners,
                                     const double *edges, const double *distances)
{
    double sine2 = disc->outer * (2 - disc->outer);
    bool crosses_edge = htm_edge_reaches(edges[0], distances[1], distances[2], sine2) |
                        htm_edge_reaches(edges[1], distances[0], distances[2], sine2) |
                        htm_edge_reaches(edges[2], distances[0], distances[1], sine2);
    return crosses_edge || htm_corners_surround(corners, edges, distances, disc->axis);
}

static inline bool htm_disc_holds_a_corner(const HtmDisc *disc, const double *distances)
{
    return (distances[0] <= disc->outer) | (distances[1] <= disc->outer) |
           (distances[2] <= disc->outer);
}

/* A disc is convex, so then it holds the trixel. */
static inline bool htm_disc_holds_all_corners(const HtmDisc *disc, const double *distances)
{
    return (distances[0] <= disc->inner) & (distances[1] <= disc->inner) &
           (distances[2] <= disc->inner);
}

/* Also gives the corners' distances from the axis. */
static inline HtmRelation htm_relate(const HtmDisc *disc, const HtmVec *corners,
                                     const double *edges, double *distances)
{
    htm_measure_corners(corners, disc->axis, distances);
    if (htm_disc_holds_a_corner(disc, distances))
        return htm_disc_holds_all_corners(disc, distances) ? HTM_INSIDE : HTM_CROSSING;
    return htm_disc_slips_in(disc, corners, edges, distances) ? HTM_CROSSING : HTM_OUTSIDE;
}

/* A ball that holds the padded trixel. */
static inline HtmBall htm_trixel_ball(const HtmVec *corners)
{
    HtmVec sum = htm_add(htm_add(corners[0], corners[1]), corners[2]);
    HtmVec center = htm_scale(sum, 1 / htm_length(sum));
    double distances[3];
    htm_measure_corners(corners, center, distances);
    return (HtmBall){center, sqrt(2 * htm_largest(distances)) + HTM_COVER_PAD_RAD};
}

/* False only when the padded trixel misses the ball. */
static inline bool htm_ball_may_meet_trixel(const HtmBall *ball, const HtmVec *corners,
                                            const double *edges)
{
    double padded = ball->chord + HTM_COVER_PAD_RAD, distances[3];
    HtmDisc disc = {ball->center, 0.5 * padded * padded, -1};
    return disc.outer > 1 || htm_relate(&disc, corners, edges, distances) != HTM_OUTSIDE;
}

#endif
