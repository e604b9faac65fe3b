"""The records of Compact RINEX: version 1.0 for RINEX 2, and 3.0 for RINEX 3 and 4."""

import re
from datetime import datetime
from functools import partial

from caster.errors import DataError
from caster.rinex.body import Body, shown, split_satellites
from caster.rinex.differences import (
    NO_ARC,
    Arc,
    History,
    next_token,
    next_value,
    patch_text,
    read_values,
    text_difference,
    write_values,
)
from caster.rinex.lines import Lines, encode_lines
from caster.rinex.records import (
    PROGRAM,
    Dialect,
    Epoch,
    Event,
    Header,
    Measured,
    ObservationTypes,
    Record,
    header_line,
)

VERSION_LABEL = "CRINEX VERS   / TYPE"
_OLD_MARK = _ESCAPE = "&"  # starts an initialised epoch in 1.0, and a line to be skipped in 3.0
_NUMBERS = re.compile(r"[-\d &]*", re.ASCII)


def _without_blank_fields(flags: str, values: list[int | None]) -> str:
    """In version 1.0, a blank field has no flags and forgets those that it had."""
    if None not in values:
        return flags
    return "".join(["  " if v is None else flags[2 * i : 2 * i + 2] for i, v in enumerate(values)])


def _has_every_number(count: int, line: str) -> bool:
    """A number has no fixed width here, so only the blank behind the last shows it to be whole."""
    return line.count(" ") >= count


class CompactBody(Body):
    def __init__(self, lines: Lines, dialect: Dialect, types: ObservationTypes) -> None:
        super().__init__(lines, dialect, types)
        self._mark = _OLD_MARK if dialect.old else dialect.mark
        self._names: list[str] = []
        self._initialise()

    def _initialise(self) -> None:
        self._line = ""
        self._clock: Arc = NO_ARC
        self._satellites: dict[str, tuple[list[Arc], str]] = {}

    def begin(self) -> Record | None:
        if (line := self._first_line()) is None:
            return None
        dialect = self._dialect
        if line.startswith(self._mark):
            self._initialise()
            line = dialect.mark + line[1:]
            if dialect.event.match(line):
                return self._event(line)
        elif not self._line:
            raise DataError(f"an initialised epoch should start here, not {shown(line)}")
        self._line = line = patch_text(self._line, line).rstrip()
        head = self._head(line)
        self._names = split_satellites(line[dialect.head_width :], dialect.count(head))
        return Epoch(head, {}, self._read_clock(self._lines.take()))

    def complete(self, epoch: Epoch) -> None:
        before, self._satellites = self._satellites, {}
        for name in self._names:
            count = self._types.count(name)
            line = self._lines.take(partial(_has_every_number, count))
            arcs, flags = before.get(name) or ([NO_ARC] * count, "  " * count)
            tokens = line.split(" ", count)
            if len(tokens) > count:
                flags = patch_text(flags, tokens.pop())
            else:
                tokens += [""] * (count - len(tokens))
            try:
                if len(flags) > 2 * count or "-" in flags or not _NUMBERS.fullmatch(line):
                    raise ValueError(line)
                values = read_values(tokens, arcs)
            except ValueError:
                raise DataError(f"{shown(line)} is not the {count} fields of {name}") from None
            if self._dialect.old:
                flags = _without_blank_fields(flags, values)
            self._satellites[name] = arcs, flags
            epoch.satellites[name] = Measured(values, flags)

    def can_resume_at(self, line: str) -> bool:
        dialect, restored = self._dialect, self._dialect.mark + line[1:]
        return line.startswith(self._mark) and bool(
            dialect.epoch.match(restored) or dialect.event.match(restored)
        )

    def _first_line(self) -> str | None:
        while (blanks := self._lines.skip_blanks()) is not None:
            line = self._lines.take()
            if line.startswith(_ESCAPE) and not self._dialect.old:
                continue
            # An epoch that repeats the time of the last one is a blank line. Its clock follows,
            # which never starts with a blank, unlike the epoch after a stray blank line.
            stray = line.startswith(self._mark) or (blanks == 1 and line.startswith(" "))
            if stray or not blanks:
                return line
            self._lines.put_back(*[""] * (blanks - 1), line)
            return ""
        return None

    def _read_clock(self, token: str) -> int | None:
        if not token:
            self._clock = NO_ARC
            return None
        if " " in token:
            raise DataError(f"{shown(token)} is no clock offset")
        clock, self._clock = next_value(token, self._clock)
        second = 10**self._dialect.clock_decimals
        if not -10 * second < clock < 100 * second:
            raise DataError("the clock offset has grown beyond its RINEX field")
        return clock


class CompactWriter:
    """Gives a file's bytes piece by piece: `start`, then `write` for each record."""

    def __init__(self, header: Header, created: datetime) -> None:
        self._header = header
        self._old = header.dialect.old
        self._created = created
        self.initialise()

    def initialise(self) -> None:
        """Start all arcs afresh, so that a reader can pick up from the next epoch on."""
        self._line = _OLD_MARK
        self._clock: History = NO_ARC
        self._satellites: dict[str, tuple[list[History], str]] = {}

    def start(self) -> bytes:
        version = "1.0" if self._old else "3.0"
        return encode_lines(
            [
                header_line(f"{version:20}COMPACT RINEX FORMAT", VERSION_LABEL),
                header_line(f"{PROGRAM:40}{self._created:%d-%b-%y %H:%M}", "CRINEX PROG / DATE"),
                *self._header.lines,
            ]
        )

    def write(self, record: Record) -> bytes:
        if isinstance(record, Event):
            self.initialise()
            head = _OLD_MARK + record.head[1:] if self._old else record.head
            return encode_lines([head, *record.lines])
        if record.picoseconds.strip("0"):
            raise DataError(
                f"the epoch at {record.time} has the picoseconds of RINEX 4.02, "
                "which Compact RINEX 3.0 cannot hold"
            )
        line = record.head + "".join(record.satellites)
        lines = [text_difference(self._line, line), self._write_clock(record.clock)]
        self._line, before, self._satellites = line, self._satellites, {}
        for name, (values, flags) in record.satellites.items():
            # Version 3.0 spells out the blank flags of a new satellite, as changes from anything.
            unknown = " " if self._old else "?"
            histories, known = before.get(name) or ([NO_ARC] * len(values), unknown * len(flags))
            if self._old:
                known = _without_blank_fields(known, values)
                if flags != _without_blank_fields(flags, values):
                    raise DataError(
                        f"{name} has a flag without a value at {record.time}, "
                        "which Compact RINEX 1.0 cannot hold"
                    )
            changes = "" if flags == known else text_difference(known, flags)
            lines.append(f"{write_values(values, histories)} {changes}".rstrip())
            self._satellites[name] = histories, flags
        return encode_lines(lines)

    def _write_clock(self, clock: int | None) -> str:
        if clock is None:
            self._clock = NO_ARC
            return ""
        token, self._clock = next_token(clock, self._clock, restarts=False)
        return token
