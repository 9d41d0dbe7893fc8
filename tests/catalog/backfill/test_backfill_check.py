"""The check refuses what would break, and only that. The truth is what the server then does."""

import warnings

import psycopg
import pytest
from backfill_support import (
    assert_finished,
    assert_ids_right,
    dsn_of,
    dump,
    make_stars,
    trigger,
    value,
)

from htmcore import catalog
from htmcore.errors import CatalogError, CatalogWarning

TABLES = """
    CREATE TABLE history (id bigint, ra float8, dec float8, at timestamptz);
    CREATE TABLE notes (id bigint, ra float8, dec float8, note text DEFAULT 'none');
    CREATE TABLE ready (at text, id bigint, ra float8, dec float8, htmid bigint);
    CREATE TABLE inbox (id bigint, ra float8, dec float8);
    CREATE TABLE log (entry text);
"""
INSERT = "INSERT INTO stars VALUES (0, 1, 2)"
COPY_ROW = "INSERT INTO history SELECT NEW.*, now()"


def function(result, body, language="plpgsql", arguments=""):
    text = body if body.startswith("BEGIN ATOMIC") else f"AS $body$ {body} $body$"
    return f"CREATE FUNCTION f({arguments}) RETURNS {result} LANGUAGE {language} {text};"


# Each has its schema, and statements whose outcome the new column changes.
BROKEN = {
    "audit": (trigger(COPY_ROW), INSERT),
    "a rare branch": (
        trigger(f"IF NEW.id = 7 THEN NULL; ELSIF TG_OP = 'INSERT' THEN {COPY_ROW}; END IF"),
        INSERT,
    ),
    "delete": (
        trigger("INSERT INTO history VALUES (OLD.*, now())", "AFTER DELETE"),
        "DELETE FROM stars",
    ),
    "silent shift": (
        trigger("INSERT INTO notes SELECT (NEW).*"),
        f"{INSERT}; SELECT note FROM notes",
    ),
    "transition table": (
        trigger(
            "INSERT INTO history SELECT *, now() FROM fresh",
            "AFTER INSERT REFERENCING NEW TABLE AS fresh",
            each="STATEMENT",
        ),
        INSERT,
    ),
    "dynamic": (
        trigger("EXECUTE format('INSERT INTO %I SELECT ($1).*, now()', 'history') USING NEW"),
        INSERT,
    ),
    "record": (
        trigger("r := NEW; INSERT INTO history SELECT r.*, now()", declare="r record;"),
        INSERT,
    ),
    "dynamic, in pieces": (
        trigger("EXECUTE 'INSERT ' || 'INTO history SELECT ($1).' || '*, now()' USING NEW"),
        INSERT,
    ),
    "dynamic, from an argument": (
        trigger("EXECUTE TG_ARGV[0] USING NEW").replace(
            "EXECUTE FUNCTION audit()",
            "EXECUTE FUNCTION audit('INSERT INTO history SELECT ($1).*, now()')",
        ),
        INSERT,
    ),
    "dynamic, with a row made for it": (
        trigger("EXECUTE 'SELECT $1' USING ROW(NEW.*, now())::history"),
        INSERT,
    ),
    "cast through text": (trigger("i := NEW::text::inbox", declare="i inbox;"), INSERT),
    "procedure's argument": (
        "CREATE PROCEDURE p(h history) LANGUAGE sql AS 'SELECT 1';"
        + trigger("CALL p(ROW(NEW.*, now())::history)"),
        INSERT,
    ),
    "message": (trigger("RAISE DEBUG '%', ROW(NEW.*, now())::history"), INSERT),
    "domain": (
        "CREATE DOMAIN star AS stars;" + function("star", "SELECT ROW(1, 2, 3)::star", "sql"),
        "SELECT f()",
    ),
    "row variable": (trigger("h := ROW(NEW.*, now())", declare="h history%ROWTYPE;"), INSERT),
    "helper": (
        function(
            "void", "BEGIN INSERT INTO history SELECT r.*, now(); END", arguments="r anyelement"
        )
        + trigger("PERFORM f(NEW)"),
        INSERT,
    ),
    "another table's trigger": (
        trigger("INSERT INTO history SELECT s.*, now() FROM stars s", on="inbox"),
        "INSERT INTO inbox VALUES (1, 2, 3)",
    ),
    "cast on the way in": (
        trigger("INSERT INTO stars SELECT (ROW(NEW.id, 1, 2)::stars).*", on="inbox"),
        "INSERT INTO inbox VALUES (1, 2, 3)",
    ),
    "heir with a column of its own": (
        "CREATE TABLE heir (flag bigint DEFAULT 5) INHERITS (stars);"
        + trigger("INSERT INTO heir VALUES (NEW.*)", "BEFORE INSERT"),
        f"{INSERT}; SELECT flag FROM heir",
    ),
    "listed result": (
        function("SETOF stars", "SELECT id, ra, dec FROM stars", "sql"),
        "SELECT f()",
    ),
    "atomic body": (
        function("SETOF stars", "BEGIN ATOMIC SELECT * FROM stars; END", "sql"),
        "SELECT count(*) FROM f()",
    ),
    "table result": (
        function("TABLE (i bigint, x float8, y float8)", "BEGIN RETURN QUERY TABLE stars; END"),
        "SELECT f()",
    ),
    "dynamic result": (
        function("SETOF inbox", "BEGIN RETURN QUERY EXECUTE 'SELECT * FROM stars'; END"),
        "SELECT f()",
    ),
    "dynamic result, in pieces": (
        function(
            "SETOF history",
            "BEGIN RETURN QUERY EXECUTE 'SELECT s.*, now() FROM stars s WHERE id > $1' || ''"
            " USING 1; END",
        ),
        "SELECT count(*) FROM f()",
    ),
    "dynamic listed result": (
        function(
            "SETOF stars", "BEGIN RETURN QUERY EXECUTE $$SELECT id, ra, dec FROM stars$$; END"
        ),
        "SELECT f()",
    ),
    "record result": (
        function("SETOF record", "SELECT * FROM stars", "sql"),
        "SELECT * FROM f() AS (i bigint, x float8, y float8)",
    ),
    "into": (
        function(
            "text",
            "DECLARE a text; b text; c text; d text; BEGIN"
            " SELECT *, 'last' INTO a, b, c, d FROM stars; RETURN d; END",
        ),
        "SELECT f()",
    ),
    "loop over records": (
        function(
            "SETOF inbox",
            "DECLARE r record; BEGIN FOR r IN SELECT * FROM stars LOOP"
            " RETURN NEXT r; END LOOP; END",
        ),
        "SELECT f()",
    ),
    "field of a record": (
        function(
            "void",
            "DECLARE r record; BEGIN SELECT 1 AS n INTO r;"
            " INSERT INTO history SELECT *, now() FROM stars WHERE id = r.n; END",
        ),
        "SELECT f()",
    ),
    "cursor": (
        function(
            "text",
            "DECLARE k CURSOR FOR SELECT *, 'last' FROM stars; a text; b text; c text; d text;"
            " BEGIN OPEN k; FETCH NEXT FROM k INTO a, b, c, d; RETURN d; END",
        ),
        "SELECT f()",
    ),
    "union": (
        function("bigint", "SELECT count(*) FROM (TABLE stars UNION TABLE inbox) u", "sql"),
        "SELECT f()",
    ),
    "variable of that name": (
        function("bigint", "SELECT min(id) FROM stars WHERE id > htmid", "sql", "htmid bigint"),
        "SELECT f(3)",
    ),
    "maker of copies": (
        function("void", "BEGIN CREATE TABLE night (LIKE stars INCLUDING ALL); END"),
        "SELECT f(); INSERT INTO night VALUES (1, 2, 3)",
    ),
    "maker of heirs": (
        trigger("EXECUTE format('CREATE TABLE %I () INHERITS (%I)', 'night', TG_TABLE_NAME)"),
        f"{INSERT}; INSERT INTO night VALUES (1, 2, 3)",
    ),
}

