"""`caster darc`: between packet files, block files and the MPX signal."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Protocol, TypeVar

import typer

from caster.cli.files import STANDARD, note, read_chunks, write_file
from caster.errors import DataError, UsageError

if TYPE_CHECKING:
    from caster.darc import Receiver
    from caster.modem import Demodulator
    from caster.modem.wav import SampleReader

group = typer.Typer(
    help="Between packet files, DARC blocks and the MPX signal.", no_args_is_help=True
)

Source = Annotated[str, typer.Argument(metavar="IN", help="A file, or - for standard input.")]
Target = Annotated[str, typer.Argument(metavar="OUT", help="A file, or - for standard output.")]
Rate = Annotated[
    int | None,
    typer.Option(metavar="HZ", help="Samples a second: 228000 unless a WAV header tells it."),
]

# The most unreadable blocks that are held back in case the signal has ended: a minute's worth.
MAX_HELD_BLOCKS = 3333
# A recording may begin before the receiver is tuned, or the transmitter is on.
MAX_SECONDS_WITHOUT_SIGNAL = 120


class Frame(StrEnum):
    A0 = "A0"
    A1 = "A1"
    B = "B"
    C = "C"


@group.command()
def frame(
    source: Source,
    target: Target,
    frame: Annotated[Frame, typer.Option(case_sensitive=False, help="The frame type.")] = Frame.C,
) -> None:
    """A packet file to a block file, with the packets back to back."""
    from caster.air.packetfile import PacketFileReader
    from caster.darc import BLOCK_SECONDS, LongMessage
    from caster.darc.transmitter import frame_messages

    reader, blocks = PacketFileReader(), 0
    with read_chunks(source) as chunks, write_file(target) as output:
        messages = (LongMessage(record.address, record.data) for record in reader.read(chunks))
        for block in frame_messages(messages, frame.value):
            output.write(block)
            blocks += 1
    note(f"{reader.records} packet(s) in {blocks} block(s), {blocks * BLOCK_SECONDS:.1f} s of air")
    if reader.damage:
        note(reader.damage)


@group.command()
def deframe(source: Source, target: Target) -> None:
    """A block file to a packet file, correcting errors. It finds the frame type itself."""
    from caster.air.packetfile import Record
    from caster.darc import Receiver

    receiver = Receiver(in_order=True)
    with read_chunks(source) as chunks, write_file(target) as output:
        for _, messages in _through(receiver, chunks, "DARC block"):
            output.write(b"".join(Record(m.time, m.address, m.data).line() for m in messages))
    note(_reception(receiver))


@group.command()
def modulate(
    source: Source,
    target: Target,
    rate: Rate = None,
    level: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT",
            help="A fixed level. Without it: 4, and up to 10 with the programme's L-R.",
        ),
    ] = None,
    programme: Annotated[
        str | None, typer.Option(metavar="FILE", help="A multiplex to add the subcarrier to.")
    ] = None,
) -> None:
    """A block file to an MPX signal. It is raw, or WAV if OUT ends in .wav."""
    from caster.darc.subcarrier import LOW_LEVEL, SAMPLE_BYTES
    from caster.modem import Modulator
    from caster.modem.wav import wav_header

    if source == programme == STANDARD:
        raise UsageError("the blocks and the programme cannot both come from standard input")
    with ExitStack() as stack:
        sound, rate = _open_programme(stack, programme, rate)
        default_level = None if sound else LOW_LEVEL
        modulator = Modulator(
            rate, default_level if level is None else level / 100, sound.read if sound else None
        )
        chunks = stack.enter_context(read_chunks(source))
        output = stack.enter_context(write_file(target))
        is_wav = target.lower().endswith(".wav")
        if is_wav:
            output.write(wav_header(rate))
        size = sum(output.write(modulator.feed(piece)) for piece in _checked_blocks(chunks))
        size += output.write(modulator.flush())
        if is_wav and output.seekable():
            output.seek(0)
            output.write(wav_header(rate, size))
        if sound and sound.read(1):
            note("the programme is longer than the blocks, and ends with them")
    note(f"{size / SAMPLE_BYTES / rate:.1f} s of signal at {rate} samples a second")
    if modulator.clipped:
        note(f"{modulator.clipped} samples were clipped; lower the programme's level")


@group.command()
def demodulate(source: Source, target: Target, rate: Rate = None) -> None:
    """An MPX signal, raw or WAV, to a block file."""
    from caster.darc.subcarrier import SAMPLE_BYTES
    from caster.modem import Demodulator
    from caster.modem.wav import SampleReader

    with read_chunks(source) as chunks, write_file(target) as output:
        samples = SampleReader(chunks)
        demodulator = Demodulator(rate := _sample_rate(rate, samples))
        start = MAX_SECONDS_WITHOUT_SIGNAL * rate * SAMPLE_BYTES, f"{MAX_SECONDS_WITHOUT_SIGNAL} s"
        pieces = _through(demodulator, samples, f"DARC signal at {rate} samples a second", start)
        for blocks in _without_trailing_noise((blocks for _, blocks in pieces), demodulator):
            output.write(blocks)
    lost = demodulator.bad_blocks - demodulator.bad_run
    note(f"{demodulator.good_blocks} good blocks, {lost} unreadable between them")


_Output = TypeVar("_Output", covariant=True)


class _Decoder(Protocol[_Output]):
    @property
    def good_blocks(self) -> int: ...
    def feed(self, data: bytes, /) -> _Output: ...
    def flush(self) -> _Output: ...


def _through(
    decoder: _Decoder[_Output],
    chunks: Iterable[bytes],
    wanted: str,
    start: tuple[int, str] | None = None,
) -> Iterator[tuple[bytes, _Output]]:
    """Each chunk with what it gave. A stream with nothing good in its start is a `DataError`.

    `start` is its size in bytes and in words, if that is not a megabyte.
    """
    from caster.stream.reader import MAX_LEADING_JUNK

    size, (limit, in_words) = 0, start or (MAX_LEADING_JUNK, "megabyte")
    for chunk in chunks:
        result = decoder.feed(chunk)
        size += len(chunk)
        if size > limit and not decoder.good_blocks:
            raise DataError(f"there is no {wanted} in its first {in_words}")
        yield chunk, result
    result = decoder.flush()
    if not decoder.good_blocks:
        raise DataError(f"there is no {wanted} in it")
    yield b"", result


def _reception(receiver: "Receiver") -> str:
    counts = receiver.counts
    frame_type = f" of frame {receiver.frame}" if receiver.frame else ""
    details = {
        "blocks corrected": counts.corrected,
        "blocks unreadable": counts.lost,
        "blocks repaired by the vertical code": counts.repaired,
        "slips": counts.slips,
        "blocks of other services skipped": counts.other + counts.service,
        "incomplete or foreign messages dropped": counts.dropped,
    }
    summary = f"{counts.messages} packet(s) from {counts.blocks} block(s){frame_type}"
    return "; ".join([summary, *(f"{count} {what}" for what, count in details.items() if count)])


def _sample_rate(given: int | None, samples: "SampleReader | None") -> int:
    from caster.darc.subcarrier import DEFAULT_RATE, check_rate

    if samples is None or samples.rate is None:
        return DEFAULT_RATE if given is None else given
    if given not in (None, samples.rate):
        raise UsageError(f"--rate is {given}, but the WAV header says {samples.rate}")
    try:
        check_rate(samples.rate)
    except UsageError as error:
        raise DataError(str(error)) from None
    return samples.rate


def _open_programme(
    stack: ExitStack, name: str | None, rate: int | None
) -> "tuple[SampleReader | None, int]":
    from caster.modem.wav import SampleReader

    if name is None:
        return None, _sample_rate(rate, None)
    with ExitStack() as opening:
        sound = SampleReader(opening.enter_context(read_chunks(name)))
        rate = _sample_rate(rate, sound)
        # Closed without a later error's being shown to it, which would put its name on that.
        stack.callback(opening.pop_all().close)
    return sound, rate


def _checked_blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The file as it is, damage included, once it has shown a good block. A second at a time."""
    from caster.darc import Receiver
    from caster.darc.block import BIT_RATE

    receiver, held, step = Receiver(), bytearray(), BIT_RATE // 8
    for chunk, _ in _through(receiver, chunks, "DARC block"):
        held += chunk
        if receiver.good_blocks:
            yield from (bytes(held[at : at + step]) for at in range(0, len(held), step))
            held.clear()
    if receiver.counts.lost:
        note(f"{receiver.counts.lost} damaged block(s) went into the signal as they are")


def _without_trailing_noise(pieces: Iterable[bytes], demodulator: "Demodulator") -> Iterator[bytes]:
    """Unreadable blocks keep the place of those lost, but only a good one shows that any were."""
    from caster.darc import BLOCK_BYTES

    held = b""
    for piece in pieces:
        held += piece
        ready = len(held) - min(demodulator.bad_run, MAX_HELD_BLOCKS) * BLOCK_BYTES
        yield held[:ready]
        held = held[ready:]
