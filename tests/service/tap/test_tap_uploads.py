"""Uploaded tables, sent with the request or fetched from servers that these tests start."""

import gzip
import io
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote, unquote

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from tap_support import serving

ALL = "SELECT * FROM TAP_UPLOAD.t"


def document(fields, *rows):
    cells = "".join("<TR>" + "".join(f"<TD>{x}</TD>" for x in row) + "</TR>" for row in rows)
    table = f"<TABLE>{fields}<DATA><TABLEDATA>{cells}</TABLEDATA></DATA></TABLE>"
    return f"<VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>".encode()


INTEGER = '<FIELD name="x" datatype="int"/>'
SEVEN = document(INTEGER, [7])


@pytest.mark.parametrize("serialization", ["tabledata", "binary2"])
def test_names_types_and_values_come_back(tap, serialization):
    table = Table(
        {
            "Mag %s": MaskedColumn([1.5, 0], mask=[0, 1], dtype="f4", unit="mag"),
            "xmin": [2**62 + 1, -1],
            "select": MaskedColumn([0, 3], mask=[1, 0], dtype="i2"),
            "byte": np.array([0, 255], "u1"),
            "flag": [True, False],
            "text": ["é'; <&>", "b"],
            "pair": [[0.1, 2], [3, 4]],
        }
    )
    file = io.BytesIO()
    table.write(file, format="votable", tabledata_format=serialization)
    found = tap.table(ALL, UPLOAD="T,param:p", files={"p": file.getvalue()})
    found = found.to_table(use_names_over_ids=True)
    assert found.colnames == table.colnames and found["Mag %s"].unit == "mag"
    for name in table.colnames:
        assert (found[name].tolist(), found[name].dtype) == (
            table[name].tolist(),
            table[name].dtype,
        )


def test_an_array_of_texts_comes_back_as_one_text(tap):
    content = document('<FIELD name="x" datatype="char" arraysize="2x2"/>', ["g W1"])
    assert tap.rows(ALL, UPLOAD="t,param:p", files={"p": content}) == [('{"g","W1"}',)]


