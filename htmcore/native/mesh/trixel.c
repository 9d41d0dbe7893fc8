#include "base/runtime.h"
#include "mesh/split.h"

#include <inttypes.h>
#include <string.h>

const HtmTrixel htm_faces[HTM_FACE_COUNT] = {
    {8, {{1, 0, 0}, {0, 0, -1}, {0, 1, 0}}},    {9, {{0, 1, 0}, {0, 0, -1}, {-1, 0, 0}}},
    {10, {{-1, 0, 0}, {0, 0, -1}, {0, -1, 0}}}, {11, {{0, -1, 0}, {0, 0, -1}, {1, 0, 0}}},
    {12, {{1, 0, 0}, {0, 0, 1}, {0, -1, 0}}},   {13, {{0, -1, 0}, {0, 0, 1}, {-1, 0, 0}}},
    {14, {{-1, 0, 0}, {0, 0, 1}, {0, 1, 0}}},   {15, {{0, 1, 0}, {0, 0, 1}, {1, 0, 0}}},
};

int htm_id_level(uint64_t id)
{
    if (id < HTM_FIRST_FACE)
        return -1;
    int width = 64 - __builtin_clzll(id);
    return width % 2 == 0 ? (width - 4) / 2 : -1;
}

HtmStatus htm_require_id(HtmContext *ctx, uint64_t id)
{
    if (htm_id_level(id) < 0)
        return htm_fail(ctx, HTM_ERR_VALUE,
                        "%" PRIu64 " is not an HTM id: an id is a face, 8 to 15, followed by two "
                        "bits for each level",
                        id);
    return HTM_OK;
}

HtmStatus htm_require_level(HtmContext *ctx, int64_t level)
{
    if (level < 0 || level > HTM_MAX_LEVEL)
        return htm_fail(ctx, HTM_ERR_VALUE, "level %" PRId64 " is outside 0 to %d", level,
                        HTM_MAX_LEVEL);
    return HTM_OK;
}

static int digit_at(uint64_t id, int levels_up)
{
    return (int)(id >> 2 * levels_up & 3);
}

static const HtmTrixel *face_of(uint64_t id, int level)
{
    return &htm_faces[(id >> 2 * level) - HTM_FIRST_FACE];
}

void htm_id_to_name(uint64_t id, char *name)
{
    int level = htm_id_level(id);
    *name++ = digit_at(id, level + 1) == 3 ? 'N' : 'S';
    for (int up = level; up >= 0; up--)
        *name++ = (char)('0' + digit_at(id, up));
    *name = '\0';
}

HtmStatus htm_id_from_name(HtmContext *ctx, const char *name, uint64_t *id)
{
    bool is_north = name[0] == 'N' || name[0] == 'n';
    if (!is_north && name[0] != 'S' && name[0] != 's')
        return htm_fail(ctx, HTM_ERR_SYNTAX, "a trixel's name starts with N or S");
    size_t digit_count = strspn(name + 1, "0123");
    if (digit_count == 0 || name[1 + digit_count] != '\0')
        return htm_fail(ctx, HTM_ERR_SYNTAX,
                        "expected a digit from 0 to 3 at character %zu of the trixel's name",
                        digit_count + 2);
    if (digit_count > HTM_MAX_LEVEL + 1)
        return htm_fail(ctx, HTM_ERR_VALUE, "the name is of level %zu, and the deepest is %d",
                        digit_count - 1, HTM_MAX_LEVEL);
    uint64_t bits = is_north ? 3 : 2;
    for (size_t i = 1; i <= digit_count; i++)
        bits = bits << 2 | (uint64_t)(name[i] - '0');
    *id = bits;
    return HTM_OK;
}

void htm_id_range(uint64_t id, int level, uint64_t *lo, uint64_t *hi)
{
    int shift = 2 * (level - htm_id_level(id));
    *lo = shift < 0 ? id >> -shift : id << shift;
    *hi = shift < 0 ? *lo : *lo | (((uint64_t)1 << shift) - 1);
}

void htm_trixel_from_id(uint64_t id, HtmTrixel *trixel)
{
    int level = htm_id_level(id);
    *trixel = *face_of(id, level);
    for (int up = level - 1; up >= 0; up--) {
        HtmTrixel children[4];
        htm_split(trixel, children);
        *trixel = children[digit_at(id, up)];
    }
}

void htm_trixel_children(const HtmTrixel *parent, HtmTrixel *children)
{
    htm_split(parent, children);
}

/* Bit i says that `other` has corner i of `trixel`. A shared corner has the same bits in both. */
static int shared_corners(const HtmTrixel *trixel, const HtmTrixel *other)
{
    int shared = 0;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            HtmVec a = trixel->corners[i], b = other->corners[j];
            shared |= (a.x == b.x && a.y == b.y && a.z == b.z) << i;
        }
    return shared;
}

int htm_id_neighbors(uint64_t id, uint64_t *neighbors)
{
    /* Whatever touches a trixel is a child of something that touches its parent. */
    int level = htm_id_level(id), count = HTM_FACE_COUNT;
    HtmTrixel trixel = *face_of(id, level), touching[HTM_MAX_NEIGHBORS + 1];
    memcpy(touching, htm_faces, sizeof htm_faces);
    for (int up = level - 1; up >= 0; up--) {
        HtmTrixel children[HTM_MAX_NEIGHBORS + 1][4];
        htm_split(&trixel, children[0]);
        trixel = children[0][digit_at(id, up)];
        int parent_count = count;
        for (int i = 0; i < parent_count; i++)
            htm_split(&touching[i], children[i]);
        count = 0;
        for (int i = 0; i < parent_count; i++)
            for (int digit = 0; digit < 4; digit++)
                if (shared_corners(&trixel, &children[i][digit]) != 0)
                    touching[count++] = children[i][digit];
    }

    int neighbor_count = 3;
    for (int i = 0; i < count; i++) {
        int shared = shared_corners(&trixel, &touching[i]);
        if (__builtin_popcount(shared) == 2)
            neighbors[__builtin_ctz(~shared)] = touching[i].id;
        else if (__builtin_popcount(shared) == 1)
            neighbors[neighbor_count++] = touching[i].id;
    }
    return neighbor_count;
}

HtmVec htm_trixel_center(const HtmTrixel *trixel)
{
    const HtmVec *v = trixel->corners;
    return htm_normalize(htm_add(htm_add(v[0], v[1]), v[2]));
}

double htm_trixel_area_sr(const HtmTrixel *trixel)
{
    /* Van Oosterom and Strackee's solid angle. */
    HtmVec a = trixel->corners[0], b = trixel->corners[1], c = trixel->corners[2];
    double tangent = htm_edge_side(a, b, c) / (1 + htm_dot(a, b) + htm_dot(b, c) + htm_dot(c, a));
    return 2 * (tangent < 1e-4 ? tangent - tangent * tangent * tangent * (1.0 / 3) : atan(tangent));
}

double htm_level_mean_area_sr(int level)
{
    return HTM_PI / 2 / (double)((uint64_t)1 << 2 * level);
}
