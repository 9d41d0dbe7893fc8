"""Every kind of match on distributed tables gives one server's rows."""

import match_truth as truth
import pytest
from psycopg import sql
from psycopg.conninfo import make_conninfo

from htmcore import catalog
from htmcore.catalog._match import citus as planning
from htmcore.catalog._match import server
from htmcore.errors import CatalogWarning

RADIUS = "40arcsec"
SURVEYS = {"few": truth.survey(300, 1), "many": truth.survey(900, 2)}


@pytest.fixture(scope="module", autouse=True)
def tables(citus_dsn, citus):
    for name, rows in SURVEYS.items():
        catalog.load(rows, name, dsn=citus_dsn, distribute_by="id")


@pytest.fixture
def ways(monkeypatch):
    """How the rows of each match met. A test would otherwise pass on the coordinator alone."""
    seen = []
    select = planning.Match.select

    def noting(match, *sides):
        seen.append(match.citus_way or "gather")
        return select(match, *sides)

    monkeypatch.setattr(planning.Match, "select", noting)
    return seen


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(planning, "_is_lopsided", lambda *_: False)


def check(dsn, left, right, form, radius=RADIUS, files=()):
    """A name such as "few_copy" stands for the same rows as "few"."""
    a, b = (SURVEYS[name.partition("_")[0]] for name in (left, right))
    sources = [rows if name in files else name for name, rows in ((left, a), (right, b))]
    found = catalog.match(*sources, radius, dsn=dsn, **form).to_arrow()
    truth.assert_same_rows(found, truth.in_memory(a, b, radius, form))
    assert len(found) > 0


@pytest.mark.parametrize("form", truth.MODES, ids=str)
def test_two_large_tables(citus_dsn, as_if_large, ways, form):
    check(citus_dsn, "few", "many", form)
    assert ways == ["deal"]


@pytest.mark.parametrize("form", [m for m in truth.MODES if "where" not in m], ids=str)
def test_a_large_table_with_itself(citus_dsn, as_if_large, ways, form):
    check(citus_dsn, "many", "many", form)
    assert ways == ["deal"]


@pytest.mark.parametrize("files", [(), ("few",)], ids=["table", "file"])
@pytest.mark.parametrize("form", truth.MODES, ids=str)
def test_a_small_side(citus_dsn, ways, form, files):
    check(citus_dsn, "few", "many", form, files=files)
    check(citus_dsn, "many", "few", form, files=files)
    is_whole = "right_unmatched" in form
    waits = is_whole or "one_to_one" in form
    gathers = [is_whole, waits and "unmatched" in form]
    assert ways == ["gather" if each else "broadcast" for each in gathers]


@pytest.mark.parametrize("radius", ["0arcsec", "5deg", "100deg"])
def test_any_radius(citus_dsn, as_if_large, radius):
    check(citus_dsn, "few", "many", {"best": True, "unmatched": "keep"}, radius)


@pytest.mark.parametrize("where", ["false", "id = 1 AND id = 2", "id = 200007"])
def test_a_condition_that_leaves_out_shards(citus_dsn, citus, common_dsn, where):
    form = {"unmatched": "keep", "best": True, "right_where": where}
    found = catalog.match("few", "many", "3deg", dsn=citus_dsn, **form).to_arrow()
    wanted = catalog.match(*SURVEYS.values(), "3deg", dsn=common_dsn, **form).to_arrow()
    truth.assert_same_rows(found, wanted)


def test_a_self_match_with_a_condition(citus_dsn, as_if_large, common_dsn):
    rows, form = SURVEYS["many"], {"where": "id % 3 = 0", "right_where": "error > 2", **truth.FULL}
    found = catalog.match("many", "many", RADIUS, dsn=citus_dsn, **form).to_arrow()
    truth.assert_same_rows(
        found, catalog.match(rows, rows, RADIUS, dsn=common_dsn, **form).to_arrow()
    )


KINDS = {
    "reference": "CREATE TABLE {0} (LIKE {1} INCLUDING COMMENTS);"
    " SELECT create_reference_table('{0}')",
    "local": "CREATE TABLE {0} (LIKE {1} INCLUDING COMMENTS)",
    "text": "CREATE TABLE {0} (LIKE {1} INCLUDING COMMENTS);"
    " SELECT create_distributed_table('{0}', 'name{2}')",
    "partitioned": """CREATE TABLE {0} (LIKE {1} INCLUDING COMMENTS) PARTITION BY RANGE (ra);
        CREATE TABLE {0}_1 PARTITION OF {0} FOR VALUES FROM (0) TO (100);
        CREATE TABLE {0}_2 PARTITION OF {0} DEFAULT;
        SELECT create_distributed_table('{0}', 'id')""",
    "columnar": "CREATE EXTENSION IF NOT EXISTS citus_columnar;"
    " CREATE TABLE {0} (LIKE {1} INCLUDING COMMENTS) USING columnar;"
    " SELECT create_distributed_table('{0}', 'id')",
    "view": "CREATE VIEW {0} AS SELECT * FROM {1}",
}


