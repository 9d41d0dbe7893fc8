"""From files and bytes to clean text or open FITS: the one place that knows how files are saved."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from htmcore._compression import compressing, decompressed, refusing_damage
from htmcore.errors import HtmError, LimitError, ParseError

MAX_TEXT_BYTES = 768 << 20
MAX_HDUS = 10_000

_CARD_BYTES = 80
_FITS_BLOCK_BYTES = 2880

# UTF-32's little-endian mark starts as UTF-16's does, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What editors, web pages and papers put in place of ASCII.
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " "),
        **dict.fromkeys("\u0085\u2028\u2029", "\n"),
        **dict.fromkeys("\u2212\u2013", "-"),
        **dict.fromkeys("\u2032\u2019", "'"),
        **dict.fromkeys("\u2033\u201d", '"'),
        **dict.fromkeys("\ufeff\u200b"),
    }
)


def tidy(text: str) -> str:
    """Text with Unix line ends, and ASCII for the characters that only look like it."""
    if not text.isascii():
        text = text.translate(_LOOKALIKES).encode(errors="replace").decode()
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if re.match(rb"(?:[^\0]\0){2}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){2}", data) else "utf-8"


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32. Anything else is taken for Windows' Western code page."""
    try:
        return data.decode(_encoding(data)).removeprefix("\ufeff")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_text(file: BinaryIO) -> str:
    """Only comments hold more than ASCII, so a wrong guess at a code page changes no region."""
    text = tidy(decode(read_within(file, MAX_TEXT_BYTES)))
    if "\0" in text:
        raise ParseError(
            f"this is neither text nor FITS: position {text.index(chr(0)) + 1} is a NUL"
        )
    return text


def read_within(file: BinaryIO, max_bytes: int) -> bytes:
    chunks: list[bytes] = []
    size = 0
    # A plain file's size is known without reading it.
    known = (
        os.fstat(file.fileno()).st_size if isinstance(getattr(file, "raw", None), io.FileIO) else 0
    )
    with _unpacking():
        while max(size, known) <= max_bytes and (chunk := file.read(1 << 20)):
            chunks.append(chunk)
            size += len(chunk)
    if max(size, known) > max_bytes:
        raise LimitError(f"the file is larger than the limit of {max_bytes:,} bytes")
    return b"".join(chunks)


def _unpacking() -> AbstractContextManager[None]:
    return refusing_damage(lambda cause: ParseError(f"the compressed data is damaged: {cause}"))


def _peek(file: BinaryIO, size: int) -> bytes:
    with _unpacking():
        start = file.read(size)
    file.seek(0)
    return start


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Opens a file or pipe for seeking, unpacked. Errors within the block gain its name."""
    with Path(path).open("rb") as file, located(os.fspath(path)):
        seekable = file if file.seekable() else io.BytesIO(read_within(file, MAX_TEXT_BYTES))
        yield decompressed(seekable)


def write_file(path: str | os.PathLike[str], data: bytes) -> None:
    with Path(path).open("wb") as file, compressing(file, os.fspath(path)) as sink:
        sink.write(data)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Puts `place` before the message of an error, and keeps its class."""
    try:
        yield
    except HtmError as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def refused_as(description: str) -> Iterator[None]:
    """Around another library's reader, which may refuse a bad file with an error of any class."""
    try:
        yield
    except (HtmError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise ParseError(f"{description}: {' '.join(str(error).split())[:300]}") from None


def is_fits(file: BinaryIO) -> bool:
    """A header saved as text starts alike, but has line ends or stops short of a block."""
    start = _peek(file, _FITS_BLOCK_BYTES)
    has_lines = re.search(rb"[\r\n]", start[: 2 * _CARD_BYTES]) is not None
    return start.startswith(b"SIMPLE  =") and len(start) == _FITS_BLOCK_BYTES and not has_lines


@contextmanager
def open_fits(file: BinaryIO) -> Iterator[Any]:
    """An astropy HDUList with all its headers read, and its data not."""
    from astropy.io import fits

    with refused_as("the FITS file is damaged"), fits.open(file, memmap=False) as hdus:
        for number, _ in enumerate(hdus):
            if number == MAX_HDUS:
                raise LimitError(f"the FITS file has more than the limit of {MAX_HDUS} extensions")
        _require_whole(file, hdus)
        yield hdus


def _require_whole(file: BinaryIO, hdus: Any) -> None:
    """astropy stops where a file is cut or damaged, and a mosaic would lose its later chips."""
    last, place = len(hdus) - 1, hdus[-1].fileinfo()
    with _unpacking():
        data_bytes = file.seek(0, io.SEEK_END) - place["datLoc"]
        is_bare_header = last == 0 and data_bytes == 0
        if data_bytes <= place["datSpan"] - _FITS_BLOCK_BYTES and not is_bare_header:
            raise ParseError(f"the FITS file is cut short in HDU {last}")
        if data_bytes >= place["datSpan"] + _CARD_BYTES:
            file.seek(place["datLoc"] + place["datSpan"])
            if file.read(_CARD_BYTES).strip(b"\0 "):
                raise ParseError(f"the FITS file is damaged or cut short in HDU {last + 1}")
    for number, hdu in enumerate(hdus):
        if number > 0 and "XTENSION" not in hdu.header and not hdu.is_image:
            raise ParseError(f"the FITS file is damaged in HDU {number}")


def line_at(text: str, offset: int) -> str:
    """Words a place in the text for a message."""
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"line {line}, column {column}"
