"""Jobs, each in a folder of its own, and the threads that run them.

A job's folder holds job.json, parameters.json, its uploads, and at last its result. The JSON files
are replaced whole, and the result is on disk before job.json says COMPLETED, so a crash leaves
every job in some earlier state. A job that was queued or running is run again at the next start,
which is safe since queries only read. One lock guards all changes of state.
"""

import contextlib
import fcntl
import hashlib
import io
import json
import os
import re
import secrets
import shutil
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, cast

import platformdirs

from htmcore._arguments import argument
from htmcore.errors import ServerError
from htmcore.service._tap.parameters import MAX_UPLOADS, Parameters, merge, query_request
from htmcore.service._tap.query import Archive, Query, out_of_time
from htmcore.service._tap.refusal import TapError, explained, log

ACTIVE_PHASES = ("PENDING", "QUEUED", "EXECUTING")
_MAX_JOBS = 20_000
_MAX_STARTS = 3  # A job that is running at so many crashes may be their cause.
_FOLDER_BYTES = 12 << 10  # What a job takes on disk with nothing in it.
_SWEEP_SECONDS = 1
_JOB_ID = re.compile("[0-9a-f]{32}")


@dataclass
class Job:
    """Times are seconds from 1970."""

    id: str
    client: str  # The address that made it, which alone sees it in the list.
    created: float
    destruction: float
    max_seconds: float
    run_id: str | None = None
    phase: str = "PENDING"
    started: float | None = None
    ended: float | None = None
    starts: int = 0
    parts: list[str] = field(default_factory=list)  # The name of each file upload-N.
    error: str | None = None
    has_overflowed: bool = False
    result_bytes: int = 0
    media_type: str = ""


class _ResultFile(io.RawIOBase):
    """Takes from the quota before it writes."""

    def __init__(self, file: BinaryIO, archive: Archive) -> None:
        self._file, self._quota = file, archive.quota
        self.size = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.size

    def write(self, data: Any) -> int:
        size = memoryview(data).nbytes
        self._quota.take(size)
        self.size += size
        return self._file.write(data)


