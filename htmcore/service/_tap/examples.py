"""DALI's examples: queries that run as they stand, made for the published tables."""

from collections.abc import Iterator

from htmcore._adql import Kind, adql_name
from htmcore.service._tap.documents import element, text
from htmcore.service._tap.metadata import TAP_SCHEMA, PublishedTable
from htmcore.service._tap.published import Publication

_MAX_TABLES = 10


def _examples_of(table: PublishedTable) -> Iterator[tuple[str, str]]:
    name = table.name
    yield f"The first rows of {name}", f"SELECT TOP 10 * FROM {name}"
    lon, lat = table.sample_position
    for column in table.relation.columns:
        if column.kind is Kind.REGION or column.notes.get("xtype") == "adql:REGION":
            yield (
                f"The rows of {name} that cover a position",
                f"SELECT * FROM {name}\n"
                f"WHERE 1 = CONTAINS(POINT('ICRS', {lon}, {lat}), {adql_name(column.name)})",
            )
            return
    if table.position is None:
        return
    ra, dec = map(adql_name, table.position)
    point, center = f"POINT('ICRS', {ra}, {dec})", f"'ICRS', {lon}, {lat}"
    yield (
        f"A cone in {name}",
        f"SELECT * FROM {name}\nWHERE 1 = CONTAINS({point}, CIRCLE({center}, 0.2))",
    )
    yield (
        f"The ten nearest in {name}",
        f"SELECT TOP 10 t.*, DISTANCE({point}, POINT({center})) AS separation_deg\n"
        f"FROM {name} AS t ORDER BY separation_deg",
    )
    yield (
        f"Close pairs in {name}",
        f"SELECT TOP 100 a.{ra}, a.{dec}, b.{ra} AS other_ra, b.{dec} AS other_dec\n"
        f"FROM {name} AS a JOIN {name} AS b\n"
        f"  ON 1 = CONTAINS(POINT('ICRS', b.{ra}, b.{dec}),\n"
        f"                  CIRCLE('ICRS', a.{ra}, a.{dec}, 0.01))\n"
        f"WHERE a.{dec} < b.{dec}\n"
        f"  AND 1 = CONTAINS(POINT('ICRS', a.{ra}, a.{dec}), CIRCLE({center}, 1))",
    )


def examples_page(publication: Publication) -> str:
    tables = [table for table in publication.tables if table.relation.schema != TAP_SCHEMA]
    found = [(*each, table.name) for table in tables[:_MAX_TABLES] for each in _examples_of(table)]
    listing = f"SELECT table_name, description FROM {TAP_SCHEMA}.tables"
    found.append(("The published tables", listing, f"{TAP_SCHEMA}.tables"))
    sections = (
        element(
            "div",
            {"typeof": "example", "id": f"example-{number}", "resource": f"#example-{number}"},
            text("h2", title, {"property": "name"}),
            text("pre", query, {"property": "query"}),
            element("p", {}, "Table: ", text("span", table, {"property": "table"})),
        )
        for number, (title, query, table) in enumerate(found, 1)
    )
    title = "Examples of ADQL"
    vocabulary = {"vocab": "http://www.ivoa.net/rdf/examples#"}
    return element(
        "html",
        {"xmlns": "http://www.w3.org/1999/xhtml"},
        element("head", {}, text("title", title)),
        element("body", vocabulary, text("h1", title), *sections),
    )
