"""Agreement with what SkyServer's library answers, and with SDSS's published geometry."""

import csv
import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import psycopg
import pytest
from psycopg import sql

from htmcore import Region

SKY = 129600 / math.pi


def read_rows(path, **options):
    with path.open(newline="") as file:
        return list(csv.DictReader(file, **options))


def numbers(row, *names):
    return [float(row[name]) for name in names]


def by_region(path):
    groups = defaultdict(list)
    for row in read_rows(path):
        groups[row["regionid"]].append(row)
    return groups


@pytest.fixture(scope="module")
def sdss_regions(shared_data):
    rows = read_rows(shared_data / "sdss" / "regions.csv")
    assert len(rows) == 73
    return rows


@pytest.fixture(scope="module")
def probes(shared_data):
    rows = read_rows(
        shared_data / "skyserver" / "probes.tsv", delimiter="\t", quoting=csv.QUOTE_NONE
    )
    return [(row["call"], row["result"].replace("\\r\\n\\t", "\r\n\t")) for row in rows]


def test_region_operations(conn, shared_data):
    rows = read_rows(shared_data / "skyserver" / "region_ops.csv")
    assert len(rows) > 100
    columns = ["area_a", "area_b", "area_union", "area_intersect", "area_diff"]
    for row in rows:
        expected = [
            None if row[name] in ("", "NULL") else pytest.approx(float(row[name]), abs=5e-9, rel=0)
            for name in columns
        ]
        areas = conn.execute(
            """SELECT fGetArea(a), fGetArea(b), fGetArea(fUnion(a, b)), fGetArea(fIntersect(a, b)),
                      fGetArea(fDiff(a, b))
               FROM fSimplifyString(%(a)s) a, fSimplifyString(%(b)s) b""",
            row,
        ).fetchone()
        assert list(areas) == expected, row
        a, b = Region.parse(row["a"]), Region.parse(row["b"])
        assert tuple(r.area_deg2 or None for r in (a, b, a | b, a & b, a - b)) == areas


