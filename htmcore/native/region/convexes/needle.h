/*
 * The tips of needles. Two edges that meet at an angle t stay within the tolerance of each other
 * for a length of tolerance / t, so a tip can reach far past the place where it should end.
 */
#ifndef HTM_REGION_CONVEXES_NEEDLE_H
#define HTM_REGION_CONVEXES_NEEDLE_H

#include "region/convexes/piece.h"

/* Whether they are great circles that would meet at a corner of under 14 degrees. */
bool htm_caps_are_opposed(const HtmCap *a, const HtmCap *b);

/* As htm_piece_ball(), but a needle's ball ends at its tips, and so stops the point test there. */
HtmBall htm_needle_ball(const HtmPiece *piece);

/* Whether joining two parts has slid a tip out past both, by swapping a wall for one much like it.
 */
bool htm_needle_outruns(const HtmPiece *united, const HtmPiece *part, const HtmBall *other_part);

/* Cuts off each tip that runs past one of the vertices, where it is thinner than the tolerance. */
HtmStatus htm_needle_trim(HtmWorkspace *ws, HtmPiece **piece, const HtmVec *vertices,
                          int32_t count);

#endif
