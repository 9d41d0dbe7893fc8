"""Every reader and writer takes the same compressions."""

import bz2
import gzip
import lzma

import pyarrow as pa
import pytest

from htmcore import Region, formats
from htmcore._tableio import open_catalog
from htmcore.catalog import Result
from htmcore.errors import CatalogError, LimitError, ParseError

pytestmark = pytest.mark.parametrize(
    ("suffix", "codec"), [("gz", gzip), ("bz2", bz2), ("XZ", lzma)]
)


@pytest.mark.parametrize("name", ["a.reg", "a.fits"])
def test_footprints(tmp_path, suffix, codec, name):
    plain, packed = tmp_path / name, tmp_path / f"{name}.{suffix}"
    for path in (plain, packed):
        Region.parse("CIRCLE J2000 10 20 60").write(path, moc_order=6)
    data = packed.read_bytes()
    assert codec.decompress(data) == plain.read_bytes()
    assert str(Region.read(packed)) == str(formats.from_bytes(data)) == str(Region.read(plain))
    for damaged in (data[:-12], data[:20] + bytes(20) + data[40:]):
        packed.write_bytes(damaged)
        with pytest.raises(ParseError, match="damaged"):
            Region.read(packed)
    with pytest.raises(LimitError):
        formats.from_bytes(codec.compress(b" " * 2000), max_bytes=1000)


def test_tables(tmp_path, suffix, codec):
    def rows():
        with open_catalog(path) as catalog:
            return [row for batch in catalog.batches() for row in batch.to_pylist()]

    table, path = pa.table({"ra": [10.5], "dec": [-20.5]}), tmp_path / f"a.csv.{suffix}"
    Result(table.schema, table.to_batches()).write(path)
    assert codec.decompress(path.read_bytes()) == b"ra,dec\n10.5,-20.5\n"
    assert rows() == table.to_pylist()
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(CatalogError, match="cut short"):
        rows()
