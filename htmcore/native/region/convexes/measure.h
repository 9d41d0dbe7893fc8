/* The size and extent of one piece. */
#ifndef HTM_REGION_CONVEXES_MEASURE_H
#define HTM_REGION_CONVEXES_MEASURE_H

#include "region/convexes/piece.h"

/* The arc along an edge of the cap's circle. */
HtmArc htm_arc_of_edge(const HtmCap *cap, const HtmEdge *edge);

/* Puts the piece's arcs in ws->arcs. A circle's seam may divide one arc in two. */
HtmStatus htm_piece_list_arcs(HtmWorkspace *ws, const HtmPiece *piece);

/* Puts the ends and the middle of each edge in ws->points. */
HtmStatus htm_piece_list_points(HtmWorkspace *ws, const HtmPiece *piece);

/* The area, or 0 for a sliver that is nowhere `min_depth_rad` inside all its caps. */
HtmStatus htm_piece_area_sr(HtmWorkspace *ws, const HtmPiece *piece, double min_depth_rad,
                            double *area_sr);

/* The greatest squared chord from a point to the piece (sign -1), or the least (sign 1). */
double htm_piece_extreme_chord2(const HtmPiece *piece, HtmVec point, double sign);

#define HTM_BALL_PAD (4 * HTM_BOUNDARY_SLACK_RAD)

/* A ball that holds the piece and the slack round it. */
HtmBall htm_piece_ball(const HtmPiece *piece);

/* A great circle across the points' longest extent: through their median, or else midway. */
HtmCap htm_parting_cap(const HtmVec *points, int32_t count, bool is_by_median);

/* Cuts the piece by the parting cap of its own edges. If that cuts it, the piece is released. */
HtmStatus htm_piece_halve(HtmWorkspace *ws, HtmPiece *piece, bool is_by_median, bool *did_halve,
                          HtmPiece **inside, HtmPiece **outside);

#endif
