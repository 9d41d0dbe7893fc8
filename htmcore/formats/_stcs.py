"""STC-S and celestial frames, from the core."""

import re
from collections.abc import Sequence

from htmcore._core import Context, ffi, lib
from htmcore.errors import ParseError
from htmcore.region import Region


def refuse_table_of_numbers(text: str) -> None:
    """Bare numbers on several lines may be a list of shapes, unless each line is one vertex."""
    if re.match(r"\s*[-+.\d]", text):
        counts = [count for line in text.split("\n") if (count := len(line.split()))]
        if len(counts) > 1 and (len(counts) == 2 or set(counts) != {2}):
            raise ParseError(
                "these lines of numbers may be one shape or several;"
                " start each shape with its word, such as circle or polygon"
            )


def parse(text: str) -> Region:
    data = text.encode()
    return Region._create(lib.htm_stcs_parse, data, len(data))


def write(region: Region) -> str:
    text, length = ffi.new("char **"), ffi.new("size_t *")
    with Context() as ctx:
        ctx.call(lib.htm_stcs_print, region._pointer, text, length)
        return bytes(ffi.buffer(text[0], length[0])).decode()


def is_lossless(text: str) -> bool:
    start = text[:100].encode()
    return bool(lib.htm_text_is_lossless(start, len(start)))


class Frame:
    """Makes ICRS regions from shapes in a frame, by the same rules as STC-S."""

    def __init__(self, name: str = "ICRS") -> None:
        self._frame = ffi.new("HtmFrame *")
        self._ctx = Context()
        self._ctx.call(lib.htm_stcs_parse_frame, name.encode(), len(name.encode()), self._frame)

    def position(self, lon_deg: float, lat_deg: float) -> tuple[float, float]:
        if self._frame.kind == lib.HTM_FRAME_ICRS:
            return lon_deg, lat_deg
        point, angles = ffi.new("HtmVec *"), ffi.new("double[2]")
        self._ctx.call(lib.htm_require_radec, lon_deg, lat_deg, point)
        lib.htm_vec_to_radec(lib.htm_frame_to_icrs(self._frame, point[0]), angles, angles + 1)
        return angles[0], angles[1]

    def circle(self, lon_deg: float, lat_deg: float, radius_deg: float) -> Region:
        return Region.circle(*self.position(lon_deg, lat_deg), radius_deg)

    def polygon(self, vertices_deg: Sequence[tuple[float, float]]) -> Region:
        positions = [self.position(*vertex) for vertex in vertices_deg]
        return Region.polygon([ra for ra, _ in positions], [dec for _, dec in positions])

    def region(self, region: Region) -> Region:
        """From a region whose coordinates are this frame's."""
        if self._frame.kind == lib.HTM_FRAME_ICRS:
            return region
        return Region._create(lib.htm_frame_region_to_icrs, self._frame, region._pointer)
