"""The C core, and the context through which Python calls it."""

import os
import threading
from collections.abc import Callable
from typing import Any, NoReturn, Self

from htmcore import errors
from htmcore._native import ffi, lib

__all__ = ["Context", "ffi", "lib"]

# An operation whose result explodes stops here, before the system kills the process.
_BUDGET_BYTES = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2

_EXCEPTIONS: dict[int, type[errors.HtmError]] = {
    lib.HTM_ERR_MEMORY: errors.OutOfMemoryError,
    lib.HTM_ERR_SYNTAX: errors.ParseError,
    lib.HTM_ERR_VALUE: errors.InvalidValueError,
    lib.HTM_ERR_SHAPE: errors.ShapeError,
    lib.HTM_ERR_BINARY: errors.BinaryFormatError,
    lib.HTM_ERR_LIMIT: errors.LimitError,
}

_interruption = threading.local()


def _run_signal_handlers() -> bool:
    """Python runs pending handlers on entering any function. If one raises, the core stops."""
    return False


def _keep_interruption(_type: object, exception: BaseException, _traceback: object) -> None:
    _interruption.exception = exception


ffi.def_extern("htmpy_run_signal_handlers", error=True, onerror=_keep_interruption)(
    _run_signal_handlers
)


class Context:
    """Owns an HtmContext, and so every result of the calls made with it.

    The results are freed when the context is collected or its `with` block ends, so an object
    that holds a result must hold the context too. One thread at a time may call through it.
    """

    __slots__ = ("ptr",)

    def __init__(self, budget_bytes: int = _BUDGET_BYTES) -> None:
        pointer = lib.htmpy_context_new(budget_bytes)
        if not pointer:
            raise errors.OutOfMemoryError("out of memory")
        self.ptr: Any = ffi.gc(pointer, lib.htmpy_context_free)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        lib.htm_context_release(self.ptr)

    def call(self, function: Callable[..., int], *arguments: object) -> None:
        """Calls `function(ctx, *arguments)`, and raises the exception for a failing status."""
        status = function(self.ptr, *arguments)
        if status:
            self._raise(status)

    def _raise(self, status: int) -> NoReturn:
        if status == lib.HTM_ERR_CANCELLED:
            raise vars(_interruption).pop("exception", None) or KeyboardInterrupt
        message = ffi.string(self.ptr.message).decode(errors="replace")
        raise _EXCEPTIONS.get(status, errors.InternalError)(message)
