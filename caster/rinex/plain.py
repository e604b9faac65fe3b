"""The records of a plain RINEX observation file."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache, lru_cache, partial
from math import nan
from operator import itemgetter

from caster.errors import DataError
from caster.rinex.body import SATELLITE, Body, shown, split_satellites
from caster.rinex.lines import ENCODING, encode_lines
from caster.rinex.records import (
    FIELDS_PER_LINE,
    SATELLITES_PER_LINE,
    Epoch,
    Event,
    Header,
    Measured,
    Record,
)

_VALUE_WIDTH, _FIELD_WIDTH = 14, 16
_BLANK = " " * _VALUE_WIDTH
_OLD_LINE_WIDTH = FIELDS_PER_LINE * _FIELD_WIDTH
_LIST_WIDTH = 3 * SATELLITES_PER_LINE

# With all digits alike, the lines of a file have few shapes, and each is checked only once.
_SHAPE = bytes.maketrans(b"0123456789", b"9" * 10)
_FIELD = re.compile(rb"(?: {14}|(?=.{10}\.) *[-+]?9*\.999)[ 9]{2}")
_CLOCK = re.compile(r"[-+]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})([DE][-+]?\d{1,3})?", re.ASCII)
_PICOSECONDS = re.compile(r"(.{15}) (\d{5})", re.ASCII)  # behind the clock's field
_PICOSECONDS_COLUMN = 57

_Cutter = Callable[[str], tuple[str, ...]]


@lru_cache(maxsize=1024)
def _bad_field(shape: bytes) -> int | None:
    starts = range(0, len(shape), _FIELD_WIDTH)
    return next((at for at in starts if not _FIELD.fullmatch(shape, at, at + _FIELD_WIDTH)), None)


@cache
def _cutters(count: int) -> tuple[_Cutter, _Cutter]:
    """For the values and for the flags. Two empty slices make sure that a tuple comes out."""
    starts, nothing = range(0, count * _FIELD_WIDTH, _FIELD_WIDTH), [slice(0), slice(0)]
    return (
        itemgetter(*(slice(at, at + _VALUE_WIDTH) for at in starts), *nothing),
        itemgetter(*(slice(at + _VALUE_WIDTH, at + _FIELD_WIDTH) for at in starts), *nothing),
    )


def _fields(text: str, count: int) -> Measured:
    if len(text) > count * _FIELD_WIDTH:
        raise DataError("there are more values than the header has types")
    text = text.ljust(count * _FIELD_WIDTH)
    if (at := _bad_field(text.encode(ENCODING, "replace").translate(_SHAPE))) is not None:
        raise DataError(f"{shown(text[at : at + _FIELD_WIDTH])} is no observation in F14.3 format")
    values, flags = _cutters(count)
    return Measured(
        [None if value == _BLANK else int(value.replace(".", "")) for value in values(text)[:-2]],
        "".join(flags(text)),
    )


def _ends_a_value(start: int, count: int, line: str) -> bool:
    """Blank fields at a line's end are left out, so a line may end behind any value or flag."""
    width = len(line) - start
    if width < _VALUE_WIDTH:
        return False
    return width >= count * _FIELD_WIDTH or not 0 < width % _FIELD_WIDTH < _VALUE_WIDTH


