"""A descent written apart from the core's, and points aimed at the mesh's edges."""

import numpy as np

from htmcore._core import ffi, lib
from htmcore.mesh import htm_id, trixel_corners

OUR_EPSILON = 2.0**-52
ESUTIL_EPSILON = 1e-15
SKY_DEG2 = 129600 / np.pi

X, Y, Z = np.eye(3)
FACES = np.array(
    [
        *([X, -Z, Y], [Y, -Z, -X], [-X, -Z, -Y], [-Y, -Z, X]),
        *([X, Z, -Y], [-Y, Z, -X], [-X, Z, Y], [Y, Z, X]),
    ]
)

# The octahedron's vertices, points on its edges, a face's centre, and an ordinary place.
HARD_PLACES = [
    *((0, 0), (90, 0), (180, 0), (270, 0), (0, 90), (0, -90), (45, 0), (0, 45), (359.999999, 1e-7)),
    *((90, -17.3), (123.4, 0), (45, 35.26438968), (56.75, 24.12)),
]


def dot(a, b):
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def normalized(v):
    return v / np.sqrt(dot(v, v))[..., None]


def vectors(ra, dec):
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(ra) * np.cos(dec), np.sin(ra) * np.cos(dec), np.sin(dec)], axis=-1)


def radec(v):
    ra = np.degrees(np.arctan2(v[..., 1], v[..., 0])) % 360
    return ra, np.degrees(np.arctan2(v[..., 2], np.hypot(v[..., 0], v[..., 1])))


def angle_rad(a, b):
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def uniform_points(rng, count):
    return normalized(rng.normal(size=(count, 3)))


def moved(rng, points, angles_rad):
    """Each point, moved by its angle in a random direction."""
    angles = np.asarray(angles_rad)[..., None]
    points = np.broadcast_to(points, np.broadcast_shapes(points.shape, angles.shape))
    across = normalized(np.cross(points, rng.normal(size=points.shape)))
    return points * np.cos(angles) + across * np.sin(angles)


def core_vector(ra, dec):
    unit = ffi.new("HtmVec *")
    return unit[0] if lib.htm_radec_to_vec(ra, dec, unit) else None


def plain_ids(ra, dec, level=20):
    """By the core's plain descent."""
    units = map(core_vector, np.asarray(ra).tolist(), np.asarray(dec).tolist())
    return np.array([0 if u is None else lib.htm_descend(u, level) for u in units], np.uint64)


def descend(p, epsilon, level=20):
    """The published rule. With esutil's epsilon, the face too is the first that admits a point."""

    def admits(triangles):
        sides = dot(np.cross(triangles, np.roll(triangles, -1, axis=-2)), p[:, None, None, :])
        return (sides >= -epsilon).all(axis=-1)

    if epsilon == ESUTIL_EPSILON:
        face = admits(FACES[None]).argmax(axis=1)
    else:
        x, y, z = p.T
        quadrant = np.select([(x <= 0) & (y > 0), (x < 0) & (y <= 0), y < 0], [1, 2, 3], 0)
        face = np.where(z >= 0, 7 - quadrant, quadrant)
    ids, triangles, is_defined = face + 8, FACES[face], np.full(len(p), True)
    for _ in range(level):
        midpoints = normalized(triangles[:, [1, 0, 0]] + triangles[:, [2, 2, 1]])
        points = np.concatenate([triangles, midpoints], axis=1)
        children = points[:, [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]]
        is_admitted = admits(children)
        is_defined &= is_admitted.any(axis=1)
        digits = is_admitted.argmax(axis=1)
        ids, triangles = 4 * ids + digits, children[np.arange(len(p)), digits]
    return np.where(is_defined, ids, 0)


def corner_vectors(ids):
    return vectors(*trixel_corners(ids))


def edge_points(rng, around, level):
    """For each point, one on an edge of its trixel; a fifth are corners, a fifth midpoints."""
    corners = corner_vectors(htm_id(*radec(around), level))
    rows, first = np.arange(len(corners)), rng.integers(3, size=len(corners))
    share = np.choose(
        np.minimum(rng.integers(5, size=len(rows)), 2), [0, 0.5, rng.random(len(rows))]
    )
    start, end = corners[rows, first], corners[rows, (first + 1) % 3]
    return normalized(start + share[:, None] * (end - start))


def lookup(ranges, ids):
    """Whether each id is in a range, and whether it is in an inner one."""
    if len(ranges) == 0:
        return np.full((2, len(ids)), False)
    rows = ranges[np.maximum(np.searchsorted(ranges["lo"], ids, side="right") - 1, 0)]
    is_covered = (rows["lo"] <= ids) & (ids <= rows["hi"])
    return is_covered, is_covered & rows["is_inner"]


def id_count(ranges):
    return int((ranges["hi"] - ranges["lo"] + 1).sum())


def area_deg2(ranges):
    """By the mean area of an id, so up to 1.6 times too small or 1.4 times too large."""
    return id_count(ranges) / 2**43 * SKY_DEG2
