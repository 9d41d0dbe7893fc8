#include "codec/frame.h"

#include "base/runtime.h"
#include "base/vec.h"
#include "region/algebra/algebra.h"
#include "region/derived/offset.h"

#include <string.h>

#define RAD_PER_ARCSEC (HTM_RAD_PER_DEG / 3600)
#define B1900_JULIAN_DATE 2415020.31352
#define J2000_JULIAN_DATE 2451545.0
#define DAYS_PER_BESSELIAN_YEAR 365.242198781
#define DAYS_PER_JULIAN_YEAR 365.25

typedef struct Matrix {
    double at[3][3];
} Matrix;

enum { X_AXIS, Y_AXIS, Z_AXIS };

static const Matrix IDENTITY = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

static Matrix multiply(Matrix a, Matrix b)
{
    Matrix product = {0};
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            for (int k = 0; k < 3; k++)
                product.at[row][column] += a.at[row][k] * b.at[k][column];
    return product;
}

static Matrix transpose(Matrix a)
{
    Matrix result;
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            result.at[row][column] = a.at[column][row];
    return result;
}

/* The change of coordinates `before`, followed by a turn of the axes about one of them. */
static Matrix turn(Matrix before, int axis, double angle_rad)
{
    Matrix step = IDENTITY;
    int next = (axis + 1) % 3, last = (axis + 2) % 3;
    step.at[next][next] = step.at[last][last] = cos(angle_rad);
    step.at[next][last] = sin(angle_rad);
    step.at[last][next] = -step.at[next][last];
    return multiply(step, before);
}

/* The change `before`, followed by one to axes with this pole. */
static Matrix turn_to_pole(Matrix before, double lon_deg, double lat_deg, double spin_deg)
{
    Matrix result = turn(before, Z_AXIS, lon_deg * HTM_RAD_PER_DEG);
    result = turn(result, Y_AXIS, (90 - lat_deg) * HTM_RAD_PER_DEG);
    return turn(result, Z_AXIS, spin_deg * HTM_RAD_PER_DEG);
}

/* A polynomial in Julian centuries from J2000, whose six coefficients are arcseconds. */
static double series_rad(const double *arcsec, double year)
{
    double sum = 0;
    for (int power = 5; power >= 0; power--)
        sum = sum * (year - 2000) / 100 + arcsec[power];
    return sum * RAD_PER_ARCSEC;
}

/* IAU 2006 precession, in the Fukushima-Williams angles (Hilton et al. 2006). */
static Matrix icrs_to_ecliptic(double year)
{
    static const double gamma[] = {-0.052928,   10.556378,    0.4932044,
                                   -0.00031238, -0.000002788, 0.0000000260};
    static const double phi[] = {84381.412819, -46.811016,   0.0511268,
                                 0.00053289,   -0.000000440, -0.0000000176};
    static const double psi[] = {-0.041775,   5038.481484,  1.5584175,
                                 -0.00018522, -0.000026452, -0.0000000148};
    Matrix result = turn(IDENTITY, Z_AXIS, series_rad(gamma, year));
    result = turn(result, X_AXIS, series_rad(phi, year));
    return turn(result, Z_AXIS, -series_rad(psi, year));
}

static Matrix icrs_to_mean_equator(double year)
{
    static const double obliquity[] = {84381.406,  -46.836769,   -0.0001831,
                                       0.00200340, -0.000000576, -0.0000000434};
    return turn(icrs_to_ecliptic(year), X_AXIS, -series_rad(obliquity, year));
}

/* The FK5 frame's offsets from ICRS (USNO Circular 179, section 3.5). */
static Matrix icrs_to_j2000(void)
{
    Matrix result = turn(IDENTITY, Z_AXIS, -0.0229 * RAD_PER_ARCSEC);
    result = turn(result, Y_AXIS, 0.0091 * RAD_PER_ARCSEC);
    return turn(result, X_AXIS, 0.0199 * RAD_PER_ARCSEC);
}

