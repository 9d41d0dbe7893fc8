"""What must hold of every SQL function, found through the catalogue so that none is left out."""

import re
import secrets
from typing import NamedTuple

import psycopg
import pytest

from htmcore import __version__
from htmcore.server._installation import PACKAGE

EXT = '"Sky Ext"'

MEMBERS = """
    SELECT classid, objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname LIKE 'htm%'
"""

# The functions that can be called with plain values, less the copies in dbo and sph.
CALLABLE = f"""
    SELECT proname, proretset, prokind = 'a', coalesce(proargnames[:pronargs], '{{}}'),
        ARRAY(SELECT t.oid::regtype::text FROM unnest(proargtypes) WITH ORDINALITY a (oid, n)
              JOIN pg_type t USING (oid) ORDER BY n)
    FROM pg_proc JOIN ({MEMBERS}) m ON classid = tableoid AND objid = oid
    WHERE pronamespace = '{EXT}'::regnamespace AND prorettype <> 'trigger'::regtype
        AND NOT proargtypes::oid[] && '{{internal,cstring,regclass}}'::regtype[]::oid[]
        AND NOT EXISTS (SELECT FROM pg_type t WHERE t.oid = ANY(proargtypes) AND typname ~ '^_htm')
    ORDER BY oid
"""

REGION = f"{EXT}.htm_region"
MASK = "'1 polygons\npolygon 7 (1 caps, 0.5 weight):\n0 0 1 0.25\n'"

# Ordinary arguments, by name and else by type. `i` is the row's number, so no two calls are alike.
BY_NAME = {
    "^region_string$": "'CIRCLE J2000 10 20 ' || 30 + i * 1e-4",
    "^stcs$": "'Circle ICRS 10 20 ' || 1 + i * 1e-6",
    "^footprint$": "'Circle ICRS 10 20 ' || 1 + i * 1e-6",
    "^polygon_file$": f"{MASK} || repeat(' ', i % 3)",
    "^lookup$": "'J2000 20 10 ' || 20 + i * 1e-6",
    "^source$": "'8/' || 1 + i",
    "^mode$": "'center'",
    "^name$": "'S2320'",
    "^kind$": "'outer'",
    "^combine$": "'max'",
    "^ids$": "'{7, 8}'",
    "^weights$": "'{1, 2}'",
    "^frame$": "'GALACTIC'",
    "^projection$": "'TOA'",
    "^quadkey$": "'0123'",
    "^htmid$": "696",
    "^convex$": "0",
    "^(max_)?level$": "3",
    "^(sx|my|ez)$": "1",
    "_max_deg$|^semi_major": "2 + i * 1e-6",
}
BY_TYPE = {
    "double precision": "0.5 + i * 1e-7",
    "double precision[]": "ARRAY[0, 0, 1, 0, 1, 1 + i * 1e-6]",
    "integer": "1",
    "bigint": "5",
    "boolean": "false",
    "int8multirange": "int8multirange(int8range(0, 1000000 + i))",
    "point": "point(10, 20 + i * 1e-6)",
    "bytea": f"{EXT}.htm_circle(10, 20, 1 + i * 1e-6)",
    REGION: f"{EXT}.htm_box(10, 20, 2, 1 + i * 1e-6)",
    f"{REGION}[]": f"ARRAY[{EXT}.htm_circle(10, 20, 1 + i * 1e-6), {EXT}.htm_circle(11, 20, 1)]",
    f"{EXT}.htm_mask": f"{EXT}.htm_from_mangle({MASK} || repeat(' ', i % 3))",
}
QUERIES = {
    "^fsimplify": "'SELECT 0, 0, 0, 1, 0.5'",
    "": f"""'SELECT {EXT}.htm_circle(1, 2, 3)'""",
}

