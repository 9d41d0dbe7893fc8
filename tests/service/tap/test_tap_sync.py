"""Results, their formats and metadata, and how a query ends."""

import csv
import io
import socket
from urllib.parse import urlencode
from xml.etree import ElementTree

import httpx
import numpy as np
import psycopg
import pyarrow.parquet as pq
import pytest
from astropy.table import Table
from tap_support import ENDLESS, LATE_FAILURE, NASTY, eventually, running_queries, serving, statuses


@pytest.mark.parametrize("format", ["votable", "csv", "tsv", "fits", "parquet"])
def test_each_format_holds_the_rows_of_sql(tap, archive, format):
    query = "SELECT id, ra, source_id, mag FROM stars WHERE id <= 12000 ORDER BY id DESC"
    response = tap.sync(query, FORMAT=format)
    file = io.BytesIO(response.content)
    if format == "parquet":
        table = Table(pq.read_table(file).select(range(3)).to_pydict())
    else:
        table = Table.read(
            file, format={"csv": "ascii.csv", "tsv": "ascii.tab"}.get(format, format)
        )
        assert table["mag"].mask.tolist() == (table["id"] % 7 == 0).tolist()
    expected = [row[:3] for row in archive.execute(query)]
    assert list(zip(*(table[n].tolist() for n in table.colnames[:3]), strict=True)) == expected
    if format in ("votable", "fits"):
        assert (table["mag"].unit, table["ra"].unit) == ("mag", "deg")


def test_text_stays_text(tap):
    query = 'SELECT note, "B-V <""x"">", \'=1\' AS "a\r\nb" FROM dr2."Odd one" WHERE "order" = 1'
    document = ElementTree.fromstring(tap.sync(query).content)
    names = ["note", 'B-V <"x">', "a\r\nb"]
    assert [field.get("name") for field in document.findall(".//{*}FIELD")] == names
    assert [cell.text for cell in document.findall(".//{*}TD")] == [NASTY, "0.5", "=1"]
    response = tap.sync(query, FORMAT="text/csv")
    assert list(csv.reader(io.StringIO(response.text, ""))) == [names, [NASTY, "0.5", "=1"]]
    assert response.headers["content-type"] == "text/csv;charset=utf-8"
    assert tap.sync(query, FORMAT="tsv").text.split("\n")[1].split("\t") == [
        'a,"b" <TD>&amp; ]]> \\\\ é\\r\\n\\tz',
        "0.5",
        "=1",
    ]
    assert "</INFO><x>" in tap.refusal('SELECT "</INFO><x>\x01" FROM stars')
    assert "X-Evil" in tap.refusal("SELECT id FROM stars", FORMAT="text/csv\r\nX-Evil: 1")
    tables = ElementTree.fromstring(tap.get("tables/stars").content)
    assert tables.findtext("description") == "Stars <b> & more"


def test_fields_match_tap_schema_and_the_tables_document(tap):
    keys = ("datatype", "arraysize", "xtype", "unit", "ucd", "utype")
    listed = {}
    query = f"SELECT table_name, {', '.join(keys)} FROM TAP_SCHEMA.columns ORDER BY column_index"
    for table, *notes in tap.rows(query):
        listed.setdefault(table, []).append(notes)
    document = ElementTree.fromstring(tap.get("tables").content)
    assert {table.findtext("name") for table in document.iter("table")} == set(listed)
    assert {name for name in listed if "TAP_SCHEMA" not in name} == {
        "stars",
        "dr2.stars",
        'dr2."Odd one"',
        "dr2.parts",
        "ivoa.obscore",
    }
    for table, columns in listed.items():
        result = ElementTree.fromstring(tap.sync(f"SELECT * FROM {table}", MAXREC=0).content)
        fields = result.findall(".//{*}FIELD")
        assert [[field.get(key, "") for key in keys] for field in fields] == columns
    assert listed["stars"][3] == ["float", "", "", "mag", "phot.mag;em.opt.V", ""]
    indexed = "SELECT column_name FROM tap_schema.columns WHERE indexed = 1"
    assert tap.rows(indexed) == [("s_region",), ("id",), ("ra",), ("dec",)]
    keys = (
        "SELECT from_column, target_table FROM tap_schema.keys NATURAL JOIN tap_schema.key_columns"
    )
    assert ('"order"', "stars") in tap.rows(keys)


def test_notes_follow_unchanged_columns_and_names_are_unique(tap):
    fields = tap.table(
        "WITH w (m) AS (SELECT TOP 1 mag FROM stars)"
        " SELECT m, m, m AS other, m + 1, m + 2 FROM (SELECT * FROM w) AS q"
    ).fields
    assert [(field.name, field.unit) for field in fields] == [
        *((name, "mag") for name in ("m", "m_2", "other")),
        ("expr", None),
        ("expr_2", None),
    ]