def test_sdss_areas(conn, sdss_regions, shared_data):
    conn.execute(
        "CREATE TABLE HalfSpace "
        "(id int, regionid int, convexid int, x float8, y float8, z float8, c float8)"
    )
    with conn.cursor().copy("COPY HalfSpace FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write((shared_data / "sdss" / "halfspaces.csv").read_bytes())
    for row in sdss_regions:
        areas = conn.execute(
            "SELECT fGetArea(fSimplifyString(%(regionstring)s)), fGetArea(fSimplify(%(regionid)s))",
            row,
        ).fetchone()
        areas += (Region.parse(row["regionstring"]).area_deg2,)
        assert areas == pytest.approx([float(row["area"])] * 3, abs=1e-10, rel=0), row["regionid"]


def unstitched(row):
    return sql.SQL("fSimplifyStringAdvanced({}, 1, 1, 1, 0)").format(row["regionstring"])


def test_sdss_patches(conn, sdss_regions, shared_data):
    published = by_region(shared_data / "sdss" / "region_patches.csv")
    for row in sdss_regions:
        query = sql.SQL("SELECT Area, RA, dec, Radius FROM fGetPatches({}) ORDER BY 1")
        ours = conn.execute(query.format(unstitched(row))).fetchall()
        theirs = sorted(
            numbers(p, "area", "ra", "dec", "radius") for p in published[row["regionid"]]
        )
        assert len(ours) == len(theirs), row["regionid"]
        for patch, expected in zip(ours, theirs, strict=True):
            assert patch[0] == pytest.approx(expected[0], abs=1e-10, rel=0), row["regionid"]
            assert patch[1:] == pytest.approx(expected[1:], abs=1e-6, rel=0), row["regionid"]


def test_sdss_arcs(conn, sdss_regions, shared_data):
    published = by_region(shared_data / "sdss" / "region_arcs.csv")
    names = ["ra1", "dec1", "ra2", "dec2", "x", "y", "z", "c"]
    for row in sdss_regions:
        query = sql.SQL(f"SELECT {', '.join(names)}, degrees(Length) FROM fGetArcs({{}})")
        ours = np.array(conn.execute(query.format(unstitched(row))).fetchall())
        theirs = np.array([numbers(arc, *names, "length") for arc in published[row["regionid"]]])
        assert_same_rows(ours, theirs, 1e-8, row["regionid"])


def assert_same_rows(ours, theirs, tolerance, label):
    """In any order."""
    assert ours.shape == theirs.shape, label
    distances = np.abs(ours[:, None] - theirs[None]).max(axis=2)
    assert distances.min(axis=0).max() < tolerance, label
    assert distances.min(axis=1).max() < tolerance, label


def test_sdss_masks_have_no_frame_word(conn, shared_data):
    rows = read_rows(shared_data / "sdss" / "masks.csv")
    assert rows
    for row in rows:
        assert Region.parse(row["area"]) == Region.parse(row["area"].replace("POLY", "POLY J2000"))
        query = "SELECT fRegionContainsXYZ(fSimplifyString(%(area)s), %(cx)s, %(cy)s, %(cz)s)"
        assert conn.execute(query, row).fetchone() == (1,)
        circle = Region.parse(row["area"]).bounding_circle()
        assert circle == pytest.approx(numbers(row, "ra", "dec", "radius"), abs=1e-4)


def band(ra_span):
    return SKY * ra_span / 720 * (math.sin(math.radians(20)) - math.sin(math.radians(10)))


def polygon(*radec):
    """By Eriksson's formula, over a fan of signed triangles."""
    ra, dec = np.radians(np.reshape(radec, (-1, 2))).T
    a, *rest = np.stack([np.cos(ra) * np.cos(dec), np.sin(ra) * np.cos(dec), np.sin(dec)], axis=1)
    fan = (
        2 * math.atan2(a @ np.cross(b - a, c - a), 1 + a @ b + b @ c + c @ a)
        for b, c in pairwise(rest)
    )
    return abs(sum(fan)) * SKY / (4 * math.pi)


ERROR = "error"
CIRCLE = SKY * math.sin(math.radians(0.5)) ** 2
TRIANGLE = polygon(10, 10, 20, 10, 20, 20)

# Where SkyServer is silently wrong, or refuses a sound shape. docs/skyserver.md lists these.
AREA_DEPARTURES = {
    "garbage": ERROR,
    "CIRCLE J2000 10 10 60 junk": ERROR,
    "CIRCLE J2000 10,10,60": ERROR,
    "CIRCLE J2000 10 10 -60": ERROR,
    "CIRCLE J2000 10 10 60 CIRCLE J2000 100 10 60": 2 * CIRCLE,
    "CONVEX CARTESIAN 0 0 1 0.5 CONVEX 0 0 -1 0.5": SKY / 2,
    "CONVEX 0 0 1 -1.5": SKY,
    "RECT J2000 20 10 10 20": band(350),
    "RECT J2000 0 10 270 20": band(270),
    "RECT J2000 0 10 360 20": band(360),
    "POLY 10 10 20 10 20 20": TRIANGLE,
    "POLY J2000 10 10 20 10 15 12 20 20 10 20": polygon(10, 10, 20, 10, 15, 12, 20, 20, 10, 20),
    "POLY J2000 15 15 20 20 10 20 10 10 20 10": polygon(15, 15, 20, 20, 10, 20, 10, 10, 20, 10),
    "POLY J2000 10 10 20 10 20 20 10 20 10 10": polygon(10, 10, 20, 10, 20, 20, 10, 20),
    "POLY J2000 10 0 15 0 20 0 20 20 10 20": polygon(10, 0, 20, 0, 20, 20, 10, 20),
    "REGION CHULL J2000 10 10 20 10 20 20 CIRCLE J2000 100 10 60": TRIANGLE + CIRCLE,
}
VALIDITY_DEPARTURES = {
    "POLY J2000 10 10 20 10 15 12 20 20 10 20",
    "POLY J2000 10 10 20 10 20 20 10 20 10 10",
    "POLY J2000 10 0 15 0 20 0 20 20 10 20",
    "POLY 193.938599 3.602159 193.988606 3.601817 193.988934 3.646874 193.938925 3.647216",
    "CIRCLE J2000 20 190 0 1",
    "RECT J2000 0 0 10 0 10 10 0 10",
}
SCALAR_PROBES = {
    "GetArea": "fGetArea({})",
    "GetString": "fGetRegionString({})",
    "Grow": "fGrow({}, %s)",
    "Union": "fUnion({}, {})",
    "Intersection": "fIntersect({}, {})",
    "Difference": "fDiff({}, {})",
    "ConvexAddHalfspace": "fConvexAddHalfspace({}, %s, %s, %s, %s, %s)",
    "RegionSimplifyBinary": "fSimplifyBinary({})",
    "ContainsXYZ": "fRegionContainsXYZ({}, %s, %s, %s)",
}


def halfspaces_in(text):
    convexes = text.replace("CARTESIAN", "").split("CONVEX")[1:]
    return np.array(
        [
            (i, *row)
            for i, c in enumerate(convexes)
            for row in np.array(c.split(), float).reshape(-1, 4)
        ]
    )


def test_scalar_probes(conn, probes):
    variables, count = {"NULL": None}, 0
    for call, answer in probes:
        parts = call.split("|")
        target = parts.pop(0) if call.startswith("@") else None
        name, *arguments = parts
        if name not in SCALAR_PROBES:
            continue
        count += 1
        template = SCALAR_PROBES[name]
        regions = [
            "%s::htm_region" if argument in variables else "fSimplifyString(%s)"
            for argument in arguments[: template.count("{}")]
        ]
        try:
            query = "SELECT " + template.format(*regions)
            (ours,) = conn.execute(query, [variables.get(a, a) for a in arguments]).fetchone()
        except psycopg.DataError:
            ours = ERROR
        if target and ours != ERROR:
            variables[target] = ours

        if name == "GetArea" and arguments[0] in AREA_DEPARTURES:
            right = AREA_DEPARTURES[arguments[0]]
            assert ours == (ERROR if right == ERROR else pytest.approx(right, rel=1e-12)), call
        elif call == "ContainsXYZ|@b|1|1|-1e-8":
            assert (ours, answer) == (0, "True")  # no slack here
        elif answer == "NULL" or answer.startswith("ERR"):
            assert ours == (None if answer == "NULL" else ERROR), call
        elif name == "GetArea":
            assert ours == pytest.approx(float(answer), abs=5e-9, rel=0), call
        elif name == "GetString":
            assert ours.count("\r\n\t") == answer.count("\r\n\t"), call
            assert_same_rows(halfspaces_in(ours), halfspaces_in(answer), 1e-15, call)
        elif name == "ContainsXYZ":
            assert ours == (answer == "True"), call
        else:
            assert ours not in (None, ERROR), call
    assert count > 75


def test_probes_of_text(conn, probes):
    count = 0
    for call, answer in probes:
        name, _, text = call.partition("|")
        if name == "fHtmCoverRegionError":
            query = conn.execute(
                "SELECT fHtmCoverRegionError(%s)", [None if text == "NULL" else text]
            )
            agrees = (query.fetchone() == ("OK",)) == (answer == "OK")
            assert agrees == (text not in VALIDITY_DEPARTURES), call
            count += 1
        elif name == "fHtmRegionToNormalFormString" and answer.startswith("REGION"):
            (ours,) = conn.execute(f"SELECT {name}(%s)", [text]).fetchone()
            assert len(ours) == len(answer), call
            if "CONVEX" in answer:  # the last decimal may differ
                assert_same_rows(halfspaces_in(ours), halfspaces_in(answer), 1.5e-15, call)
            count += 1
    assert count == 20


@pytest.mark.parametrize(
    ("call", "columns"),
    [
        ("fHtmRegionToTable|RECT J2000 10 10 20 20", [0, 2, 3, 4, 5]),
        ("GetHalfspaces|RECT J2000 10 10 20 20", [0, 2, 3, 4, 5]),
        ("GetConvexes|REGION CIRCLE J2000 10 10 60 CIRCLE J2000 11 10 60", [0]),
        ("GetPatches|RECT J2000 10 10 20 20", range(11)),
        ("GetPatches|CIRCLE J2000 10 10 60", range(11)),
        ("GetPatches|CONVEX 0 0 1 0.5 0 0 -1 -0.9", [0, *range(2, 11)]),
        ("GetArcs|RECT J2000 10 10 20 20", [0, 1, *range(3, 19)]),
        ("GetArcs|CIRCLE J2000 10 10 60", [*range(7), 17, 18]),  # a circle may start anywhere
    ],
)
def test_probes_of_tables(conn, probes, call, columns):
    name, text = call.split("|")
    ours = conn.execute(f"SELECT * FROM f{name.removeprefix('f')}(%s)", [text]).fetchall()
    rows = [
        row.split(",")
        for row in dict(probes)[call].split("] ", 1)[1].replace("True", "1").split(";")
    ]
    assert len(ours[0]) == len(rows[0])
    ours, theirs = (np.array([[row[i] for i in columns] for row in t], float) for t in (ours, rows))
    assert_same_rows(ours, theirs, 1e-9, call)


def test_probe_of_an_outline(conn, probes):
    text = "REGION CIRCLE J2000 10 10 60 CIRCLE J2000 11 10 60"
    rows = [row.split(",") for row in dict(probes)[f"GetOutlineArcs|{text}"].split(";")]
    query = "SELECT max(ConvexID), max(PatchID), sum(Length) FROM fGetOutlineArcs(%s)"
    length = sum(float(row[-1]) for row in rows)
    assert conn.execute(query, [text]).fetchone() == pytest.approx((-1, 0, length), abs=1e-12)


@pytest.mark.parametrize("ra", range(10, 360, 29))
@pytest.mark.parametrize("step", [-1, 1])
def test_the_first_of_two_equal_circles_stays_whole(conn, ra, step):
    first = f"REGION CIRCLE J2000 {ra} 10 60"
    query = "SELECT fHtmRegionToNormalFormString(%s)"
    (alone,) = conn.execute(query, [first]).fetchone()
    (both,) = conn.execute(query, [f"{first} CIRCLE J2000 {ra + step} 10 60"]).fetchone()
    assert alone.split("CONVEX")[1] in both.split("CONVEX")