class PlainBody(Body):
    _names: list[str]  # RINEX 2 lists the satellites ahead of their values

    def begin(self) -> Record | None:
        if self._lines.skip_blanks() is None:
            return None
        line, dialect = self._lines.take(self._stands_alone), self._dialect
        if dialect.event.match(line):
            return self._event(line)
        head, clock, picoseconds = self._head(line), line[dialect.clock_column :], ""
        if dialect.old:
            epoch = Epoch(head, {}, self._clock(clock))
            self._names = self._old_satellites(line)
            return epoch
        if match := _PICOSECONDS.fullmatch(clock):
            clock, picoseconds = match.groups()
        if clock:  # it may begin too early, in the blank columns behind the count
            end = dialect.flag_column + 4
            head, clock = head[:end].ljust(len(head)), head[end:] + clock
        return Epoch(head, {}, self._clock(clock), picoseconds)

    def complete(self, epoch: Epoch) -> None:
        if self._dialect.old:
            for name in self._names:
                epoch.satellites[name] = self._old_fields(self._types.count(name))
            return
        for _ in range(self._dialect.count(epoch.head)):
            line = self._lines.take_text(self._is_whole)
            name = line[:3]
            if not SATELLITE.fullmatch(name):
                raise DataError(f"the epoch has more satellites to come, not {shown(line)}")
            if name in epoch.satellites:
                raise DataError(f"{name} appears twice in one epoch")
            epoch.satellites[name] = _fields(line[3:], self._types.count(name))

    def can_resume_at(self, line: str) -> bool:
        return bool(self._dialect.epoch.match(line) or self._dialect.event.match(line))

    def _is_whole(self, line: str) -> bool:
        return _ends_a_value(3, self._types.count(line), line)

    def _clock(self, text: str) -> int | None:
        if not (text := text.strip()):
            return None
        decimals = self._dialect.clock_decimals
        if _CLOCK.fullmatch(text.upper()):
            seconds = Decimal(text.upper().replace("D", "E"))
            if -10 < seconds < 100 and (units := seconds.scaleb(decimals)) == int(units):
                return int(units)
        raise DataError(f"{shown(text)} is no clock offset that fits F{decimals + 3}.{decimals}")

    def _old_satellites(self, line: str) -> list[str]:
        count, start = self._dialect.count(line), self._dialect.head_width
        text = line[start : start + _LIST_WIDTH].rstrip()
        for _ in range(SATELLITES_PER_LINE, count, SATELLITES_PER_LINE):
            line = self._lines.take()
            # The earliest files go on in the first column.
            text += line[start:] if line[2:3] == " " else line
        return split_satellites(text, count)

    def _old_fields(self, count: int) -> Measured:
        values, flags = [], ""
        for done in range(0, count, FIELDS_PER_LINE):
            in_line = min(FIELDS_PER_LINE, count - done)
            part = _fields(self._lines.take(partial(_ends_a_value, 0, in_line)), in_line)
            values += part.values
            flags += part.flags
        return Measured(values, flags)


@lru_cache(maxsize=1024)
def _template(flags: str) -> str:
    return "".join([f"%14.3f{flags[at : at + 2]}" for at in range(0, len(flags), 2)])


class PlainWriter:
    """Gives a file's bytes piece by piece: `start`, then `write` for each record."""

    def __init__(self, header: Header, *, leading_zeros: bool = True) -> None:
        """Without `leading_zeros`, a half is .500, as RNXCMP restores it."""
        self._header = header
        self._dialect = header.dialect
        self._leading_zeros = leading_zeros

    def start(self) -> bytes:
        return encode_lines(self._header.lines)

    def write(self, record: Record) -> bytes:
        if isinstance(record, Event):
            return encode_lines([record.head, *record.lines])
        lines = []
        for name, (values, flags) in record.satellites.items():
            # A double holds the 13 digits exactly, and one format call for a line is fastest.
            text = _template(flags) % tuple([nan if v is None else v / 1000 for v in values])
            text = self._numbers(text.replace("nan", "   "))
            if self._dialect.old:
                starts = range(0, len(text), _OLD_LINE_WIDTH)
                lines += [text[at : at + _OLD_LINE_WIDTH].rstrip() for at in starts]
            else:
                lines.append((name + text).rstrip())
        return encode_lines(self._first_lines(record) + lines)

    def _numbers(self, text: str) -> str:
        return text if self._leading_zeros else text.replace(" 0.", "  .").replace("-0.", " -.")

    def _first_lines(self, epoch: Epoch) -> list[str]:
        dialect = self._dialect
        names = "".join(epoch.satellites) if dialect.old else ""
        first = epoch.head + names[:_LIST_WIDTH]
        if epoch.clock is not None:
            decimals = dialect.clock_decimals
            clock = f"{epoch.clock / 10**decimals:{decimals + 3}.{decimals}f}"
            first = first.ljust(dialect.clock_column) + self._numbers(clock)
        if epoch.picoseconds:
            first = first.ljust(_PICOSECONDS_COLUMN) + epoch.picoseconds
        indent, starts = " " * dialect.head_width, range(_LIST_WIDTH, len(names), _LIST_WIDTH)
        return [first.rstrip(), *(indent + names[at : at + _LIST_WIDTH] for at in starts)]
