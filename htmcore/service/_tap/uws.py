"""/async: the Universal Worker Service 1.1 over the jobs."""

import asyncio
import math
import re
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from htmcore._tableio import error_votable
from htmcore.service._tap.documents import IVOA_XML, XSI, element, text, xml_response
from htmcore.service._tap.jobs import ACTIVE_PHASES, Job, Jobs
from htmcore.service._tap.parameters import Parameters, base_url, is_astroquery, read_parameters
from htmcore.service._tap.refusal import VOTABLE_TYPE, TapError
from htmcore.service._tap.results import find_format
from htmcore.service._tap.sync import result_headers

_MAX_WAIT_SECONDS = 50  # Proxies commonly give up after a minute.
_NAMESPACES = {
    "xmlns:uws": f"{IVOA_XML}UWS/v1.0",
    "xmlns:xlink": "http://www.w3.org/1999/xlink",
    "xmlns:xsi": XSI,
}


def _time_text(moment: float | None) -> str | None:
    if moment is None:
        return None
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _moment(name: str, value: str) -> float:
    try:
        moment = datetime.fromisoformat(value.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise TapError(f"{name} is {value[:40]!r}, and not an ISO 8601 time") from None


def _number(name: str, value: str, least: int = 0) -> float:
    if not re.fullmatch(r"[-+]?[0-9]{1,18}(\.[0-9]*)?", value.strip()) or float(value) < least:
        raise TapError(f"{name} is {value[:40]!r}, and not a number from {least} up")
    return float(value)


def _nillable(tag: str, value: str | None) -> str:
    return text(tag, value) or element(tag, {"xsi:nil": "true"})


def _client(request: Request) -> str:
    return request.client.host if request.client else ""


def _job_url(request: Request, job: Job) -> str:
    return f"{base_url(request)}/async/{job.id}"


class Uws:
    def __init__(self, jobs: Jobs, max_upload_bytes: int) -> None:
        self._jobs, self._max_upload_bytes = jobs, max_upload_bytes

    def routes(self) -> list[Route]:
        return [
            Route("/async", self._list),
            Route("/async", self._posted(self._create), methods=["POST"]),
            Route("/async/{id}", self._describe),
            Route("/async/{id}", self._delete, methods=["DELETE"]),
            Route("/async/{id}", self._posted(self._change), methods=["POST"]),
            Route("/async/{id}/results/result", self._result),
            Route("/async/{id}/{part}", self._part),
            Route("/async/{id}/{part}", self._posted(self._change), methods=["POST"]),
            Route("/deletejobs", self._posted(self._delete_many), methods=["POST"]),
        ]

    def _posted(
        self, answer: Callable[[Request, Parameters], Response]
    ) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            async with read_parameters(request, self._max_upload_bytes) as parameters:
                return await run_in_threadpool(answer, request, parameters)

        return endpoint

    def _job(self, request: Request) -> Job:
        return self._jobs.find(request.path_params["id"])

    def _list(self, request: Request) -> Response:
        asked = [(name.upper(), value) for name, value in request.query_params.multi_items()]
        jobs, last = self._jobs.made_by(_client(request)), dict(asked)
        if phases := {value.upper() for name, value in asked if name == "PHASE"}:
            jobs = [job for job in jobs if job.phase in phases]
        if "AFTER" in last:
            # Times are shown to the millisecond.
            after = _moment("AFTER", last["AFTER"]) + 0.001
            jobs = [job for job in jobs if job.created >= after]
        if "LAST" in last:
            jobs = jobs[: int(_number("LAST", last["LAST"], 1))]
        references = (
            element(
                "uws:jobref",
                {"id": job.id, "xlink:href": _job_url(request, job)},
                text("uws:phase", job.phase),
                text("uws:runId", job.run_id),
                text("uws:creationTime", _time_text(job.created)),
            )
            for job in jobs
        )
        return xml_response(element("uws:jobs", {**_NAMESPACES, "version": "1.1"}, *references))

    def _create(self, request: Request, given: Parameters) -> Response:
        controls = self._take_controls(given)
        job = self._jobs.create(_client(request), given)
        try:
            self._control(job, controls)
        except TapError:
            self._jobs.delete(job)
            raise
        return RedirectResponse(_job_url(request, job), 303)

    def _change(self, request: Request, given: Parameters) -> Response:
        job, part = self._job(request), request.path_params.get("part", "parameters")
        if "part" not in request.path_params and "ACTION" in given.values:
            if given.values["ACTION"].upper() != "DELETE":
                raise TapError("ACTION must be DELETE")
            return self._delete(request)
        controls = self._take_controls(given)
        if part not in ("parameters", "phase", "executionduration", "destruction"):
            raise TapError("this part of a job cannot be changed", 404)
        if part != "parameters" and part.upper() not in controls:
            raise TapError(f"{part.upper()} is missing")
        if part == "parameters" and (given.values or given.files):
            self._jobs.add_parameters(job, given)
        self._control(job, controls)
        if job.phase == "ABORTED" and is_astroquery(request):  # It takes the redirect for an error.
            return PlainTextResponse(job.phase)
        return RedirectResponse(_job_url(request, job), 303)

    @staticmethod
    def _take_controls(given: Parameters) -> dict[str, str]:
        names = ("PHASE", "EXECUTIONDURATION", "DESTRUCTION")
        return {name: given.values.pop(name) for name in names if name in given.values}

    def _control(self, job: Job, controls: dict[str, str]) -> None:
        if (value := controls.get("EXECUTIONDURATION")) is not None:
            self._jobs.set_duration(job, _number("EXECUTIONDURATION", value))
        if (value := controls.get("DESTRUCTION")) is not None:
            self._jobs.set_destruction(job, _moment("DESTRUCTION", value))
        if (value := controls.get("PHASE")) is not None:
            change = {"RUN": self._jobs.run, "ABORT": self._jobs.abort}.get(value.upper())
            if change is None:
                raise TapError("PHASE must be RUN or ABORT")
            change(job)

    def _delete(self, request: Request) -> Response:
        self._jobs.delete(self._job(request))
        return RedirectResponse(f"{base_url(request)}/async", 303)

    def _delete_many(self, _request: Request, given: Parameters) -> Response:
        """astroquery's way."""
        ids = given.values.get("JOB_IDS", "").split(",")
        for job in [self._jobs.find(job_id.strip()) for job_id in ids]:
            self._jobs.delete(job)
        return PlainTextResponse("")

    async def _describe(self, request: Request) -> Response:
        job = self._job(request)
        asked = {name.upper(): value for name, value in request.query_params.items()}
        seconds = _number("WAIT", asked.get("WAIT", "0"), -1)
        end = time.monotonic() + min(math.inf if seconds < 0 else seconds, _MAX_WAIT_SECONDS)
        phase, pause = asked.get("PHASE", job.phase).upper(), 0.005
        while job.phase == phase and phase in ACTIVE_PHASES and time.monotonic() < end:
            if await request.is_disconnected():
                break
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.25)
        return await run_in_threadpool(self._job_document, request)

    def _job_document(self, request: Request) -> Response:
        job = self._jobs.snapshot(self._job(request))
        error = ""
        if job.error is not None:
            attributes = {"type": "fatal", "hasDetail": "true"}
            error = element("uws:errorSummary", attributes, text("uws:message", job.error))
        return xml_response(
            element(
                "uws:job",
                {**_NAMESPACES, "version": "1.1"},
                text("uws:jobId", job.id),
                text("uws:runId", job.run_id),
                _nillable("uws:ownerId", None),
                text("uws:phase", job.phase),
                _nillable("uws:quote", None),
                text("uws:creationTime", _time_text(job.created)),
                _nillable("uws:startTime", _time_text(job.started)),
                _nillable("uws:endTime", _time_text(job.ended)),
                text("uws:executionDuration", math.ceil(job.max_seconds)),
                text("uws:destruction", _time_text(job.destruction)),
                self._parameters(job, {}),
                self._results(request, job, {}),
                error,
            )
        )

    def _parameters(self, job: Job, namespaces: dict[str, str]) -> str:
        items = (
            text("uws:parameter", value, {"id": name.lower() or "_"})
            for name, value in self._jobs.parameters(job).items()
        )
        return element("uws:parameters", namespaces, *items)

    def _results(self, request: Request, job: Job, namespaces: dict[str, str]) -> str:
        result = ""
        if job.phase == "COMPLETED":
            attributes = {
                "id": "result",
                "xlink:href": f"{_job_url(request, job)}/results/result",
                "size": job.result_bytes,
                "mime-type": job.media_type,
            }
            result = element("uws:result", attributes)
        return element("uws:results", namespaces, result)

    def _part(self, request: Request) -> Response:
        job, part = self._job(request), request.path_params["part"]
        if part == "parameters":
            return xml_response(self._parameters(job, _NAMESPACES))
        if part == "results":
            return xml_response(self._results(request, job, _NAMESPACES))
        if part == "error" and job.error is not None:
            return Response(error_votable(job.error), media_type=VOTABLE_TYPE)
        values = {
            "phase": job.phase,
            "quote": "",
            "owner": "",
            "executionduration": str(math.ceil(job.max_seconds)),
            "destruction": _time_text(job.destruction),
        }
        if part not in values:
            raise TapError("the job has no such part", 404)
        return PlainTextResponse(values[part])

    def _result(self, request: Request) -> Response:
        job = self._job(request)
        if job.phase != "COMPLETED":
            raise TapError(job.error or f"the job is {job.phase}, and has no result", 404)
        headers = result_headers(find_format(job.media_type))
        headers["x-query-status"] = "OVERFLOW" if job.has_overflowed else "OK"
        return FileResponse(self._jobs.result_path(job), headers=headers)
