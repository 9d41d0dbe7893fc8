"""The JSON API and the cone search, over HTTP."""

import asyncio
import base64
import gzip
import math
import os
import socket
import subprocess
import sys
import time

import httpx
import numpy as np
import psycopg
import pytest
import pyvo
import requests
from astropy.coordinates import SkyCoord
from psycopg.conninfo import conninfo_to_dict
from service_support import DEC, FOOTPRINTS, HTML_NAME, RA, fill, running

from htmcore import Region, formats
from htmcore.service._database import Database
from htmcore.service._kept import KeptRegions
from htmcore.service._workers import RefusalError, Workers

pytestmark = pytest.mark.slow  # the service and each of its workers take seconds to start

CIRCLE = {"text": "Circle ICRS 0 0 5", "format": "stcs"}


def cap_deg2(radius_deg):
    return 2 * math.pi * (1 - math.cos(math.radians(radius_deg))) * math.degrees(1) ** 2


@pytest.fixture(scope="module")
def database(new_database):
    with new_database() as dsn:
        fill(dsn)
        with psycopg.connect(dsn) as conn:
            for schema, side in (("north", ">"), ("south", "<")):
                conn.execute(
                    f"CREATE SCHEMA {schema};"
                    f"CREATE VIEW {schema}.half AS SELECT * FROM stars WHERE dec {side} 0"
                )
            conn.execute(
                "CREATE TABLE turned AS SELECT number, radians(ra) ra, radians(dec) phi FROM stars;"
                "CREATE INDEX ON turned (htm_id(degrees(ra), degrees(phi)))"
            )
        yield dsn


@pytest.fixture(scope="module")
def url(database):
    cones = ["--cone", "stars", "--cone", '"bare/é"']
    cones += ["--cone", "north.half", "--cone", "south.half", "--cone", "turned"]
    sharing = ["--cors-origin", "https://friend.example", "--path-prefix", "/sky"]
    with running(database, *cones, *sharing, "--max-rows", "500", "--max-request-mb", "1") as url:
        yield url


@pytest.fixture
def client(url):
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
        yield client


def names(response):
    return [each["name"] for each in response.raise_for_status().json()["footprints"]]


def test_listing(client):
    listed = client.get("/api/footprints").json()
    assert [each["name"] for each in listed["footprints"]] == list(FOOTPRINTS)
    assert listed["footprints"][0]["area_deg2"] == pytest.approx(cap_deg2(30))
    assert not listed["has_more"]
    page = client.get("/api/footprints?limit=2&offset=1")
    assert (names(page), page.json()["has_more"]) == (["wrap", HTML_NAME], True)


def test_finding(client):
    for name, found in [("OR", ["north", HTML_NAME]), ("bold  img", [HTML_NAME]), ("%", [])]:
        assert names(client.get("/api/footprints", params={"name": name})) == found
    assert names(client.get("/api/footprints/at?ra=359&dec=1")) == ["wrap", HTML_NAME]
    assert names(client.get("/api/footprints/at?ra=359&dec=1&offset=1")) == [HTML_NAME]
    assert names(client.get("/api/footprints/at?ra=100&dec=-50")) == []
    east = {"text": "CIRCLE J2000 11 0 120", "format": "htm"}
    assert names(client.post("/api/footprints/search", json=east)) == ["wrap", HTML_NAME]
    assert names(client.post("/api/footprints/search?relation=holds", json=east)) == [HTML_NAME]


@pytest.mark.parametrize(
    ("operation", "area_deg2"),
    [
        ("union", cap_deg2(20)),
        ("intersection", cap_deg2(2)),
        ("difference", cap_deg2(20) - cap_deg2(2)),
        ("complement", cap_deg2(160)),
    ],
)
def test_combining(client, operation, area_deg2):
    ds9 = base64.b64encode(gzip.compress(b"icrs\ncircle(181,1,2d)\n")).decode()
    upload = {"operation": "union", "regions": [{"file": ds9, "filename": "a.reg.gz"}]}
    region = {"operation": operation, "regions": [{"footprint": 4}, upload]}
    measures = client.post("/api/region/measure", json=region).json()
    assert measures["area_deg2"] == pytest.approx(area_deg2, rel=1e-12)


