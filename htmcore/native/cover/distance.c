#include "cover/cover.h"
#include "cover/relation.h"

double htm_trixel_distance_bound_rad(const HtmTrixel *trixel, HtmVec point)
{
    const HtmVec *corners = trixel->corners;
    double edges[3], distances[3];
    htm_measure_edges(corners, edges);
    htm_measure_corners(corners, point, distances);
    if (htm_corners_surround(corners, edges, distances, point))
        return 0;

    /* The nearest point is a corner, or the foot on an edge that faces the point. */
    int closest = distances[1] < distances[0];
    closest = distances[2] < distances[closest] ? 2 : closest;
    double sine = sqrt(0.5 * distances[closest]);
    double cosine = 0.5 * htm_length(htm_add(corners[closest], point));
    for (int i = 0; i < 3; i++) {
        double e = edges[i], a = distances[(i + 1) % 3], b = distances[(i + 2) % 3];
        if (!htm_edge_faces(e, a, b))
            continue;
        HtmVec start = corners[(i + 1) % 3];
        HtmVec normal = htm_cross(start, htm_sub(corners[(i + 2) % 3], start));
        double length = htm_length(normal);
        double foot_sine = fabs(htm_dot(normal, htm_sub(point, start))) / length;
        double foot_cosine = htm_length(htm_cross(normal, point)) / length;
        if (foot_sine * cosine < sine * (1 + foot_cosine)) { /* tangents of half the angles */
            sine = foot_sine;
            cosine = 1 + foot_cosine;
        }
    }
    double angle = 2 * atan2(sine, cosine) - HTM_COVER_PAD_RAD;
    return angle > 0 ? angle : 0;
}