def test_geometry_has_dali_s_forms(tap):
    query = """SELECT POINT(1, 2), CIRCLE(1, 2, 3), POLYGON(0, 0, 0, 1, 1, 0),
        POLYGON(1, 0, 0, 1, 0, 0), POLYGON(1, 0, 0, 1, 0, "end"), htm_circle(1, 2, 3), moc, seen
        FROM dr2."Odd one" ORDER BY "order" """
    table = tap.table(query)
    assert [(field.xtype, field.arraysize) for field in table.fields] == [
        ("point", "2"),
        ("circle", "3"),
        *[("polygon", "*")] * 3,
        ("adql:REGION", "*"),
        ("moc", "*"),
        ("timestamp", "*"),
    ]
    # From inside, east is to the left, so north and then east is anticlockwise.
    first, second = list(csv.reader(io.StringIO(tap.sync(query, FORMAT="csv").text)))[1:]
    assert first[:4] == ["1 2", "1 2 3", "0 0 0 1 1 0", "0 0 0 1 1 0"]
    assert first[5:] == ["Circle ICRS 1 2 3", "3/5 4/200", "2020-01-02T03:04:05.500000"]
    assert second[4] == ""
    assert np.array_equal(table.array["circle"][0], [1, 2, 3])


def test_joins_and_long_names_keep_their_columns(tap):
    query = f"""SELECT *, 1 AS "{"é" * 40}" FROM (SELECT 1 AS a, 2 AS b, 3 AS c FROM dr2.stars) AS x
        JOIN (SELECT 4 AS d, 3 AS c, 2 AS b FROM dr2.stars) AS y USING (c, b)"""
    assert tap.sync(query, FORMAT="csv", MAXREC=1).text == f"c,b,a,d,{'é' * 40}\n3,2,1,4,1\n"


def test_two_schemas_hold_tables_of_one_name(tap):
    query = """SELECT dr2.stars.dec - public.stars.dec, dr2.stars.*
               FROM public.stars JOIN dr2.stars ON dr2.stars.id = public.stars.id"""
    assert [row[0] for row in tap.rows(query)] == pytest.approx([1e-4] * 50)
    assert tap.rows("SELECT COUNT(*) FROM stars") == [(20000,)]
    assert "more than one" in tap.refusal("SELECT stars.id FROM stars, dr2.stars")


@pytest.mark.parametrize(
    ("top", "maxrec", "count", "is_cut"),
    [
        (5, 5, 5, False),
        (6, 5, 5, True),
        (3, 5, 3, False),
        (5, 0, 0, True),
        (15001, "", 15000, True),
    ],
)
def test_overflow(tap, top, maxrec, count, is_cut):
    response = tap.sync(f"SELECT TOP {top} id FROM stars", MAXREC=maxrec)
    assert response.text.count("<TR>") == count
    assert [value for value, _ in statuses(response.content)] == ["OK"] + ["OVERFLOW"] * is_cut


def test_a_format_that_cannot_tell_of_overflow_is_never_cut_unasked(tap, archive_dsn, tmp_path):
    assert tap.sync("SELECT id FROM stars", FORMAT="csv").text.count("\n") == 20001
    with serving(archive_dsn, tmp_path, max_rows=10) as small:
        assert "limit of 10 rows" in small.refusal("SELECT id FROM stars", FORMAT="csv", MAXREC=11)
        response = small.sync("SELECT id FROM stars", FORMAT="csv", MAXREC=10)
        assert (response.text.count("\n"), response.headers["x-query-status"]) == (11, "OVERFLOW")


def test_a_failure_in_mid_stream_cannot_pass_for_the_end(tap):
    response = tap.sync(LATE_FAILURE, MAXREC=10**6)
    assert statuses(response.content) == [("OK", None), ("ERROR", "division by zero")]
    with pytest.raises(httpx.RemoteProtocolError):
        tap.sync(LATE_FAILURE, FORMAT="csv")


def test_parameters(tap):
    asked = {"lang": "adql-2.1", "Query": "SELECT TOP 1 id FROM stars", "REQUEST": "doQuery"}
    response = tap.get("sync", params={**asked, "responseformat": "text/xml"})
    assert (response.status_code, response.headers["content-type"]) == (200, "text/xml")
    for name, value in (("LANG", "SQL"), ("LANG", ""), ("MAXREC", "-1"), ("UPLOAD", "1,param:x")):
        assert name in tap.refusal("SELECT id FROM stars", **{name: value})
    assert "limit" in tap.refusal("SELECT id FROM stars" + " " * 300_000, 413)
    assert "cannot read" in tap.refusal("SELECT '\0' FROM stars")
    wide = f"SELECT {'x, ' * 30} x FROM (SELECT '{'x' * 100_000}' AS x FROM stars) AS q"
    assert "2,097,152 bytes" in tap.refusal(wide)
    doubling = "POLYGON(1, 2, 3, 4, 5, AREA(" * 40 + "NULL" + "))" * 40
    assert "limit" in tap.refusal(f"SELECT {doubling} FROM stars")
    widening = ", ".join(f"t{i + 1} AS (SELECT *, *, *, * FROM t{i})" for i in range(40))
    assert "columns" in tap.refusal(
        f"WITH t0 AS (SELECT * FROM stars), {widening} SELECT 1 FROM t0"
    )


