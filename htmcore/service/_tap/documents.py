"""The XML in which the service describes itself: VOSI's three documents."""

import math
from collections.abc import Iterable, Mapping
from xml.sax.saxutils import escape, quoteattr

from starlette.responses import Response

from htmcore._adql import DECLARED, Column, adql_name
from htmcore._tableio import xml_bytes
from htmcore.service._tap import obscore
from htmcore.service._tap.metadata import PublishedTable
from htmcore.service._tap.published import Publication
from htmcore.service._tap.query import Archive
from htmcore.service._tap.results import FORMATS

XSI = "http://www.w3.org/2001/XMLSchema-instance"
IVOA_XML = "http://www.ivoa.net/xml/"
_STD = "ivo://ivoa.net/std/"
_TYPES = {"xmlns:xsi": XSI, "xmlns:vs": f"{IVOA_XML}VODataService/v1.1"}
_TABLES = {"xmlns:vosi": f"{IVOA_XML}VOSITables/v1.0", **_TYPES}
_FEATURES = {
    "adqlgeo": "AREA BOX CENTROID CIRCLE CONTAINS COORD1 COORD2 COORDSYS DISTANCE INTERSECTS POINT"
    " POLYGON REGION",
    "adql-string": "LOWER UPPER ILIKE",
    "adql-sets": "UNION EXCEPT INTERSECT",
    "adql-common-table": "WITH",
    "adql-type": "CAST",
    "adql-unit": "IN_UNIT",
    "adql-offset": "OFFSET",
}


def element(tag: str, attributes: Mapping[str, object], *children: str) -> str:
    """`children` are XML already. Attributes that are None or empty are left out."""
    given = "".join(
        f" {name}={quoteattr(str(value))}"
        for name, value in attributes.items()
        if value not in (None, "")
    )
    return f"<{tag}{given}>{''.join(children)}</{tag}>\n"


def text(tag: str, value: object, attributes: Mapping[str, object] | None = None) -> str:
    """Nothing, if the value is None or empty."""
    if value in (None, ""):
        return ""
    return element(tag, attributes or {}, escape(str(value), {"\r": "&#13;"}))


def xml_response(root: str, media_type: str = "text/xml") -> Response:
    document = xml_bytes(f'<?xml version="1.0" encoding="UTF-8"?>\n{root}')
    return Response(document, media_type=media_type)


def availability(is_available: bool) -> str:
    return element(
        "vosi:availability",
        {"xmlns:vosi": f"{IVOA_XML}VOSIAvailability/v1.0"},
        text("vosi:available", str(is_available).lower()),
        text("vosi:note", "" if is_available else "The database cannot be reached."),
    )


def capabilities(archive: Archive, publication: Publication, base_url: str) -> str:
    options = archive.options

    def interface(path: str, use: str, kind: str = "vs:ParamHTTP", **more: str) -> str:
        url = text("accessURL", base_url + path, {"use": use})
        return element("interface", {"xsi:type": kind, **more}, url)

    def limits(tag: str, default: float, hard: float, unit: str = "") -> str:
        pairs = (("default", default), ("hard", hard))
        return element(tag, {}, *(text(n, math.ceil(v), {"unit": unit}) for n, v in pairs))

    formats = (
        element("outputFormat", {}, text("mime", each.media_type), text("alias", each.name))
        for each in FORMATS
    )
    uploads = (
        element("uploadMethod", {"ivo-id": f"{_STD}TAPRegExt#upload-{method}"})
        for method in ("inline", "http", "https")
    )
    tap = element(
        "capability",
        {"standardID": f"{_STD}TAP", "xsi:type": "tr:TableAccess"},
        interface("", "base", role="std", version="1.1"),
        text("dataModel", "ObsCore-1.1" * publication.has_obscore, {"ivo-id": obscore.DATA_MODEL}),
        _language(),
        *formats,
        *uploads,
        limits("retentionPeriod", options.job_days * 86400, options.job_days * 86400),
        limits("executionDuration", options.job_seconds, options.job_seconds),
        limits("outputLimit", archive.default_rows, options.max_rows, "row"),
        limits("uploadLimit", archive.max_upload_bytes, archive.max_upload_bytes, "byte"),
    )
    others = (
        element("capability", {"standardID": _STD + standard}, interface(path, "full", kind))
        for standard, path, kind in (
            ("VOSI#capabilities", "/capabilities", "vs:ParamHTTP"),
            ("VOSI#availability", "/availability", "vs:ParamHTTP"),
            ("VOSI#tables-1.1", "/tables", "vs:ParamHTTP"),
            ("DALI#examples", "/examples", "vr:WebBrowser"),
        )
    )
    namespaces = {
        "xmlns:vosi": f"{IVOA_XML}VOSICapabilities/v1.0",
        "xmlns:tr": f"{IVOA_XML}TAPRegExt/v1.0",
        "xmlns:vr": f"{IVOA_XML}VOResource/v1.0",
        **_TYPES,
    }
    return element("vosi:capabilities", namespaces, tap, *others)


def _language() -> str:
    def features(kind: str, forms: Iterable[tuple[str, str]]) -> str:
        items = (element("feature", {}, text("form", f), text("description", d)) for f, d in forms)
        return element("languageFeatures", {"type": f"{_STD}TAPRegExt#features-{kind}"}, *items)

    return element(
        "language",
        {},
        text("name", "ADQL"),
        *(text("version", v, {"ivo-id": f"{_STD}ADQL#v{v}"}) for v in ("2.0", "2.1")),
        *(
            features(kind, ((form, "") for form in forms.split()))
            for kind, forms in _FEATURES.items()
        ),
        features("udf", ((each.form, each.description) for each in DECLARED)),
    )


def tableset(
    publication: Publication, tables: Iterable[PublishedTable], *, has_columns: bool
) -> str:
    by_schema: dict[str, list[str]] = {}
    for table in tables:
        by_schema.setdefault(table.schema_name, []).append(_table("table", {}, table, has_columns))
    schemas = (
        element(
            "schema", {}, text("name", name), text("description", publication.schemas[name]), *own
        )
        for name, own in by_schema.items()
    )
    return element("vosi:tableset", _TABLES, *schemas)


def one_table(table: PublishedTable) -> str:
    return _table("vosi:table", _TABLES, table, True)


def _table(tag: str, namespaces: Mapping[str, str], table: PublishedTable, is_full: bool) -> str:
    parts = [text("name", table.name), text("description", table.description)]
    if is_full:
        parts += [_column(table, column) for column in table.relation.columns]
        for key in table.keys:
            pairs = (
                element(
                    "fkColumn",
                    {},
                    text("fromColumn", adql_name(own)),
                    text("targetColumn", adql_name(theirs)),
                )
                for own, theirs in key.pairs
            )
            parts.append(element("foreignKey", {}, text("targetTable", key.target), *pairs))
    return element(tag, {**namespaces, "type": "view" if table.is_view else "base_table"}, *parts)


def _column(table: PublishedTable, column: Column) -> str:
    notes = column.notes
    kind = {
        "xsi:type": "vs:VOTableType",
        "arraysize": notes.get("arraysize"),
        "extendedType": notes.get("xtype"),
    }
    return element(
        "column",
        {"std": str(column.name in table.standard).lower()},
        text("name", adql_name(column.name)),
        *(text(key, notes.get(key)) for key in ("description", "unit", "ucd", "utype")),
        text("dataType", notes["datatype"], kind),
        text("flag", "indexed" * (column.name in table.indexed)),
    )
