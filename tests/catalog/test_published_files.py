"""Small files as real tools save them, against answers from astropy, STILTS or a closed form."""

import json

import numpy as np
import psycopg
import pytest
from astropy.coordinates import SkyCoord
from psycopg.rows import dict_row

from htmcore import Region
from htmcore.catalog import load


def entries(shared_data):
    folder = shared_data / "ordinary"
    return [(folder / e["file"], e) for e in json.loads((folder / "expected.json").read_text())]


def test_tables(conn, shared_data):
    dsn = psycopg.conninfo.make_conninfo(conn.info.dsn, password=conn.info.password or None)
    tables = [(path, entry) for path, entry in entries(shared_data) if entry["check"] == "load"]
    assert tables
    for path, entry in tables:
        report = load(path, "t", dsn=dsn, if_exists="replace")
        query = f"SELECT * FROM t ORDER BY {entry['order_by']}"
        rows = conn.cursor(row_factory=dict_row).execute(query, prepare=False).fetchall()
        found = SkyCoord([(row[report.ra], row[report.dec]) for row in rows], unit="deg")
        gaps = found.separation(SkyCoord(entry["positions"], unit="deg")).arcsec
        assert gaps.max() < entry["tolerance_arcsec"], path.name
        for name, values in entry.get("columns", {}).items():
            assert [row[name] for row in rows] == values, path.name


def test_images_and_regions(shared_data):
    suffixes = (".hdr", "tpv.fits", ".reg.bz2")
    footprints = [(p, entry) for p, entry in entries(shared_data) if p.name.endswith(suffixes)]
    assert footprints
    for path, entry in footprints:
        region = Region.read(path)
        assert region.area_deg2 == pytest.approx(entry["area_deg2"], rel=entry["rel"]), path.name
        for side in {"inside", "outside"} & set(entry):
            is_inside = region.contains(*np.transpose(entry[side]))
            assert (is_inside == (side == "inside")).all(), path.name