def _write_json(path: Path, value: object) -> None:
    draft = path.with_suffix(".draft")
    with draft.open("w") as file:
        json.dump(value, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


class Jobs:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._options = archive, archive.options
        digest = hashlib.sha256(archive.identity.encode()).hexdigest()[:16]
        usual = platformdirs.user_state_path("htmcore") / "tap-jobs" / digest
        self._folder = Path(self._options.job_folder or usual)
        self._jobs: dict[str, Job] = {}
        self._input_bytes: dict[str, int] = {}
        self._running: dict[str, Query] = {}
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._threads = ThreadPoolExecutor(archive.job_connections, "tap-job")
        self._claim: BinaryIO | None = None
        if self._options.job_folder or usual.exists():
            self._claim_folder()

    def _claim_folder(self) -> None:
        cure = f"pass another {argument('job_folder', flag='tap-job-folder')}"
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            claim = (self._folder / "lock").open("wb")
        except OSError as error:
            raise ServerError(
                f"cannot keep jobs in {self._folder}: {error.strerror}; {cure}"
            ) from None
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            claim.close()
            raise ServerError(f"another service keeps its jobs in {self._folder}: {cure}") from None
        self._claim = claim
        for folder in self._folder.iterdir():
            if _JOB_ID.fullmatch(folder.name):
                self._load(folder)

    def _load(self, folder: Path) -> None:
        try:
            job = Job(**json.loads((folder / "job.json").read_text()))
        except (OSError, ValueError, TypeError) as error:
            log.warning("the job in %s cannot be read, and is passed over: %s", folder, error)
            return
        if job.phase != "COMPLETED":
            (folder / "result").unlink(missing_ok=True)
        self._jobs[job.id] = job
        self._input_bytes[job.id] = _FOLDER_BYTES + sum(
            path.stat().st_size for path in folder.glob("[up]*")
        )
        self._archive.quota.count(self._input_bytes[job.id] + job.result_bytes)

    def start(self) -> None:
        with self._lock:
            for job in sorted(self._jobs.values(), key=lambda job: job.created):
                if job.phase == "EXECUTING" and job.starts >= _MAX_STARTS:
                    self._end(job, "ERROR", "the service stopped each time that the job ran")
                elif job.phase in ("QUEUED", "EXECUTING"):
                    self._queue(job)
        threading.Thread(target=self._sweep, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            for query in self._running.values():
                query.stop(TapError("the service is stopping", 503))
        self._threads.shutdown(cancel_futures=True)
        if self._claim is not None:
            self._claim.close()

    def _sweep(self) -> None:
        while not self._closing.wait(_SWEEP_SECONDS):
            now = time.time()
            for job in list(self._jobs.values()):
                query = self._running.get(job.id)
                if job.destruction <= now:
                    self.delete(job)
                elif query and job.started and now > job.started + job.max_seconds:
                    query.stop(out_of_time(job.max_seconds))

    def find(self, job_id: str) -> Job:
        job = self._jobs.get(job_id)
        if job is None or job.destruction <= time.time():
            raise TapError("there is no such job; it may have expired", 404)
        return job

    def snapshot(self, job: Job) -> Job:
        with self._lock:
            return replace(job)

    def made_by(self, client: str) -> list[Job]:
        """The newest first."""
        now = time.time()
        jobs = [j for j in list(self._jobs.values()) if j.client == client and j.destruction > now]
        return sorted(jobs, key=lambda job: -job.created)

    def result_path(self, job: Job) -> Path:
        return self._folder / job.id / "result"

    def parameters(self, job: Job) -> dict[str, str]:
        try:
            return dict(json.loads((self._folder / job.id / "parameters.json").read_text()))
        except FileNotFoundError:
            return {}

    def create(self, client: str, parameters: Parameters) -> Job:
        now = time.time()
        destruction = now + 86400 * self._options.job_days
        job = Job(secrets.token_hex(16), client, now, destruction, self._options.job_seconds)
        with self._lock:
            if self._claim is None:
                self._claim_folder()
            if len(self._jobs) >= _MAX_JOBS:
                raise TapError(f"the service holds its limit of {_MAX_JOBS:,} jobs", 503)
            self._archive.quota.take(_FOLDER_BYTES)
            self._jobs[job.id], self._input_bytes[job.id] = job, _FOLDER_BYTES
            try:
                (self._folder / job.id).mkdir()
                self._save(job)
                self.add_parameters(job, parameters)
            except BaseException:
                self.delete(job)
                raise
        return job

    def add_parameters(self, job: Job, given: Parameters) -> None:
        with self._lock:
            self._require_pending(job, "parameters")
            values, folder = self.parameters(job), self._folder / job.id
            for name, value in given.values.items():
                merge(values, name, value)
            if len(job.parts) + len(given.files) > MAX_UPLOADS:
                raise TapError(f"a job may have at most {MAX_UPLOADS} uploads")
            size = len(json.dumps(given.values))
            size += sum(file.seek(0, os.SEEK_END) for file in given.files.values())
            self._archive.quota.take(size)
            self._input_bytes[job.id] += size
            for part, file in given.files.items():
                file.seek(0)
                with (folder / f"upload-{len(job.parts)}").open("wb") as copy:
                    shutil.copyfileobj(file, copy)
                job.parts.append(part[:200])
            _write_json(folder / "parameters.json", values)
            job.run_id = values.get("RUNID", "")[:200] or None
            self._save(job)

    def set_duration(self, job: Job, seconds: float) -> None:
        """0 asks for no limit, and gets the longest."""
        with self._lock:
            self._require_pending(job, "duration")
            job.max_seconds = min(seconds or self._options.job_seconds, self._options.job_seconds)
            self._save(job)

    def set_destruction(self, job: Job, moment: float) -> None:
        with self._lock:
            job.destruction = min(moment, job.created + 86400 * self._options.job_days)
            self._save(job)

    def run(self, job: Job) -> None:
        with self._lock:
            if job.phase == "PENDING":
                self._queue(job)

    def abort(self, job: Job) -> None:
        with self._lock:
            if job.phase in ACTIVE_PHASES:
                self._end(job, "ABORTED")
            if query := self._running.get(job.id):
                query.stop(TapError("the job was aborted"))

    def delete(self, job: Job) -> None:
        with self._lock:
            if self._jobs.pop(job.id, None) is not None:
                self.abort(job)
                shutil.rmtree(self._folder / job.id, ignore_errors=True)
                self._archive.quota.count(-self._input_bytes.pop(job.id) - job.result_bytes)

    def _require_pending(self, job: Job, what: str) -> None:
        if job.phase != "PENDING":
            raise TapError(f"the job is {job.phase}, so its {what} can no longer change", 409)

    def _save(self, job: Job) -> None:
        if job.id in self._jobs:
            _write_json(self._folder / job.id / "job.json", asdict(job))

    def _queue(self, job: Job) -> None:
        job.phase, job.started = "QUEUED", None
        self._threads.submit(self._execute, job)
        self._save(job)

    def _end(self, job: Job, phase: str, error: str | None = None) -> None:
        job.ended, job.error = time.time(), error
        job.phase = phase
        try:
            self._save(job)
        except OSError as failure:
            log.error("the end of job %s cannot be recorded: %s", job.id, failure)

    def _execute(self, job: Job) -> None:
        result, failure = None, None
        try:
            with ExitStack() as stack:
                with self._lock:
                    if job.phase != "QUEUED" or self._closing.is_set():
                        return
                    job.started, job.starts = time.time(), job.starts + 1
                    job.phase = "EXECUTING"
                    self._save(job)
                    request = query_request(self.parameters(job))
                    query = Query(self._archive, request, self._open(job, stack), job.max_seconds)
                    self._running[job.id] = query
                    file = stack.enter_context(self.result_path(job).open("wb"))
                result = _ResultFile(file, self._archive)
                query.run(cast(BinaryIO, result))
                file.flush()
                os.fsync(file.fileno())
                job.has_overflowed, job.media_type = query.has_overflowed, request.format.media_type
        except Exception as error:
            failure = explained(error)
        self._finish(job, result.size if result else 0, failure)

    def _open(self, job: Job, stack: ExitStack) -> Mapping[str, BinaryIO]:
        return {
            part: stack.enter_context((self._folder / job.id / f"upload-{number}").open("rb"))
            for number, part in enumerate(job.parts)
        }

    def _finish(self, job: Job, size: int, failure: TapError | None) -> None:
        with self._lock:
            self._running.pop(job.id, None)
            if failure is None and job.phase == "EXECUTING":
                job.result_bytes = size
                self._end(job, "COMPLETED")
                return
            with contextlib.suppress(OSError):
                self.result_path(job).unlink()
            self._archive.quota.count(-size)
            if failure is not None and job.phase == "EXECUTING":
                if self._closing.is_set():
                    job.phase, job.starts = "QUEUED", job.starts - 1
                    self._save(job)
                else:
                    self._end(job, "ERROR", failure.message)
