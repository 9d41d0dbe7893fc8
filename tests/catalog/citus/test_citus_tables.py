"""Loading, indexing, examining and querying distributed tables, beside one server."""

import json

import match_truth as truth
import psycopg
import pytest

from htmcore import Region, catalog
from htmcore.errors import CatalogError, CatalogWarning

STARS, LIST = truth.stars(20_000, 1), truth.stars(200, 2)
CONE = "htm_in_circle(ra, dec, 0, 45, 0.5)"


@pytest.fixture(scope="module", autouse=True)
def tables(citus_dsn, citus):
    catalog.load(STARS, "stars", dsn=citus_dsn, distribute_by="ID")
    catalog.load(STARS, "single", dsn=citus_dsn)
    catalog.load(LIST, "single_list", dsn=citus_dsn)
    citus.execute("CREATE TABLE list AS SELECT id, ra, dec FROM single_list")
    citus.execute("SELECT create_reference_table('list')")


def plan(citus, query):
    return "\n".join(line for (line,) in citus.execute(f"EXPLAIN {query}"))


def assert_indexed(citus, table):
    query = f"SELECT id FROM {{}} WHERE {CONE} ORDER BY id"
    assert "Custom Scan (Htm" in plan(citus, query.format(table))
    assert "Seq Scan" not in plan(citus, query.format(table))
    found = citus.execute(query.format(table)).fetchall()
    assert found == citus.execute(query.format("single")).fetchall() != []


def distribute(citus, name, columns="id, ra, dec", order="htmid"):
    citus.execute(f"CREATE TABLE {name} AS SELECT {columns} FROM single LIMIT 0")
    citus.execute(f"SELECT create_distributed_table('{name}', 'id')")
    citus.execute(f"INSERT INTO {name} SELECT {columns} FROM single ORDER BY {order}")


def findings(dsn, table):
    return {f.kind: f for f in catalog.doctor(dsn=dsn).findings if f.subject.endswith(f".{table}")}


POLYGON = "htm_polygon('{-2, -1, 2, -1, 0, 3}')"
QUERIES = {
    "cone": (f"SELECT id FROM {{stars}} WHERE {CONE} ORDER BY id"),
    "region": ("SELECT id FROM {stars} WHERE htm_in_region(ra, dec, {polygon}) ORDER BY id"),
    "ellipse": (
        "SELECT id FROM {stars} WHERE htm_in_ellipse(ra, dec, 90, 0, 1, 0.3, 20) ORDER BY id"
    ),
    "nearest": ("SELECT id FROM {stars} ORDER BY htm_distance(ra, dec, 10, 89) LIMIT 9"),
    "union": (
        "SELECT round(htm_area(htm_union(htm_circle(ra, dec, 0.1)))::numeric, 9)"
        f" FROM {{stars}} WHERE {CONE}"
    ),
    "q3c cone": ("SELECT id FROM {stars} WHERE q3c_radial_query(ra, dec, 0, 45, 0.5) ORDER BY id"),
    "q3c join": (
        "SELECT l.id, s.id FROM {list} l JOIN {stars} s"
        " ON q3c_join(l.ra, l.dec, s.ra, s.dec, 0.05) WHERE abs(l.dec) <= 90 ORDER BY 1, 2"
    ),
    "join": (
        "SELECT l.id, s.id FROM {list} l JOIN {stars} s"
        " ON htm_in_circle(s.ra, s.dec, l.ra, l.dec, 0.05) ORDER BY 1, 2"
    ),
    "left join": (
        "SELECT s.id, l.id FROM {stars} s LEFT JOIN {list} l"
        " ON htm_in_circle(s.ra, s.dec, l.ra, l.dec, 0.05) ORDER BY 1, 2"
    ),
    "unmatched of a list": (
        "WITH pairs AS MATERIALIZED (SELECT l.id, s.id AS star FROM {list} l JOIN {stars} s"
        " ON htm_in_circle(s.ra, s.dec, l.ra, l.dec, 0.05))"
        " SELECT id, star FROM {list} LEFT JOIN pairs USING (id) ORDER BY 1, 2"
    ),
}


@pytest.mark.parametrize("name", QUERIES)
def test_sql_gives_the_rows_of_one_server_on_our_nodes(citus, name):
    there = QUERIES[name].format(stars="stars", list="list", polygon=POLYGON)
    here = QUERIES[name].format(stars="single", list="single_list", polygon=POLYGON)
    assert citus.execute(there).fetchall() == citus.execute(here).fetchall() != []
    assert "Custom Scan (Htm" in plan(citus, there).partition("Task Count: 4")[2]


def test_search(citus_dsn):
    found, wanted = (
        catalog.search(table, Region.circle(0, 90, 1), dsn=citus_dsn, columns=["id"]).to_arrow()
        for table in ("stars", "single")
    )
    assert sorted(found["id"].to_pylist()) == sorted(wanted["id"].to_pylist()) != []