FLOATS = ["'NaN'", "'Infinity'", "'-Infinity'", "1e308", "-1e308", "5e-324", "0", "-1", "90", "180"]
EXTREMES = {
    "double precision": FLOATS,
    "double precision[]": [
        *("'{}'", "'{1}'", "'{0,0,1,0,1,NULL}'", "'{{0,0},{1,0},{1,1}}'", "'[-3:2]={0,0,1,0,1,1}'"),
        *("'{0,0,0,0,0,0}'", "'{0,0,180,0,0,90}'", "'{NaN,0,1,0,1,1}'", "'{1e308,0,1,0,1,1}'"),
    ],
    "integer": ["0", "-1", "31", "2147483647", "-2147483648"],
    "bigint": ["0", "-1", "7", "8", "9223372036854775807", "-9223372036854775808"],
    "boolean": ["true"],
    "int8multirange": [
        *("'{}'", "'{(,)}'", "'{[-5,5)}'", "'{[0,3458764513820540928)}'"),
        "'{[3458764513820540927,9223372036854775807)}'",
    ],
    "text": ["''", "'%n%s%s'", "'é\n'", "repeat('(', 100000)", "repeat('9', 100000)"],
    "point": ["'(NaN,0)'", "'(1e308,-1e308)'"],
    "bytea": ["''", "'\\x01'", "decode(repeat('ff', 200), 'hex')"],
    REGION: [
        *("'REGION'", "'CONVEX 0 0 1 -1'", "'CONVEX 0 0 1 0'", "'CIRCLE J2000 0 90 1e-9'"),
        f"{EXT}.htm_complement('CIRCLE J2000 0 0 1e-9')",
        "sph.fConvexAddHalfspace(sph.fConvexAddHalfspace(NULL, 0, 0, 0, 1, 1), 1, 1, 0, 0, -1)",
    ],
}


class Function(NamedTuple):
    name: str
    returns_set: bool
    is_aggregate: bool
    argument_names: list[str]
    types: list[str]

    def ordinary_arguments(self):
        arguments = []
        for name, kind in zip(self.argument_names or self.types, self.types, strict=True):
            choices, key = (QUERIES, self.name) if name == "query" else (BY_NAME, name)
            named = (value for pattern, value in choices.items() if re.search(pattern, key))
            arguments.append(next(named, None) or BY_TYPE[kind])
        return arguments

    def call(self, arguments):
        """An integer expression that evaluates the function once."""
        cast = ", ".join(f"({x})::{kind}" for x, kind in zip(arguments, self.types, strict=True))
        call = f"{EXT}.{self.name}({cast})"
        if self.returns_set:
            return f"(SELECT count(*) FROM {call})"
        if self.is_aggregate:
            inner = re.sub(r"\bi\b", "j", call)
            return f"(SELECT num_nulls({inner}) FROM (VALUES (i), (i + 1)) v (j) WHERE j > -i)"
        return f"num_nulls({call})"


@pytest.fixture(scope="module")
def database(server_dsn, new_database):
    """Yields a DSN, and a role that has no privilege but to use the extension's schema."""
    role = f"htmcore_test_{secrets.token_hex(6)}"
    with new_database(extensions=False) as dsn, psycopg.connect(dsn, autocommit=True) as admin:
        admin.execute(f"""
            CREATE SCHEMA {EXT};
            CREATE EXTENSION htm SCHEMA {EXT};
            CREATE EXTENSION htm_skyserver;
            CREATE ROLE {role};
            GRANT USAGE ON SCHEMA {EXT} TO {role};
        """)
        yield dsn, role
    # After the database: DROP OWNED would race with closing backends' temporary tables.
    with psycopg.connect(server_dsn, autocommit=True) as admin:
        admin.execute(f"DROP ROLE {role}")


