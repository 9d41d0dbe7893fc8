#include "codec/binary.h"

#include "base/sort.h"
#include "region/convexes/layout.h"
#include "region/derived/compact.h"

#define FORMAT_VERSION 1
#define COMPACT_VERSION 2
#define FLAG_SIMPLIFIED 1
#define FLAG_HOLES 1 /* of a compact value */
#define ELLIPSE_BYTES 40
#define CONVEX_BYTES 44
#define CAP_BYTES 32
#define CHECKSUM_OFFSET 4

/* What a stored value may hold. Widen these if need be, but never narrow them. */
#define MAX_LENGTH2_ERROR 2e-15
#define MAX_CHORD 2.001
#define MAX_AREA_SR 12.567

static uint8_t *put_bits(uint8_t *bytes, uint64_t bits, int size)
{
    for (int i = 0; i < size; i++)
        bytes[i] = (uint8_t)(bits >> 8 * i);
    return bytes + size;
}

static uint8_t *put_double(uint8_t *bytes, double value)
{
    return put_bits(bytes, htm_double_bits(value), 8);
}

static uint8_t *put_vector_and(uint8_t *bytes, HtmVec vector, double value)
{
    return put_double(put_double(put_double(put_double(bytes, vector.x), vector.y), vector.z),
                      value);
}

static uint32_t take_uint32(const uint8_t **bytes)
{
    const uint8_t *b = *bytes;
    *bytes += 4;
    return b[0] | (uint32_t)b[1] << 8 | (uint32_t)b[2] << 16 | (uint32_t)b[3] << 24;
}

