"""The part of `caster convert` that reads RTCM."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from itertools import chain
from pathlib import Path

from caster import rtcm3
from caster.cli.files import note, read_chunks
from caster.errors import DataError
from caster.gnss.time import DAY_MS, to_gps_ms
from caster.ssr import Dialect
from caster.ssr.reference import ReferencePoint
from caster.stream import Batch, BatchReader, MessageWriter, read_batches
from caster.transform.rinex.from_rtcm import Recording
from caster.transform.ssr import SsrTranslator


def open_stream(chunks: Iterable[bytes]) -> tuple[bool, Iterator[Batch]]:
    """Whether this is RTCM 3, and its batches."""

    def batches() -> Iterator[Batch]:
        reader = BatchReader()
        yield from read_batches(chunks, reader)
        if skipped := reader.framer.skipped_bytes:
            note(f"{skipped} bytes skipped that are part of no valid message")

    first = next(rest := batches())
    return isinstance(first.messages[0], rtcm3.Frame), chain([first], rest)


def copy(batches: Iterable[Batch], write: Callable[[bytes], object]) -> None:
    writer = MessageWriter()
    for batch in batches:
        write(writer.write(batch.messages))


def translate(
    batches: Iterable[Batch],
    write: Callable[[bytes], object],
    target: Dialect,
    day: date | None,
    reference_point: ReferencePoint | None,
) -> None:
    noon_ms = to_gps_ms(datetime.fromordinal(day.toordinal())) + DAY_MS // 2 if day else None
    translator = SsrTranslator(target, noon_ms, reference_point)
    for batch in batches:
        for message in batch.messages:
            if not isinstance(message, rtcm3.Frame):
                raise DataError("RTCM 2 holds no state-space corrections for --ssr to translate")
            write(b"".join(frame.data for frame in translator.translate(message)))
    note("\n".join(translator.report()))
    if any("need a date" in reason for reason in translator.left_out):
        note("give --date YYYY-MM-DD to keep the GLONASS messages")


def survey(spool: Path, day: date | None, now: datetime) -> Recording:
    def batches() -> Iterator[Batch]:
        with read_chunks(str(spool)) as chunks:
            yield from read_batches(chunks)

    recording = Recording(batches, day, now)
    for remark in recording.remarks:
        note(remark)
    return recording
