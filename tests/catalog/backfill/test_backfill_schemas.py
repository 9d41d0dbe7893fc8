"""Random schemas, backfilled in every mode, beside a twin that is left alone.

Either the job refuses and the dump is unchanged; or the same writes and searches then give the same
rows in both, and undoing it brings the dump back.
"""

import random
import warnings

import pytest
from backfill_support import add_stars, dsn_of, dump, trigger

from htmcore import catalog
from htmcore.errors import CatalogError
from tools.postgres import ScratchCluster

MODES = ("online", "rewrite", "index")
COLUMN, ONLINE = {"online", "rewrite"}, {"online"}

LAYOUTS = [
    "CREATE TABLE stars ({columns})",
    """CREATE TABLE stars ({columns}) PARTITION BY RANGE (id);
       CREATE TABLE low PARTITION OF stars FOR VALUES FROM (0) TO (30);
       CREATE TABLE high PARTITION OF stars DEFAULT PARTITION BY HASH (id);
       CREATE TABLE even PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
       CREATE TABLE odd PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1)""",
    """CREATE TABLE stars ({columns}); CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (stars);
       INSERT INTO heir (id, ra, dec) VALUES (900, 10, 20), (901, NULL, 0)""",
]
EXTRA_COLUMNS = [
    "mag real DEFAULT 7",
    "twice bigint GENERATED ALWAYS AS (2 * id) STORED",
    "\"Odd %s name\" text DEFAULT repeat('x', 3000)",
]
ROW = "INSERT INTO history SELECT NEW.*"

# Each with the modes that it must stop.
FEATURES = [
    (trigger(f"{ROW}, 'new'", name="t1"), COLUMN),
    (trigger(ROW, "AFTER UPDATE", name="t2"), COLUMN),
    (trigger("INSERT INTO history SELECT *, 'old' FROM stars", on="inbox", name="t3"), COLUMN),
    (trigger("NEW.version := OLD.version + 1", "BEFORE UPDATE", name="t4"), ONLINE),
    ("ALTER TABLE stars ADD CHECK (id > 1) NOT VALID", ONLINE),
    (trigger("INSERT INTO log VALUES (TG_OP || NEW.id)", name="t5"), set()),
    (trigger("INSERT INTO log VALUES (to_jsonb(OLD.*) -> 'ra')", "AFTER DELETE", name="t6"), set()),
    (trigger("NEW.dec := NEW.dec / 2", "BEFORE INSERT", name="zzz"), set()),
    (trigger("NEW.ra := abs(NEW.ra)", "BEFORE UPDATE OF ra", name="t7"), set()),
    (trigger("INSERT INTO stars (id, ra, dec) SELECT NEW.*", on="inbox", name="t8"), set()),
    ("CREATE RULE noted AS ON DELETE TO stars DO ALSO INSERT INTO log VALUES (OLD.id)", set()),
    ("CREATE VIEW north AS SELECT * FROM stars WHERE dec > 0", set()),
    ("CREATE VIEW named AS SELECT (s).id, ROW(s.*)::text FROM stars s", set()),
    ("CREATE FUNCTION every() RETURNS SETOF stars LANGUAGE sql AS 'TABLE stars'", set()),
    ("CREATE FUNCTION kept() RETURNS SETOF stars BEGIN ATOMIC TABLE stars; END", COLUMN),
    ("CREATE TABLE spectra (star bigint REFERENCES stars ON DELETE CASCADE)", set()),
    ("CREATE INDEX ON stars (dec); CREATE STATISTICS ties ON ra, dec FROM stars", set()),
    ("CREATE PUBLICATION {schema} FOR TABLE stars", set()),
]
WRITES = """
    TRUNCATE log;
    INSERT INTO stars (id, ra, dec) VALUES (100, 10, 20), (101, 10.5, 19), (102, NULL, 5);
    INSERT INTO stars VALUES (103, 11, -9999);
    INSERT INTO inbox VALUES (104, 9, 21);
    UPDATE stars SET ra = 12, dec = 22 WHERE id % 10 = 4;
    UPDATE stars SET id = id + 500 WHERE id % 10 = 5;
    DELETE FROM stars WHERE id % 10 = 6;
"""


@pytest.fixture(scope="module")
def server(installation):
    with ScratchCluster(installation) as cluster, cluster.connect() as conn:
        conn.execute("CREATE EXTENSION htm")
        yield cluster, conn


def build(conn, schema, seed):
    """Returns the modes that must be refused."""
    rng = random.Random(seed)
    kind = rng.choice(["float8", "real", "numeric", "numeric(12, 7)"])
    columns = [f"id bigint PRIMARY KEY, ra {kind}, dec {kind}, version int DEFAULT 0"]
    columns += rng.sample(EXTRA_COLUMNS, rng.randrange(4))
    conn.execute(f"CREATE SCHEMA {schema}; SET search_path = {schema}, public")
    conn.execute(rng.choice(LAYOUTS).format(columns=", ".join(columns)))
    add_stars(conn, "stars", 60)
    conn.execute("""
        CREATE TABLE history AS SELECT *, '' AS note FROM stars LIMIT 0;
        CREATE TABLE inbox (id bigint, ra float8, dec float8); CREATE TABLE log (entry text);
    """)
    refused = set()
    for statements, modes in FEATURES:
        if rng.random() < (0.13 if modes else 0.45):
            conn.execute(statements.replace("{schema}", schema))
            refused |= modes
    return refused


def contents(conn, schema):
    conn.execute(f"SET search_path = {schema}, public; {WRITES}")
    sources = conn.execute(
        """SELECT quote_ident(relname) FROM pg_class
           WHERE relnamespace = %(s)s::regnamespace AND relkind IN ('r', 'p', 'v')
           UNION SELECT proname || '()' FROM pg_proc
           WHERE pronamespace = %(s)s::regnamespace AND proretset ORDER BY 1""",
        {"s": schema},
    ).fetchall()
    sources.append(("(SELECT * FROM stars WHERE htm_in_circle(ra, dec, 10, 20, 40))",))
    rows = "SELECT (to_jsonb(t) - 'htmid')::text FROM {} t ORDER BY 1"
    return {source: conn.execute(rows.format(source)).fetchall() for (source,) in sources}


def run_seed(cluster, conn, seed):
    refused = build(conn, "twin", seed)
    truth = contents(conn, "twin")
    conn.execute("DROP SCHEMA twin CASCADE; DROP PUBLICATION IF EXISTS twin")
    build(conn, "live", seed)
    dsn, before = dsn_of(conn, options="-c search_path=live"), dump(cluster, "--schema-only")
    try:
        for mode in MODES:
            try:
                with warnings.catch_warnings(action="ignore"):
                    catalog.backfill("stars", dsn=dsn, mode=mode, jobs=1)
            except CatalogError:
                assert mode in refused
            else:
                assert mode not in refused
                with conn.transaction(force_rollback=True):
                    conn.execute("SET LOCAL enable_seqscan = off")
                    assert contents(conn, "live") == truth
                    plan = "EXPLAIN SELECT * FROM stars WHERE htm_in_circle(ra, dec, 10, 20, 40)"
                    assert "Seq Scan" not in str(conn.execute(plan).fetchall())
                assert catalog.undo_backfill("stars", dsn=dsn).removed
            assert dump(cluster, "--schema-only") == before
    finally:
        conn.execute("DROP SCHEMA live CASCADE; DROP PUBLICATION IF EXISTS live")


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 24))]
)
def test_works_or_changes_nothing(server, seed):
    run_seed(*server, seed)
