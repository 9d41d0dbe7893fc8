"""Random conditions: trees of AND, OR and NOT over shapes, in every spelling that we know."""

from typing import NamedTuple

from search_catalog import PLACES

RADII = [0, 1e-7, 1 / 3600, 0.01, 0.3, 1, 5, 45, 90, 179.99999, 180]

# Each passes just where the test is true. The second list's pass where it is false, or not true.
SAME = [
    "({}) IS TRUE",
    "({})::int = 1",
    "1 = ({})::int",
    "({})::int > 0",
    "({})::int <> 0",
    "({}) = true",
    "({}) IS NOT DISTINCT FROM true",
    "coalesce({}, false)",
    "CASE WHEN {} THEN 1 ELSE 0 END = 1",
    "CASE WHEN {} THEN true END",
    "true = ANY (ARRAY[{}])",
]
OPPOSITE = ["NOT ({})", "({}) IS FALSE", "({}) IS NOT TRUE", "({})::int = 0", "({}) = false"]
OPPOSITE += ["true IS DISTINCT FROM ({})", "({}) IS NOT DISTINCT FROM false"]


class Condition(NamedTuple):
    sql: str
    is_bounded: bool  # every row that passes lies in a shape, so an index must serve it


class TreeMaker:
    """Conditions on the table `s`. With `centre`, some shapes lie about that row's position."""

    def __init__(self, rng, leading_id=False, centre=None):
        self.rng = rng
        self.id = "s.htmid, " if leading_id else ""
        self.centre = centre
        self.places = rng.sample(PLACES, 2)  # few, so that shapes overlap

    def number(self, value):
        """The value as a constant, as something known only at run time, or rarely NULL."""
        forms = [f"({value!r})::float8", f"(SELECT ({value!r})::float8)", "(SELECT NULL::float8)"]
        return self.rng.choices(forms, [30, 8, 1])[0]

    def region(self, ra, dec):
        size = self.rng.choice(RADII[1:7])
        circle = f"htm_circle({ra}, {dec}, {size})"
        box = f"htm_box({ra}, {dec}, {size}, {size / 3})"
        return self.rng.choice(
            [circle, box, f"(SELECT {box})", "(SELECT NULL::htm_region)"][
                : 3 + (self.rng.random() < 0.1)
            ]
        )

    def shape(self):
        place = self.rng.choice(self.places)
        size = self.rng.choice(RADII[:6] if self.centre else RADII)
        centre = self.centre or f"{self.number(place[0])}, {place[1]}"
        radius, axis = self.number(size), min(size, 80)
        forms = [
            f"htm_in_circle({self.id}s.ra, s.dec, {centre}, {radius})",
            f"htm_in_circle({self.id}s.ra, s.dec, {centre}, least({size}, s.mag / 10))",
            f"htm_in_ellipse({self.id}s.ra, s.dec, {centre}, {axis}, {axis / 3}, 30)",
        ]
        if not self.centre:
            forms.append(f"htm_in_region({self.id}s.ra, s.dec, {self.region(*place)})")
        if self.id:
            return self.rng.choice(forms)

        distance = self.rng.choice([f"(s.ra, s.dec, {centre})", f"({centre}, s.ra, s.dec)"])
        less = self.rng.choice(["<", "<="])
        forms += [
            f"htm_in_circle({centre}, s.ra, s.dec, {radius})",
            f"htm_distance{distance} {less} {radius}",
            f"{radius} {less.replace('<', '>')} htm_distance{distance}",
            f"3600 * htm_distance{distance} {less} {self.number(size * 3600)}",
            f"radians(htm_distance{distance}) {less} radians({radius})",
            f"dbo.fDistanceEq{distance} {less} {self.number(size * 60)}",
            f"fDistanceArcMinEq{distance} / 60 {less} {radius}::real",
            f"htm_distance{distance} BETWEEN {size / 2} AND {radius}",
            f"htm_distance{distance} * 60 < least({size * 60}, 3 * sqrt(s.mag))",
        ]
        if not self.centre:
            regions = ", ".join(self.region(*place) for place in self.places)
            forms += [
                f"{self.region(*place)} @> point(s.ra, s.dec)",
                f"point(s.ra, s.dec) <@ {self.region(*place)}",
                f"point(s.ra, s.dec) <@ ANY (ARRAY[{regions}{self.rng.choice(['', ', NULL'])}])",
            ]
        return self.rng.choice(forms)

    def tree(self, depth):
        kind = self.rng.choices(
            ["shape", "AND", "OR", "same", "opposite", "other"],
            [2, 4, 4, 2, 2, 1] if depth else [8, 0, 0, 0, 0, 1],
        )[0]
        if kind == "shape":
            return Condition(self.shape(), True)
        if kind == "other":
            return Condition(self.rng.choice(["s.id % 2 = 0", "nullif(s.mag, 7) < 15"]), False)
        if kind in ("AND", "OR"):
            parts = [self.tree(depth - 1) for _ in range(self.rng.choice([2, 2, 3]))]
            is_bounded = (any if kind == "AND" else all)(part.is_bounded for part in parts)
            return Condition(f" {kind} ".join(f"({part.sql})" for part in parts), is_bounded)
        inner = self.tree(depth - 1)
        spelling = self.rng.choice(SAME if kind == "same" else OPPOSITE)
        return Condition(spelling.format(inner.sql), kind == "same" and inner.is_bounded)
