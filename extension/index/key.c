#include "index/key.h"

#include "base/vec.h"

/* Far above the rounding of the sums below, the point test's slack and the snapping of edges. */
#define MARGIN 1e-9

#define CURVE_BITS 28

static float round_down(double value)
{
    float rounded = (float)value;
    return rounded > value ? nextafterf(rounded, -INFINITY) : rounded;
}

/* The greatest coordinate in a cap whose centre has the coordinates (along, a, b). */
static double reach(const HtmCap *cap, double along, double a, double b)
{
    double cosine = htm_cap_offset(cap);
    return MARGIN + (along >= cosine ? 1 : along * cosine + sqrt(a * a + b * b) * cap->sine);
}

PgHtmBox pghtm_box_of(const HtmRegionSummary *region)
{
    PgHtmBox box = {0};
    if (region->convex_count == 0)
        return box;
    HtmVec center = htm_cap_center(&region->bound);
    double xyz[] = {center.x, center.y, center.z};
    for (int i = 0; i < 3; i++) {
        double a = xyz[(i + 1) % 3], b = xyz[(i + 2) % 3];
        box.low[i] = round_down(-reach(&region->bound, -xyz[i], a, b));
        box.high[i] = -round_down(-reach(&region->bound, xyz[i], a, b));
    }
    return box;
}

/* Empty; then up to about 14 arcminutes across, 1.8 degrees, 14 degrees, and more. */
int pghtm_box_size_class(const PgHtmBox *box)
{
    float width = 0;
    for (int i = 0; i < 3; i++)
        width = Max(width, box->high[i] - box->low[i]);
    return (width > 0) + (width > 0x1p-8f) + (width > 0x1p-5f) + (width > 0x1p-2f);
}

static uint64 hilbert_index(uint32 u, uint32 v)
{
    uint64 index = 0;
    for (int bit = CURVE_BITS - 1; bit >= 0; bit--) {
        uint32 right = (u >> bit) & 1, up = (v >> bit) & 1;
        index = index << 2 | ((3 * right) ^ up);
        /* A lower quadrant is transposed, and the lower right one reversed as well. */
        uint32 swap = (u ^ v) & (up - 1), reverse = (up - 1) & (0 - right);
        u ^= swap ^ reverse;
        v ^= swap ^ reverse;
    }
    return index;
}

static uint32 grid_cell(double coordinate)
{
    return (uint32)((coordinate + 1) / 2 * ((1u << CURVE_BITS) - 1));
}

/* The curve runs over the faces of a cube, onto which the box's centre is projected. */
uint64 pghtm_box_rank(const PgHtmBox *box)
{
    double center[3];
    int axis = 0;
    for (int i = 0; i < 3; i++) {
        center[i] = (double)box->low[i] + box->high[i];
        if (fabs(center[i]) > fabs(center[axis]))
            axis = i;
    }
    uint64 face = 2 * axis + (center[axis] < 0);
    uint64 rank = ((uint64)pghtm_box_size_class(box) << 3 | face) << 2 * CURVE_BITS;
    if (center[axis] == 0)
        return rank;
    return rank | hilbert_index(grid_cell(center[(axis + 1) % 3] / center[axis]),
                                grid_cell(center[(axis + 2) % 3] / center[axis]));
}