def test_the_examples_run_and_find_rows(tap):
    page = ElementTree.fromstring(tap.get("examples").content)
    queries = [each.text for each in page.findall(".//*[@property='query']")]
    counts = {query: tap.sync(query).text.count("<TR>") for query in queries}
    assert all(tap.sync(query, MAXREC=0).status_code == 200 for query in queries)
    assert all(count for query, count in counts.items() if "FROM stars" in query)


@pytest.mark.parametrize("query", [ENDLESS, "SELECT * FROM stars a, stars b"])
def test_leaving_cancels_the_query(tap, archive, query):
    target = "/tap/sync?" + urlencode({"LANG": "ADQL", "QUERY": query, "FORMAT": "csv"})
    with socket.create_connection(("127.0.0.1", tap.base_url.port)) as client:
        client.sendall(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        eventually(lambda: running_queries(archive))
    eventually(lambda: not running_queries(archive), seconds=30)  # half the service's own limit
    assert tap.rows("SELECT TOP 1 1 FROM stars") == [(1,)]


def test_the_time_limit(archive_dsn, archive, tmp_path):
    with serving(archive_dsn, tmp_path, sync_seconds=0.3) as tap:
        assert "limit of 0.3 seconds" in tap.refusal(ENDLESS)
        eventually(lambda: not running_queries(archive))


def test_a_table_that_has_just_changed_is_never_mislabelled(dsn, tmp_path):
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute("CREATE TABLE t AS SELECT 1 AS a, 2 AS b")
        with serving(dsn, tmp_path, ["t"]) as tap:
            conn.execute("DROP TABLE t; CREATE TABLE t AS SELECT 2 AS b, 1 AS a")
            response = tap.sync("SELECT * FROM t", FORMAT="csv")
            assert response.status_code == 503 or response.text == "b,a\n2,1\n"


@pytest.mark.slow
def test_the_service_outlives_a_restart_and_follows_the_tables(cluster, tmp_path):
    def execute(statement):
        with psycopg.connect(cluster.dsn(), autocommit=True) as conn:
            conn.execute(statement)

    execute("CREATE EXTENSION htm; CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 1 AS x")
    with serving(cluster.dsn(), tmp_path, ["s"]) as tap:
        assert tap.rows("SELECT x FROM t") == [(1,)]
        cluster.stop()
        cluster.start()
        assert tap.rows("SELECT x FROM t") == [(1,)]
        cluster.stop()
        assert ">false<" in tap.get("availability").text
        assert "log" in tap.refusal("SELECT x FROM t", 503)
        cluster.start()
        assert tap.rows("SELECT x FROM t") == [(1,)]
        execute("DROP TABLE s.t; CREATE TABLE s.u AS SELECT 2 AS y")
        eventually(lambda: tap.sync("SELECT y FROM u").status_code == 200)
        assert "no table t" in tap.refusal("SELECT x FROM t")


@pytest.mark.parametrize("in_degrees", ["ra * 15", "15.0 * ra"])
def test_a_position_in_hours_says_so(dsn, tmp_path, in_degrees):
    with psycopg.connect(dsn) as conn:
        conn.execute("CREATE TABLE visits AS SELECT 1::float8 AS ra, 0.5::float8 AS dec")
        conn.execute(f"CREATE INDEX ON visits (htm_id({in_degrees}, dec))")
    with serving(dsn, tmp_path, ["visits"]) as tap:
        assert str(tap.table("SELECT ra FROM visits").fields[0].unit) == "h"


def test_a_position_in_radians_says_so(dsn, tmp_path):
    with psycopg.connect(dsn) as conn:
        conn.execute(
            "CREATE TABLE visits AS SELECT 1::float8 AS ra, 0.5::real AS dec;"
            "CREATE INDEX ON visits (htm_id(degrees(ra), degrees(dec)))"
        )
    with serving(dsn, tmp_path, ["visits"]) as tap:
        found = tap.table(
            "SELECT * FROM visits WHERE DISTANCE(DEGREES(ra), DEGREES(dec), 57.3, 28.6) < 0.1"
        )
    assert [str(field.unit) for field in found.fields] == ["rad", "rad"]
    assert found.array.tolist() == [(1, 0.5)]
