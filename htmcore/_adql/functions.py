"""Functions beyond the standard: those of the IVOA's catalogue, and those of Gaia's archive.

Each is one entry of `FUNCTIONS`, which is also what a service declares.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from htmcore._adql import numbers
from htmcore._adql.geometry import ICRS, Geometries, Point, Scalar, Value
from htmcore._adql.scope import EXACT_KINDS, Kind, UsageError, literal

_Build = Callable[[Geometries, Sequence[Value]], Value]


@dataclass(frozen=True)
class Function:
    form: str  # As TAPRegExt writes a signature.
    description: str
    build: _Build
    is_aggregate: bool = False

    @property
    def name(self) -> str:
        return self.form.partition("(")[0]

    @property
    def argument_count(self) -> int:
        return self.form.count(",") + 1


def _scalars(geometries: Geometries, values: Sequence[Value]) -> list[Scalar]:
    return [geometries.scalar(value) for value in values]


def _template(sql: str, kind: Kind) -> _Build:
    """`sql` has {0}, {1} for the arguments in brackets, and {htm} for the extension's schema."""

    def build(geometries: Geometries, values: Sequence[Value]) -> Value:
        parts = _scalars(geometries, values)
        if "{htm}" in sql:
            geometries.require_update()
        text = sql.format(*(f"({part.sql})" for part in parts), htm=geometries.prefix)
        return Scalar(f"({text})", kind, any(part.has_column for part in parts))

    return build


def _flag(condition: str) -> _Build:
    return _template(f"coalesce({condition}, false)::int", Kind.INTEGER)


def _as_point(build: _Build) -> _Build:
    """For a function that gives an array of numbers, of which the first two are a position."""

    def as_point(geometries: Geometries, values: Sequence[Value]) -> Value:
        array = geometries.scalar(build(geometries, values))
        return Point.of_array(array.sql, ICRS, array.has_column)

    return as_point


def _healpix_of_point(geometries: Geometries, values: Sequence[Value]) -> Value:
    point = geometries.point(values[1], "IVO_HEALPIX_INDEX takes an order and a position")
    lon, lat = (Scalar(sql, has_column=point.has_column) for sql in (point.lon, point.lat))
    return _HEALPIX_INDEX(geometries, [values[0], lon, lat])


def _days(offset: float) -> _Build:
    def build(geometries: Geometries, values: Sequence[Value]) -> Value:
        is_text = geometries.scalar(values[0]).kind in (Kind.TEXT, Kind.NULL)
        moment = "{0}::timestamp" if is_text else "{0}"
        sql = f"(extract(epoch FROM {moment}) / 86400 + {offset})::float8"
        return _template(sql, Kind.DOUBLE)(geometries, values)

    return build


def _sexagesimal(unit_deg: int) -> _Build:
    pattern = r"^\s*([-+]?)(\d+)[\s:hd]+([0-5]?\d(?:\.\d*)?)"
    pattern += r"(?:[\s:m']+([0-5]?\d(?:\.\d*)?))?[ms'\x22]?\s*$"
    part = f"(regexp_match({{0}}, {literal(pattern)}))"
    return _template(
        f"({part}[1] || '{unit_deg}')::float8 * ({part}[2]::float8 + {part}[3]::float8 / 60"
        f" + coalesce({part}[4]::float8, 0) / 3600)",
        Kind.DOUBLE,
    )


def _transform(geometries: Geometries, values: Sequence[Value]) -> Value:
    source, target = (value.text if isinstance(value, Scalar) else None for value in values[:2])
    if source is None or target is None:
        raise UsageError("IVO_GEOM_TRANSFORM takes the names of two frames, and a geometry")
    return geometries.transformed(values[2], source, target)


def _if_then_else(geometries: Geometries, values: Sequence[Value]) -> Value:
    condition, *results = _scalars(geometries, values)
    if condition.kind is Kind.TEXT:
        raise UsageError("write the condition of IF_THEN_ELSE without quotes")
    results = numbers.choices(results)
    otherwise = f" ELSE {results[1].sql}" if len(results) > 1 else ""
    sql = f"CASE WHEN {condition.sql} THEN {results[0].sql}{otherwise} END"
    return Scalar(sql, numbers.common_kind(result.kind for result in results), True)


def _in_unit(geometries: Geometries, values: Sequence[Value]) -> Value:
    from astropy import units

    value, target = _scalars(geometries, values)
    unit = value.column.notes.get("unit") if value.column else None
    if not unit or target.text is None or len(target.text) > 100:
        raise UsageError("IN_UNIT takes a column that has a unit, and the name of another")
    try:
        factor = float(units.Unit(unit).to(units.Unit(target.text)))
        is_linear = isinstance(units.Unit(unit), units.UnitBase)
    except (ValueError, TypeError, ArithmeticError):
        is_linear = False
    if not is_linear:
        raise UsageError(f"IN_UNIT cannot turn {unit} into {target.text}")
    return Scalar(f"({value.sql}::float8 * '{factor!r}'::float8)", Kind.DOUBLE, True)