@pytest.mark.filterwarnings("ignore:the match runs on the coordinator")
@pytest.mark.parametrize("kind", KINDS)
def test_other_kinds_of_table(citus_dsn, citus, monkeypatch, kind):
    for seed, name in enumerate(SURVEYS, 1):
        citus.execute(KINDS[kind].format(f"{name}_{kind}", name, seed))
        if kind != "view":
            citus.execute(f"INSERT INTO {name}_{kind} SELECT * FROM {name}")
    # Rows at one position rank by their storage, so these forms choose none of them over another.
    only_ids = {"columns": ["id"], "right_columns": ["id"]}
    positions = {"columns": ["ra"], "right_columns": ["ra"]}
    forms = [
        only_ids | {"unmatched": "keep"},
        only_ids | truth.FULL,
        positions | {"one_to_one": True},
    ]
    for is_lopsided in (True, False):
        monkeypatch.setattr(planning, "_is_lopsided", lambda *_, answer=is_lopsided: answer)
        for form in forms:
            for left, right in ((f"few_{kind}", "many"), ("few", f"many_{kind}")):
                found = catalog.match(left, right, RADIUS, dsn=citus_dsn, **form).to_arrow()
                wanted = truth.in_memory(*SURVEYS.values(), RADIUS, form)
                assert sorted(map(repr, found.to_pylist())) == sorted(map(repr, wanted.to_pylist()))


def scratch_tables(citus):
    query = r"SELECT count(*) FROM pg_tables WHERE tablename LIKE '\_htm\_match\_%'"
    answers = citus.execute("SELECT result FROM run_command_on_all_nodes(%s)", [query])
    return sum(int(count) for (count,) in answers)


def test_the_workers_join_by_position(citus_dsn, monkeypatch):
    """Scratch tables have no statistics, and a join on their part alone would be quadratic."""
    plans, to_result = [], server._to_result

    def explaining(conn, match, rows, *rest):
        plans.append(str(conn.execute(sql.SQL("EXPLAIN ") + rows).fetchall()))
        return to_result(conn, match, rows, *rest)

    monkeypatch.setattr(server, "_to_result", explaining)
    catalog.load(truth.stars(12_000, 3), "large", dsn=citus_dsn, distribute_by="id")
    for left, form in (("large", {}), ("large", {"unmatched": "only"}), ("few", {"best": True})):
        catalog.match(left, "large", "1arcsec", dsn=citus_dsn, **form).close()
        assert "HtmJoin" in plans[-1].partition("Tasks Shown")[2]
        assert ("_htm_match_" in plans[-1]) == (left == "large")


def test_no_scratch_table_stays(citus_dsn, citus, as_if_large):
    stored = catalog.match("few", "many", RADIUS, dsn=citus_dsn, into="pairs")
    assert citus.execute("SELECT count(*) FROM pairs").fetchone() == (stored,)
    assert stored == len(truth.in_memory(*SURVEYS.values(), RADIUS, {}))
    with catalog.match(
        "many", "many", "90deg", dsn=citus_dsn, columns=["id"], right_columns=[]
    ) as unfinished:
        next(iter(unfinished.batches()))
    with pytest.raises(Exception, match="division by zero"):
        catalog.match("few", "many", RADIUS, dsn=citus_dsn, where="1 / (id % 7) > 0")
    assert scratch_tables(citus) == 0


def test_with_no_schema_to_write_in(citus_dsn, citus, as_if_large, ways):
    [(schema,)] = citus.execute("SELECT current_schema()")
    dsn = make_conninfo(citus_dsn, options="-c search_path=")
    with pytest.warns(CatalogWarning, match="coordinator alone"):
        found = catalog.match(f"{schema}.few", f"{schema}.many", RADIUS, dsn=dsn).to_arrow()
    truth.assert_same_rows(found, truth.in_memory(*SURVEYS.values(), RADIUS, {}))
    assert ways == ["gather"]


def test_group(citus_dsn):
    found = catalog.group("many", RADIUS, dsn=citus_dsn).to_arrow()
    truth.assert_same_rows(found, catalog.group(SURVEYS["many"], RADIUS).to_arrow())


def test_shards_on_the_coordinator_too(citus_dsn, citus, as_if_large):
    allow = """SELECT citus_set_node_property(nodename, nodeport, 'shouldhaveshards', %s)
               FROM pg_dist_node WHERE groupid = 0 AND shouldhaveshards <> %s"""
    was_changed = citus.execute(allow, [True, True]).rowcount
    try:
        check(citus_dsn, "few", "many", truth.MODES[-1])
    finally:
        if was_changed:
            citus.execute(allow, [False, False])
