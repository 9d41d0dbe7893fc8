"""The frames of a VOTable's fields."""

from __future__ import annotations

from htmcore._tableio.reading import frames


class Systems:
    """The document's COOSYS elements, and which fields they are of."""

    def __init__(self) -> None:
        self.ids = {""}
        self._frames: dict[str, str] = {}
        self._in_scope: list[tuple[int, str]] = []  # With the depth of the enclosing resource.
        self._referred_to: set[str] = set()
        self._by_field: dict[str, str] = {}
        self._holders: list[str] = []  # What each open GROUP or COOSYS ties its FIELDrefs to.
        self._depth = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        own, ref = attributes.get("ID", ""), attributes.get("ref", "")
        self.ids.add(own)
        if tag == "RESOURCE":
            self._depth += 1
        elif tag == "COOSYS":
            own = own or f" {len(self._frames)}"
            self._frames[own] = frames.named(*map(attributes.get, ("system", "equinox", "epoch")))
            self._in_scope.append((self._depth, own))
            self._holders.append(own)
        elif tag == "GROUP":
            self._holders.append(ref or "".join(self._holders[-1:]))
        elif tag == "FIELDref" and self._holders and self._holders[-1] in self._frames:
            self._by_field[ref] = self._holders[-1]
            self._referred_to.add(self._holders[-1])
        elif tag == "FIELD":
            self._referred_to.add(ref)

    def end(self, tag: str) -> None:
        if tag in ("GROUP", "COOSYS"):
            self._holders.pop()
        elif tag == "RESOURCE":
            self._depth -= 1
            self._in_scope = [each for each in self._in_scope if each[0] <= self._depth]

    def unclaimed(self) -> str:
        """Those in scope that no field refers to, which can only be of the table as a whole."""
        free = (self._frames[own] for _, own in self._in_scope if own not in self._referred_to)
        return "|".join(filter(None, free))

    def frame(self, attributes: dict[str, str]) -> str | None:
        through_group = self._by_field.get(attributes.get("ID", " "), "")
        return self._frames.get(attributes.get("ref", "")) or self._frames.get(through_group)
