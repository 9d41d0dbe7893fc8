"""A position that is an expression is indexed, and then searched and matched through that index."""

import match_truth as truth
import psycopg
import pytest

from htmcore import Region, catalog
from htmcore._db import code_only, split_expressions
from htmcore.errors import CatalogError, InvalidValueError

STARS, LIST = truth.stars(6000, 1), truth.stars(60, 2)
RADIANS = {"ra": "degrees(ra)", "dec": 'DEGREES( "dec" ) -- a remark; or two'}


def assert_searched_and_matched(dsn, conn, position):
    cone = f"SELECT id FROM turned WHERE htm_in_circle({position}, 0, 45, 0.5)"
    assert "Custom Scan (Htm" in str(conn.execute(f"EXPLAIN {cone}").fetchall())
    circle = Region.circle(0, 45, 0.5)
    wanted = catalog.search("stars", circle, dsn=dsn).to_arrow()["id"].to_pylist()
    found = catalog.search("turned", circle, dsn=dsn, where="id > %s", params=[0]).to_arrow()
    assert sorted(found["id"].to_pylist()) == sorted(wanted) != []
    assert sorted(id for (id,) in conn.execute(cone)) == sorted(wanted)

    stages = []
    for form in ({}, {"best": True, "unmatched": "keep"}):
        rows = catalog.match(
            LIST, "turned", "6arcmin", dsn=dsn, progress=lambda s, *_: stages.append(s), **form
        )
        truth.assert_pairs(rows.to_arrow().to_pylist(), truth.brute_force(LIST, STARS, 0.1, **form))
    assert not [stage for stage in stages if "copy" in stage]
    for form in ({}, {"one_to_one": True, **truth.FULL, "where": "id % 2 = 0"}):
        form |= {"dsn": dsn, "columns": ["id"], "right_columns": ["id"]}
        found, wanted = (
            catalog.match(t, t, "1arcmin", **form).to_arrow().select([0, 1]).to_pylist()
            for t in ("turned", "stars")
        )
        assert sorted(map(repr, found)) == sorted(map(repr, wanted)) != []
    sizes = (
        catalog.group(t, "1arcmin", dsn=dsn).to_arrow()["group_size"] for t in ("turned", "stars")
    )
    assert sorted(next(sizes).to_pylist()) == sorted(next(sizes).to_pylist())
    assert catalog.doctor(dsn=dsn).is_healthy


@pytest.fixture
def radians(dsn):
    catalog.load(STARS, "stars", dsn=dsn)
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(
            "CREATE TABLE turned AS SELECT id, radians(ra) ra, radians(dec) dec FROM stars"
        )
        yield conn


def indexes(conn):
    return [
        d for (d,) in conn.execute("SELECT indexdef FROM pg_indexes WHERE tablename = 'turned'")
    ]


def test_radians_in_columns_with_the_usual_names(dsn, radians):
    for position in (RADIANS, {"ra": "degrees( ra )", "dec": "(degrees(dec))"}, {}):
        done = catalog.backfill("turned", dsn=dsn, **position)
        assert (done.ra, done.column, done.rows_without_position) == ("degrees(ra)", None, 2)
    assert len(indexes(radians)) == 1
    assert_searched_and_matched(dsn, radians, "degrees(ra), degrees(dec)")
    with pytest.raises(CatalogError, match="is an expression"):
        catalog.load(LIST, "turned", dsn=dsn, if_exists="append")
    with pytest.raises(CatalogError, match="is an expression"):
        catalog.shard("turned", dsn=dsn, shards=2)
    with pytest.raises(CatalogError, match="no column"):  # Only a backfill takes new SQL.
        catalog.search("turned", Region.circle(0, 0, 1), dsn=dsn, ra="ra + 1", dec="dec")
    assert catalog.undo_backfill("turned", dsn=dsn).removed == ("index",)
    assert indexes(radians) == []


def test_a_point_of_pgsphere(new_peer_database, cli):
    with new_peer_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        catalog.load(STARS, "stars", dsn=dsn)
        conn.execute("""CREATE EXTENSION pg_sphere; CREATE TABLE turned AS SELECT id,
            CASE WHEN htmid > 0 THEN spoint(radians(ra), radians(dec)) END AS pos FROM stars""")
        position = "--ra", "degrees(long(pos))", "--dec", "degrees(lat(pos))"
        done = cli("backfill", "turned", *position, "--dsn", dsn)
        assert "indexed on htm_id(degrees(long(pos)), degrees(lat(pos)))" in done.out
        assert_searched_and_matched(dsn, conn, "degrees(long(pos)), degrees(lat(pos))")


def test_what_is_not_one_expression_changes_nothing(dsn, radians):
    for text, cause in {
        "ra), 1)); DROP TABLE stars; --": "one expression",
        "ra; SELECT 1": "one expression",
        "ra, dec": "one expression",
        "ra) + (1": "one expression",
        "ra /* open": "not closed",
        "nothing": "no column",
        "degrees(nothing)": "does not exist",
        "ra + random()": "IMMUTABLE",
        "(SELECT 1)": "subquery",
        "ra::text": "does not exist",
    }.items():
        with pytest.raises((CatalogError, InvalidValueError), match=cause):
            catalog.backfill("turned", dsn=dsn, ra=text, dec="dec")
    for options in ({"mode": "rewrite"}, {"column": "cell"}):
        with pytest.raises(CatalogError, match="is an expression"):
            catalog.backfill("turned", dsn=dsn, **RADIANS, **options)
    assert indexes(radians) == []

    radians.execute('ALTER TABLE stars RENAME ra TO "degrees(ra)"')
    done = catalog.backfill("stars", dsn=dsn, ra="degrees(ra)", dec="dec")
    assert done.column == "htmid"


def test_an_index_on_another_position_leaves_the_usual_columns_first(dsn, radians):
    radians.execute("CREATE TABLE two AS SELECT id, ra, dec, 1.0::float8 AS other FROM stars")
    done = catalog.backfill("two", dsn=dsn, ra="other * 15", dec="dec")
    circle = Region.circle(15, 0, 0.1)
    assert len(catalog.search("two", circle, dsn=dsn).to_arrow()) == 0
    assert len(catalog.search("two", circle, dsn=dsn, ra=str(done.ra), dec="dec").to_arrow()) > 0


@pytest.mark.parametrize(
    "text",
    ["'),'", r"E'\'),'", "E'a'\n'\\'),'", "$x$ $$), $x$", "'a' /* /* ), */ ), */", "'a' --),\n"],
)
def test_quotes_end_where_the_server_ends_them(conn, text):
    assert len(conn.execute(f"SELECT ({text}), 1").fetchone()) == 2
    assert code_only(text).strip() == ""
    assert split_expressions(f"f({text}), 1") == [f"f({text})", "1"]