@pytest.fixture
def admin(database):
    with psycopg.connect(database[0], autocommit=True, prepare_threshold=None) as conn:
        # The one table that SkyServer's functions read, through the caller's search path.
        conn.execute(f"""
            SET search_path = '';
            CREATE TEMP TABLE halfspace AS
                SELECT 1 AS constraintid, 5 AS regionid, 0 AS convexid, 0 x, 0 y, 1 z, 0.5 c;
            GRANT SELECT ON halfspace TO {database[1]};
        """)
        yield conn


@pytest.fixture
def visitor(admin, database):
    admin.execute(f"SET temp_file_limit = '64MB'; SET ROLE {database[1]}")
    return admin


@pytest.fixture
def functions(admin):
    found = [Function(*row) for row in admin.execute(CALLABLE)]
    assert len(found) > 80
    return found


def once(expression):
    return f"SELECT {expression} FROM (SELECT 1 AS i OFFSET 0) t"


def test_each_works_for_an_unprivileged_role_with_an_empty_search_path(visitor, functions):
    failures = {}
    for function in functions:
        try:
            visitor.execute(once(function.call(function.ordinary_arguments())))
        except psycopg.Error as error:
            failures[function.name] = str(error)
    assert failures == {}


def test_extreme_arguments_get_an_answer_or_a_proper_error(visitor, functions):
    visitor.execute("SET statement_timeout = 300; SET htm.memory_limit = '64MB'")
    failures = {}
    for function in functions:
        ordinary = function.ordinary_arguments()
        for position, kind in enumerate(function.types):
            for extreme in ["NULL", *EXTREMES.get(kind, ())]:
                call = function.call([*ordinary[:position], extreme, *ordinary[position + 1 :]])
                try:
                    visitor.execute(once(call))
                except psycopg.Error as error:
                    assert not visitor.broken, call
                    is_bad_sql = "query" in function.name and error.sqlstate[:2] == "42"
                    if error.sqlstate[:2] not in {"22", "53", "54", "57"} and not is_bad_sql:
                        failures[call] = f"{error.sqlstate} {error}"
    assert failures == {}


def memory_growth_bytes(conn, expression, calls, measure):
    """How much more `measure` is after the second half of one query's calls than before it."""
    conn.execute(f"""
        CREATE OR REPLACE FUNCTION pg_temp.measure() RETURNS bigint VOLATILE LANGUAGE plpgsql
        AS $$ BEGIN RETURN ({measure}); END $$
    """)
    _, (_, before, after) = conn.execute(f"""
        SELECT count({expression}),
            array_agg(pg_temp.measure()) FILTER (WHERE i IN (1, {calls // 2}, {calls}))
        FROM (SELECT generate_series(1, {calls}) AS i) t
    """).fetchone()
    return after - before


IN_USE = "SELECT sum(used_bytes) FROM pg_backend_memory_contexts"
RESIDENT = r"1024 * substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\s*(\d+)')::bigint"


def test_none_keeps_memory_from_row_to_row(admin, functions):
    growth = {}
    for function in functions:
        call = function.call(function.ordinary_arguments())
        growth[function.name] = memory_growth_bytes(admin, call, 600, IN_USE)
    assert {name: size for name, size in growth.items() if size > 4096} == {}


def test_the_measures_of_memory_see_a_leak(admin):
    keep = "length(set_config('leak.v' || i, repeat('x', 10000), false))"
    assert memory_growth_bytes(admin, keep, 2000, RESIDENT) > 5e6
    admin.execute("""
        CREATE FUNCTION pg_temp.open_cursor() RETURNS refcursor LANGUAGE plpgsql
        AS $$ DECLARE c refcursor; BEGIN OPEN c FOR SELECT 1; RETURN c; END $$
    """)
    assert memory_growth_bytes(admin, "pg_temp.open_cursor()", 20, IN_USE) > 4096