SOUND = {
    "named columns": trigger("INSERT INTO history (id, at) VALUES (NEW.id, now())"),
    "json": trigger("INSERT INTO log VALUES (to_jsonb(NEW.*)), (row_to_json(NEW))"),
    "dynamic json": trigger("EXECUTE 'INSERT INTO log SELECT to_jsonb($1)' USING NEW"),
    "prepared history": trigger("INSERT INTO ready SELECT TG_OP, NEW.*"),
    "comments and strings": trigger(
        f"/* /* {COPY_ROW}; */ {COPY_ROW}; */ -- {COPY_ROW};\n RAISE DEBUG $$ {COPY_ROW}; $$"
    ),
    "exists": trigger(
        "<<a>> FOR i IN 1..2 LOOP IF EXISTS (SELECT * FROM stars WHERE id = 2 * i) THEN"
        " INSERT INTO log SELECT count(*) FROM stars; END IF; END LOOP a"
    ),
    "own row type": trigger(
        "SELECT * INTO s FROM stars; SELECT * INTO r FROM stars; s := NEW; t := NEW",
        declare="s stars%ROWTYPE; r record; t text;",
    ),
    "router": "CREATE TABLE heir () INHERITS (stars);"
    + trigger("INSERT INTO heir VALUES (NEW.*); RETURN NULL", "BEFORE INSERT"),
    "writer into it": trigger("INSERT INTO stars SELECT NEW.*", on="inbox"),
    "rule and views": f"""CREATE RULE keep AS ON INSERT TO stars DO ALSO {COPY_ROW};
        CREATE VIEW seen AS SELECT * FROM stars; CREATE MATERIALIZED VIEW held AS TABLE stars;""",
    "whole result": function("SETOF stars", "SELECT * FROM stars", "sql") + trigger("PERFORM f()"),
    "dynamic whole result": function(
        "SETOF stars", "BEGIN RETURN QUERY EXECUTE 'SELECT * FROM stars'; END"
    )
    + trigger("PERFORM f()"),
    "casts of other rows": "CREATE VIEW v AS SELECT s.id::text::int, ''::text::inbox FROM stars s",
    "copy without constraints": function(
        "void", "BEGIN CREATE TABLE night (LIKE stars INCLUDING ALL EXCLUDING CONSTRAINTS); END"
    ),
    "late trigger that moves rows": trigger("NEW.dec := -NEW.dec", "BEFORE INSERT", name="zzz"),
}