def test_every_format_downloads_and_uploads(client):
    described = client.get("/api/service").json()
    assert [each["name"] for each in described["formats"]] == list(formats.FORMATS)
    for format in (each for each in described["formats"] if each["is_writable"]):
        file = client.post(f"/api/region/download?format={format['name']}&moc_order=9", json=CIRCLE)
        filename = f"region{format['suffix']}"
        assert file.headers["content-disposition"] == f'attachment; filename="{filename}"'
        upload = {"file": base64.b64encode(file.content).decode(), "filename": filename}
        area_deg2 = client.post("/api/region/measure", json=upload).json()["area_deg2"]
        tolerance = 0.05 if "moc" in format["name"] else 1e-3
        assert area_deg2 == pytest.approx(cap_deg2(5), rel=tolerance)
    assert Region.parse(client.get("/api/footprints/2/region").text) == FOOTPRINTS["wrap"]
    assert client.post("/api/region/picture?format=pdf", json=CIRCLE).content.startswith(b"%PDF")


def nested(depth):
    return {"operation": "union", "regions": [nested(depth - 1)]} if depth else CIRCLE


@pytest.mark.parametrize(
    ("path", "body", "status", "message"),
    [
        ("region/measure", {"text": "POLY J2000 0 0 9 9 9 0 0 9", "format": "htm"}, 422, "cross"),
        ("region/measure", {"text": "pyproject.toml"}, 422, "format"),
        ("region/measure", {"text": "x", "format": "gif"}, 422, "no format 'gif'"),
        ("region/measure", {"file": "no!"}, 422, "base64"),
        ("region/measure", {"footprint": 99}, 404, "no footprint 99"),
        ("region/measure", {"footprint": 2**70}, 422, "body.footprint"),
        ("region/measure", {**CIRCLE, "footprint": 1}, 422, "just one of"),
        ("region/measure", {"operation": "union"}, 422, "go together"),
        ("region/measure", nested(33), 422, "32 deep"),
        ("region/measure", {"operation": "union", "regions": [nested(1)] * 5001}, 422, "10,000"),
        ("region/download?format=wcs", CIRCLE, 422, "not written"),
        ("region/measure", {"kept": "../" * 10 + "ab"}, 422, "body.kept"),
        ("region/measure", {"kept": "0" * 32}, 410, "no longer has"),
        ("footprints?name=%00", None, 422, "query.name"),
        ("footprints/at?ra=nan&dec=0", None, 422, "query.ra"),
        ("footprints/at?ra=0&dec=91", None, 422, "query.dec"),
        ("footprints?limit=501", None, 422, "500"),
    ],
)
def test_bad_requests(client, path, body, status, message):
    response = client.request("POST" if body else "GET", f"/api/{path}", json=body)
    assert response.status_code == status
    assert message in response.json()["detail"]


def test_a_body_must_be_json(client):
    for content, kind, message in [
        (b"{", "application/json", "not JSON"),
        (b"\xff\xfe\xfd", "application/json", "not JSON"),
        (b"[" * 100_000, "application/json; charset=utf-8", "32 deep"),
        (b"[]", "application/json", "body"),
        (b'{"footprint": 1}', "text/plain", "Content-Type"),
    ]:
        reply = client.post("/api/region/measure", content=content, headers={"Content-Type": kind})
        assert reply.status_code == 422 and message in reply.json()["detail"]
    described = client.get("/openapi.json").json()
    body = described["paths"]["/api/region/measure"]["post"]["requestBody"]
    model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
    assert "footprint" in described["components"]["schemas"][model]["properties"]


def test_a_proxy_may_keep_the_prefix_or_take_it_off(client, url):
    for path in ("/", "/static/page.js", "/api/service", "/docs", "/health"):
        assert client.get(path).raise_for_status().text == client.get(f"/sky{path}").text
    assert "'/sky/openapi.json'" in client.get("/docs").text
    assert client.get("/sky").headers["location"] == f"{url}sky/"


def test_only_the_listed_sites_may_call_it(client):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "x-any"}
    for origin, allowed in [("https://friend.example",) * 2, ("https://other.example", None)]:
        for reply in (
            client.options("/api/region/measure", headers={"Origin": origin, **asking}),
            client.get("/api/footprints?limit=0", headers={"Origin": origin}),
        ):
            assert reply.headers.get("access-control-allow-origin") == allowed