@pytest.mark.slow
def test_a_backend_stays_flat_over_ten_million_calls(admin):
    admin.execute(f"SET search_path = {EXT}")
    ra, dec = "i * 0.37::float8", "(i % 179 - 89)::float8"
    ten_calls = f"""num_nulls(
        htm_trixel_name(htm_id({ra}, {dec})),
        htm_in_circle({ra}, {dec}, i % 360, 20, 5),
        htm_distance({ra}, {dec}, 10, 20),
        htm_in_region({ra}, {dec}, 'POLY J2000 0 0 20 0 20 20 10 5 0 20'),
        htm_area(htm_complement(htm_circle({ra}, {dec}, 1))),
        htm_in_region(10, 20, htm_circle({ra}, {dec}, 30)))
    """
    assert memory_growth_bytes(admin, ten_calls, 1_000_000, RESIDENT) < 500_000


def test_every_object_has_a_comment(admin):
    bare = admin.execute(f"""
        SELECT pg_describe_object(classid, objid, 0) FROM ({MEMBERS}) m
        WHERE NOT EXISTS (SELECT FROM pg_description WHERE classoid = classid AND objoid = objid)
            AND NOT EXISTS (SELECT FROM pg_type WHERE tableoid = classid AND typarray = objid)
    """)
    assert bare.fetchall() == []


def test_none_runs_with_more_privilege_than_its_caller(admin):
    definers = f"""
        SELECT proname FROM pg_proc JOIN ({MEMBERS}) m ON classid = tableoid AND objid = oid
        WHERE prosecdef
    """
    assert admin.execute(definers).fetchall() == []


def test_the_trusted_script_adopts_no_object_that_a_user_made():
    script = (PACKAGE / f"_postgres/share/extension/htm--{__version__}.sql").read_text()
    assert re.findall(r"(?im)^\s*CREATE (?:OR REPLACE|\w+ IF NOT EXISTS).*", script) == []


def test_a_databases_owner_can_create_htm_but_not_htm_skyserver(empty_dsn, database):
    with psycopg.connect(empty_dsn, autocommit=True) as conn:
        conn.execute(f"ALTER DATABASE {conn.info.dbname} OWNER TO {database[1]}")
        conn.execute(f"SET ROLE {database[1]}; CREATE EXTENSION htm")
        assert conn.execute("SELECT htm_id(45, 35, 0)").fetchone() == (15,)
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            conn.execute("CREATE EXTENSION htm_skyserver")


def query_calls(functions, wrap):
    """A call of each …Query function, with its usual query changed by `wrap`."""
    readers = [function for function in functions if "query" in function.argument_names]
    assert len(readers) >= 4
    for function in readers:
        query, *others = function.ordinary_arguments()
        yield once(function.call([f"$q${wrap(query[1:-1])}$q$", *others]))


@pytest.mark.parametrize(
    "template",
    [
        "WITH gone AS (DELETE FROM public.kept RETURNING 1) {}",
        "DELETE FROM public.kept; {}",
        "{}; DELETE FROM public.kept",
        "{} WHERE public.empty_kept()",
        "{} WHERE pg_catalog.setval('public.counter', 99) > 0",
    ],
)
def test_the_query_functions_only_read(admin, functions, template):
    admin.execute("""
        CREATE TABLE IF NOT EXISTS public.kept AS SELECT 1 AS one;
        CREATE SEQUENCE IF NOT EXISTS public.counter;
        CREATE OR REPLACE FUNCTION public.empty_kept() RETURNS boolean LANGUAGE sql
            AS 'DELETE FROM public.kept RETURNING true';
    """)
    for statement in query_calls(functions, template.format):
        with pytest.raises(psycopg.Error) as refusal:
            admin.execute(statement)
        assert refusal.value.sqlstate in {"0A000", "25006", "42P11", "22023"}
    state = "SELECT count(*), (SELECT last_value FROM public.counter) FROM public.kept"
    assert admin.execute(state).fetchone() == (1, 1)


def test_the_query_functions_read_only_what_their_caller_may(visitor, functions):
    for statement in query_calls(functions, "{} FROM pg_catalog.pg_authid".format):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            visitor.execute(statement)
