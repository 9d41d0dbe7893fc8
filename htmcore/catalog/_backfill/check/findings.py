"""What the check has to say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from htmcore.errors import CatalogError

_MOST_NAMES = 5


@dataclass
class Findings:
    refusals: list[str] = field(default_factory=list)  # These would break or lose something.
    doubts: list[str] = field(default_factory=list)  # Objects that could not be proven safe.
    cautions: list[str] = field(default_factory=list)  # For clients, which no catalogue shows.

    def refuse(self, action: str, ways_out: Sequence[str]) -> None:
        """Raises if there is a refusal."""
        if self.refusals:
            raise CatalogError(
                f"cannot {action} safely, so nothing was changed:\n"
                + "".join(f"- {refusal}.\n" for refusal in dict.fromkeys(self.refusals))
                + ", or ".join(ways_out)
            )


def some(names: Sequence[object]) -> str:
    """The first few names, and the count of the rest."""
    rest = len(names) - _MOST_NAMES
    return ", ".join(map(str, names[:_MOST_NAMES])) + (f" and {rest} more" if rest > 0 else "")