def _moc(geometries: Geometries, values: Sequence[Value]) -> Value:
    first = geometries.scalar(values[0])
    if len(values) == 1:
        return _template("{htm}htm_moc({0}::text)", Kind.MOC)(geometries, values)
    if first.kind not in EXACT_KINDS:
        raise UsageError("MOC takes its text, or an order and a geometry")
    return Scalar(geometries.moc(values[1], f"({first.sql})::int"), Kind.MOC, True)


def _of_mocs(operator: str) -> _Build:
    def build(geometries: Geometries, values: Sequence[Value]) -> Value:
        if any(part.kind is not Kind.MOC for part in _scalars(geometries, values)):
            raise UsageError("expected two MOCs")
        return _template(f"{{0}} {operator} {{1}}", Kind.MOC)(geometries, values)

    return build


_HEALPIX_INDEX = _template("{htm}htm_healpix({1}::float8, {2}::float8, {0}::int)", Kind.INTEGER)
_EPOCH_PROP = _template(
    "{htm}_htm_epoch_prop({0}, {1}, {2}, {3}, {4}, {5}, {7}::float8 - {6}::float8)", Kind.ARRAY
)
_MOTION = (
    "ra DOUBLE, dec DOUBLE, parallax DOUBLE, pmra DOUBLE, pmdec DOUBLE, radial_velocity DOUBLE,"
    " ref_epoch DOUBLE, out_epoch DOUBLE"
)
_MOTION_UNITS = "Units are degrees, mas, mas/yr with cos(dec), km/s and Julian years."
_WORDS = "to_tsvector('{0}', {{0}}::text) @@ plainto_tsquery('{0}', {{1}}::text)"
_CASTS = {
    "smallint": ("smallint", Kind.INTEGER),
    "integer": ("integer", Kind.INTEGER),
    "bigint": ("bigint", Kind.INTEGER),
    "real": ("real", Kind.REAL),
    "double": ("float8", Kind.DOUBLE),
    "char": ("text", Kind.TEXT),
    "boolean": ("boolean", Kind.OTHER),
}

