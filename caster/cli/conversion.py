"""The work of `caster convert`."""

import gzip
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from enum import Enum
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from caster import rinex, rtcm3
from caster.archive.capture import open_capture, up_to_damage
from caster.archive.repair import utc_now
from caster.cli.files import STANDARD, note, read_chunks, write_file
from caster.errors import DataError, UsageError
from caster.gnss.time import DAY_MS, GPS_ORIGIN, to_gps_ms
from caster.ssr import Dialect
from caster.ssr.reference import ReferencePoint
from caster.stream import Batch, BatchReader, MessageWriter, read_batches
from caster.transform.rinex.from_rtcm import Recording
from caster.transform.rinex.to_rtcm import RtcmWriter
from caster.transform.ssr import SsrTranslator

_MAX_DAMAGE_NOTES = 20
_LAST_YEAR = 2199

_Write = Callable[[bytes], object]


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
        ssr: Dialect | None,
        reference_point: ReferencePoint | None,
        salvage: bool,
    ) -> None:
        self._target = target
        self._format = _format_of(target, ssr is not None)
        self._day = None if day is None else _parse_date(day)
        self._on_damage = self._note_damage if salvage else None
        self._damaged = 0
        self._now = utc_now()
        self._translator = None
        if ssr is not None:
            if self._format is not _Format.RTCM:
                raise UsageError("--ssr writes RTCM, so the name of OUT must end in .rtcm3")
            midnight = datetime.fromordinal(self._day.toordinal()) if self._day else None
            noon_ms = to_gps_ms(midnight) + DAY_MS // 2 if midnight else None
            self._translator = SsrTranslator(ssr, noon_ms, reference_point)
        elif reference_point is not None:
            raise UsageError("--ssr-reference needs --ssr")

    def run(self, source: str) -> None:
        with self._output() as write, TemporaryDirectory(prefix="caster-") as folder:
            # RINEX needs its RTCM several times, which may come from a pipe.
            spool = Path(folder, "observations")
            with read_chunks(source) as packed:
                is_rinex, chunks = open_capture(packed)
                if is_rinex:
                    self._from_rinex(chunks, write)
                else:
                    self._from_rtcm(up_to_damage(chunks, self._on_damage), write, spool)
            try:
                if spool.exists():
                    self._from_spool(spool, write)
            except DataError as error:
                raise DataError(f"{source}: {error}") from None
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
        if self._translator:
            raise DataError("RINEX holds no state-space corrections for --ssr to translate")

        def refuse(error: DataError) -> None:
            raise DataError(f"{error}; --salvage keeps what can be read")

        reader = rinex.Reader(chunks, self._on_damage or refuse)
        self._write(reader.header, reader, write, leading_zeros=not reader.compact)

    def _write(
        self,
        header: rinex.Header,
        records: Iterable[rinex.Record],
        write: _Write,
        *,
        leading_zeros: bool = True,
    ) -> None:
        writer: RtcmWriter | rinex.PlainWriter | rinex.CompactWriter
        if self._format is _Format.RTCM:
            writer = RtcmWriter(header)
        elif self._format is _Format.PLAIN:
            writer = rinex.PlainWriter(header, leading_zeros=leading_zeros)
        else:
            writer = rinex.CompactWriter(header, self._now)
        write(writer.start())
        epochs = 0
        for record in records:
            write(data := writer.write(record))
            epochs += isinstance(record, rinex.Epoch) and bool(data)
        if isinstance(writer, RtcmWriter):
            _report(writer.notes)
        if not epochs and (self._damaged or self._format is _Format.RTCM):
            raise DataError("it has no epoch that can be converted")

    def _from_rtcm(self, chunks: Iterable[bytes], write: _Write, spool: Path) -> None:
        reader = BatchReader()
        batches = read_batches(chunks, reader)
        first = next(batches)
        batches = chain([first], batches)
        if self._format is _Format.RTCM and isinstance(first.messages[0], rtcm3.Frame):
            self._copy_frames(batches, write)
        elif self._translator:
            raise DataError("RTCM 2 holds no state-space corrections for --ssr to translate")
        else:
            with spool.open("wb") as file:
                file.writelines(map(MessageWriter().write, (batch.messages for batch in batches)))
        if skipped := reader.framer.skipped_bytes:
            note(f"{skipped} bytes skipped that are part of no valid message")

    def _copy_frames(self, batches: Iterable[Batch], write: _Write) -> None:
        translator = self._translator
        for batch in batches:
            frames = [message for message in batch.messages if isinstance(message, rtcm3.Frame)]
            if translator:
                frames = [new for frame in frames for new in translator.translate(frame)]
            write(b"".join(frame.data for frame in frames))
        if translator:
            note("\n".join(translator.report()))
            if any("need a date" in reason for reason in translator.left_out):
                note("give --date YYYY-MM-DD to keep the GLONASS messages")

    def _from_spool(self, spool: Path, write: _Write) -> None:
        def batches() -> Iterator[Batch]:
            with read_chunks(str(spool)) as chunks:
                yield from read_batches(chunks)

        recording = Recording(batches, self._day, self._now)
        for remark in recording.remarks:
            note(remark)
        self._write(recording.header, recording, write)
        _report(recording.notes)
