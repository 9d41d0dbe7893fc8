"""The service as pyvo, astroquery and the validator of STILTS see it."""

import http.client
import re
import shutil
import subprocess

import pytest
import pyvo
from astropy.table import Table
from astroquery.utils.tap.core import TapPlus
from tap_support import ENDLESS, LATE_FAILURE, eventually, running_queries

CONE = """SELECT id, source_id, ra FROM stars
          WHERE 1 = CONTAINS(POINT('ICRS', ra, dec), CIRCLE('ICRS', 10, 20, 0.5)) ORDER BY id"""
MATCH = """SELECT s.id, u.name FROM TAP_UPLOAD.mine AS u
           JOIN stars AS s ON DISTANCE(u.ra, u.dec, s.ra, s.dec) < 0.1 ORDER BY id"""
MINE = Table({"name": ["é", "b"], "ra": [10.0, 12.0], "dec": [20.0, 21.0]})


@pytest.fixture
def cone(archive):
    query = "SELECT id, source_id, ra FROM stars WHERE htm_distance(ra, dec, 10, 20) + 0 <= 0.5"
    return sorted(archive.execute(query))


@pytest.fixture
def matches(archive):
    query = """SELECT id, name FROM stars, (VALUES ('é', 10, 20), ('b', 12, 21)) AS u (name, a, d)
               WHERE htm_distance(ra, dec, a, d) + 0 < 0.1"""
    return sorted(archive.execute(query))


def rows(table):
    assert len(table)
    return list(zip(*(column.tolist() for column in table.columns.values()), strict=True))


def test_pyvo(tap, archive, cone, matches):
    service = pyvo.dal.TAPService(tap.url)
    assert (service.maxrec, service.hardlimit) == (15_000, 100_000_000)
    assert [column.unit for column in service.tables["stars"].columns][1:4] == ["deg", "deg", "mag"]
    assert rows(service.examples[0].execute().to_table())
    for run in (service.run_sync, service.run_async):
        assert rows(run(CONE).to_table()) == cone
        assert rows(run(MATCH, uploads={"mine": MINE}).to_table()) == matches
        cut = run(CONE, maxrec=5)
        assert (rows(cut.to_table()), cut.query_status) == (cone[:5], "OVERFLOW")
        with pytest.raises(pyvo.DALQueryError, match="no column rah"):
            run("SELECT rah FROM stars")
    with pytest.raises(pyvo.DALQueryError, match="division by zero"):
        service.run_sync(LATE_FAILURE, maxrec=10**6)
    job = service.submit_job(ENDLESS).run()
    eventually(lambda: running_queries(archive))
    assert job.job_id in [each.jobid for each in service.get_job_list(phases=["EXECUTING"])]
    assert job.abort().phase == "ABORTED"
    eventually(lambda: not running_queries(archive))


def test_astroquery(tap, archive, cone, matches, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    service = TapPlus(url=tap.url)
    MINE.write("mine.vot", format="votable")
    for launch in (service.launch_job, service.launch_job_async):
        assert rows(launch(CONE).get_results()) == cone
        assert rows(launch(CONE, output_format="csv").get_results()) == cone
        assert rows(launch(CONE, maxrec=5).get_results()) == cone[:5]
        job = launch(MATCH, upload_resource="mine.vot", upload_table_name="mine")
        assert rows(job.get_results()) == matches
        with pytest.raises(Exception, match="no column rah"):
            launch("SELECT rah FROM stars").get_results()
    assert rows(service.load_async_job(jobid=job.jobid).get_results()) == matches
    service.remove_jobs([job.jobid])
    assert tap.get(f"async/{job.jobid}").status_code == 404
    with pytest.raises(http.client.IncompleteRead):
        service.launch_job(LATE_FAILURE.replace("SELECT", "SELECT TOP 20000"), maxrec=10**6)
    # It aborts only a job that it believes to be pending.
    job = service.launch_job_async(ENDLESS, background=True, autorun=False)
    tap.post(f"async/{job.jobid}/phase", data={"PHASE": "RUN"})
    eventually(lambda: running_queries(archive))
    job.abort()
    eventually(lambda: not running_queries(archive))
    assert job.get_phase(update=True) == "ABORTED"


@pytest.mark.slow
def test_taplint(tap):
    if shutil.which("stilts") is None:
        pytest.skip("it runs the TAP validator of Debian's stilts")
    command = ["timeout", "-s", "KILL", "280", "stilts", "taplint", f"tapurl={tap.url}"]
    report = subprocess.run(
        [*command, "stages=-LOC", "report=EWFS", "maxrepeat=3"], capture_output=True, text=True
    ).stdout
    assert re.search(r"Totals: Errors: 0; Warnings: \d+; Summaries: \d+; Failures: 0", report), (
        report
    )
    assert all(f"Section {stage}:" in report for stage in ("UWS", "MDQ", "OBS", "UPL", "EXA"))