DECLARED = (
    Function(
        "ivo_healpix_index(hpxOrder INTEGER, long DOUBLE, lat DOUBLE) -> BIGINT",
        "The NESTED HEALPix cell of a position.",
        _HEALPIX_INDEX,
    ),
    Function(
        "ivo_healpix_index(hpxOrder INTEGER, p POINT) -> BIGINT",
        "The NESTED HEALPix cell of a point.",
        _healpix_of_point,
    ),
    Function(
        "ivo_healpix_center(hpxOrder INTEGER, hpxIndex BIGINT) -> POINT",
        "The centre of a NESTED HEALPix cell.",
        _as_point(_template("{htm}_htm_healpix_center({0}::int, {1}::bigint)", Kind.ARRAY)),
    ),
    Function(
        f"ivo_epoch_prop_pos({_MOTION}) -> POINT",
        f"The position at another epoch. {_MOTION_UNITS}",
        _as_point(_EPOCH_PROP),
    ),
    Function(
        f"ivo_epoch_prop({_MOTION}) -> DOUBLE[]",
        f"The first six arguments at another epoch. {_MOTION_UNITS}",
        _EPOCH_PROP,
    ),
    Function(
        "ivo_geom_transform(from_sys TEXT, to_sys TEXT, geo GEOMETRY) -> GEOMETRY",
        "A point, circle or polygon in another frame, such as 'GALACTIC'.",
        _transform,
    ),
    Function("ivo_to_jd(d TIMESTAMP) -> DOUBLE", "The Julian Date.", _days(2440587.5)),
    Function("ivo_to_mjd(d TIMESTAMP) -> DOUBLE", "The Modified Julian Date.", _days(40587)),
    Function(
        "ivo_hasword(haystack TEXT, needle TEXT) -> INTEGER",
        "1 if the haystack has every word of the needle, in any case or English inflection.",
        _flag(f"{_WORDS.format('simple')} OR {_WORDS.format('english')}"),
    ),
    Function(
        "ivo_nocasematch(value TEXT, pattern TEXT) -> INTEGER",
        "1 if the value is LIKE the pattern, in any case.",
        _flag("{0} ILIKE {1} ESCAPE ''"),
    ),
    Function(
        "ivo_hashlist_has(hashlist TEXT, item TEXT) -> INTEGER",
        "1 if the item is one of those that # parts in the list, in any case.",
        _flag("lower({1}) = ANY (string_to_array(lower({0}), '#'))"),
    ),
    Function(
        "ivo_interval_overlaps(a1 DOUBLE, b1 DOUBLE, a2 DOUBLE, b2 DOUBLE) -> INTEGER",
        "1 if the intervals from a1 to b1 and from a2 to b2 overlap or touch.",
        _flag("{0} <= {3} AND {2} <= {1} AND {0} <= {1} AND {2} <= {3}"),
    ),
    Function(
        "ivo_string_agg(expression TEXT, delimiter TEXT) -> TEXT",
        "An aggregate that joins the values.",
        _template("coalesce(string_agg({0}::text, {1}), '')", Kind.TEXT),
        is_aggregate=True,
    ),
    Function(
        "ivo_histogram(val DOUBLE, lower DOUBLE, upper DOUBLE, nbins INTEGER) -> BIGINT[]",
        "An aggregate: the counts below the bins (with NULL), in each bin, and above them.",
        _template(
            "{htm}_htm_histogram(coalesce(width_bucket(nullif({0}::float8, 'NaN'), {1}::float8,"
            " {2}::float8, {3}::int), 0), {3}::int)::bigint[]",
            Kind.OTHER,
        ),
        is_aggregate=True,
    ),
    Function(
        "ivo_normal_random(mu DOUBLE, sigma DOUBLE) -> DOUBLE",
        "A random number from a normal distribution.",
        _template(
            "{0} + {1} * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())", Kind.DOUBLE
        ),
    ),
    Function(
        "ivo_hms_to_degrees(hms TEXT) -> DOUBLE",
        "Hours, minutes and seconds as degrees; NULL if the text is not that.",
        _sexagesimal(15),
    ),
    Function(
        "ivo_dms_to_degrees(dms TEXT) -> DOUBLE",
        "Degrees, minutes and seconds as degrees; NULL if the text is not that.",
        _sexagesimal(1),
    ),
    Function("moc(cells TEXT) -> MOC", "A MOC from its ASCII form.", _moc),
    Function(
        "moc(hpxOrder INTEGER, geo GEOMETRY) -> MOC", "The cells that a geometry touches.", _moc
    ),
    Function("gavo_mocunion(a MOC, b MOC) -> MOC", "The cells in either.", _of_mocs("+")),
    Function("gavo_mocintersect(a MOC, b MOC) -> MOC", "The cells in both.", _of_mocs("*")),
    Function(
        "gaia_healpix_index(hpxOrder INTEGER, source_id BIGINT) -> BIGINT",
        "The NESTED HEALPix cell, of order 12 at most, that a Gaia source_id holds.",
        _template(
            "CASE WHEN {0} BETWEEN 0 AND 12 THEN {1}::bigint >> (59 - 2 * {0}::int) END",
            Kind.INTEGER,
        ),
    ),
)
_UNDECLARED = (
    *(
        Function(f"{prefix}epoch_prop{suffix}({_MOTION})", "", build)
        for prefix in ("", "esdc_")
        for suffix, build in (("", _EPOCH_PROP), ("_pos", _as_point(_EPOCH_PROP)))
    ),
    *(
        Function(f"to_{name}(value)", "", _template(f"{{0}}::{sql}", kind))
        for name, (sql, kind) in _CASTS.items()
    ),
    *(
        Function(f"bit_{name}(a, b)", "", _template(f"{{0}} {sign} {{1}}", Kind.INTEGER))
        for name, sign in (("and", "&"), ("or", "|"), ("xor", "#"))
    ),
    Function("bit_not(a)", "", _template("~ {0}", Kind.INTEGER)),
    Function("if_then_else(condition, a)", "", _if_then_else),
    Function("if_then_else(condition, a, b)", "", _if_then_else),
    Function("in_unit(value, unit)", "", _in_unit),
    Function("array_length(array)", "", _template("cardinality({0})", Kind.INTEGER)),
    Function("cardinality(array)", "", _template("cardinality({0})", Kind.INTEGER)),
    Function(
        "width_bucket(value, low, high, count)",
        "",
        _template("width_bucket({0}::float8, {1}::float8, {2}::float8, {3}::int)", Kind.INTEGER),
    ),
    Function("variance(value)", "", _template("variance({0}::float8)", Kind.DOUBLE), True),
)

FUNCTIONS: dict[str, list[Function]] = {}
for _function in (*DECLARED, *_UNDECLARED):
    FUNCTIONS.setdefault(_function.name, []).append(_function)

AGGREGATES = tuple(name for name, [first, *_] in FUNCTIONS.items() if first.is_aggregate)


def call(geometries: Geometries, name: str, arguments: Sequence[Value]) -> Value:
    """One of `FUNCTIONS`."""
    for function in FUNCTIONS[name]:
        if function.argument_count == len(arguments):
            return function.build(geometries, arguments)
    raise UsageError(f"{name.upper()} does not take {len(arguments)} arguments")
