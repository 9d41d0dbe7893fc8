"""A SQLAlchemy column type for regions. It needs the extra `sqlalchemy`."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, Dialect, Engine, event
from sqlalchemy.types import UserDefinedType

from htmcore._names import unquote
from htmcore.errors import InvalidValueError
from htmcore.psycopg import register_region, register_region_async
from htmcore.region import Region

__all__ = ["RegionType", "register_engine"]


class RegionType(UserDefinedType[Region]):
    """`htm_region`, whose values are `Region`s. Name its `schema` if that is off the search path.

    Its columns have the methods `overlaps`, `contains` and `contained_by`, for `&&`, `@>` and `<@`.
    """

    cache_ok = True
    render_bind_cast = True
    render_literal_cast = True

    def __init__(self, schema: str | None = None) -> None:
        self.schema = schema

    @property
    def python_type(self) -> type[Region]:
        return Region

    def get_col_spec(self, **_options: Any) -> str:
        # SQLAlchemy escapes % in an operator, but not here.
        return f"{_prefix(self.schema).replace('%', '%%')}htm_region"

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], str | None]:
        return lambda value: None if value is None else str(_region(value))

    def literal_processor(self, dialect: Dialect) -> Callable[[Any], str]:
        return lambda value: f"'{_region(value)}'"  # The lossless text has no quotes.

    def result_processor(self, dialect: Dialect, coltype: object) -> Callable[[Any], Region | None]:
        return lambda value: None if value is None else _region(value)

    class _Comparator(UserDefinedType.Comparator[Region]):
        def overlaps(self, other: Any) -> ColumnElement[bool]:
            return self._relation("&&", other)

        def contains(self, other: Any, **_options: Any) -> ColumnElement[bool]:
            return self._relation("@>", other)

        def contained_by(self, other: Any) -> ColumnElement[bool]:
            return self._relation("<@", other)

        def _relation(self, symbol: str, other: Any) -> ColumnElement[bool]:
            prefix = _prefix(getattr(self.type, "schema", None))
            return self.expr.bool_op(f"OPERATOR({prefix}{symbol})" if prefix else symbol)(other)

    comparator_factory = _Comparator


def register_engine(engine: Any) -> None:
    """Call it on a new psycopg engine, synchronous or not, for what `RegionType` alone cannot do.

    That is arrays of regions, regions in `text()` and in functions' results, and reflection.
    """
    target: Engine = getattr(engine, "sync_engine", engine)
    dialect: Any = target.dialect
    if dialect.driver != "psycopg":
        raise InvalidValueError(f"the engine's driver is {dialect.driver}, and must be psycopg")

    @event.listens_for(target, "connect")
    def register(connection: Any, record: Any) -> None:
        if dialect.is_async:
            connection.run_async(register_region_async)
        else:
            register_region(connection)
        name = record.driver_connection.adapters.types["htm_region"].regtype
        schema = unquote(name.removesuffix(".htm_region"))

        class Reflected(RegionType):
            cache_ok = True

            def __init__(self) -> None:
                super().__init__(schema)

        # The server names the type's schema only if that is off the search path.
        names = {"htm_region": RegionType, name.lower(): Reflected}
        dialect.ischema_names = dialect.ischema_names | names


def _region(value: Region | str) -> Region:
    return value if isinstance(value, Region) else Region.parse(value)


def _prefix(schema: str | None) -> str:
    return "" if schema is None else '"' + schema.replace('"', '""') + '".'
