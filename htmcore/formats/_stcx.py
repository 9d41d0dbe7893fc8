"""STC-X 1.30 regions.

Namespaces and letter case are ignored. A document type is refused, so there are no entities to
expand or fetch, and links are never followed.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from htmcore._core import Context, ffi, lib
from htmcore._vectors import normalized, to_lonlat, to_vectors
from htmcore.errors import InvalidValueError, LimitError, ParseError, ShapeError
from htmcore.formats import _sphere, _stcs
from htmcore.formats._input import located
from htmcore.formats._stcs import Frame
from htmcore.region import Region

MAX_DEPTH = 100
MAX_ELEMENTS = 5_000_000
NAMESPACE = "http://www.ivoa.net/xml/STC/stc-v1.30.xsd"

_OPERATORS = ("union", "intersection", "negation", "difference")
_SHAPES = ("allsky", "circle", "ellipse", "box", "polygon", "sector", "convex", "convexhull")
_REGIONS = (*_OPERATORS, *_SHAPES, "skyindex", "position2vecinterval")
_FRAMES = ("icrs", "fk5", "fk4", "ecliptic", "galactic_ii", "super_galactic", "unknownframe")
_DEG_PER_UNIT = {"deg": 1, "rad": 180 / math.pi, "h": 15, "arcmin": 1 / 60, "arcsec": 1 / 3600}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(slots=True)
class _Element:
    tag: str  # local, and in lower case
    line: int
    attributes: dict[str, str]
    children: list[_Element] = field(default_factory=list)
    text: str = ""

    def all(self, tag: str) -> list[_Element]:
        return [child for child in self.children if child.tag == tag.lower()]

    def one(self, tag: str) -> _Element:
        found = self.all(tag)
        if len(found) != 1:
            raise self.error(f"needs one <{tag}>, and has {len(found)}")
        return found[0]

    def descendants(self) -> Iterator[_Element]:
        pending = [self]
        while pending:
            yield (element := pending.pop())
            pending += reversed(element.children)

    def error(self, complaint: str) -> ParseError:
        return ParseError(f"line {self.line}: <{self.tag}> {complaint}")

    @property
    def kind(self) -> str:
        """The second operand of a Difference has a 2 after its name. A Region has a type."""
        tag = self.tag.removesuffix("2")
        if tag == "region":
            return _local(self.attributes.get("type", tag)).removesuffix("type")
        return tag


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()


def _read_tree(text: str) -> _Element:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [_Element("document", 1, {})]
    count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(stack) > MAX_DEPTH or count > MAX_ELEMENTS:
            raise LimitError(
                f"line {parser.CurrentLineNumber}: the XML is past the limit of"
                f" {MAX_DEPTH} levels or {MAX_ELEMENTS:,} elements"
            )
        local = {_local(name): value.strip() for name, value in attributes.items()}
        element = _Element(_local(tag), parser.CurrentLineNumber, local)
        stack[-1].children.append(element)
        stack.append(element)

    def characters(data: str) -> None:
        if not stack[-1].children and len(stack[-1].text) < 10_000:
            stack[-1].text += data

    def refuse_doctype(*_: object) -> None:
        raise ParseError(f"line {parser.CurrentLineNumber}: STC-X may not have a DOCTYPE")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        # The text is decoded already, and the declaration is refused after a blank line.
        parser.Parse(re.sub(r"\A(\s*)<\?xml[^>\n]*\?>", r"\1", text, flags=re.IGNORECASE), True)
    except expat.ExpatError as error:
        raise ParseError(f"the XML is not well formed: {error}") from None
    return stack[0]


def _number(element: _Element, text: str | None = None) -> float:
    word = (element.text if text is None else text).strip()
    if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
        raise element.error(f"must hold a number, not {word[:30]!r}")
    return float(word)


def _unit_deg(element: _Element, inherited: float) -> float:
    units = element.attributes.get("pos_unit") or element.attributes.get("unit") or ""
    names = set(units.lower().split())
    if len(names) > 1 or not names <= _DEG_PER_UNIT.keys():
        raise element.error(f"has the unit {units[:30]!r}; use one of {', '.join(_DEG_PER_UNIT)}")
    return _DEG_PER_UNIT[names.pop()] if names else inherited


def _angle_deg(element: _Element, unit_deg: float) -> float:
    return _number(element) * _unit_deg(element, unit_deg)


def _pair_deg(element: _Element, unit_deg: float) -> tuple[float, float]:
    """Before version 1.30, a pair was two numbers in one element."""
    unit_deg = _unit_deg(element, unit_deg)
    if not element.children and len(words := element.text.split()) == 2:
        return _number(element, words[0]) * unit_deg, _number(element, words[1]) * unit_deg
    return _angle_deg(element.one("C1"), unit_deg), _angle_deg(element.one("C2"), unit_deg)


def _vector(element: _Element) -> list[float]:
    if not element.children and len(words := element.text.split()) == 3:
        return [_number(element, word) for word in words]
    return [_number(element.one(tag)) for tag in ("C1", "C2", "C3")]


def _position_angle_deg(element: _Element) -> float:
    """North through east. The X axis is that of longitude, which points east."""
    angle_deg = _angle_deg(element, 1)
    return 90 - angle_deg if element.attributes.get("reference", "X").upper() == "X" else angle_deg


def _frame_name(system: _Element) -> str:
    """Of an AstroCoordSystem, which spells its frame out or is named after a standard one."""
    for space in system.all("SpaceFrame"):
        for child in space.children:
            if child.tag in _FRAMES:
                year = "".join(each.text.strip() for each in child.all("Equinox"))
                return f"{child.tag} {year}"
        raise space.error("has no frame of the sky: ICRS, FK5, FK4, ECLIPTIC or GALACTIC_II")
    names = " ".join(system.attributes.get(key, "") for key in ("href", "id"))
    frame = re.search(r"ICRS|FK5|FK4|ECLIPTIC|(SUPER_)?GALACTIC(?!_I\b)", names.upper())
    equinox = re.search(r"(?<![A-Z])[BJ][12]\d{3}(\.\d+)?(?!\d)", names.upper())
    if frame or equinox:
        return " ".join(found[0] for found in (frame, equinox) if found)
    raise system.error(f"does not tell which frame {names.strip()[:60]!r} is")


class _Reader:
    def __init__(self, document: _Element) -> None:
        systems = [each for each in document.descendants() if each.tag == "astrocoordsystem"]
        self._systems = {system.attributes.get("id", ""): system for system in systems}
        self._default = systems[0] if len(systems) == 1 else None
        self._is_ambiguous = len(systems) > 1

    def _system(self, element: _Element, inherited: _Element | None) -> _Element | None:
        name = element.attributes.get("coord_system_id")
        if name is None:
            return inherited
        return self._systems.get(name) or _Element(element.tag, element.line, {"id": name})

    def find(self, element: _Element, system: _Element | None = None) -> Iterator[Region]:
        """The outermost regions of a document."""
        if element.kind in _REGIONS:
            yield self._region(element, system or self._default, 1)
        else:
            for child in element.children:
                yield from self.find(child, self._system(element, system))

    def _region(self, element: _Element, system: _Element | None, unit_deg: float) -> Region:
        system, unit_deg = self._system(element, system), _unit_deg(element, unit_deg)
        children = [child for child in element.children if child.tag != "area"]
        if element.kind == "region" and len(children) == 1:
            return self._region(children[0], system, unit_deg)
        if element.kind not in _OPERATORS:
            if system is None and self._is_ambiguous:
                raise element.error("needs a coord_system_id, as the document has several systems")
            name = "ICRS" if system is None else _frame_name(system)
            with located(f"line {(system or element).line}"):
                frame = Frame(name)
            try:
                return _shape(element, frame, unit_deg)
            except (InvalidValueError, ShapeError) as error:
                raise type(error)(f"line {element.line}: {error}") from None

        operands = [self._region(child, system, unit_deg) for child in children]
        match element.kind, operands:
            case "union", [_, *_]:
                return Region.union_all(operands)
            case "intersection", [_, *_]:
                return Region.intersection_all(operands)
            case "negation", [operand]:
                return ~operand
            case "difference", [first, second]:
                return first - second
        raise element.error(f"cannot have {len(operands)} regions")


def _shape(element: _Element, frame: Frame, unit_deg: float) -> Region:
    def pair(tag: str) -> tuple[float, float]:
        return _pair_deg(element.one(tag), unit_deg)

    def angle(tag: str) -> float:
        return _angle_deg(element.one(tag), unit_deg)

    match element.kind:
        case "allsky":
            return Region.whole_sky()
        case "circle":
            return frame.circle(*pair("Center"), angle("Radius"))
        case "polygon":
            return _polygon(element, frame, unit_deg)
        case "box":
            region = Region.box(*pair("Center"), *pair("Size"))
        case "ellipse":
            axes = angle("SemiMajorAxis"), angle("SemiMinorAxis")
            turn_deg = _position_angle_deg(element.one("PosAngle"))
            region = _sphere.ellipse(*pair("Center"), *axes, turn_deg)
        case "sector":
            start, stop = (_position_angle_deg(element.one(f"PosAngle{n}")) for n in (1, 2))
            region = _sphere.sector(*pair("Position"), start, stop)
        case "position2vecinterval":
            (west, south), (east, north) = pair("LoLimit2Vec"), pair("HiLimit2Vec")
            region = Region.radec_box(west, east, south, north)
        case "convex":
            region = _convex(element)
        case "convexhull":
            points = np.array([_vector(point) for point in element.all("Point")]).reshape(-1, 3)
            region = Region.hull(*to_lonlat(points))
        case _:
            raise element.error("is not a region that can be read")
    return frame.region(region)


def _convex(element: _Element) -> Region:
    halfspaces = element.all("Halfspace")
    if not halfspaces:
        raise element.error("needs a <Halfspace>")
    caps, ctx = ffi.new("HtmCap[]", len(halfspaces)), Context()
    for i, halfspace in enumerate(halfspaces):
        normal, offset = _vector(halfspace.one("Vector")), _number(halfspace.one("Offset"))
        ctx.call(lib.htm_require_halfspace, *normal, offset, caps + i)
    return _sphere.convex(list(caps))


def _polygon(element: _Element, frame: Frame, unit_deg: float) -> Region:
    vertices = element.all("Vertex")
    if len(vertices) < 3:
        raise element.error(f"needs three or more <Vertex>, and has {len(vertices)}")
    corners = [_pair_deg(vertex.one("Position"), unit_deg) for vertex in vertices]
    if not any(vertex.all("SmallCircle") for vertex in vertices):
        return frame.polygon(corners)

    # The lens between a small circle and its chord is added if it is outside, and else cut out.
    region = Region.polygon(*zip(*corners, strict=True))
    for i, vertex in enumerate(vertices):
        for side in vertex.all("SmallCircle"):
            poles = [_pair_deg(pole, unit_deg) for pole in side.all("Pole")]
            lens = _lens(side, corners[i - 1], corners[i], poles[0] if poles else (0, 90))
            region = (region - lens) | (lens - region)
    return frame.region(region)


def _lens(side: _Element, *points_deg: tuple[float, float]) -> Region:
    """Between the shorter arc about a pole and its chord. The pole moves to fit rounded ends."""
    start, end, pole = (to_vectors(*point) for point in points_deg)
    chord = end - start
    if not chord.any():
        return Region.empty()
    if abs(pole @ chord) > 1e-3 * np.linalg.norm(chord):
        raise side.error("joins two vertices that are not equally far from its pole")
    pole = normalized(pole - chord * (pole @ chord) / (chord @ chord))
    if abs(pole @ start) < 1e-14:
        return Region.empty()
    pole *= np.sign(pole @ start)
    normal = np.cross(start, chord)
    circle = lib.htm_cap_from_versine(tuple(pole), np.sum((start - pole) ** 2) / 2, False)
    return _sphere.convex([circle]) & _sphere.hemisphere(-normal if normal @ pole > 0 else normal)


def parse(text: str) -> Region:
    """The union of the regions in a document."""
    document = _read_tree(text)
    regions = list(_Reader(document).find(document))
    if not regions:
        raise document.children[0].error("holds no STC region")
    return Region.union_all(regions)


def _pair_xml(tag: str, lon: str, lat: str) -> str:
    return f'<{tag} unit="deg"><C1>{lon}</C1><C2>{lat}</C2></{tag}>'


def write(region: Region) -> str:
    """The same shapes as in STC-S, whose words map to elements one for one."""
    lines = ['<?xml version="1.0" encoding="UTF-8"?>']
    open_tags: list[str] = []
    stcs = _stcs.write(region).replace(" ICRS", "")
    for word, rest in re.findall(r"([A-Za-z]+|\))([^A-Za-z)]*)", stcs):
        if word != ")":
            tag = "Negation" if word == "Not" else word
            attributes = "" if open_tags else f' xmlns="{NAMESPACE}" note="ICRS"'
            lines.append(f"{'  ' * len(open_tags)}<{tag}{attributes}>")
            open_tags.append(tag)
            if "(" in rest:
                continue
            indent, numbers = "  " * len(open_tags), rest.split()
            if word == "Circle":
                radius = f'<Radius pos_unit="deg">{numbers[2]}</Radius>'
                lines.append(indent + _pair_xml("Center", *numbers[:2]) + radius)
            else:
                for pair in zip(numbers[::2], numbers[1::2], strict=True):
                    lines.append(f"{indent}<Vertex>{_pair_xml('Position', *pair)}</Vertex>")
        tag = open_tags.pop()
        lines.append(f"{'  ' * len(open_tags)}</{tag}>")
    return "\n".join(lines) + "\n"
