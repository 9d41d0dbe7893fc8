"""A quick start for the commands that use pyarrow."""

import sys
from types import SimpleNamespace


def import_without_pandas() -> None:
    """Import pyarrow as if pandas were not installed.

    Its first array imports pandas if it can, which slows a start by half, for types that no
    command meets.
    """
    if "pyarrow" in sys.modules:
        return

    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name, name=name)

    sys.meta_path.insert(0, finder := SimpleNamespace(find_spec=find_spec))
    try:
        import pyarrow

        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)
