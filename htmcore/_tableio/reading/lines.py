"""Text in any encoding, with any line end, as blocks of whole UTF-8 lines that end in LF."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._arguments import argument
from htmcore._tableio.reading import raw
from htmcore._tableio.reading.source import Source
from htmcore.errors import CatalogError

_MAX_LINE_BYTES = 64 << 20
_HEAD_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Block(NamedTuple):
    """Bytes that could not be decoded stay as they were, so that their row can be named."""

    data: bytes
    first_line: int

    @property
    def text(self) -> str:
        return self.data.decode(errors="surrogateescape")


def encoding_fault(text: str) -> str | None:
    """Why a part of `Block.text` is not text, if it is not."""
    if not text.isascii() and (found := _UNDECODED.search(text)):
        return f"the byte 0x{ord(found[0]) & 0xFF:02X} is not UTF-8 (see {argument('encoding')})"
    return None


def cells_between(rows: pa.Array, start: int, end: int, is_ascii: bool) -> pa.Array:
    """Of lines of fixed width. In ASCII, slicing need not count characters."""
    if is_ascii:
        return pc.binary_slice(rows.view(pa.binary()), start, end).view(pa.string())
    return pc.utf8_slice_codeunits(rows, start, end)


class Lines:
    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source = source
        self._encoding = _marked_encoding(source.stream().read(4096), encoding)
        self._is_cp1252 = False

    def head(self) -> str:
        """The first lines, enough to hold any header."""
        text = ""
        for block in self.blocks():
            text += block.text
            if len(text) >= _HEAD_BYTES:
                break
        if not text.strip():
            raise CatalogError("the file is empty")
        if "\0" in text.partition("\n")[0]:
            raise CatalogError("this is neither text nor a FITS, VOTable or Parquet file")
        return text

    def blocks(self, first_line: int = 1, columns: int = 1) -> Iterator[Block]:
        line = 1
        for data in self._whole_lines(raw.chunk_bytes(columns)):
            if line == 1:
                data = data.removeprefix(codecs.BOM_UTF8)
            start, line = line, line + int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))
            if self._encoding is None and not data.isascii():
                data = self._from_unmarked(Block(data, start))
            if line > first_line:
                skipped = max(0, first_line - start)
                yield Block(data.split(b"\n", skipped)[-1], start + skipped)

    def _whole_lines(self, size: int) -> Iterator[bytes]:
        rest = b""
        for piece in self._pieces(size):
            # A final CR waits, since an LF may follow it.
            if end := 1 + piece.rfind(b"\n") or 1 + piece.rfind(b"\r", 0, -1):
                yield _with_line_feeds(rest + memoryview(piece)[:end])
                rest = b""
            rest += piece[end:]
            if len(rest) > _MAX_LINE_BYTES:
                raise CatalogError(f"a line is over the limit of {_MAX_LINE_BYTES >> 20} MB")
        if rest := rest.rstrip(b"\r\x1a"):  # DOS ends a file with Ctrl-Z.
            yield _with_line_feeds(rest + b"\n")

    def _pieces(self, size: int) -> Iterator[bytes]:
        stream = self._source.stream()
        encoding = self._encoding or "utf-8"
        decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)()
        lines = 0
        try:
            while piece := stream.read(size):
                if decoder:
                    piece = decoder.decode(piece).encode()
                    lines += piece.count(b"\n")
                yield piece
            if decoder:
                yield decoder.decode(b"", final=True).encode()
        except UnicodeDecodeError as error:
            lines += error.object[: error.start].decode(error.encoding, "replace").count("\n")
            raise CatalogError(
                f"line {lines + 1} is not valid {encoding} ({error.reason}):"
                f" see {argument('encoding')}"
            ) from None

    def _from_unmarked(self, block: Block) -> bytes:
        """The first bytes beyond ASCII settle it: UTF-8 if any are, else Windows-1252."""
        if not self._is_cp1252:
            valid = block.data.decode(errors="ignore")
            undecoded = len(block.data) - len(valid.encode())
            # Other code pages form a valid sequence now and then by chance.
            if len(valid.encode()) - len(valid) >= undecoded:
                self._encoding = "utf-8"
                return block.data
        # Western text has accents here and there. Runs of them are another script.
        foreign = re.search(rb"[\xc0-\xff][\x80-\xff]{2}|[\x81\x8d\x8f\x90\x9d]", block.data)
        if foreign:
            line = block.first_line + block.data.count(b"\n", 0, foreign.start())
            raise CatalogError(
                f"line {line} is neither UTF-8 nor Western European:"
                f" pass {argument('encoding')}, such as cp1251, shift_jis or gbk"
            )
        if not self._is_cp1252:
            self._is_cp1252 = True
            raw.warn(
                f"{self._source.name} is not UTF-8, so it is read as Windows-1252;"
                f" pass {argument('encoding')} if it is in another code page"
            )
        return block.data.decode("cp1252").encode()


def _with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _marked_encoding(head: bytes, given: str | None) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if given and codecs.lookup(given).name not in ("utf-16", "utf-32"):
        return codecs.lookup(given).name
    # With no mark, the places of the NULs in mostly ASCII text tell the width and byte order.
    nuls = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(nuls)  # type: ignore[arg-type]