def test_append_and_replace_keep_the_distribution(citus_dsn, citus, cli, tmp_path):
    citus.execute("CREATE TABLE grown (id bigint PRIMARY KEY, ra float8, dec float8)")
    citus.execute("SELECT create_distributed_table('grown', 'id', colocate_with => 'none')")
    place = """SELECT partkey IS NULL, colocationid FROM pg_dist_partition
               WHERE logicalrelid = 'grown'::regclass"""
    before = citus.execute(place).fetchall()
    for part in (STARS[:9000], STARS[9000:]):
        catalog.load(part, "grown", dsn=citus_dsn, if_exists="append")
    with pytest.raises(psycopg.Error, match="duplicate key"):
        catalog.load(truth.stars(20_050, 1)[19_990:], "grown", dsn=citus_dsn, if_exists="append")
    assert citus.execute("SELECT count(*) FROM grown").fetchone() == (len(STARS),)
    assert_indexed(citus, "grown")

    with pytest.raises(CatalogError, match="no column 'id' to distribute"):
        catalog.load(STARS.drop(["id"]), "grown", dsn=citus_dsn, if_exists="replace")
    catalog.load(STARS, "grown", dsn=citus_dsn, if_exists="replace")
    assert citus.execute(place).fetchall() == before
    assert_indexed(citus, "grown")

    (file := tmp_path / "two.csv").write_text("id,ra,dec\n1,10,20\n2,11,21\n")
    assert cli("load", file, "-t", "two", "--distribute-by", "id", "--dsn", citus_dsn).code == 0
    citus.execute("SELECT undistribute_table('two'); SELECT create_reference_table('two')")
    catalog.load(LIST, "two", dsn=citus_dsn, if_exists="replace")
    kind = "SELECT citus_table_type FROM citus_tables WHERE table_name = 'two'::regclass"
    assert citus.execute(kind).fetchall() == [("reference",)]


def test_backfill_and_the_doctor(citus_dsn, citus):
    distribute(citus, "bare", order="id")
    assert findings(citus_dsn, "bare").keys() == {"missing_index"}
    for options in ({"mode": "rewrite"}, {"column": "cell"}):
        with pytest.raises(CatalogError, match="Citus distributes"):
            catalog.backfill("bare", dsn=citus_dsn, **options)
    with pytest.raises(CatalogError, match="Citus distributes"):
        catalog.shard("bare", dsn=citus_dsn, shards=2)
    for _ in range(2):
        done = catalog.backfill("bare", dsn=citus_dsn)
        assert (done.column, done.rows_without_position) == (None, 2)
    assert (
        len(citus.execute("SELECT FROM pg_index WHERE indrelid = 'bare'::regclass").fetchall()) == 1
    )
    assert_indexed(citus, "bare")

    [(kind, finding)] = findings(citus_dsn, "bare").items()
    assert kind == "unordered"
    for statement in finding.cure.split(";"):
        citus.execute(statement)
    assert findings(citus_dsn, "bare") == {}
    citus.execute("INSERT INTO bare SELECT id + 50000, ra, dec FROM single")
    assert findings(citus_dsn, "bare").keys() == {"stale_statistics"}
    citus.execute("""SELECT run_command_on_shards('bare',
        'UPDATE pg_index SET indisvalid = false WHERE indrelid = %1$L::regclass')""")
    assert "4 of its 4 shards" in findings(citus_dsn, "bare")["missing_index"].problem
    assert catalog.undo_backfill("bare", dsn=citus_dsn).removed == ("index",)
    assert not [f for f in catalog.doctor(dsn=citus_dsn).findings if f.kind.startswith("worker")]


def test_a_partitioned_table(citus_dsn, citus):
    citus.execute("""
        CREATE TABLE parted (id bigint, ra float8, dec float8) PARTITION BY RANGE (id);
        CREATE TABLE parted_1 PARTITION OF parted FOR VALUES FROM (0) TO (110000);
        CREATE TABLE parted_2 PARTITION OF parted DEFAULT;
        SELECT create_distributed_table('parted', 'id');
        INSERT INTO parted SELECT id, ra, dec FROM single""")
    assert catalog.backfill("parted", dsn=citus_dsn).rows_without_position == 2
    assert_indexed(citus, "parted")
    assert findings(citus_dsn, "parted") == findings(citus_dsn, "parted_1") == {}


def test_a_stored_id_column(citus_dsn, citus, cli):
    distribute(citus, "stored", "id, ra, dec, htmid")
    citus.execute("UPDATE stored SET htmid = htmid + 1000 WHERE id % 100 = 0")
    counts = catalog.verify_ids("stored", dsn=citus_dsn)
    assert (counts.right, counts.wrong, counts.without_position) == (19_798, 200, 2)
    citus.execute(findings(citus_dsn, "stored")["wrong_ids"].cure)
    citus.execute(
        "ALTER TABLE stored ADD CONSTRAINT c CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec))"
    )
    assert catalog.backfill("stored", dsn=citus_dsn).column == "htmid"
    assert_indexed(citus, "stored")
    catalog.load(LIST, "stored", dsn=citus_dsn, if_exists="append")
    assert catalog.verify_ids("stored", dsn=citus_dsn).right == len(STARS) + len(LIST) - 4
    assert "wrong_ids" not in str(json.loads(cli("doctor", "--json", "--dsn", citus_dsn).out))


def test_radians(citus_dsn, citus):
    distribute(citus, "turned", "id, radians(ra) AS ra, radians(dec) AS dec")
    citus.execute("UPDATE turned SET dec = NULL WHERE dec < -2")
    with pytest.warns(CatalogWarning, match="look like radians"):
        catalog.backfill("turned", dsn=citus_dsn, dry_run=True)
    catalog.backfill("turned", dsn=citus_dsn, ra="degrees(ra)", dec="degrees(dec)")
    rows = catalog.match("list", "turned", "3arcmin", dsn=citus_dsn, unmatched="keep").to_arrow()
    truth.assert_pairs(rows.to_pylist(), truth.brute_force(LIST, STARS, 0.05, unmatched="keep"))
    assert findings(citus_dsn, "turned") == {}
