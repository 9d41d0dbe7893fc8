"""Jobs: their phases, limits and folder."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest
from tap_support import ENDLESS, NASTY, Client, eventually, running_queries, serving, statuses

from htmcore.errors import ServerError

COUNT = "SELECT COUNT(*) FROM stars"


def described(tap, job, **parameters):
    root = ElementTree.fromstring(tap.get(job, params=parameters).content)
    return {child.tag.partition("}")[2]: child for child in root}


def listed(tap, **parameters):
    root = ElementTree.fromstring(tap.get("async", params=parameters).content)
    return [f"async/{each.get('id')}" for each in root]


def test_a_job_is_set_up_run_listed_and_deleted(tap):
    older, job = tap.submit("nonsense"), tap.submit("", PHASE="", RUNID="first")
    assert tap.get(f"{job}/results/result").status_code == 404
    tap.post(f"{job}/parameters", data={"query": COUNT, "runId": NASTY, "FORMAT": "csv"})
    tap.post(f"{job}/executionduration", data={"EXECUTIONDURATION": 10**9})
    parts = described(tap, job)
    assert [parts[name].text for name in ("phase", "runId", "executionDuration")] == [
        "PENDING",
        NASTY,
        "3600",
    ]
    assert listed(tap, PHASE="PENDING") == listed(tap, LAST=1) == [job]
    assert listed(tap, AFTER=parts["creationTime"].text) == []
    assert job not in tap.get("async", headers={"X-Forwarded-For": "127.0.0.2"}).text
    tap.post(f"{job}/phase", data={"PHASE": "RUN"})
    for phase in ("QUEUED", "EXECUTING"):
        parts = described(tap, job, WAIT=-1, PHASE=phase)
    assert parts["phase"].text == "COMPLETED"
    assert tap.get(f"{job}/results/result").text == "count\n20000\n"
    assert tap.post(f"{job}/parameters", data={"QUERY": "x"}).status_code == 409

    tap.await_phase(older, "ERROR")
    [(_, message)] = statuses(tap.get(f"{older}/error").content)
    assert "'nonsense'" in message and described(tap, older)["errorSummary"][0].text == message
    assert tap.delete(job).status_code == tap.post(older, data={"ACTION": "DELETE"}).status_code
    assert (listed(tap), tap.get(job).status_code) == ([], 404)


def test_addresses_keep_a_proxy_s_prefix(archive_dsn, tmp_path):
    with serving(archive_dsn, tmp_path, app_options={"path_prefix": "/sky"}) as tap:
        outside = tap.url.replace("/tap", "/sky/tap")
        for base in (tap.url, outside):
            assert f">{outside}/tables<" in tap.get(f"{base}/capabilities").text
            assert tap.post(f"{base}/async").headers["location"].startswith(f"{outside}/async/")


def test_aborting_deleting_and_the_time_limit_cancel_the_query(tap, archive):
    aborted, deleted = tap.submit(ENDLESS), tap.submit(ENDLESS)
    eventually(lambda: running_queries(archive) == 2)
    tap.post(f"{aborted}/phase", data={"PHASE": "ABORT"})
    tap.delete(deleted)
    eventually(lambda: not running_queries(archive))
    assert tap.get(f"{aborted}/phase").text == "ABORTED"
    late = tap.submit(ENDLESS, EXECUTIONDURATION=0.2)
    tap.await_phase(late, "ERROR")
    assert "limit of 0.2 seconds" in tap.get(f"{late}/error").text


def test_the_quota_is_kept_and_expiry_frees_it(archive_dsn, tmp_path):
    large = "SELECT TOP 7000 * FROM stars"  # 0.9 MB
    with serving(archive_dsn, tmp_path, job_quota_bytes=2**20) as tap:
        first = tap.submit(large)
        tap.await_phase(first, "COMPLETED")
        second = tap.submit(large)
        tap.await_phase(second, "ERROR")
        assert "quota of 1 MB" in tap.get(f"{second}/error").text
        assert "quota" in tap.refusal("SELECT * FROM stars", 503, FORMAT="fits")
        response = tap.post("async", files={"p": bytes(500_000)})
        assert (response.status_code, response.headers["retry-after"]) == (503, "5")
        assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) < 2**20
        for job in (first, second):
            tap.post(f"{job}/destruction", data={"DESTRUCTION": "2000-01-01T00:00:00Z"})
        assert tap.get(first).status_code == 404
        eventually(lambda: [path.name for path in tmp_path.iterdir()] == ["lock"])
        tap.await_phase(tap.submit(large), "COMPLETED")


def leave_jobs(tap, archive):
    """One finished and one pending; and, while `archive` holds a lock, two that cannot finish."""
    finished = tap.submit(COUNT, FORMAT="csv")
    tap.await_phase(finished, "COMPLETED")
    upload = {"p": b'<VOTABLE><TABLE><FIELD name="x" datatype="int"/></TABLE></VOTABLE>'}
    query = "SELECT COUNT(*) FROM dr2.stars LEFT JOIN TAP_UPLOAD.t ON x = id"
    archive.execute("BEGIN; LOCK dr2.stars")
    blocked = [tap.submit(query, upload, UPLOAD="t,param:p", FORMAT="csv") for _ in range(2)]
    tap.await_phase(blocked[0], "EXECUTING")
    assert tap.get(f"{blocked[1]}/phase").text == "QUEUED"
    return finished, tap.submit(COUNT, PHASE=""), blocked


def resume_jobs(dsn, archive, folder, finished, pending, blocked):
    archive.execute("ROLLBACK")
    with serving(dsn, folder) as tap:
        assert tap.get(f"{finished}/results/result").text == "count\n20000\n"
        assert tap.get(f"{pending}/phase").text == "PENDING"
        for job in blocked:
            tap.await_phase(job, "COMPLETED")
            assert tap.get(f"{job}/results/result").text == "count\n50\n"


def test_jobs_survive_a_restart(archive_dsn, archive, tmp_path):
    with serving(archive_dsn, tmp_path, connections=1) as tap:
        with pytest.raises(ServerError, match="another service"), serving(archive_dsn, tmp_path):
            pass
        jobs = leave_jobs(tap, archive)
    resume_jobs(archive_dsn, archive, tmp_path, *jobs)


@pytest.mark.slow
def test_jobs_survive_a_crash(archive_dsn, archive, tmp_path):
    command = [sys.executable, "-m", "htmcore", "web", "--dsn", archive_dsn, "--port", "0"]
    command += ["--tap", "stars", "--tap", "dr2", "--tap-connections", "1"]
    with subprocess.Popen([*command, "--tap-job-folder", tmp_path], stdout=subprocess.PIPE) as web:
        try:
            url = web.stdout.readline().decode().strip()
            with Client(base_url=f"{url}tap/", timeout=120, trust_env=False) as tap:
                jobs = leave_jobs(tap, archive)
        finally:
            web.kill()
    resume_jobs(archive_dsn, archive, tmp_path, *jobs)
