"""What each framer spends on a stream that is made of false starts."""

import random
from collections.abc import Callable
from functools import partial

from benchmarks.support import cpu_seconds, table
from caster import darc, rtcm2
from caster.air.radio import RadioReceiver, frame
from caster.darc.block import Bic
from caster.ntrip.chunks import Body
from caster.ntrip.gga import GgaReader
from caster.stream import EpochReader

_SIZES = (10_000, 100_000)
_SLICE = 16  # bytes, as a serial line gives them

_Feed = Callable[[bytes], object]


def _streams() -> list[tuple[str, Callable[[], _Feed], bytes]]:
    """A name, a new reader's `feed`, and the bytes that repeat."""

    def rtcm() -> _Feed:
        return partial(EpochReader().feed, now=0.0)

    unfinished = rtcm2.Writer().write(rtcm2.Message(1, 0, 0, 0, b"\x66" * 93))[:-5]
    radio = frame(darc.LongMessage(2, b"\x28 packet"))
    addresses = b"\xff" + (b"\3" + radio[1:3]) * 83 + b"\xff\0"
    noise = random.Random(0).randbytes(_SIZES[0])
    return [
        ("RTCM 3: preambles", rtcm, b"\xd3"),
        ("RTCM 3: headers of the longest frame", rtcm, b"\xd3\x03\xff"),
        ("RTCM 3: both in turn", rtcm, b"\xd3\xd3\x03\xff"),
        ("RTCM 2: preambles", rtcm, b"\x66\x59"),
        ("RTCM 2: messages of preambles that never end", rtcm, unfinished),
        ("DARC: block identification codes", lambda: darc.Receiver().feed, Bic.THREE.to_bytes(2)),
        ("DARC: noise", lambda: darc.Receiver().feed, noise),
        (
            "radio: frames of addresses",
            lambda: RadioReceiver().feed,
            radio + addresses,
        ),
        ("NTRIP: empty chunk lines", lambda: Body(chunked=True).feed, b"\r\n"),
        ("NTRIP: starts of GGA", lambda: GgaReader().feed, b"$GPGGA,"),
    ]


def _read(new_feed: Callable[[], _Feed], data: bytes, step: int) -> None:
    feed = new_feed()
    for start in range(0, len(data), step):
        feed(data[start : start + step])


def run() -> str:
    rows = []
    for name, new_feed, unit in _streams():
        streams = [unit * (size // len(unit)) for size in _SIZES]
        cases = [(data, step) for step in (max(_SIZES), _SLICE) for data in streams]
        seconds = cpu_seconds(*(partial(_read, new_feed, *case) for case in cases), repeat=2)
        rows.append(
            [name, *(f"{1e6 * s / len(d):.2f}" for s, (d, _) in zip(seconds, cases, strict=True))]
        )
    header = [f"{size // 1000} kB {how}" for how in ("at once", "in slices") for size in _SIZES]
    return table(["Stream", *header], rows)
