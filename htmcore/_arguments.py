"""How a message names an argument: as a keyword in Python, and as a flag on the command line.

    raise CatalogError(f"these may be radians: pass {argument('unit', 'rad')}")

Call it when the message is made, never at import. The choice holds for the whole process, since
messages are made in worker threads too, and go to warnings and files as well as to errors. The web
service's fields have the Python names, which its worker processes use.
"""

from collections.abc import Iterator
from contextlib import contextmanager

_is_command_line = False


def argument(name: str, value: str | bool | None = None, *, flag: str | None = None) -> str:
    """`name=` or `name="value"` in Python. True stands for a flag that takes no value.

    `flag` is the whole spelling on the command line, less its dashes, where that differs.
    """
    if _is_command_line:
        if flag is not None:
            return f"--{flag}"
        return f"--{name.replace('_', '-')}" + (f" {value}" if isinstance(value, str) else "")
    return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value or ''}"


def position_arguments(prefix: str = "") -> str:
    """The pair of arguments that name the position's columns."""
    return f"{argument(prefix + 'ra')} and {argument(prefix + 'dec')}"


@contextmanager
def spelled_as_flags() -> Iterator[None]:
    """Around the whole of a command."""
    global _is_command_line
    before, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = before
