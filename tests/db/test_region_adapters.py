"""Regions through psycopg and SQLAlchemy, with the extension off the search path."""

import asyncio

import psycopg
import pytest
import sqlalchemy as sa
from psycopg import sql
from psycopg.rows import dict_row
from sqlalchemy import orm
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.ext.asyncio import create_async_engine

from htmcore import Region, catalog
from htmcore.errors import ServerError
from htmcore.psycopg import register_region, register_region_async
from htmcore.sqlalchemy import RegionType, register_engine

SCHEMA = "Sky Tools"
RING = Region.circle(10, 20, 2) - Region.circle(10, 20, 0.5)
REGIONS = [RING, Region.empty(), None, Region.whole_sky()]


@pytest.fixture(scope="module")
def dsn(new_database):
    with new_database(extensions=False) as dsn:
        with psycopg.connect(dsn) as conn:
            with pytest.raises(ServerError, match="CREATE EXTENSION htm"):
                register_region(conn)
            conn.execute(f'CREATE SCHEMA "{SCHEMA}"; CREATE EXTENSION htm SCHEMA "{SCHEMA}"')
            conn.execute("CREATE TYPE htm_region AS (decoy int)")
        yield dsn


def test_psycopg(dsn):
    with psycopg.connect(dsn, row_factory=dict_row) as conn:
        register_region(conn)
        assert conn.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
        for mark, binary in (("%s", False), ("%t", True), ("%b", False), ("%b", True)):
            query = f'SELECT {mark} AS one, {mark} AS many, "{SCHEMA}".htm_area({mark}) AS area'
            row = conn.execute(query, [RING, REGIONS, RING], binary=binary).fetchone()
            assert row == {"one": RING, "many": REGIONS, "area": RING.area_deg2}
        literals = sql.SQL("SELECT {} AS one, {} AS many").format(RING, REGIONS)
        assert conn.execute(literals).fetchone() == {"one": RING, "many": REGIONS}
        conn.execute(f'CREATE TEMP TABLE t (r "{SCHEMA}".htm_region)')
        for format in ("text", "binary"):
            with conn.cursor().copy(f"COPY t FROM STDIN (FORMAT {format})") as copy:
                copy.set_types(["htm_region"])
                for region in REGIONS:
                    copy.write_row([region])
        assert [row["r"] for row in conn.execute("SELECT r FROM t")] == 2 * REGIONS
    with psycopg.connect(dsn) as other, pytest.raises(psycopg.ProgrammingError, match="adapt"):
        other.execute("SELECT %s", [RING])
    assert catalog.query("SELECT %s AS r", [REGIONS], dsn=dsn).to_pandas()["r"][0] == REGIONS


def test_asynchronous_psycopg_and_sqlalchemy(dsn):
    async def run():
        async with await psycopg.AsyncConnection.connect(dsn) as conn:
            await register_region_async(conn)
            for binary in (False, True):
                cursor = await conn.execute("SELECT %s, %t", [RING, REGIONS], binary=binary)
                assert await cursor.fetchone() == (RING, REGIONS)
        engine = create_async_engine(
            "postgresql+psycopg://", connect_args=psycopg.conninfo.conninfo_to_dict(dsn)
        )
        register_engine(engine)
        async with engine.connect() as conn:
            assert await conn.scalar(sa.text("SELECT :r"), {"r": REGIONS}) == REGIONS
        await engine.dispose()

    asyncio.run(run())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_registered", [False, True])
def test_sqlalchemy(dsn, is_registered):
    class Base(orm.DeclarativeBase):
        pass

    class Field(Base):
        __tablename__ = "fields"
        id = orm.mapped_column(sa.Integer, primary_key=True)
        area = orm.mapped_column(RegionType(SCHEMA))
        parts = orm.mapped_column(ARRAY(RegionType(SCHEMA)))

    engine = sa.create_engine(
        "postgresql+psycopg://", creator=lambda: psycopg.connect(dsn), poolclass=sa.NullPool
    )
    if is_registered:
        register_engine(engine)
    with orm.Session(engine) as session:
        Base.metadata.create_all(session.connection())
        session.add_all(Field(area=region, parts=REGIONS) for region in REGIONS)
        assert session.scalars(sa.select(Field.area).order_by(Field.id)).all() == REGIONS
        for condition, ids in [
            (Field.area.overlaps(Region.circle(10, 20, 0.1)), [4]),
            (Field.area.contains("CIRCLE J2000 10 21 6"), [1, 4]),
            (Field.area.contained_by(Region.circle(10, 20, 3)), [1, 2]),
        ]:
            query = sa.select(Field.id).where(condition).order_by(Field.id)
            assert session.scalars(query).all() == ids
            text = str(query.compile(engine, compile_kwargs={"literal_binds": True}))
            assert session.connection().exec_driver_sql(text).scalars().all() == ids
        if is_registered:
            assert session.get(Field, 1).parts == REGIONS
            reflected = sa.Table("fields", sa.MetaData(), autoload_with=session.connection())
            query = sa.select(reflected.c.area).where(reflected.c.area.contained_by(RING))
            assert session.scalars(query.order_by(reflected.c.id)).all() == REGIONS[:2]
