"""The frames of a VOTable's fields."""

from __future__ import annotations

import re

from htmcore._tableio.reading import frames

_KEYWORDS = ("RADESYS", "RADECSYS", "EQUINOX", "MJD-OBS", "DATE-OBS")


class Systems:
    """The document's COOSYS elements and STC groups, and which fields they are of."""

    def __init__(self) -> None:
        self.ids = {""}
        self._frames: dict[str, str] = {}
        self._in_scope: list[tuple[int, str]] = []  # With the depth of the enclosing resource.
        self._declared: list[str] = []  # Every COOSYS so far, in scope or not.
        self._tables = 0
        self._referred_to: set[str] = set()
        self._by_field: dict[str, str] = {}
        self._holders: list[str] = []  # What each open GROUP or COOSYS ties its FIELDrefs to.
        self._depth = 0
        self._stc: dict[str, str] = {}  # The open group's PARAMs, by the last word of the utype.
        self._stc_fields: list[str] = []
        self._keywords: dict[str, str] = {}  # The table's PARAMs, as made of a FITS header.

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        own, ref = attributes.get("ID", ""), attributes.get("ref", "")
        utype = attributes.get("utype", "")
        self.ids.add(own)
        if tag == "RESOURCE":
            self._depth += 1
        elif tag == "COOSYS":
            own = own or f" {len(self._frames)}"
            self._frames[own] = frames.named(*map(attributes.get, ("system", "equinox", "epoch")))
            self._in_scope.append((self._depth, own))
            self._declared.append(own)
            self._holders.append(own)
        elif tag == "GROUP":
            self._holders.append(ref or "".join(self._holders[-1:]))
            if own and ref in self._frames:
                self._frames[own] = self._frames[ref]
        elif tag == "TABLE":
            self._tables += 1
            self._keywords.clear()
        elif tag == "PARAM":
            value, name = attributes.get("value", ""), attributes.get("name", "").upper()
            if found := re.search(r"(?i)SpaceFrame.*\.(CoordRefFrame|Equinox)$", utype):
                self._stc[found[1].lower()] = value
            elif name in _KEYWORDS and not self._holders:
                self._keywords[name] = value
        elif tag == "FIELDref" and self._holders and self._holders[-1] in self._frames:
            self._by_field[ref] = self._holders[-1]
            self._referred_to.add(self._holders[-1])
        elif tag == "FIELDref" and re.search(r"(?i)\.Position[23]D\.Value", utype):
            self._stc_fields.append(ref)
        elif tag == "FIELD":
            self._referred_to.add(ref)

    def end(self, tag: str) -> None:
        if tag in ("GROUP", "COOSYS"):
            self._holders.pop()
            if not self._holders:
                self._end_stc()
        elif tag == "RESOURCE":
            self._depth -= 1
            self._in_scope = [each for each in self._in_scope if each[0] <= self._depth]

    def _end_stc(self) -> None:
        system = self._stc.get("coordrefframe", "")
        if system and not system.upper().startswith("UNKNOWN"):
            key = f" {len(self._frames)}"
            self._frames[key] = frames.named(system, self._stc.get("equinox"))
            self._by_field = dict.fromkeys(self._stc_fields, key) | self._by_field
        self._stc, self._stc_fields = {}, []

    def unclaimed(self) -> str:
        """Those in scope that no field refers to, which can only be of the table as a whole."""
        free = (self._frames[own] for _, own in self._in_scope if own not in self._referred_to)
        return "|".join(filter(None, free)) or frames.from_keywords(self._keywords)

    def stray(self) -> str:
        """The same from anywhere in the document, for a table that has none in scope."""
        free = (self._frames[own] for own in self._declared if own not in self._referred_to)
        doubt = " (or is that another table's?)" * (self._tables > 1)
        return "|".join(f if f == frames.ICRS else f + doubt for f in free if f)

    def frame(self, attributes: dict[str, str]) -> str | None:
        through_group = self._by_field.get(attributes.get("ID", " "), "")
        ref = attributes.get("ref", "")
        # A tool may drop the COOSYS, and leave the reference to it: ref="B1950".
        if ref not in self.ids and frames.is_known(frame := frames.from_text(ref)):
            return frame
        return self._frames.get(ref) or self._frames.get(through_group)
