"""The lean profile over a serial radio, beside plain RTCM over the same link."""

import random
from collections.abc import Iterable, Iterator

from benchmarks.support import recording, table
from caster.air import radio
from caster.air.channels import RadioChannel
from caster.analysis.airtime import air, directory_load, for_channel
from caster.analysis.trial import Recording, Trial, encode, plain_rates
from caster.codec.decoder import MessageDecoder
from caster.codec.replay import replay
from caster.darc import LongMessage
from caster.rtcm3 import Frame, Framer, msm, numbers
from caster.rtcm3.observations import from_msm

CAPTURES = ("bd970-msm4", "gmsd-msm7", "ublox-msm7-mixed")
RATE = 1920
BYTE_ERRORS = (1e-4, 1e-3)


def _damaged(chunks: Iterable[bytes], probability: float) -> Iterator[bytes]:
    """Half of the bytes that are hit are lost, and half changed."""
    rng = random.Random(0)
    for chunk in chunks:
        yield b"".join(
            bytes([byte]) if rng.random() >= probability else rng.randbytes(rng.randrange(2))
            for byte in chunk
        )


def _observations(frames: Iterable[Frame]) -> set[object]:
    parsed = (msm.parse(frame) for frame in frames if frame.number in numbers.MSM)
    return {(message.time, found) for message in parsed for found in from_msm(message)}


def _share(received: Iterable[Frame], sent: Iterable[Frame]) -> str:
    got, wanted = _observations(received), _observations(sent)
    wrong = f", {len(got - wanted)} wrong" if got - wanted else ""
    return f"{len(got & wanted) / len(wanted):.1%}{wrong}"


def _plain(station: Recording, probability: float) -> str:
    frames, framer = [m for epoch in station.epochs for m in epoch.messages], Framer()
    stream = b"".join(_damaged((frame.data for frame in frames), probability))
    return _share(framer.feed(stream) + framer.flush(), frames)


def _ours(trial: Trial, probability: float) -> str:
    receiver = radio.RadioReceiver()
    epochs = (b"".join(radio.frame(LongMessage(256, p)) for p in s.packets) for s in trial.sent)
    packets = (
        (sent.epoch.time, message.data)
        for sent, chunk in zip(trial.sent, _damaged(epochs, probability), strict=True)
        for message in receiver.feed(chunk)
    )
    received = (m for _, messages in replay(MessageDecoder(), packets) for m in messages)
    return _share(received, (m for sent in trial.sent for m in sent.epoch.messages))


def run() -> str:
    rows = []
    for name in CAPTURES:
        station = recording(f"rtcm3/{name}.rtcm3")
        plain = plain_rates(station)[0]
        shares = [_plain(station, probability) for probability in BYTE_ERRORS]
        rows.append(
            [
                f"`{name}`",
                "plain RTCM",
                f"{plain:,.0f}",
                f"{min(1, RATE / plain):.0%} at most",
                "",
                *shares,
            ]
        )
        channel = RadioChannel(RATE)
        (lean,) = for_channel([station.using("iar2", "lean")], channel)
        trial = encode(lean)
        bits = trial.radio_rate + RATE * directory_load(channel, 1)
        airing = air([lean], channel, station.epochs[-1].time + 1)
        both = airing.start, airing
        sent, lost = sum(a.sent_epochs for a in both), sum(a.lost_epochs for a in both)
        passed = f"{sent} of {sent + lost}"
        delays = ", ".join(f"{a.max_delay:.2f} s" for a in both)
        shares = [_ours(trial, probability) for probability in BYTE_ERRORS]
        rows.append(
            [
                "",
                "`iar2`, lean",
                f"{bits:,.0f}",
                passed,
                delays,
                *shares,
            ]
        )
    header = [
        "Capture",
        "Sent as",
        "bit/s",
        f"Epochs through {RATE:,} bit/s",
        "Longest delay: first 30 s, later",
    ]
    return table([*header, *(f"Out, 1 byte in {1 / p:,.0f} hit" for p in BYTE_ERRORS)], rows)
