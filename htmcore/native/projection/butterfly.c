#include "projection/butterfly.h"

#include <math.h>

/*
 * The map is symmetric about x = 0, and these are the corners on the side of longitudes 0 to 180.
 * In steps of half a face's height along x and half its edge along y, they are whole numbers.
 */
#define X_STEP (HTM_BUTTERFLY_X_MAX / 4)
#define Y_STEP (HTM_BUTTERFLY_Y_MAX / 2)

/* A point this far outside a face, as a fraction of its height, is rounding and lies on it. */
#define EDGE_SLACK 1e-14

typedef struct Corner {
    double x, y;
} Corner;

/* Each face's corners on the x, y and z axes of the sphere, by [x < 0][z < 0]. */
static const Corner faces[2][2][3] = {
    {{{0, -1}, {2, 0}, {0, 1}}, {{0, -1}, {2, 0}, {2, -2}}},
    {{{2, 2}, {2, 0}, {0, 1}}, {{2, 2}, {2, 0}, {4, 1}}},
};

void htm_butterfly_forward(HtmVec point, double *x, double *y)
{
    const Corner *corners = faces[point.x < 0][point.z < 0];
    double u = fabs(point.x), v = fabs(point.y), w = fabs(point.z), sum = u + v + w;
    double across = (u * corners[0].x + v * corners[1].x + w * corners[2].x) / sum * X_STEP;
    *x = point.y < 0 ? -across : across;
    *y = (u * corners[0].y + v * corners[1].y + w * corners[2].y) / sum * Y_STEP;
}

static double twice_area(Corner a, Corner b, Corner c)
{
    return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
}

bool htm_butterfly_inverse(double x, double y, HtmVec *direction)
{
    Corner point = {fabs(x) / X_STEP, y / Y_STEP};
    double best_margin = -EDGE_SLACK;
    for (int face = 0; face < 4; face++) {
        bool is_far = face >> 1, is_south = face & 1;
        const Corner *corners = faces[is_far][is_south];
        double whole = twice_area(corners[0], corners[1], corners[2]);
        double u = twice_area(corners[1], corners[2], point) / whole;
        double v = twice_area(corners[2], corners[0], point) / whole;
        double w = twice_area(corners[0], corners[1], point) / whole;
        if (u > best_margin && v > best_margin && w > best_margin) {
            best_margin = fmin(u, fmin(v, w));
            u = fmax(u, 0), v = fmax(v, 0), w = fmax(w, 0);
            *direction = (HtmVec){is_far ? -u : u, x < 0 ? -v : v, is_south ? -w : w};
        }
    }
    return best_margin > -EDGE_SLACK;
}