static double take_double(const uint8_t **bytes)
{
    uint64_t bits = take_uint32(bytes);
    bits |= (uint64_t)take_uint32(bytes) << 32;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* False unless the vector is of unit length, which rules out NaN and infinity too. */
static bool take_unit(const uint8_t **bytes, HtmVec *unit)
{
    unit->x = take_double(bytes);
    unit->y = take_double(bytes);
    unit->z = take_double(bytes);
    return fabs(htm_dot(*unit, *unit) - 1) <= MAX_LENGTH2_ERROR;
}

static bool take_area_and_bound(const uint8_t **bytes, double *area_sr, HtmBall *bound)
{
    *area_sr = take_double(bytes);
    bool is_unit = take_unit(bytes, &bound->center);
    bound->chord = take_double(bytes);
    return is_unit && bound->chord >= 0 && bound->chord <= MAX_CHORD && *area_sr >= 0 &&
           *area_sr <= MAX_AREA_SR;
}

/* Adler-32 (RFC 1950). Its sums fit in 32 bits for 5552 bytes at a time. */
static uint32_t adler32(uint32_t so_far, const uint8_t *bytes, size_t size)
{
    uint32_t low = so_far & 0xffff, high = so_far >> 16;
    for (size_t i = 0; i < size; low %= 65521, high %= 65521) {
        for (size_t end = size - i < 5552 ? size : i + 5552; i < end; i++) {
            low += bytes[i];
            high += low;
        }
    }
    return high << 16 | low;
}

static uint32_t checksum_of(const uint8_t *bytes, size_t size)
{
    const size_t rest = CHECKSUM_OFFSET + 4;
    return adler32(adler32(1, bytes, CHECKSUM_OFFSET), bytes + rest, size - rest);
}

void htm_binary_seal(uint8_t *bytes, size_t size)
{
    put_bits(bytes + CHECKSUM_OFFSET, checksum_of(bytes, size), 4);
}

/* A lone convex has no record of its own: the header says it all. */
static uint64_t size_of(uint64_t convex_count, uint64_t cap_count)
{
    return HTM_BINARY_HEADER_BYTES + (convex_count > 1 ? convex_count * CONVEX_BYTES : 0) +
           cap_count * CAP_BYTES;
}

/* A compact value is a header and the ellipses, and then its convexes as a value of format 1. */
static size_t compact_prefix_size(int32_t ellipse_count)
{
    return HTM_BINARY_HEADER_BYTES + (size_t)ellipse_count * ELLIPSE_BYTES;
}

size_t htm_binary_size(const HtmRegion *region)
{
    size_t size = (size_t)size_of((uint64_t)region->convex_count, (uint64_t)region->cap_count);
    return region->ellipses ? size + compact_prefix_size(region->ellipses->count) : size;
}

static void write_convexes(const HtmRegion *region, uint8_t *bytes)
{
    uint8_t *start = bytes;
    double area_sr = region->convex_count == 1 ? region->convexes[0].area_sr
                     : region->is_simplified   ? region->area_sr
                                               : 0;
    bytes = put_bits(bytes, FORMAT_VERSION, 1);
    bytes = put_bits(bytes, region->is_simplified ? FLAG_SIMPLIFIED : 0, 7);
    bytes = put_bits(bytes, (uint64_t)region->convex_count, 4);
    bytes = put_bits(bytes, (uint64_t)region->cap_count, 4);
    bytes = put_vector_and(put_double(bytes, area_sr), region->bound.center, region->bound.chord);
    for (int32_t i = 0; i < region->convex_count && region->convex_count > 1; i++) {
        const HtmConvex *convex = &region->convexes[i];
        bytes = put_double(put_bits(bytes, (uint64_t)convex->cap_count, 4), convex->area_sr);
        bytes = put_vector_and(bytes, convex->bound.center, convex->bound.chord);
    }
    for (int32_t i = 0; i < region->cap_count; i++) {
        const HtmCap *cap = &region->caps[i];
        bytes =
            put_vector_and(bytes, cap->axis, copysign(cap->versine, cap->is_complement ? -1 : 1));
    }
    htm_binary_seal(start, (size_t)(bytes - start));
}

void htm_binary_write(const HtmRegion *region, uint8_t *bytes)
{
    const HtmWholeEllipses *ellipses = region->ellipses;
    write_convexes(region, bytes + (ellipses ? compact_prefix_size(ellipses->count) : 0));
    if (ellipses == NULL)
        return;
    uint8_t *next = put_bits(bytes, COMPACT_VERSION, 1);
    next = put_bits(next, ellipses->are_holes ? FLAG_HOLES : 0, 7);
    next = put_bits(next, (uint64_t)ellipses->convex_estimate, 4);
    next = put_bits(next, (uint64_t)ellipses->count, 4);
    next = put_vector_and(put_double(next, ellipses->area_sr), ellipses->bound.center,
                          ellipses->bound.chord);
    for (int32_t i = 0; i < ellipses->count; i++)
        for (int k = 0; k < 5; k++)
            next = put_double(next, ellipses->numbers_deg[i][k]);
    htm_binary_seal(bytes, htm_binary_size(region));
}

static HtmStatus damaged(HtmContext *ctx, const char *cause)
{
    return htm_fail(ctx, HTM_ERR_BINARY, "the region value is damaged: %s", cause);
}

/* Fills in the counts, flag, area and bound of `header`. */
static HtmStatus read_header(HtmContext *ctx, const uint8_t *bytes, size_t size, HtmRegion *header)
{
    if (size > 0 && bytes[0] != FORMAT_VERSION)
        return htm_fail(
            ctx, HTM_ERR_BINARY,
            "the region value has format version %d, and this release reads up to version %d",
            bytes[0], COMPACT_VERSION);
    if (size < HTM_BINARY_HEADER_BYTES)
        return damaged(ctx, "it ends within its header");
    uint32_t flags = take_uint32(&bytes) >> 8;
    bytes += 4; /* the checksum */
    uint32_t convex_count = take_uint32(&bytes), cap_count = take_uint32(&bytes);
    if (flags > FLAG_SIMPLIFIED)
        return damaged(ctx, "it has unknown flags");
    if (convex_count > HTM_MAX_CONVEXES || cap_count > HTM_MAX_CAPS)
        return htm_fail(ctx, HTM_ERR_LIMIT,
                        "a region may have at most %d convexes and %d halfspaces", HTM_MAX_CONVEXES,
                        HTM_MAX_CAPS);
    *header = (HtmRegion){.convex_count = (int32_t)convex_count,
                          .cap_count = (int32_t)cap_count,
                          .is_simplified = flags != 0};
    if (!take_area_and_bound(&bytes, &header->area_sr, &header->bound))
        return damaged(ctx, "its area or bounding circle is impossible");
    bool has_area = convex_count == 1 || (convex_count > 1 && header->is_simplified);
    if (!has_area && htm_double_bits(header->area_sr) != 0)
        return damaged(ctx, "it states an area that it cannot have");
    return HTM_OK;
}

static bool is_compact(const uint8_t *bytes, size_t size)
{
    return size > 0 && bytes[0] == COMPACT_VERSION;
}

static HtmStatus read_compact_header(HtmContext *ctx, const uint8_t *bytes, size_t size,
                                     HtmWholeEllipses *header)
{
    if (size < HTM_BINARY_HEADER_BYTES)
        return damaged(ctx, "it ends within its header");
    uint32_t flags = take_uint32(&bytes) >> 8;
    bytes += 4; /* the checksum */
    uint32_t estimate = take_uint32(&bytes), count = take_uint32(&bytes);
    if (flags > FLAG_HOLES)
        return damaged(ctx, "it has unknown flags");
    if (estimate > INT32_MAX || count < 1 || count > HTM_COMPACT_MAX_ELLIPSES)
        return damaged(ctx, "its counts are impossible");
    *header = (HtmWholeEllipses){
        .count = (int32_t)count, .are_holes = flags != 0, .convex_estimate = (int32_t)estimate};
    if (!take_area_and_bound(&bytes, &header->area_sr, &header->bound))
        return damaged(ctx, "its area or bounding circle is impossible");
    return HTM_OK;
}

HtmStatus htm_binary_summary(HtmContext *ctx, const uint8_t *bytes, size_t size,
                             HtmRegionSummary *result)
{
    HtmWholeEllipses ellipses;
    HtmRegion header = {.ellipses = &ellipses};
    HTM_TRY(is_compact(bytes, size) ? read_compact_header(ctx, bytes, size, &ellipses)
                                    : read_header(ctx, bytes, size, &header));
    if (!header.is_simplified)
        header.area_sr = NAN;
    *result = htm_region_summary(&header);
    return HTM_OK;
}

static HtmStatus read_convexes(HtmContext *ctx, const uint8_t **bytes, const HtmRegion *header,
                               HtmConvex *convexes)
{
    if (header->convex_count == 1) {
        convexes[0] = (HtmConvex){header->bound, header->area_sr, 0, header->cap_count};
        return HTM_OK;
    }
    int32_t first_cap = 0;
    for (int32_t i = 0; i < header->convex_count; i++) {
        uint32_t cap_count = take_uint32(bytes);
        if (cap_count > (uint32_t)(header->cap_count - first_cap))
            return damaged(ctx, "its convexes have more halfspaces than it holds");
        if (!take_area_and_bound(bytes, &convexes[i].area_sr, &convexes[i].bound))
            return damaged(ctx, "a convex's area or bounding circle is impossible");
        convexes[i].first_cap = first_cap;
        convexes[i].cap_count = (int32_t)cap_count;
        first_cap += (int32_t)cap_count;
    }
    return first_cap == header->cap_count ? HTM_OK
                                          : damaged(ctx, "some halfspaces belong to no convex");
}

static HtmStatus read_format_1(HtmContext *ctx, const uint8_t *bytes, size_t size,
                               HtmRegion **result)
{
    HtmRegion header;
    HTM_TRY(read_header(ctx, bytes, size, &header));
    if (size != htm_binary_size(&header))
        return htm_fail(ctx, HTM_ERR_BINARY,
                        "the region value is damaged: it has %zu bytes, and its header implies %zu",
                        size, htm_binary_size(&header));
    HTM_TRY(htm_region_allocate(ctx, header.convex_count, header.cap_count, result));
    HtmRegion *region = *result;
    const uint8_t *start = bytes, *checksum = bytes + CHECKSUM_OFFSET;
    bytes += HTM_BINARY_HEADER_BYTES;
    HTM_TRY(read_convexes(ctx, &bytes, &header, region->convexes));
    for (int32_t i = 0; i < header.cap_count; i++) {
        HtmVec axis;
        bool is_unit = take_unit(&bytes, &axis);
        double signed_versine = take_double(&bytes);
        if (!is_unit || !(fabs(signed_versine) <= 1))
            return damaged(ctx, "a halfspace's axis or size is impossible");
        region->caps[i] = htm_cap_from_versine(axis, fabs(signed_versine), signbit(signed_versine));
        region->caps[i].axis = axis;
    }
    /* A wrong bound or area is a possible number, and would lose rows in silence. */
    if (take_uint32(&checksum) != checksum_of(start, size))
        return damaged(ctx, "its checksum does not match");
    HTM_TRY(htm_region_index(ctx, region, header.is_simplified));
    region->bound = header.bound;
    if (header.is_simplified)
        region->area_sr = header.area_sr;
    return HTM_OK;
}

HtmStatus htm_binary_read_compact(HtmContext *ctx, const uint8_t *bytes, size_t size,
                                  HtmRegion **result)
{
    if (!is_compact(bytes, size))
        return read_format_1(ctx, bytes, size, result);
    HtmWholeEllipses header;
    HTM_TRY(read_compact_header(ctx, bytes, size, &header));
    size_t prefix_size = compact_prefix_size(header.count);
    const uint8_t *checksum = bytes + CHECKSUM_OFFSET, *next = bytes + HTM_BINARY_HEADER_BYTES;
    if (size <= prefix_size || bytes[prefix_size] != FORMAT_VERSION)
        return damaged(ctx, "no convexes follow its ellipses");
    if (take_uint32(&checksum) != checksum_of(bytes, size))
        return damaged(ctx, "its checksum does not match");
    HTM_TRY(read_format_1(ctx, bytes + prefix_size, size - prefix_size, result));
    if (!(*result)->is_simplified)
        return damaged(ctx, "it has whole ellipses, and is not simplified");

    double *numbers_deg;
    HTM_NEW(ctx, numbers_deg, 5 * header.count);
    for (int32_t i = 0; i < 5 * header.count; i++)
        numbers_deg[i] = take_double(&next);
    HtmStatus status =
        htm_compact_attach(ctx, *result, numbers_deg, header.count, header.are_holes);
    HTM_TRY(status == HTM_ERR_VALUE ? damaged(ctx, "an ellipse is impossible") : status);
    htm_free(ctx, numbers_deg);
    (*result)->ellipses->bound = header.bound;
    (*result)->ellipses->area_sr = header.area_sr;
    (*result)->ellipses->convex_estimate = header.convex_estimate;
    return HTM_OK;
}

HtmStatus htm_binary_read(HtmContext *ctx, const uint8_t *bytes, size_t size, HtmRegion **result)
{
    HTM_TRY(htm_binary_read_compact(ctx, bytes, size, result));
    HtmRegion *stored = *result;
    if (stored->ellipses != NULL) {
        HTM_TRY(htm_compact_expand(ctx, stored, result));
        htm_region_free(ctx, stored);
    }
    return HTM_OK;
}
