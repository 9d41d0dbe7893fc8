#include "projection/projection.h"

#include "base/runtime.h"
#include "base/vec.h"
#include "projection/butterfly.h"
#include "projection/kernel.h"

#include <string.h>

/*
 * Each square projection is a map from the face between the positive axes to the triangle
 * a, b >= 0, a + b <= 1. Signs carry it to the other northern faces, and a southern face is its
 * northern neighbour folded out over the equator.
 */
static const double half_sides[] = {
    [HTM_PROJECTION_TOT] = 1.7320508075688772, /* sqrt 3 */
    [HTM_PROJECTION_TEA] = 1.772453850905516,  /* sqrt pi */
    [HTM_PROJECTION_TOA] = HTM_PI / 2,
};

/* Points on that first face, and the signs that take each back to its own. */
typedef struct Batch {
    double x[HTM_BATCH_SIZE], y[HTM_BATCH_SIZE], z[HTM_BATCH_SIZE];
    HtmVec signs[HTM_BATCH_SIZE];
    bool is_valid[HTM_BATCH_SIZE];
} Batch;

static HtmPoints points_of(Batch *batch)
{
    return (HtmPoints){batch->x, batch->y, batch->z};
}

static HtmVec get_point(const Batch *batch, int i)
{
    return (HtmVec){batch->x[i], batch->y[i], batch->z[i]};
}

static void set_point(Batch *batch, int i, HtmVec point)
{
    batch->x[i] = point.x, batch->y[i] = point.y, batch->z[i] = point.z;
}

static void pad_batch(Batch *batch, int count)
{
    for (int i = count; i % HTM_WIDEST_VECTOR != 0; i++)
        set_point(batch, i, (HtmVec){0, 0, 1});
}

static double sign_of(double value)
{
    return copysign(1, value + 0.0); /* zero of either sign is positive */
}

/* A face map gives a and b as x and y. */
static HtmVec tangent_forward(HtmVec p)
{
    double sum = p.x + p.y + p.z;
    return (HtmVec){p.x / sum, p.y / sum, 0};
}

static HtmVec equal_area_forward(HtmVec p)
{
    double radius = sqrt((p.x * p.x + p.y * p.y) / (1 + p.z));
    double b = radius * (atan2(p.y, p.x) / (HTM_PI / 2));
    return (HtmVec){radius - b, b, 0};
}

static HtmVec equal_area_inverse(HtmVec weights)
{
    double radius = weights.x + weights.y;
    if (radius == 0)
        return (HtmVec){0, 0, 1};
    double across = radius * sqrt(2 - radius * radius), quarter_turn = HTM_PI / 2;
    return (HtmVec){across * sin(quarter_turn * (weights.x / radius)),
                    across * sin(quarter_turn * (weights.y / radius)), weights.z * (1 + radius)};
}

static void project_batch(const HtmProjectionKernel *kernel, HtmProjection projection,
                          const double *lon_deg, const double *lat_deg, int count, double *x,
                          double *y)
{
    Batch batch;
    for (int i = 0; i < count; i++) {
        HtmVec p = {0, 0, 1};
        batch.is_valid[i] = htm_radec_to_vec(lon_deg[i], lat_deg[i], &p);
        batch.signs[i] = (HtmVec){sign_of(p.x), sign_of(p.y), sign_of(p.z)};
        p = (HtmVec){fabs(p.x), fabs(p.y), fabs(p.z)};
        set_point(&batch, i,
                  projection == HTM_PROJECTION_TOT   ? tangent_forward(p)
                  : projection == HTM_PROJECTION_TEA ? equal_area_forward(p)
                                                     : p);
    }
    if (projection == HTM_PROJECTION_TOA) {
        pad_batch(&batch, count);
        kernel->toast_forward(points_of(&batch), count);
    }
    for (int i = 0; i < count; i++) {
        double ends[2][2] = {{batch.x[i], batch.y[i]}, {1 - batch.y[i], 1 - batch.x[i]}};
        const double *place = ends[batch.signs[i].z < 0];
        double scale = batch.is_valid[i] ? half_sides[projection] : NAN;
        x[i] = place[0] * scale * batch.signs[i].x + 0.0;
        y[i] = place[1] * scale * batch.signs[i].y + 0.0;
    }
}

/* Copies of the square tile the plane, each turned by 180 degrees from its neighbours. */
static void bring_into_square(double half_side, double *x, double *y)
{
    int column, row;
    *x = remquo(*x, 2 * half_side, &column);
    *y = remquo(*y, 2 * half_side, &row);
    if ((column + row) & 1)
        *x = -*x, *y = -*y;
}

