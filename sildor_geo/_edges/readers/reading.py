"""The options of one call to a reader, and what that call has to tell the user."""

from collections import Counter
from dataclasses import dataclass, field

from ..._labelled.inputs.frames import check_below_limit
from ..._labelled.messages import warn


@dataclass(frozen=True)
class Reading:
    """How to read the cells, and a tally of what was left out or assumed."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()
    below_limit: float | None = None
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_below_limit(self.below_limit)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal={self.decimal!r} is not a decimal mark; pass '.' or ','.")
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst={self.dayfirst!r} must be True or False.")

    def drop(self, count: int, reason: str) -> None:
        """Count rows that were left out; `reason` follows the words "3 rows"."""
        if count:
            self.dropped[reason] += int(count)

    def note(self, sentence: str) -> None:
        """Record an assumption that the user should check."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def summary(self) -> str:
        """Put the whole tally in words."""
        counts = [f"{n:,} row{'s' * (n != 1)} {reason}" for reason, n in self.dropped.items()]
        return " ".join([f"Left out {'; '.join(counts)}."] * bool(counts) + self.notes)

    def report(self) -> None:
        """Issue the one warning of this call, if there is anything to say."""
        if summary := self.summary():
            warn(summary)