def test_uploads_join_and_are_gone_afterwards(tap, archive):
    stars = archive.execute("SELECT id, ra, dec FROM stars WHERE id <= 3 ORDER BY id").fetchall()
    points = '<FIELD name="p" datatype="double" arraysize="2" xtype="point"/>'
    files = {"a": document(points, *([f"{ra} {dec}"] for _, ra, dec in stars)), "b": SEVEN}
    query = """SELECT id, TAP_UPLOAD.stars.x FROM TAP_UPLOAD.t JOIN stars
               ON 1 = CONTAINS(POINT(ra, dec), CIRCLE(t.p, 1e-6)), tap_upload.stars ORDER BY id"""
    for upload in ("t,param:a;stars,param:b", ["t,param:a", "stars,param:b"]):
        assert tap.rows(query, UPLOAD=upload, files=files) == [(1, 7), (2, 7), (3, 7)]
    assert "no table" in tap.refusal(ALL)
    assert tap.rows(ALL, UPLOAD="t,param:p", p=SEVEN.decode()) == [(7,)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a VOTable"),
        (b"a,b\n1,2\n", "not a VOTable"),
        (SEVEN[:-30], "not valid XML"),
        (gzip.compress(SEVEN), "compressed"),
        (document(INTEGER, [1], [1, 2]), "2 cells"),
        (document(INTEGER, ["one"]), "another type"),
        (document(INTEGER * 1601), "1600 columns"),
        (document(INTEGER.replace("x", "x" * 64)), "63 bytes"),
        (b'<!DOCTYPE VOTABLE [<!ENTITY a "b">]>' + SEVEN, "entities"),
        (SEVEN.replace(b"<TABLEDATA>", b'<BINARY><STREAM href="other.bin"/>'), "not followed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_upload_is_refused_whole(tap, content, message):
    assert message in tap.refusal(ALL, UPLOAD="t,param:p", files={"p": content})


@contextmanager
def file_server():
    """Yields its host and port, and the paths asked of it. /to/URL redirects."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            target = "/loop" if self.path == "/loop" else unquote(self.path.partition("/to/")[2])
            self.send_response(302 if target else 404 if self.path == "/absent" else 200)
            if target:
                self.send_header("Location", target)
            self.end_headers()
            self.wfile.write(SEVEN + b" " * 5000 * (self.path == "/large"))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


def test_urls_are_fetched_only_from_listed_hosts(tap, archive_dsn, tmp_path):
    (tmp_path / "t.vot").write_bytes(SEVEN)
    with file_server() as (listed, asked), file_server() as (other, trespasses):
        assert "not on a host" in tap.refusal(ALL, UPLOAD=f"t,http://{listed}/t")
        assert asked == []
        options = {"upload_hosts": [listed], "app_options": {"max_request_bytes": 4000}}
        with serving(archive_dsn, tmp_path / "jobs", **options) as open_tap:
            for path in ("t;v=1", f"to/{quote('/t', '')}"):
                assert open_tap.rows(ALL, UPLOAD=f"t,http://{listed}/{path}") == [(7,)]
            for url in (
                f"http://{other}/t",
                f"http://{listed}@{other}/t",
                f"http://{other}/#@{listed}",
                f"http://{listed}/to/{quote(f'http://{other}/t', '')}",
                f"http://{listed}/to/{quote(f'//{other}/t', '')}",
                f"ftp://{listed}/t",
                (tmp_path / "t.vot").as_uri(),
            ):
                assert "not on a host" in open_tap.refusal(ALL, UPLOAD=f"t,{url}"), url
            for path, status, message in (
                ("loop", 400, "redirects more"),
                ("absent", 400, "status 404"),
                ("large", 413, "4,000 bytes"),
            ):
                assert message in open_tap.refusal(ALL, status, UPLOAD=f"t,http://{listed}/{path}")
        assert trespasses == []


def test_rows_of_a_second_table_are_not_dropped(tap):
    def with_second(table):
        return {"p": SEVEN.replace(b"</RESOURCE>", table + b"</RESOURCE>")}

    again = SEVEN.removeprefix(b"<VOTABLE><RESOURCE>").removesuffix(b"</RESOURCE></VOTABLE>")
    assert "second table" in tap.refusal(ALL, UPLOAD="t,param:p", files=with_second(again))
    for harmless in (b"<TABLE></TABLE>", b"<!--" + again + b"-->"):
        assert tap.rows(ALL, UPLOAD="t,param:p", files=with_second(harmless)) == [(7,)]


def test_a_shape_of_nans_is_null(tap, archive):
    field = '<FIELD name="c" datatype="double" arraysize="3" xtype="circle"/>'
    upload = {"UPLOAD": "t,param:p", "files": {"p": document(field, ["10 20 1"], ["NaN NaN NaN"])}}
    query = "SELECT COUNT(*) FROM TAP_UPLOAD.t JOIN stars ON 1 = CONTAINS(POINT(ra, dec), c)"
    scan = "SELECT count(*) FROM stars WHERE htm_distance(ra, dec, 10, 20) <= 1"
    assert tap.rows(query, **upload) == archive.execute(scan).fetchall()
    assert tap.table(ALL, **upload).array["c"].tolist() == [[10, 20, 1], [None] * 3]


def test_positions_are_not_converted_by_a_file_s_frame(tap):
    fields = "".join(f'<FIELD name="{name}" datatype="double" ref="g"/>' for name in "lb")
    content = document(fields, [1, 2]).replace(
        b"<TABLE>", b'<COOSYS ID="g" system="galactic"/><TABLE>'
    )
    assert tap.rows(ALL, UPLOAD="t,param:p", files={"p": content}) == [(1, 2)]
