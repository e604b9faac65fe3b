"""The work of `caster convert`.

All that has to do with RTCM is imported only when needed: it takes longer to load than a small
Compact RINEX file takes to expand.
"""

import gzip
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime
from enum import Enum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Protocol

from caster import rinex
from caster.capture.opening import open_capture, up_to_damage
from caster.cli.files import STANDARD, note, read_chunks, write_file
from caster.errors import DataError, UsageError
from caster.gnss.time import GPS_ORIGIN

if TYPE_CHECKING:
    from caster.ssr import Dialect
    from caster.ssr.reference import ReferencePoint

_MAX_DAMAGE_NOTES = 20
_LAST_YEAR = 2199

_Write = Callable[[bytes], object]


class _Writer(Protocol):
    def start(self) -> bytes: ...
    def write(self, record: rinex.Record) -> bytes: ...


class _Format(Enum):
    RTCM = r"rtcm3?"
    PLAIN = r"rnx|obs|\d\do"
    COMPACT = r"crx|\d\dd"


def _format_of(name: str, ssr: bool) -> _Format:
    if name == STANDARD:
        return _Format.RTCM if ssr else _Format.PLAIN
    for candidate in _Format:
        if re.search(rf"\.({candidate.value})(\.gz)?$", name.lower()):
            return candidate
    raise UsageError(
        f"{name}: the name must end in .rtcm3, .rnx, .crx, or a year and o or d as in .24o and "
        ".24d; .gz may follow"
    )


def _parse_date(text: str) -> date:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo or moment < GPS_ORIGIN or moment.year > _LAST_YEAR:
            raise ValueError(text)
    except ValueError:
        raise UsageError(
            f"--date takes a day since 1980-01-06 as YYYY-MM-DD or YYYY-MM-DDTHH, not {text!r}"
        ) from None
    return moment if len(text) > len("YYYY-MM-DD") else moment.date()


def _report(notes: Counter[str]) -> None:
    for what, count in notes.items():
        note(f"{count} {what}")


class Conversion:
    def __init__(
        self,
        target: str,
        day: str | None,
        ssr: "Dialect | None",
        reference_point: "ReferencePoint | None",
        salvage: bool,
    ) -> None:
        self._target = target
        self._format = _format_of(target, ssr is not None)
        self._day = None if day is None else _parse_date(day)
        self._on_damage = self._note_damage if salvage else None
        self._damaged = 0
        self._now = datetime.now(UTC).replace(tzinfo=None)
        self._ssr = ssr
        self._reference_point = reference_point
        if ssr and self._format is not _Format.RTCM:
            raise UsageError("--ssr writes RTCM, so the name of OUT must end in .rtcm3")
        if reference_point and not ssr:
            raise UsageError("--ssr-reference needs --ssr")

    def run(self, source: str) -> None:
        with self._output() as write, ExitStack() as scratch:
            spool = None
            with read_chunks(source) as packed:
                is_rinex, chunks = open_capture(packed)
                if is_rinex:
                    self._from_rinex(chunks, write)
                else:
                    spool = self._from_rtcm(up_to_damage(chunks, self._on_damage), write, scratch)
            if spool:
                self._from_spool(spool, source, write)
        if self._damaged > _MAX_DAMAGE_NOTES:
            note(f"damage in {self._damaged} places in all")

    @contextmanager
    def _output(self) -> Iterator[_Write]:
        with write_file(self._target) as file:
            if not self._target.lower().endswith(".gz"):
                yield file.write
                return
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                yield packed.write

    def _note_damage(self, error: DataError) -> None:
        self._damaged += 1
        if self._damaged <= _MAX_DAMAGE_NOTES:
            note(f"skipped: {error}")

    def _from_rinex(self, chunks: Iterable[bytes], write: _Write) -> None:
        if self._ssr:
            raise DataError("RINEX holds no state-space corrections for --ssr to translate")

        def refuse(error: DataError) -> None:
            raise DataError(f"{error}; --salvage keeps what can be read")

        reader = rinex.Reader(chunks, self._on_damage or refuse)
        self._write(reader.header, reader, write, leading_zeros=not reader.compact)

    def _from_rtcm(self, chunks: Iterable[bytes], write: _Write, scratch: ExitStack) -> Path | None:
        """Either does the whole job, or gives a copy of the stream that can be read many times."""
        from caster.cli import convert_rtcm

        is_rtcm3, epochs = convert_rtcm.open_stream(chunks)
        if self._ssr:
            convert_rtcm.translate(epochs, write, self._ssr, self._day, self._reference_point)
        elif is_rtcm3 and self._format is _Format.RTCM:
            convert_rtcm.copy(epochs, write)
        else:
            spool = Path(scratch.enter_context(TemporaryDirectory(prefix="caster-")), "RTCM")
            with spool.open("wb") as file:
                convert_rtcm.copy(epochs, file.write)
            return spool
        return None

    def _from_spool(self, spool: Path, source: str, write: _Write) -> None:
        from caster.cli.convert_rtcm import survey

        try:
            recording = survey(spool, self._day, self._now)
        except DataError as error:
            raise DataError(f"{source}: {error}") from None
        self._write(recording.header, recording, write)
        _report(recording.notes)

    def _write(
        self,
        header: rinex.Header,
        records: Iterable[rinex.Record],
        write: _Write,
        *,
        leading_zeros: bool = True,
    ) -> None:
        writer: _Writer
        notes: Counter[str] = Counter()
        if self._format is _Format.RTCM:
            from caster.transform.rinex.to_rtcm import RtcmWriter

            writer = RtcmWriter(header, notes, lambda unused: note(str(unused)))
        elif self._format is _Format.PLAIN:
            writer = rinex.PlainWriter(header, leading_zeros=leading_zeros)
        else:
            writer = rinex.CompactWriter(header, self._now)
        write(writer.start())
        epochs = 0
        for record in records:
            write(data := writer.write(record))
            epochs += isinstance(record, rinex.Epoch) and bool(data)
        _report(notes)
        if not epochs and (self._damaged or self._format is _Format.RTCM):
            raise DataError("it has no epoch that can be converted")
