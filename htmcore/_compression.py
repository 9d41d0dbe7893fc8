"""Compressed files: the content tells how to read one, and the name how to write one."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, BinaryIO, NamedTuple

from htmcore.errors import HtmError


class _Codec(NamedTuple):
    suffix: str
    signature: bytes  # A pattern for the first bytes.
    open: Callable[[BinaryIO, str], Any]


def _open_gzip(file: BinaryIO, mode: str) -> gzip.GzipFile:
    """With neither a name nor a time in the header, equal contents give equal files."""
    return gzip.GzipFile("", mode, compresslevel=6, fileobj=file, mtime=0)


_CODECS = (
    _Codec(".gz", rb"\x1f\x8b", _open_gzip),
    _Codec(".bz2", rb"BZh[1-9]1AY&SY", bz2.open),
    _Codec(".xz", rb"\xfd7zXZ\0", lzma.open),
)


def _codec_of_content(file: BinaryIO) -> _Codec | None:
    file.seek(0)
    start = file.read(16)
    file.seek(0)
    return next((codec for codec in _CODECS if re.match(codec.signature, start)), None)


def _codec_of_name(name: str) -> _Codec | None:
    return next((codec for codec in _CODECS if name.lower().endswith(codec.suffix)), None)


def is_compressed(file: BinaryIO) -> bool:
    """Leaves the file at its start."""
    return _codec_of_content(file) is not None


def decompressed(file: BinaryIO) -> BinaryIO:
    """The plain bytes of a seekable file, from its start. Read them within `refusing_damage`."""
    codec = _codec_of_content(file)
    return codec.open(file, "rb") if codec else file


@contextmanager
def refusing_damage(refusal: Callable[[Exception], HtmError]) -> Iterator[None]:
    """Raises `refusal(cause)` for data that is damaged or cut short."""
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # The system's own. Those of gzip and bz2 have none.
            raise
        raise refusal(error) from None


def compressing(file: BinaryIO, name: str) -> AbstractContextManager[BinaryIO]:
    """Writes to the file as the suffix of `name` asks. It leaves the file open."""
    codec = _codec_of_name(name)
    return codec.open(file, "wb") if codec else nullcontext(file)


def without_compression_suffix(name: str) -> str:
    codec = _codec_of_name(name)
    return name[: -len(codec.suffix)] if codec else name