static void unproject_square(const HtmProjectionKernel *kernel, HtmProjection projection,
                             const double *xs, const double *ys, int count, Batch *batch)
{
    double half_side = half_sides[projection];
    for (int i = 0; i < count; i++) {
        batch->is_valid[i] = isfinite(xs[i]) && isfinite(ys[i]);
        double x = batch->is_valid[i] ? xs[i] : 0, y = batch->is_valid[i] ? ys[i] : 0;
        if (fabs(x) > half_side || fabs(y) > half_side)
            bring_into_square(half_side, &x, &y);
        double a = fabs(x) / half_side, b = fabs(y) / half_side, height = 1 - a - b;
        double ends[2][2] = {{a, b}, {1 - b, 1 - a}};
        HtmVec weights = {ends[height < 0][0], ends[height < 0][1], fabs(height)};
        batch->signs[i] = (HtmVec){sign_of(x), sign_of(y), sign_of(height)};
        set_point(batch, i,
                  projection == HTM_PROJECTION_TEA ? equal_area_inverse(weights) : weights);
    }
    if (projection == HTM_PROJECTION_TOA)
        kernel->toast_inverse(points_of(batch), count);
    for (int i = 0; i < count; i++) {
        HtmVec p = get_point(batch, i), signs = batch->signs[i];
        set_point(batch, i, (HtmVec){p.x * signs.x, p.y * signs.y, p.z * signs.z});
    }
}

static void unproject_batch(const HtmProjectionKernel *kernel, HtmProjection projection,
                            const double *x, const double *y, int count, double *lon_deg,
                            double *lat_deg)
{
    Batch batch;
    pad_batch(&batch, count);
    if (projection == HTM_PROJECTION_CAH) {
        for (int i = 0; i < count; i++) {
            HtmVec direction = {0, 0, 1};
            batch.is_valid[i] = htm_butterfly_inverse(x[i], y[i], &direction);
            set_point(&batch, i, direction);
        }
    } else {
        unproject_square(kernel, projection, x, y, count, &batch);
    }
    double lon[HTM_BATCH_SIZE], lat[HTM_BATCH_SIZE];
    kernel->to_lonlat(points_of(&batch), count, lon, lat);
    for (int i = 0; i < count; i++) {
        lon_deg[i] = batch.is_valid[i] ? lon[i] : NAN;
        lat_deg[i] = batch.is_valid[i] ? lat[i] : NAN;
    }
}

static void project_butterfly(const double *lon_deg, const double *lat_deg, int count, double *x,
                              double *y)
{
    for (int i = 0; i < count; i++) {
        HtmVec point;
        if (htm_radec_to_vec(lon_deg[i], lat_deg[i], &point))
            htm_butterfly_forward(point, &x[i], &y[i]);
        else
            x[i] = y[i] = NAN;
    }
}

HtmStatus htm_project(HtmContext *ctx, HtmKernel kernel, HtmProjection projection,
                      const double *lon_deg, const double *lat_deg, size_t count, double *x,
                      double *y)
{
    const HtmProjectionKernel *chosen = htm_projection_kernel(kernel);
    for (size_t i = 0; i < count; i += HTM_BATCH_SIZE) {
        int size = count - i < HTM_BATCH_SIZE ? (int)(count - i) : HTM_BATCH_SIZE;
        HTM_TRY(htm_poll(ctx));
        if (projection == HTM_PROJECTION_CAH)
            project_butterfly(lon_deg + i, lat_deg + i, size, x + i, y + i);
        else
            project_batch(chosen, projection, lon_deg + i, lat_deg + i, size, x + i, y + i);
    }
    return HTM_OK;
}

HtmStatus htm_unproject(HtmContext *ctx, HtmKernel kernel, HtmProjection projection,
                        const double *x, const double *y, size_t count, double *lon_deg,
                        double *lat_deg)
{
    const HtmProjectionKernel *chosen = htm_projection_kernel(kernel);
    for (size_t i = 0; i < count; i += HTM_BATCH_SIZE) {
        int size = count - i < HTM_BATCH_SIZE ? (int)(count - i) : HTM_BATCH_SIZE;
        HTM_TRY(htm_poll(ctx));
        unproject_batch(chosen, projection, x + i, y + i, size, lon_deg + i, lat_deg + i);
    }
    return HTM_OK;
}

void htm_projection_extent(HtmProjection projection, double *x_max, double *y_max)
{
    bool is_square = projection != HTM_PROJECTION_CAH;
    *x_max = is_square ? half_sides[projection] : HTM_BUTTERFLY_X_MAX;
    *y_max = is_square ? half_sides[projection] : HTM_BUTTERFLY_Y_MAX;
}

HtmStatus htm_projection_from_code(HtmContext *ctx, const char *code, size_t length,
                                   HtmProjection *projection)
{
    static const struct {
        const char *code;
        HtmProjection projection;
    } codes[] = {{"TOT", HTM_PROJECTION_TOT}, {"TEA", HTM_PROJECTION_TEA},
                 {"TOA", HTM_PROJECTION_TOA}, {"TOAST", HTM_PROJECTION_TOA},
                 {"CAH", HTM_PROJECTION_CAH}, {"TSO", HTM_PROJECTION_CAH}};
    for (size_t i = 0; i < sizeof codes / sizeof *codes; i++) {
        bool matches = length == strlen(codes[i].code);
        for (size_t at = 0; matches && at < length; at++)
            matches = (code[at] & ~0x20) == codes[i].code[at];
        if (matches) {
            *projection = codes[i].projection;
            return HTM_OK;
        }
    }
    return htm_fail(ctx, HTM_ERR_VALUE, "unknown projection: expected TOT, TEA, TOA or CAH");
}
