"""A request's parameters, whose names ignore case, and what they ask of a query."""

import io
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import BinaryIO
from urllib.parse import quote

from starlette.datastructures import FormData
from starlette.requests import Request

from htmcore.service._tap.refusal import TapError
from htmcore.service._tap.results import Format, find_format

MAX_PARAMETER_CHARACTERS = 300_000
MAX_UPLOADS = 16
_MAX_PARAMETERS = 100
_LANGUAGES = ("ADQL", "ADQL-2.0", "ADQL-2.1")
_UPLOAD = re.compile(r"\s*([A-Za-z][A-Za-z0-9_]{0,49})\s*,\s*(\S.*?)\s*", re.DOTALL)
# A URL may hold a semicolon too.
_NEXT_UPLOAD = re.compile(r";(?=\s*[^,;/?&=]+,\s*[A-Za-z]+:)")


@dataclass
class Parameters:
    values: dict[str, str]  # By upper-case name. UPLOAD's values are joined by semicolons.
    files: dict[str, BinaryIO]  # By the name of their part.


def base_url(request: Request) -> str:
    """The service's own, with any prefix of a proxy."""
    return f"{request.url.scheme}://{request.url.netloc}{quote(request.scope['root_path'])}"


def is_astroquery(request: Request) -> bool:
    return request.headers.get("user-agent", "").startswith("astroquery")


def merge(values: dict[str, str], name: str, value: str) -> None:
    name = name.upper()
    if name == "UPLOAD" and name in values:
        value = f"{values[name]};{value}"
    values[name] = value
    size = sum(len(name) + len(value) for name, value in values.items())
    if size > MAX_PARAMETER_CHARACTERS or len(values) > _MAX_PARAMETERS:
        raise TapError(
            f"the parameters are past the limit of {_MAX_PARAMETERS} in number or"
            f" {MAX_PARAMETER_CHARACTERS:,} characters: upload a long list as a table",
            413,
        )


@asynccontextmanager
async def read_parameters(request: Request, max_upload_bytes: int) -> AsyncIterator[Parameters]:
    """The files are open until the block ends."""
    form = FormData()
    if request.method == "POST":
        form = await request.form(
            max_files=MAX_UPLOADS, max_fields=_MAX_PARAMETERS, max_part_size=max_upload_bytes
        )
    try:
        parameters = Parameters({}, {})
        items = [*request.query_params.multi_items(), *form.multi_items()]
        uploads = ";".join(str(value) for name, value in items if name.upper() == "UPLOAD")
        parts = set(re.findall(r"param:([^;\s]+)", uploads))
        for name, value in items:
            if not isinstance(value, str):
                parameters.files[name] = value.file
            elif name in parts and value.lstrip().startswith("<"):  # sent with no file name
                parameters.files[name] = io.BytesIO(value.encode())
            else:
                merge(parameters.values, name, value)
        yield parameters
    finally:
        await form.close()


@dataclass(frozen=True)
class QueryRequest:
    adql: str
    format: Format
    maxrec: int | None
    uploads: Mapping[str, str]  # Each table's name, and where it comes from.


def query_request(values: Mapping[str, str]) -> QueryRequest:
    for name in ("LANG", "QUERY"):
        if not values.get(name, "").strip():
            raise TapError(f"{name} is missing: give LANG=ADQL and QUERY")
    if values["LANG"].strip().upper() not in _LANGUAGES:
        raise TapError(f"LANG is {values['LANG'][:40]!r}, and not one of {', '.join(_LANGUAGES)}")
    maxrec = values.get("MAXREC", "").strip()
    if maxrec and not re.fullmatch(r"\+?[0-9]{1,30}", maxrec):
        raise TapError(f"MAXREC is {maxrec[:40]!r}, and not a whole number from 0 up")
    return QueryRequest(
        values["QUERY"],
        find_format(values.get("RESPONSEFORMAT") or values.get("FORMAT") or "votable"),
        int(maxrec) if maxrec else None,
        _uploads(values.get("UPLOAD", "").strip("; ")),
    )


def _uploads(text: str) -> dict[str, str]:
    uploads: dict[str, str] = {}
    for item in _NEXT_UPLOAD.split(text) if text else ():
        found = _UPLOAD.fullmatch(item) if len(item) < 10_000 else None
        if found is None:
            raise TapError(
                f"UPLOAD is {item[:80]!r}: write name,param:part or name,URL, with a name of up to"
                " 50 letters, digits and underscores"
            )
        if found[1].lower() in map(str.lower, uploads):
            raise TapError(f"two uploads are named {found[1]}")
        uploads[found[1]] = found[2]
        if len(uploads) > MAX_UPLOADS:
            raise TapError(f"a query may have at most {MAX_UPLOADS} uploads")
    return uploads
