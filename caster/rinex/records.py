"""What an observation file holds, exactly enough to write the same file again."""

import re
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from caster.errors import DataError
from caster.rinex.labels import LABEL_COLUMN, TYPES_LABEL_2, TYPES_LABEL_3, split_line

PROGRAM = "darc-caster"
MAX_TYPES = 200
SATELLITES_PER_LINE, FIELDS_PER_LINE = 12, 5  # RINEX 2
POWER_FAILURE, NEW_SITE, HEADER_RECORDS, CYCLE_SLIPS = 1, 3, 4, 6
SLIP, HALF_CYCLE = 1, 2  # bits of the loss-of-lock digit


def header_line(content: str, label: str) -> str:
    return f"{content:<{LABEL_COLUMN}.{LABEL_COLUMN}}{label}"


class Dialect(NamedTuple):
    """Where RINEX 2 differs from RINEX 3 and 4 in the first line of a record."""

    old: bool
    mark: str  # in the first column
    flag_column: int  # the count of satellites or of lines has the three after it
    head_width: int  # what comes before the satellites
    clock_column: int
    clock_decimals: int
    epoch: re.Pattern[str]
    event: re.Pattern[str]

    def count(self, line: str) -> int:
        return int(line[self.flag_column + 1 : self.flag_column + 4].strip() or 0)


_TIME = r"(?: [ \d]\d){4}[ \d]{3}\.[ \d]{7}  "
_COUNT = r"(?:  \d| \d\d|\d{3})"
RINEX_2 = Dialect(
    True, " ", 28, 32, 68, 9,
    re.compile(rf" [ \d]\d{_TIME}[01]{_COUNT}"),
    re.compile(rf" [ \d.]{{25}}  [2-6](?:{_COUNT}|$)"),
)  # fmt: skip
RINEX_3 = Dialect(
    False, ">", 31, 41, 41, 12,
    re.compile(rf"> \d{{4}}{_TIME}[01]{_COUNT}"),
    re.compile(rf">[ \d.]{{28}}  [2-6](?:{_COUNT}|$)"),
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Header:
    lines: tuple[str, ...]  # from RINEX VERSION / TYPE to END OF HEADER
    numbers: Sequence[int] = field(default=(), compare=False)  # of the lines, if read from a file

    @property
    def version(self) -> float:
        return float(self.lines[0][:9])

    @property
    def dialect(self) -> Dialect:
        return RINEX_2 if self.version < 3 else RINEX_3


def time_of(head: str) -> datetime:
    """A date that does not exist is a `ValueError`."""
    if head[0] == RINEX_3.mark:
        year, rest = int(head[2:6]), head[6:29]
    else:
        year, rest = full_year(int(head[1:3])), head[3:26]
    month, day, hour, minute = (int(rest[at : at + 3]) for at in range(0, 12, 3))
    return datetime(year, month, day, hour, minute) + timedelta(seconds=float(rest[12:]))


def _flag_of(head: str) -> int:
    return int(head[(RINEX_3 if head[0] == RINEX_3.mark else RINEX_2).flag_column])


def full_year(two_digits: int) -> int:
    return (two_digits - 80) % 100 + 1980


class Measured(NamedTuple):
    """One satellite at one epoch."""

    values: list[int | None]  # thousandths, one for each type
    flags: str  # loss of lock and signal strength: two characters for each type


@dataclass(frozen=True, slots=True)
class Epoch:
    head: str  # time, flag and count as they are written, `Dialect.head_width` long
    satellites: dict[str, Measured]  # by their three characters, in the file's order
    clock: int | None = None  # the receiver's offset, in units of its last decimal
    picoseconds: str = ""  # RINEX 4.02: five more digits of the time

    @classmethod
    def at(cls, time: datetime, satellites: dict[str, Measured]) -> "Epoch":
        """A RINEX 3 epoch."""
        head = f"> {time:%Y %m %d %H %M %S.%f}0  0{len(satellites):3d}"
        return cls(head.ljust(RINEX_3.head_width), satellites)

    @property
    def flag(self) -> int:
        return _flag_of(self.head)

    @property
    def time(self) -> datetime:
        """In the file's time system."""
        return time_of(self.head)


@dataclass(frozen=True, slots=True)
class Event:
    """A record with a flag from 2 to 6, as text."""

    head: str
    lines: tuple[str, ...]
    after_loss: bool = False  # it stands in place of damaged epochs
    numbers: Sequence[int] = field(default=(), compare=False)  # as in `Header`

    @classmethod
    def of(cls, dialect: Dialect, flag: int, lines: Iterable[str], lost: bool = False) -> "Event":
        lines = tuple(lines)
        return cls(f"{dialect.mark:{dialect.flag_column}}{flag}{len(lines):3d}", lines, lost)

    @property
    def flag(self) -> int:
        return _flag_of(self.head)


Record = Epoch | Event


class ObservationTypes:
    """The types that are in force. Header records in mid-file change them."""

    def __init__(self) -> None:
        self.by_system: dict[str, list[str]] = {}  # RINEX 2 has one list, under ""
        self._counts: dict[str, int] = {}
        self._system = ""

    def read(self, line: str) -> None:
        """Take note of a header line, if it is about types."""
        line, label = split_line(line)
        if label not in (TYPES_LABEL_2, TYPES_LABEL_3):
            return
        if line[:6].strip():
            old = label == TYPES_LABEL_2
            count = line[:6].strip() if old else line[1:6].strip()
            if not count.isdecimal() or int(count) > MAX_TYPES:
                raise DataError(f"the number of types must be 0 to {MAX_TYPES}, not {count!r}")
            if not (old or line[0].isalpha()) or (self._counts and old != ("" in self._counts)):
                raise DataError(f"this {label} record does not fit the file's other types")
            self._system = "" if old else line[0]
            self._counts[self._system], self.by_system[self._system] = int(count), []
        if (names := self.by_system.get(self._system)) is not None:
            names += line[6:].upper().split()
            del names[self._counts[self._system] :]

    def read_all(self, lines: Sequence[str]) -> None:
        """All of them or none, since whoever gets the records never sees one that was refused."""
        for types in (deepcopy(self), self):
            for line in lines:
                types.read(line)

    def count(self, satellite: str) -> int:
        count = self._counts.get(satellite[0], self._counts.get(""))
        if count is None:
            raise DataError(f"the header lists no observation types for {satellite!r}")
        return count