def test_health_follows_the_database(client, database, server_dsn):
    allow = f"ALTER DATABASE {conninfo_to_dict(database)['dbname']} ALLOW_CONNECTIONS "
    with psycopg.connect(server_dsn, autocommit=True) as admin:
        admin.execute(allow + "false")
        try:
            paths = ("/health", "/api/footprints", "/scs/stars?RA=0&DEC=0&SR=1")
            replies = [client.get(path) for path in paths]
        finally:
            admin.execute(allow + "true")
    assert [(each.status_code, each.headers["retry-after"]) for each in replies] == [(503, "5")] * 3
    assert client.get("/health").json() == {"status": "ok"}
    assert client.head("/health").status_code == 200


def test_kept_regions_make_room_by_dropping_the_least_used(tmp_path):
    regions = [Region.circle(ra, 0, 1) for ra in (10, 20, 30)]
    kept = KeptRegions(tmp_path / "kept", len(regions[0].to_bytes()) * 5 // 2)
    first, second = kept.put(b"a", regions[0]), kept.put(b"b", regions[1])
    for age, key in enumerate((first, second)):
        os.utime(kept.folder / key, (age, age))
    assert kept.get(first) == regions[0]
    third = kept.put(b"c", regions[2])
    assert [kept.get(first), kept.get(third)] == [regions[0], regions[2]]
    with pytest.raises(RefusalError, match=second):
        kept.get(second)


def test_large_requests_are_refused_with_or_without_a_length(client):
    headers = {"Content-Type": "application/json"}
    for content in (b" " * (2**20 + 1), iter([b" " * 2**19] * 2 + [b" "])):
        response = client.post("/api/region/measure", content=content, headers=headers)
        assert response.status_code == 413


def test_only_its_own_names_are_answered_and_nothing_comes_from_elsewhere(client):
    assert client.get("/", headers={"Host": "localhost:1234"}).status_code == 200
    assert client.get("/", headers={"Host": "example.org"}).status_code == 400
    for path in ("/", "/docs"):
        page = client.get(path)
        assert "//" not in page.text
        assert page.headers["content-security-policy"].startswith("default-src 'self';")
    assert "/api/region/measure" in client.get("/openapi.json").json()["paths"]


def test_its_connections_only_read_and_time_out(database):
    with Database(database, None, 0.2).connect() as conn:
        with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
            conn.execute("DELETE FROM footprints")
        with pytest.raises(psycopg.errors.QueryCanceled):
            conn.execute("SELECT pg_sleep(30)")


def test_work_past_the_time_limit_is_killed_and_a_lost_worker_replaced():
    code = (
        "import anyio, os, time\n"
        "from htmcore.service._workers import RefusalError, Workers\n"
        "try: anyio.run(Workers(0.5).run, time.sleep, 600)\n"
        "except RefusalError as error: print(error.status, error.message, flush=True)\n"
        "try: anyio.run(Workers(60).run, os._exit, 1)\n"
        "except RefusalError as error: print(error.status, flush=True)\n"
        "print(anyio.run(Workers(60).run, abs, -1))\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=90)
    assert done.stdout == "503 the request took more than the limit of 0.5 seconds\n503\n1\n"


def test_a_request_that_waits_too_long_is_told_to_retry(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 1)

    async def two_at_once():
        workers = Workers(0.2)
        calls = (workers.run(time.sleep, 600), workers.run(abs, -1))
        return await asyncio.gather(*calls, return_exceptions=True)

    working, waiting = asyncio.run(two_at_once())
    assert [(each.status, each.may_retry) for each in (working, waiting)] == [
        (503, False),
        (503, True),
    ]


def cone_service(url, name):
    session = requests.Session()
    session.trust_env = False
    return pyvo.dal.SCSService(f"{url}scs/{name}", session=session)


@pytest.mark.parametrize("cone", [(0, 0, 12), (123, 90, 20), (200, -45, 7.5), (10, 10, 0)])
def test_pyvo_gets_the_right_rows(url, cone):
    center = SkyCoord(*cone[:2], unit="deg")
    expected = np.flatnonzero(center.separation(SkyCoord(RA, DEC, unit="deg")).deg <= cone[2])
    found = cone_service(url, "stars").search(center, cone[2])
    assert sorted(int(row.id) for row in found) == expected.tolist()
    assert len(found) > 10 or cone[2] == 0
    assert found.to_table().colnames == ["number", "ra", "dec", "note <%>"]
    for row in list(found)[:3]:
        assert (row.pos.ra.deg, row.pos.dec.deg) == (RA[int(row.id)], DEC[int(row.id)])


def test_a_cones_columns(url, client):
    brief = cone_service(url, "stars").search((0, 0), 12, verbosity=1)
    assert [(field.ucd, field.datatype) for field in brief.fielddescs] == [
        ("ID_MAIN", "char"),
        ("POS_EQ_RA_MAIN", "double"),
        ("POS_EQ_DEC_MAIN", "double"),
    ]
    bare = cone_service(url, "bare/é").search((0, 0), 12)
    assert len({row.id for row in bare}) == len(brief)
    response = client.get("/scs/stars?ra=0&Dec=0&sr=12&other=1")
    assert response.headers["content-type"].startswith("text/xml")
    assert response.text.count("<TD>a &amp; &lt;b&gt;</TD>") == len(brief)


def test_tables_of_one_name_are_told_apart_by_their_schemas(url, client):
    cones = client.get("/api/service").json()["cone_searches"]
    assert cones == ["stars", "bare/é", "north.half", "south.half", "turned"]
    north, south, both = (
        sorted(cone_service(url, name).search((0, 0), 12)["dec"])
        for name in ("north.half", "south.half", "public.stars")
    )
    assert south[-1] < 0 < north[0] and south + north == both
    assert client.get("/scs/half?RA=1&DEC=2&SR=1").status_code == 404


def test_a_position_may_be_an_expression(url, client):
    plain, turned = (cone_service(url, name).search((0, 0), 5) for name in ("stars", "turned"))
    assert sorted(row.id for row in turned) == sorted(row.id for row in plain) != []
    for row in turned:
        place = RA[int(row.id)], DEC[int(row.id)]
        assert (row.pos.ra.deg, row.pos.dec.deg) == pytest.approx(place)
    reply = client.post("/page/sources?table=turned&format=csv", json=CIRCLE)
    head, *rows = reply.raise_for_status().text.splitlines()
    assert (head, len(rows)) == ("ra_deg,dec,number,ra,phi", len(plain))


def test_sources_in_a_region_are_whole_or_refused(client):
    sky = {"operation": "complement", "regions": [CIRCLE]}
    assert client.post("/page/sources?table=stars", json=sky).status_code == 413
    assert client.post("/page/sources?table=stars&first=501", json=sky).text.count("<TR>") == 501
    assert client.post("/page/sources?table=secret", json=CIRCLE).status_code == 404


def test_a_cones_errors_are_votables(url, client):
    with pytest.raises(pyvo.dal.DALQueryError, match="limit of 500 rows"):
        cone_service(url, "stars").search((0, 0), 90)
    for query, message in [
        ("RA=1&DEC=2", "SR is missing"),
        ("RA=<x>%00&DEC=2&SR=1", "RA is '&lt;x&gt;"),
        ("RA=1&DEC=95&SR=1", "declination 95"),
        ("RA=1&DEC=2&SR=-1", "negative"),
        ("RA=1&DEC=2&SR=1&VERB=9", "VERB must"),
    ]:
        response = client.get(f"/scs/stars?{query}")
        assert response.status_code == 200
        assert 'name="Error"' in response.text and message in response.text
    assert client.get("/scs/secret?RA=1&DEC=2&SR=1").status_code == 404


def test_the_command_checks_its_options_before_serving(cli, database):
    for options, message in [
        (["--cone", "missing"], "missing"),
        (["--cone", "footprints"], "serve a view"),
        (["--footprints", "stars"], "not a table of footprints"),
        (["--max-seconds", 0], "must be above 0"),
    ]:
        result = cli("web", "--dsn", database, "--port", 0, *options)
        assert result.code == 1 and message in result.err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in cli("web", "--port", taken.getsockname()[1]).err
