"""Only what was published can be read."""

import secrets

import psycopg
import pytest
from tap_support import serving

from htmcore.errors import CatalogError, InvalidValueError
from htmcore.service import TapOptions, create_app

PLACES = [
    "SELECT * FROM {}",
    "SELECT 1 FROM stars, {}",
    "SELECT 1 FROM stars LEFT JOIN (dr2.stars AS d CROSS JOIN {}) ON 1 = 1",
    "SELECT 1 FROM stars AS a JOIN stars AS b ON EXISTS (SELECT 1 FROM {})",
    "SELECT * FROM (SELECT * FROM {}) AS q",
    "SELECT (SELECT COUNT(*) FROM {}) FROM stars",
    "SELECT id FROM stars WHERE id IN (SELECT 1 FROM {})",
    "SELECT CIRCLE(1, 2, (SELECT 1 FROM {})) FROM stars",
    "SELECT id FROM stars GROUP BY id HAVING id > (SELECT 1 FROM {})",
    "SELECT id FROM stars ORDER BY (SELECT 1 FROM {})",
    "SELECT id FROM stars UNION SELECT 1 FROM {}",
    "SELECT id FROM stars EXCEPT (SELECT 1 FROM stars INTERSECT SELECT 1 FROM {})",
    "WITH w AS (SELECT * FROM {}) SELECT 1 FROM stars",
    "WITH secret AS (SELECT * FROM {}) SELECT * FROM secret",
    "WITH w AS (SELECT * FROM {}), secret AS (SELECT 1 FROM stars) SELECT * FROM w",
    "SELECT 1 FROM (WITH secret AS (SELECT 1 FROM stars) SELECT * FROM secret) AS q, {}",
]
UNPUBLISHED = [
    "secret",
    'public."secret"',
    "db.public.secret",
    "pg_roles",
    "pg_catalog.pg_authid",
    "information_schema.tables",
    "dr2.parts_low",
    "TAP_UPLOAD.secret",
    "pg_temp.upload_0",
]


@pytest.mark.parametrize("place", PLACES)
def test_an_unpublished_table_is_refused_as_if_it_did_not_exist(tap, place):
    absent = tap.refusal(place.format("absent"))
    assert "there is no table absent" in absent
    for name in UNPUBLISHED:
        assert tap.refusal(place.format(name)) == absent.replace("absent", name)


def test_a_name_of_the_query_s_own_does_not_reach_the_table(tap):
    query = "WITH secret AS (SELECT TOP 1 7 AS x FROM stars) SELECT * FROM secret"
    assert tap.rows(query) == [(7,)]
    assert "no table" in tap.refusal(query.replace("FROM secret", "FROM public.secret"))
    assert tap.get("tables/secret").status_code == 404
    assert "secret" not in tap.get("tables").text + tap.get("examples").text
    query = "SELECT COUNT(*) FROM dr2.\"Odd one\" WHERE kind = '{}'"
    assert tap.rows(query.format("secret")) == tap.rows(query.format("absent")) == [(0,)]


@pytest.mark.parametrize(
    "call",
    [
        "pg_sleep(0)",
        "current_setting('port')",
        "query_to_xml('SELECT * FROM secret', TRUE, TRUE, '')",
        "htm_peek()",
        "htm_skyserver_bind('secret')",
        "htm_random_points(CIRCLE(1, 2, 3), 5)",
        "_htm_to_icrs('ICRS', 1, 2)",
    ],
)
def test_an_unlisted_function_is_refused(tap, call):
    for place in PLACES:
        query = place.format(f"(SELECT {call} FROM stars) AS f")
        assert "there is no function" in tap.refusal(query)


def test_other_ways_to_name_things_are_refused(tap):
    for value in ("s.to_json", "CAST('secret' AS regclass)", "current_user", "public.htm_id(1, 2)"):
        tap.refusal(f"SELECT {value} FROM stars AS s")
    assert tap.rows("SELECT TOP 1 htm_id(0, 0, 0), '\\''; --' FROM stars")[0][1] == "\\'; --"


@pytest.fixture
def role(dsn, server_dsn):
    name = f"Reader {secrets.token_hex(6)}"
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(f"""
            CREATE ROLE "{name}"; CREATE SCHEMA open; GRANT USAGE ON SCHEMA open TO "{name}";
            CREATE TABLE secret AS SELECT 'hidden' AS word; CREATE SEQUENCE counter;
            CREATE FUNCTION peek() RETURNS text LANGUAGE sql AS 'SELECT word FROM secret';
            CREATE FUNCTION stale() RETURNS int LANGUAGE plpgsql
                AS 'BEGIN RETURN (SELECT x FROM secret_old); END';
            CREATE VIEW open.who AS SELECT current_user::text AS name;
            CREATE VIEW open.peeking AS SELECT peek();
            CREATE VIEW open.stale AS SELECT stale();
            CREATE VIEW open.counting AS SELECT nextval('counter');
            GRANT ALL ON ALL TABLES IN SCHEMA open TO "{name}"; GRANT ALL ON counter TO "{name}";
            CREATE TABLE open.ungranted (x int);
            CREATE TABLE open.partly AS SELECT 1 AS shown, 2 AS withheld;
            GRANT SELECT (shown) ON open.partly TO "{name}";
        """)
        yield name
        conn.execute(f'DROP OWNED BY "{name}"; DROP ROLE "{name}"')


def test_queries_run_as_the_role_and_only_read(dsn, role, tmp_path):
    upload = {
        "UPLOAD": "u,param:u",
        "files": {"u": b'<VOTABLE><TABLE><FIELD name="x" datatype="int"/></TABLE></VOTABLE>'},
    }
    with serving(dsn, tmp_path, ["open"], role=role) as tap:
        for extra in ({}, upload):
            assert tap.rows("SELECT name FROM who", **extra) == [(role,)]
            for view in ("peeking", "stale", "counting"):
                message = tap.refusal(f"SELECT * FROM {view}", 500, **extra)
                assert message == "the database failed; the service's log says why"
        assert tap.rows("SELECT * FROM partly") == [(1,)]
        assert "no column" in tap.refusal("SELECT withheld FROM partly")
        assert not any(word in tap.get("tables").text for word in ("ungranted", "withheld"))
    with psycopg.connect(dsn) as conn:
        assert conn.execute("SELECT is_called FROM counter").fetchone() == (False,)
    with pytest.raises(CatalogError, match="cannot read secret: GRANT"):
        create_app(dsn, tap=TapOptions(publish="secret", role=role))


def test_the_operator_s_mistakes_are_told_at_once(archive_dsn, cli):
    for name, message in (("absent", "no table or schema"), ("pg_roles", "reserved")):
        result = cli("web", "--dsn", archive_dsn, "--port", 0, "--tap", name)
        assert result.code != 0 and message in result.err
    with pytest.raises(InvalidValueError, match="HOST or HOST:PORT"):
        create_app(archive_dsn, tap=TapOptions(publish="stars", upload_hosts="http://localhost/"))
    with pytest.raises(InvalidValueError, match="connections must be above 0"):
        TapOptions(publish="stars", connections=0)
