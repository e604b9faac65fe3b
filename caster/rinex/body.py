"""What the records of plain and of Compact RINEX have in common."""

import re
from abc import ABC, abstractmethod

from caster.errors import DataError
from caster.rinex.labels import has_whole_label
from caster.rinex.lines import Lines
from caster.rinex.records import (
    CYCLE_SLIPS,
    FIELDS_PER_LINE,
    SATELLITES_PER_LINE,
    Dialect,
    Epoch,
    Event,
    ObservationTypes,
    Record,
    time_of,
)

SATELLITE = re.compile(r"[A-Z ][ \d]\d")
_SATELLITES = re.compile(f"(?:{SATELLITE.pattern})*")


def shown(text: str) -> str:
    """Some of a bad line, fit for a terminal."""
    return ascii(text[:48])


def split_satellites(text: str, count: int) -> list[str]:
    if len(text) != 3 * count or not _SATELLITES.fullmatch(text):
        raise DataError(f"{shown(text)} is no list of {count} satellites")
    names = [text[at : at + 3] for at in range(0, len(text), 3)]
    if len(set(names)) < count:
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"{twice} appears twice in one epoch")
    return names


class Body(ABC):
    """Reads records in two steps. A `DataError` is about the line last taken."""

    def __init__(self, lines: Lines, dialect: Dialect, types: ObservationTypes) -> None:
        self._lines = lines
        self._dialect = dialect
        self._types = types

    @abstractmethod
    def begin(self) -> Record | None:
        """The next event, or the next epoch without its satellites; None at the end."""

    @abstractmethod
    def complete(self, epoch: Epoch) -> None:
        """Fill in the satellites of the epoch just begun."""

    @abstractmethod
    def can_resume_at(self, line: str) -> bool:
        """Whether a record starts here that needs nothing from before."""

    def _head(self, line: str) -> str:
        width = self._dialect.head_width
        if not self._dialect.epoch.match(line):
            raise DataError(f"an epoch should start here, not {shown(line)}")
        try:
            time_of(line)
        except (ValueError, OverflowError):
            raise DataError(f"{shown(line[: self._dialect.flag_column])} is no date") from None
        return line[:width].ljust(width)

    def _event(self, head: str) -> Event:
        count = self._dialect.count(head)
        if self._dialect.old and int(head[self._dialect.flag_column]) == CYCLE_SLIPS:
            # Here the count is one of satellites, which are laid out as in an epoch.
            per_satellite = -(-self._types.count("G") // FIELDS_PER_LINE)
            count = count * per_satellite + max(0, count - 1) // SATELLITES_PER_LINE
        first = self._lines.number + 1
        lines = tuple(self._lines.take(has_whole_label) for _ in range(count))
        return Event(head, lines, numbers=range(first, first + count))

    def _stands_alone(self, line: str) -> bool:
        """Whether this is the whole first line of a record that has no other."""
        dialect = self._dialect
        end = dialect.flag_column + 4
        widths = end, dialect.clock_column + dialect.clock_decimals + 3
        return line[end - 3 : end] == "  0" and len(line) in widths
