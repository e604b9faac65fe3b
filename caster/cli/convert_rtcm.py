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
from caster.stream import Epoch, EpochReader, MessageWriter, read_epochs
from caster.transform.rinex.from_rtcm import Recording
from caster.transform.ssr import SsrTranslator


def open_stream(chunks: Iterable[bytes]) -> tuple[bool, Iterator[Epoch]]:
    """Whether this is RTCM 3, and its epochs."""

    def epochs() -> Iterator[Epoch]:
        reader = EpochReader()
        yield from read_epochs(chunks, reader)
        if skipped := reader.framer.skipped_bytes:
            note(f"{skipped} bytes skipped that are part of no valid message")

    first = next(rest := epochs())
    return isinstance(first.messages[0], rtcm3.Frame), chain([first], rest)


def copy(epochs: Iterable[Epoch], write: Callable[[bytes], object]) -> None:
    writer = MessageWriter()
    for epoch in epochs:
        write(writer.write(epoch.messages))


def translate(
    epochs: Iterable[Epoch],
    write: Callable[[bytes], object],
    target: Dialect,
    day: date | None,
    reference_point: ReferencePoint | None,
) -> None:
    noon_ms = to_gps_ms(datetime.fromordinal(day.toordinal())) + DAY_MS // 2 if day else None
    translator = SsrTranslator(target, noon_ms, reference_point)
    for epoch in epochs:
        for message in epoch.messages:
            if not isinstance(message, rtcm3.Frame):
                raise DataError("RTCM 2 holds no state-space corrections for --ssr to translate")
            write(b"".join(frame.data for frame in translator.translate(message)))
    note("\n".join(translator.report()))
    if any("need a date" in reason for reason in translator.left_out):
        note("give --date YYYY-MM-DD to keep the GLONASS messages")


def survey(spool: Path, day: date | None, now: datetime) -> Recording:
    def epochs() -> Iterator[Epoch]:
        with read_chunks(str(spool)) as chunks:
            yield from read_epochs(chunks)

    recording = Recording(epochs, day, now)
    for remark in recording.remarks:
        note(remark)
    return recording
