"""What the JSON API takes and gives."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic.json_schema import SkipJsonSchema

from htmcore.errors import ParseError

MAX_NESTING = 32
MAX_PARTS = 10_000
MAX_DRAWN = 500

FootprintId = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Ra = Annotated[float, Field(allow_inf_nan=False, description="ICRS, in degrees.")]
Dec = Annotated[float, Field(ge=-90, le=90, description="ICRS, in degrees.")]


def fault_line(fault: Mapping[str, Any], *within: str) -> str:
    """One of pydantic's errors as one line. Its own text repeats the whole request."""
    place = ".".join(str(part) for part in (*within, *fault["loc"]))
    return f"{place[:200]}: {fault['msg'].removeprefix('Value error, ')}"


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @classmethod
    def from_body(cls, body: bytes) -> Self:
        """For a worker to call: JSON can take seconds to read, and twenty times its size."""
        try:
            return cls.model_validate(json.loads(body))
        except ValidationError as error:
            raise ParseError(fault_line(error.errors(include_input=False)[0], "body")) from None
        except RecursionError:
            raise ParseError(f"body: operations may be nested at most {MAX_NESTING} deep") from None
        except ValueError as error:
            raise ParseError(f"body: this is not JSON: {error}") from None

    @model_validator(mode="before")
    @classmethod
    def _check_size(cls, body: Any) -> Any:
        """Comes first, since models are slow to build."""
        level, count = [body], 0
        for _ in range(MAX_NESTING + 2):
            fields = (each.get("regions") for each in level if isinstance(each, dict))
            lists = [each for each in fields if isinstance(each, list)]
            if (count := count + sum(map(len, lists))) > MAX_PARTS:
                raise ValueError(f"a request may have at most {MAX_PARTS:,} regions")
            level = [part for each in lists for part in each]
        return body


class RegionInput(_Request):
    """A region, given by just one of `text`, `file`, `footprint` and `operation`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"text": "Circle ICRS 10.68 41.27 1.5", "format": "stcs"}]}
    )

    text: str | None = Field(None, description="The region, in any format that is text.")
    file: str | None = Field(None, description="The contents of a file, in base64.")
    filename: str | None = Field(None, max_length=1000, description="A hint of the file's format.")
    format: str | None = Field(
        None,
        max_length=100,
        description="A name from /api/service. Default: found from the content.",
    )
    footprint: FootprintId | None = Field(None, description="The id of a stored footprint.")
    operation: Literal["union", "intersection", "difference", "complement"] | None = Field(
        None,
        description="Applied to `regions`. A difference is the first less all the others,"
        " and a complement is what none of them holds.",
    )
    regions: list["RegionInput"] = []
    kept: SkipJsonSchema[str | None] = Field(None, pattern="^[0-9a-f]{32}$")  # the page's alone

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.text, self.file, self.footprint, self.operation, self.kept].count(None) != 4:
            raise ValueError("give just one of text, file, footprint and operation")
        if (self.operation is None) == bool(self.regions):
            raise ValueError("an operation and its regions go together")
        if self._nesting() > MAX_NESTING:
            raise ValueError(f"operations may be nested at most {MAX_NESTING} deep")
        return self

    def _nesting(self) -> int:
        return max((each._nesting() + 1 for each in self.regions), default=0)


class Circle(BaseModel):
    ra: float
    dec: float
    radius_deg: float


class Measures(BaseModel):
    area_deg2: float
    perimeter_deg: float
    convex_count: int
    bounding_circle: Circle | None = Field(description="Null for an empty region.")
    warnings: list[str] = Field(description="What was doubtful in the text or the file.")


class Kept(Measures):
    key: str


class MocSummary(BaseModel):
    order: int
    area_deg2: float


class Footprint(BaseModel):
    id: int
    name: str
    area_deg2: float
    added: datetime


class Footprints(BaseModel):
    footprints: list[Footprint] = Field(description="In the order of their ids.")
    has_more: bool = Field(description="Whether more follow: ask again with a larger offset.")


class FormatInfo(BaseModel):
    name: str
    description: str
    suffix: str
    is_text: bool
    is_writable: bool


class Service(BaseModel):
    version: str
    formats: list[FormatInfo]
    cone_searches: list[str] = Field(description="The names that may follow /scs/.")
    max_request_bytes: int
    max_rows: int
    max_seconds: float
    tap_max_rows: int | None = Field(description="The most rows from /tap. Null without TAP.")


class MapRequest(_Request):
    """Without a width the whole sky is shown."""

    regions: list[RegionInput] = Field(max_length=MAX_DRAWN)
    frame: Literal["icrs", "galactic", "ecliptic"] = "icrs"
    center: tuple[Ra, Dec] | None = None
    width_deg: float | None = None
    aspect: float = Field(0.5, ge=0.1, le=1)


class Problem(BaseModel):
    detail: str
