"""A file, a pipe or standard input as bytes that can be read more than once."""

from __future__ import annotations

import io
import os
import re
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

from htmcore._compression import decompressed, is_compressed
from htmcore.errors import CatalogError, InvalidValueError

if TYPE_CHECKING:
    import pyarrow as pa
    from astropy.table import Table

CatalogSource: TypeAlias = "str | os.PathLike[str] | BinaryIO | Table | pa.Table"


_HEAD_BYTES = 1 << 16
_TEXT_SIGNATURES = {
    "ecsv": rb"\s*#\s*%ECSV",
    "votable": rb"(?s)\s*<(?:.*<)?(?:\w+:)?VOTABLE\b",
    # Keywords and comments, or two header lines of which the second gives types.
    "ipac": rb"(?i)\s*(?:(?:\\[^\r\n]*\s+)+\||\|[^\r\n]+\s+\|[ -]*"
    rb"(?:[idrfcl]|int\w*|doub\w*|real|float|char|long|date)[ -]*\|)|\s*\\\w+ *=",
    "cds": rb"(?is)(?:.*[\r\n])? *Byte-(?:by|per)-byte Description",
}


class Folder:
    """A data set of many files. Its reader keeps `size` and `bytes_read`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name, self.path = os.fspath(path), Path(path)
        self.files: list[Path] = []
        self.size = self.bytes_read = 0

    def is_file(self, path: Path) -> bool:
        return path.exists() and any(map(path.samefile, self.files))


class Source:
    """Standard input and pipes are first copied to a temporary file that has no name."""

    def __init__(self, source: str | os.PathLike[str] | BinaryIO, stack: ExitStack) -> None:
        self._stack = stack
        self.path: Path | None = None
        if isinstance(source, io.TextIOBase):
            raise InvalidValueError("open the catalogue in binary mode, or pass its path")
        if not isinstance(source, str | os.PathLike):
            self.name, file = "the input", source
        elif os.fspath(source) == "-":
            self.name, file = "standard input", sys.stdin.buffer
        else:
            self.name, file = os.fspath(source), stack.enter_context(Path(source).open("rb"))  # noqa: SIM115
            self.path = Path(source)
        self._file = file if file.seekable() and file.tell() == 0 else self._spool(file)
        self.size = self._file.seek(0, os.SEEK_END)
        self._is_compressed = is_compressed(self._file)

    def stream(self) -> BinaryIO:
        """The decompressed bytes from the start. It ends the use of any earlier stream."""
        self._file.seek(0)
        return decompressed(self._file) if self._is_compressed else self._file

    def random_access(self) -> BinaryIO:
        """Like `stream`, for formats that seek."""
        if self._is_compressed:
            self._file, self._is_compressed = self._spool(self.stream()), False
            self.size = self._file.seek(0, os.SEEK_END)
        return self.stream()

    def is_file(self, path: Path) -> bool:
        try:
            return os.path.samestat(path.stat(), os.fstat(self._file.fileno()))
        except OSError:
            return False

    @property
    def bytes_read(self) -> int:
        return self._file.tell()

    def detect_format(self) -> str:
        """By content, since names mislead: Gaia's .csv.gz files are ECSV."""
        head = self.stream().read(_HEAD_BYTES)
        if head.startswith(b"SIMPLE  ="):
            return "fits"
        if head.startswith(b"PAR1") and b"\0" in head:
            return "parquet"
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise CatalogError("this is a zip archive or a workbook: unpack it, or save it as CSV")
        # Dropping byte-order marks and NULs makes UTF-16 and UTF-32 look like ASCII.
        head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
        for format, signature in _TEXT_SIGNATURES.items():
            if re.match(signature, head):
                return format
        if re.match(rb"(?i)\s*<(?:\?xml|!doctype|html)", head):
            raise CatalogError("this is a web page or XML, but not a VOTable")
        return "csv"

    def _spool(self, stream: BinaryIO) -> BinaryIO:
        spool = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, spool, 1 << 20)
        return spool