@pytest.fixture
def backfill(conn):
    make_stars(conn, 20)
    conn.execute(TABLES)
    return lambda table="stars", **options: catalog.backfill(table, dsn=dsn_of(conn), **options)


def first_ones_quick(cases):
    return [
        pytest.param(*case, id=name, marks=[pytest.mark.slow] * (number >= 6))
        for number, (name, case) in enumerate(cases.items())
    ]


def outcome(conn, statements):
    """In a new session, since PL/pgSQL keeps what it once took a `*` for."""
    try:
        with psycopg.connect(dsn_of(conn)) as fresh, fresh.transaction(force_rollback=True):
            for statement in statements.split(";"):
                cursor = fresh.execute(statement)
            return cursor.fetchall() if cursor.description else []
    except psycopg.Error:
        return "fails"


def assert_untouched(conn):
    assert len(conn.execute("TABLE stars").description) == 3
    assert not conn.execute(r"SELECT FROM pg_class WHERE relname LIKE '\_htm\_backfill%'").rowcount


@pytest.mark.parametrize(("schema", "probe"), first_ones_quick(BROKEN))
def test_refuses_what_would_break(conn, backfill, schema, probe):
    conn.execute(schema)
    before = outcome(conn, probe)
    with pytest.raises(CatalogError, match=r'(?s)function [\w.]*(f|audit)\(.*mode="index"'):
        backfill(mode="rewrite")
    assert_untouched(conn)
    with pytest.warns(CatalogWarning, match="function"):
        backfill(mode="rewrite", force=True)
    assert before != "fails"
    assert outcome(conn, probe) != before