static Matrix icrs_to_fk5(double year)
{
    if (year == 2000)
        return icrs_to_j2000();
    Matrix precession = multiply(icrs_to_mean_equator(year), transpose(icrs_to_mean_equator(2000)));
    return multiply(precession, icrs_to_j2000());
}

/* The IAU's pole of 1958 in FK5 J2000, to the digits that make it agree with the way by FK4. */
static Matrix icrs_to_galactic(void)
{
    return turn_to_pole(icrs_to_j2000(), 192.8594812065348, 27.12825118085622,
                        180 - 122.9319185680026);
}

double htm_julian_year(double besselian_year)
{
    double days =
        (B1900_JULIAN_DATE - J2000_JULIAN_DATE) + (besselian_year - 1900) * DAYS_PER_BESSELIAN_YEAR;
    return 2000 + days / DAYS_PER_JULIAN_YEAR;
}

/* Newcomb's precession. Its time runs in Besselian millennia from 1850. */
static Matrix fk4_to_b1950(double year)
{
    double span = (htm_julian_year(1950) - year) * DAYS_PER_JULIAN_YEAR / DAYS_PER_BESSELIAN_YEAR;
    span /= 1000;
    double from = 0.1 - span;
    double rate = 23035.545 + (139.720 + 0.060 * from) * from;
    double zeta = (rate + (30.240 - 0.27 * from + 17.995 * span) * span) * span;
    double z = (rate + (109.480 + 0.39 * from + 18.325 * span) * span) * span;
    double tilt_rate = 20051.12 - (85.29 + 0.37 * from) * from;
    double theta = (tilt_rate - (42.65 + 0.37 * from + 41.8 * span) * span) * span;
    Matrix result = turn(IDENTITY, Z_AXIS, -zeta * RAD_PER_ARCSEC);
    result = turn(result, Y_AXIS, theta * RAD_PER_ARCSEC);
    return turn(result, Z_AXIS, -z * RAD_PER_ARCSEC);
}

/* Murray 1989, equations 28 and 29: FK4 turns slowly, so the date of observation matters. */
static Matrix fk4_to_icrs(double year)
{
    static const Matrix drift_per_century = {
        {{-0.0026455262e-6, -1.1539918689e-6, 2.1111346190e-6},
         {1.1540628161e-6, -0.0129042997e-6, 0.0236021478e-6},
         {-2.1112979048e-6, -0.0056024448e-6, 0.0102587734e-6}}};
    Matrix to_j2000 = {{{0.9999256794956877, -0.0111814832204662, -0.0048590038153592},
                        {0.0111814832391717, 0.9999374848933135, -0.0000271625947142},
                        {0.0048590037723143, -0.0000271702937440, 0.9999881946023742}}};
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            to_j2000.at[row][column] += drift_per_century.at[row][column] * (year - 1950) / 100;
    return multiply(transpose(icrs_to_j2000()), multiply(to_j2000, fk4_to_b1950(year)));
}

/* The part of aberration that comes from the eccentricity of the Earth's orbit (Seidelmann 1992).
 */
static HtmVec fk4_e_terms(double year)
{
    static const double obliquity_1980[] = {84381.448, -46.8150, -0.00059, 0.001813, 0, 0};
    double centuries = (year - htm_julian_year(1950)) / 100;
    double eccentricity = 0.01673011 - (0.00004193 + 0.000000126 * centuries) * centuries;
    double size = 0.0056932 * HTM_RAD_PER_DEG * eccentricity;
    double perigee = 1015489.951 + (6190.67 + (1.65 + 0.012 * centuries) * centuries) * centuries;
    double along = size * sin(perigee * RAD_PER_ARCSEC);
    double across = -size * cos(perigee * RAD_PER_ARCSEC);
    double obliquity = series_rad(obliquity_1980, year);
    return (HtmVec){along, across * cos(obliquity), across * sin(obliquity)};
}

