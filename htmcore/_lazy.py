"""Names that a module offers at once, but imports only when they are first used.

The module lists them once, as `from ... import ...` under `if TYPE_CHECKING:`, where mypy and
import-linter see them too. Under `else:` it sets `__getattr__ = lazy_imports(__name__)`.
"""

import ast
import sys
from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def _origins(module_name: str) -> dict[str, str]:
    """The module that each listed name comes from."""
    loader: Any = sys.modules[module_name].__loader__
    return {
        alias.name: statement.module
        for block in ast.parse(loader.get_source(module_name)).body
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING"
        for statement in block.body
        if isinstance(statement, ast.ImportFrom) and statement.module
        for alias in statement.names
    }


def lazy_imports(module_name: str) -> Callable[[str], Any]:
    """The `__getattr__` of the module."""

    def find(name: str) -> Any:
        origin = _origins(module_name).get(name)
        if origin is None:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        value = getattr(__import__(origin, fromlist=[name]), name)
        setattr(sys.modules[module_name], name, value)
        return value

    return find