@pytest.mark.parametrize(
    ("schema", "probe", "name"),
    [
        ("CREATE VIEW v AS SELECT (s::text::inbox).* FROM stars s", "TABLE v", r"view [\w.]*v"),
        (
            "CREATE VIEW rows AS SELECT s FROM stars s;"
            " CREATE MATERIALIZED VIEW v AS SELECT ARRAY[s]::text::inbox[] FROM rows",
            "REFRESH MATERIALIZED VIEW v",
            r"materialized view [\w.]*v",
        ),
        (
            "ALTER TABLE log ALTER entry SET DEFAULT '(1,2,3)'::text::stars::text",
            "INSERT INTO log DEFAULT VALUES",
            r"default value for column entry of table [\w.]*log",
        ),
        (
            "ALTER TABLE log ADD CONSTRAINT fits CHECK ((entry::stars).id > 0)",
            "INSERT INTO log VALUES ('(1,2,3)')",
            r"constraint fits on table [\w.]*log",
        ),
    ],
)
def test_refuses_stored_casts_through_text(conn, backfill, schema, probe, name):
    conn.execute(schema)
    assert outcome(conn, probe) != "fails"
    with pytest.raises(CatalogError, match=f"(?s){name} casts.*force=True"):
        backfill(mode="rewrite")
    assert_untouched(conn)
    with pytest.warns(CatalogWarning, match=f"{name} casts"):
        backfill(mode="rewrite", force=True)
    assert outcome(conn, probe) == "fails"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("schema", first_ones_quick({k: (v,) for k, v in SOUND.items()}))
def test_accepts_what_keeps_working(conn, backfill, schema):
    conn.execute(schema)
    backfill(mode="rewrite")
    conn.execute(f"{INSERT}; UPDATE stars SET dec = 5; INSERT INTO inbox VALUES (1, 2, 3)")
    assert assert_ids_right(conn) > 20


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ("CREATE TABLE heir (htmid bigint) INHERITS (stars)", "heir has a column of that name"),
        ("CREATE UNIQUE INDEX whole ON stars ((stars.*))", "whole reads whole rows"),
        (
            "CREATE TABLE held (star stars); CREATE INDEX h ON held USING hash (star)",
            "index .*h holds",
        ),
        (
            "CREATE RULE sent AS ON INSERT TO stars DO INSTEAD INSERT INTO inbox VALUES (NEW.*)"
            " RETURNING inbox.*",
            "rule sent .* one short",
        ),
        ("CREATE TYPE t AS (id bigint, ra float8, dec float8); ALTER TABLE stars OF t", "a type"),
        ("ALTER TABLE stars ADD CONSTRAINT north CHECK (dec > 0) NOT VALID", "north, which is NOT"),
        (
            trigger("UPDATE stars SET id = -id WHERE id = NEW.id AND id > 0", "AFTER UPDATE"),
            "audit .* would change id in every row",
        ),
        ("CREATE RULE kept AS ON UPDATE TO stars DO INSTEAD NOTHING", "rule kept .* cancels"),
        (trigger("RAISE 'append only'", "BEFORE UPDATE", each="STATEMENT"), "audit .* append only"),
        (trigger("NEW.id := NEW.id + 1", "BEFORE UPDATE"), "audit .* would change id in every row"),
    ],
)
def test_other_refusals_name_the_object(conn, backfill, schema, message):
    conn.execute(schema)
    for dry_run in (True, False):
        with pytest.raises(CatalogError, match=message):
            backfill(dry_run=dry_run)
    assert_untouched(conn)
    assert value(conn, "SELECT sum(id) FROM stars") == 210
    assert backfill(mode="index").warnings == ()


