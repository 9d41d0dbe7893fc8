"""The one exception to the layers: `Region` and `Mask` read, write and draw themselves.

Use it as `_upward.formats.read(...)`, inside a method, so that the import happens at the call.
"""

from typing import TYPE_CHECKING

from htmcore._lazy import lazy_imports

if TYPE_CHECKING:
    from htmcore import formats, sky
else:
    __getattr__ = lazy_imports(__name__)

__all__ = ["formats", "sky"]
