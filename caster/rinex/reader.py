"""Reads an observation file of any kind, and finds its way on after damage."""

import re
from collections.abc import Callable, Iterable, Iterator

from caster.errors import DataError
from caster.rinex.body import shown
from caster.rinex.compact import VERSION_LABEL, CompactBody
from caster.rinex.labels import LABEL_COLUMN, has_whole_label, label_of
from caster.rinex.lines import CutOffError, Lines
from caster.rinex.plain import PlainBody
from caster.rinex.records import (
    HEADER_RECORDS,
    Epoch,
    Event,
    Header,
    ObservationTypes,
    Record,
    header_line,
)

MAX_HEADER_LINES = 10_000
# A packed file that repeats one record for ever can stay under any limit on its ratio.
MAX_REPEATS = 1000
DamageHandler = Callable[[DataError], None]

_VERSION = re.compile(r" *[234](\.\d*)? *")
_KINDS = {"N": "navigation", "G": "navigation", "H": "navigation", "M": "weather", "C": "clock"}


def read_header(lines: Lines, kind: str, types: ObservationTypes | None = None) -> Header:
    """The header of an "observation" or a "navigation" file."""
    first = lines.take_text()
    if len(first) <= LABEL_COLUMN or label_of(first) != "RINEX VERSION / TYPE":
        raise lines.error(f"RINEX VERSION / TYPE belongs in column 61 of {shown(first.strip())}")
    if not _VERSION.fullmatch(first[:9]):
        raise lines.error(f"RINEX version {shown(first[:9].strip())} is not 2, 3 or 4")
    found = (_KINDS | {"O": "observation"}).get(first[20].upper(), "other")
    if found != kind:
        raise lines.error(f"this RINEX file holds {found} data, not {kind} data")
    header, numbers = [first], [lines.number]
    while label_of(header[-1]) != "END OF HEADER":
        if len(header) == MAX_HEADER_LINES:
            raise lines.error(f"no END OF HEADER within the limit of {MAX_HEADER_LINES} lines")
        header.append(lines.take_text(has_whole_label))
        numbers.append(lines.number)
        if types is not None:
            try:
                types.read(header[-1])
            except DataError as error:
                raise lines.error(error) from None
    return Header(tuple(header), numbers)


class Reader:
    """The header at once, and the records by iteration. Every `DataError` names its line.

    With `on_damage`, an error after the header goes there instead of being raised, an event marks
    the place, and reading goes on at the next record that needs nothing from before.
    """

    def __init__(self, chunks: Iterable[bytes], on_damage: DamageHandler | None = None) -> None:
        self._lines = lines = Lines(chunks)
        self._on_damage = on_damage
        first = lines.take_text()
        self.compact = label_of(first) == VERSION_LABEL
        if not self.compact:
            lines.put_back(first)
        elif first[:20].strip() in ("1.0", "3.0"):
            lines.take_text()
        elif first[:20].strip() == "3.1":
            raise lines.error(
                "Compact RINEX 3.1, which holds the picoseconds of RINEX 4.02, is not read; "
                "expand it with crx2rnx first"
            )
        else:
            raise lines.error(
                f"Compact RINEX version {shown(first[:20].strip())} is not 1.0 or 3.0"
            )
        self.types = ObservationTypes()  # as they stand at the record last given
        self.header = read_header(lines, "observation", self.types)
        if not self.types.by_system:
            raise lines.error("the header lists no observation types")
        body = CompactBody if self.compact else PlainBody
        self._body = body(lines, self.header.dialect, self.types)

    def __iter__(self) -> Iterator[Record]:
        while True:
            began = self._lines.number
            try:
                yield from self._undamaged()
                return
            except CutOffError as error:
                self._report(error)
                return
            except DataError as error:
                self._report(self._lines.error(error))
            comment = header_line("Damaged epochs were left out here", "COMMENT")
            yield Event.of(self.header.dialect, HEADER_RECORDS, [comment], lost=True)
            # The line that broke an unfinished record may be the first of a good one.
            if self._lines.number > began + 1:
                self._lines.put_back(self._lines.last)
            if not self._resume():
                return

    def _report(self, error: DataError) -> None:
        if self._on_damage is None:
            raise error from None
        self._on_damage(error)

    def _undamaged(self) -> Iterator[Record]:
        # Where lines do not name their satellite, a lost or extra one gives its neighbours' values
        # to the wrong satellites. That shows only at the next record, so an epoch waits for it.
        waits = self.compact or self.header.dialect.old
        waiting: list[Epoch] = []
        head, repeats = "", 0
        while True:
            try:
                record = self._body.begin()
            except CutOffError:
                yield from waiting
                raise
            yield from waiting
            waiting = []
            if record is None:
                return
            head, repeats = record.head, repeats + 1 if record.head == head else 0
            if repeats == MAX_REPEATS:
                raise CutOffError(
                    f"line {self._lines.number}: beyond the limit of {MAX_REPEATS} records in a "
                    "row with the same time"
                )
            if isinstance(record, Event):
                self.types.read_all(record.lines)
            else:
                self._body.complete(record)
                if waits:
                    waiting = [record]
                    continue
            yield record

    def _resume(self) -> bool:
        try:
            while self._lines.skip_blanks() is not None:
                if self._body.can_resume_at(line := self._lines.take()):
                    self._lines.put_back(line)
                    return True
        except CutOffError as error:
            self._report(error)
        return False