@pytest.mark.parametrize("mode", ["online", "rewrite"])
@pytest.mark.parametrize(
    ("rule", "row", "message"),
    [
        ("NOT NULL DEFAULT 5", "NULL, NULL", "is NOT NULL"),
        ("UNIQUE", "1, 2", "share ids|relies on"),
    ],
)
def test_a_column_that_cannot_take_the_ids(conn, backfill, mode, rule, row, message):
    conn.execute(
        f"INSERT INTO stars VALUES (0, {row}), (0, {row}); ALTER TABLE stars ADD h int8 {rule}"
    )
    with pytest.raises((CatalogError, psycopg.Error), match=f"{message}|relies on"):
        backfill(column="h", mode=mode, overwrite=True)
    assert value(conn, "SELECT count(*) FROM pg_trigger WHERE tgrelid = 'stars'::regclass") == 0


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        (SOUND["named columns"], "trigger audit .* fires as each row"),
        (
            "CREATE TABLE held (stars stars[])",
            "column stars of table held has the table's row type",
        ),
        ("CREATE VIEW feed AS SELECT to_jsonb(s) FROM stars s", "view feed reads whole rows"),
        (
            function("void", "BEGIN EXECUTE 'SELECT * FROM stars'; END"),
            r"f\(\) builds a query",
        ),
        ("GRANT SELECT (id, ra, dec) ON stars TO pg_monitor", "role pg_monitor may read each"),
        (
            function("void", "BEGIN EXECUTE 'INSERT INTO inbox SELECT * FROM stars'; END"),
            r"f\(\) builds an INSERT",
        ),
    ],
)
def test_warns_first_of_what_it_cannot_prove(conn, backfill, schema, message):
    conn.execute(schema)
    with warnings.catch_warnings(action="error"), pytest.raises(CatalogWarning, match=message):
        backfill()
    assert_untouched(conn)
    assert value(conn, "SELECT count(*) FROM history") == 0


def test_the_command_refuses_in_words_and_warns_of_clients(conn, backfill, cli):
    command = ("backfill", "stars", "--dsn", dsn_of(conn))
    conn.execute(trigger(COPY_ROW))
    for options in ([], ["--dry-run"], ["--mode", "rewrite"]):
        refused = cli(*command, *options)
        assert (refused.code, refused.out) == (1, "")
        for part in ("trigger audit on stars", COPY_ROW, "nothing was changed", "--mode index"):
            assert part in refused.err
    conn.execute("DROP TRIGGER audit ON stars")
    for options in (["--dry-run"], []):
        done = cli(*command, *options)
        assert done.code == 0
        for part in ("prepared SELECT *", "INCLUDING ALL", "history, inbox, notes may be copied"):
            assert part in done.err
    assert cli(*command).err == ""


def test_copies_and_partitions_work_once_backfilled(conn, backfill):
    conn.execute("""
        CREATE TABLE nights (LIKE stars) PARTITION BY LIST (id);
        CREATE TABLE first PARTITION OF nights FOR VALUES IN (1);
        CREATE TABLE second (LIKE nights); INSERT INTO second VALUES (2, 10, 20);
    """)
    assert any("ATTACH" in caution for caution in backfill("nights").cautions)
    conn.execute("""
        CREATE TABLE third (LIKE nights INCLUDING ALL); ALTER TABLE nights DETACH PARTITION first
    """)
    for number, table in enumerate(("first", "second", "third"), 1):
        backfill(table)
        assert_finished(conn, table)
        write = f"INSERT INTO {table} VALUES ({number}, 30, 40);"
        conn.execute(f"""
            {write} ALTER TABLE nights ATTACH PARTITION {table} FOR VALUES IN ({number});
            {write} ALTER TABLE nights DETACH PARTITION {table};
            {write} ALTER TABLE nights ATTACH PARTITION {table} FOR VALUES IN ({number});
        """)
    assert assert_ids_right(conn, "nights") == 10


