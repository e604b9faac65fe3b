"""iar2 on SSR: size, the time from tuning in to the full set, and what survives packet loss."""

import random
from collections.abc import Iterable

from benchmarks.support import DATA, table
from caster import ssr
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import MIN_PACKET, CodecSettings
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import Frame, Framer
from caster.stream import read_epochs
from caster.transform.ssr import SsrTranslator

Packets = list[tuple[float, bytes]]

_CAPTURES = ("has-idd-ssr", "multignss-ssr", "madoca-ssr")
_LOSS = 0.05
_RUNS = 5
_JOINS = 12
# The captures' leap seconds have held since 2017; their weekdays come from their own epochs.
_SOME_WEEK_MS = 2200 * WEEK_MS


def _encode(frames: list[Frame], **settings: object) -> Packets:
    encoder = EpochEncoder(CodecSettings(run_id=1, **settings))
    epochs = read_epochs([b"".join(frame.data for frame in frames)])
    return [(b.time, packet.data) for b in epochs for packet in encoder.encode(b, b.time)]


def _decode(packets: Iterable[tuple[float, bytes]]) -> list[Frame]:
    decoder = MessageDecoder()
    return [m for time, data in packets for m in decoder.feed(data, time)] + decoder.flush()


def _blocks(frames: list[Frame]) -> int:
    return sum(len(ssr.parse(frame).blocks) for frame in frames)


def _size(frames: list[Frame], packets: Packets) -> str:
    return f"{100 * sum(len(data) for _, data in packets) / sum(f.size for f in frames):.1f} %"


def _survivors(frames: list[Frame], packets: Packets) -> str:
    rng = random.Random(1)
    runs = (_decode(packet for packet in packets if rng.random() >= _LOSS) for _ in range(_RUNS))
    return f"{100 * sum(map(_blocks, runs)) / _RUNS / _blocks(frames):.1f} %"


def _time_to_full_set(frames: list[Frame], packets: Packets) -> str:
    """The longest wait until a whole message of every type has come out."""
    sent, waits = set(frames), []
    for start in random.Random(1).sample(range(1, len(packets) * 3 // 4), _JOINS):
        decoder, missing = MessageDecoder(), {ssr.parse(frame).layout for frame in frames[:200]}
        for time, data in packets[start:]:
            missing -= {ssr.parse(m).layout for m in decoder.feed(data, time) if m in sent}
            if not missing:
                waits.append(time - packets[start - 1][0])
                break
    return f"{max(waits):.0f} s" if len(waits) == _JOINS else "capture too short"


def run() -> str:
    rows = []
    for name in _CAPTURES:
        stream = Framer().feed((DATA / "ssr" / f"{name}.rtcm3").read_bytes())
        frames = list(filter(ssr.is_ssr, stream))
        translator = SsrTranslator("igs", _SOME_WEEK_MS)
        igs = [out for frame in frames for out in translator.translate(frame)]
        packets = _encode(frames)
        if _decode(packets) != frames:
            raise AssertionError(f"{name} did not come back as it was")
        rows.append(
            (
                f"`{name}`",
                _size(frames, packets),
                _size(igs, _encode(igs)),
                _size(frames, _encode(frames, max_packet=MIN_PACKET)),
                _time_to_full_set(frames, packets),
                _survivors(frames, packets),
                _survivors(frames, _encode(frames, method="stripped")),
            )
        )
    header = ("Capture", "Size", "As 4076", f"In {MIN_PACKET}-byte packets", "Full set")
    return table((*header, "Kept at 5 % loss", "The same, uncompressed"), rows)