static Matrix matrix_to_icrs(HtmFrameKind kind, double year)
{
    switch (kind) {
    case HTM_FRAME_FK5:
        return transpose(icrs_to_fk5(year));
    case HTM_FRAME_FK4:
        return fk4_to_icrs(year);
    case HTM_FRAME_ECLIPTIC:
        return transpose(icrs_to_ecliptic(year));
    case HTM_FRAME_GALACTIC:
        return transpose(icrs_to_galactic());
    case HTM_FRAME_SUPERGALACTIC:
        return transpose(turn_to_pole(icrs_to_galactic(), 47.37, 6.32, 90));
    default:
        return IDENTITY;
    }
}

HtmFrame htm_frame_make(HtmFrameKind kind, double equinox_year)
{
    HtmFrame frame = {.kind = kind};
    Matrix matrix = matrix_to_icrs(kind, equinox_year);
    memcpy(frame.matrix, matrix.at, sizeof frame.matrix);
    if (kind == HTM_FRAME_FK4)
        frame.aberration = fk4_e_terms(equinox_year);
    return frame;
}

static HtmVec rotate(const HtmFrame *frame, HtmVec point)
{
    const double *m = frame->matrix;
    return htm_normalize((HtmVec){m[0] * point.x + m[1] * point.y + m[2] * point.z,
                                  m[3] * point.x + m[4] * point.y + m[5] * point.z,
                                  m[6] * point.x + m[7] * point.y + m[8] * point.z});
}

HtmVec htm_frame_to_icrs(const HtmFrame *frame, HtmVec point)
{
    if (frame->kind == HTM_FRAME_ICRS)
        return point;
    HtmVec shift = frame->aberration;
    return rotate(frame, htm_sub(htm_scale(point, 1 + htm_dot(shift, point)), shift));
}

/*
 * Aberration is a Lorentz boost, which takes circles to circles. The cap n . p >= c transforms as
 * the four-vector (c, n), whose invariant length is the sine of the radius. This differs from the
 * classical shift of each point by the square of the E-terms: under a microarcsecond.
 */
static HtmCap boost_cap(const HtmFrame *frame, const HtmCap *cap)
{
    HtmVec speed = frame->aberration;
    double gamma = 1 / sqrt(1 - htm_dot(speed, speed));
    double along = htm_dot(speed, cap->axis), cosine = 1 - cap->versine;
    double pull = gamma * gamma / (gamma + 1) * along - gamma * cosine;
    HtmVec normal = htm_add(cap->axis, htm_scale(speed, pull));
    double length = htm_length(normal);
    double sine = cap->sine / length;
    cosine = gamma * (cosine - along) / length;
    return htm_cap_from_versine(rotate(frame, normal), sine * sine / (1 + cosine),
                                cap->is_complement);
}

HtmStatus htm_frame_region_to_icrs(HtmContext *ctx, const HtmFrame *frame, const HtmRegion *region,
                                   HtmRegion **result)
{
    if (frame->kind == HTM_FRAME_ICRS)
        return htm_region_copy(ctx, region, result);
    if (frame->kind != HTM_FRAME_FK4)
        return htm_region_rotate(ctx, region, frame->matrix, result);

    HtmRegionSummary summary = htm_region_summary(region);
    HtmCap *caps;
    int32_t *first_cap;
    HTM_NEW(ctx, caps, summary.cap_count);
    HTM_NEW(ctx, first_cap, summary.convex_count + 1);
    first_cap[0] = 0;
    for (int32_t convex = 0; convex < summary.convex_count; convex++) {
        HTM_TRY(htm_poll(ctx));
        int32_t count;
        const HtmCap *source = htm_region_convex_caps(region, convex, &count);
        for (int32_t i = 0; i < count; i++)
            caps[first_cap[convex] + i] = boost_cap(frame, &source[i]);
        first_cap[convex + 1] = first_cap[convex] + count;
    }
    HtmRegion *moved;
    HTM_TRY(htm_region_from_convexes(ctx, caps, first_cap, summary.convex_count, &moved));
    HTM_TRY(htm_region_simplify(ctx, moved, HTM_STEP_DISJOIN, result));
    htm_region_free(ctx, moved);
    htm_free(ctx, first_cap);
    htm_free(ctx, caps);
    return HTM_OK;
}