@pytest.mark.slow
def test_roles(cluster):
    """An owner gets the same verdicts, and no function is parsed with more than its rights."""
    with cluster.connect() as conn:
        conn.execute("""
            CREATE EXTENSION htm; CREATE ROLE keeper; CREATE ROLE guest;
            GRANT CREATE ON SCHEMA public TO keeper, guest; SET ROLE keeper;
        """)
        make_stars(conn, 20)
        conn.execute(f"""
            {TABLES} {trigger(COPY_ROW)} SET ROLE guest;
            CREATE SEQUENCE as_guest; CREATE SEQUENCE as_other; GRANT ALL ON as_other TO PUBLIC;
            CREATE DOMAIN noted AS int CHECK (nextval('as_' || CASE current_user
                WHEN 'guest' THEN 'guest' ELSE 'other' END) > 0);
            {function("void", "BEGIN PERFORM '{1}'::noted[], * FROM stars; END")} RESET ROLE;
        """)
        for role in ("keeper", conn.info.user):
            with pytest.raises(CatalogError, match="more expressions than target columns"):
                catalog.backfill("stars", dsn=dsn_of(conn, options=f"-c role={role}"))
        calls = "SELECT a.is_called, b.is_called FROM as_guest a, as_other b"
        assert conn.execute(calls).fetchone() == (True, False)

        conn.execute("DROP TRIGGER audit ON stars; CREATE TABLE heir () INHERITS (stars)")
        as_keeper = dsn_of(conn, options="-c role=keeper")
        with pytest.raises(CatalogError, match="heir belongs to another role"):
            catalog.backfill("stars", dsn=as_keeper, mode="index")
        conn.execute("DROP TABLE heir; ALTER TABLE stars ENABLE ROW LEVEL SECURITY")
        conn.execute("ALTER TABLE stars FORCE ROW LEVEL SECURITY")
        with pytest.raises(CatalogError, match="row-level security"):
            catalog.backfill("stars", dsn=as_keeper)
        read_only = dsn_of(conn, options="-c default_transaction_read_only=on")
        assert "ADD COLUMN" in catalog.backfill("stars", dsn=read_only, dry_run=True).sql


@pytest.mark.slow
def test_every_server_is_checked_before_any_is_changed(cluster):
    with cluster.connect() as conn:
        conn.execute("CREATE DATABASE far")
        conn.execute(f"""
            CREATE EXTENSION htm; CREATE EXTENSION postgres_fdw;
            CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw OPTIONS
                (host '{conn.info.host}', port '{conn.info.port}', dbname 'far');
            CREATE USER MAPPING FOR CURRENT_USER SERVER far;
            CREATE TABLE stars (id bigint, ra float8, dec float8) PARTITION BY LIST (id);
            CREATE FOREIGN TABLE one PARTITION OF stars FOR VALUES IN (1) SERVER far;
            CREATE FOREIGN TABLE two PARTITION OF stars FOR VALUES IN (2) SERVER far;
        """)
    with cluster.connect() as conn, cluster.connect("far") as far:
        far.execute(f"CREATE EXTENSION htm; {TABLES} {trigger(COPY_ROW, on='inbox')}")
        far.execute("CREATE TABLE one (LIKE inbox); ALTER TABLE inbox RENAME TO two")
        far.execute("INSERT INTO one VALUES (1, 10, 20); INSERT INTO two VALUES (2, 30, 40)")
        for mend in ("DROP TRIGGER audit ON two", None):
            before = dump(cluster, "-s"), dump(cluster, "-s", database="far")
            if mend:
                with pytest.raises(CatalogError, match="trigger audit on two"):
                    catalog.backfill("stars", dsn=cluster.dsn())
            else:
                catalog.backfill("stars", dsn=cluster.dsn())
                assert assert_ids_right(conn) == 2
                catalog.undo_backfill("stars", dsn=cluster.dsn())
            assert (dump(cluster, "-s"), dump(cluster, "-s", database="far")) == before
            far.execute(mend or "")
