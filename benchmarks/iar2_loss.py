"""How many of the observations in the packets that arrive come out, and how soon after a join."""

import random
from collections.abc import Callable

from benchmarks.iar2_support import Packets, decode, encode, label, observations
from benchmarks.support import table
from caster.codec import envelope
from caster.codec.iar2.decoder import Iar2Decoder
from caster.codec.iar2.format import payload
from caster.rtcm3 import Frame, msm
from caster.rtcm3.observations import from_msm
from caster.stream import Message

CAPTURES = "rtcm3/bd970-msm4.rtcm3", "rtcm3/netr9-msm4.rtcm3", "rtcm3/ublox-msm7-mixed.rtcm3"
EPOCHS = 300
TRIALS = 6


def cells(messages: list[Message]) -> set[object]:
    frames = (message for message in messages if isinstance(message, Frame))
    return {(frame.stamp, cell) for frame in frames for cell in from_msm(msm.parse(frame))}


def contents(packets: Packets) -> list[set[object]]:
    """The observations in each packet, by a decoder that misses none."""
    decoder, found = Iar2Decoder(), []
    for serial, (data, _) in enumerate(packets):
        decoder.add(payload.read(envelope.unwrap(data).payload, serial), serial)
        found.append(cells([message for _, message in decoder.finish()[0]]))
    return found


def row(name: str) -> list[str]:
    epochs = observations(name)[:EPOCHS]
    packets = encode(epochs)
    held, sent = contents(packets), cells([m for epoch in epochs for m in epoch.messages])

    def recovered(is_lost: Callable[[int, float], bool]) -> str:
        shares = []
        for trial in range(TRIALS):
            kept = [at for at, (_, time) in enumerate(packets) if not is_lost(trial, time)]
            given = cells(decode([packets[at] for at in kept]))
            if given - sent:
                raise AssertionError(f"{name} gave a wrong value")
            shares.append(100 * len(given) / sum(len(held[at]) for at in kept))
        return f"{sum(shares) / TRIALS:.1f} ({min(shares):.1f})"

    def seconds_to_join(start: float) -> float:
        given = cells(decode([p for p in packets if start <= p[1] < start + 15]))
        later = (epoch for epoch in epochs if epoch.time >= start)
        return next(b.time for b in later if cells(list(b.messages)) <= given) - start

    chance = random.Random(1)
    return [
        label(name),
        recovered(lambda _trial, _time: chance.random() < 0.05),
        recovered(lambda _trial, _time: chance.random() < 0.2),
        recovered(lambda trial, time: 0 <= time % 30 - 11 - trial < 3),
        f"{max(seconds_to_join(start) for start in range(5, 130, 11)):.0f}",
    ]


def run() -> str:
    header = ["Capture", "5 % lost", "20 % lost", "3 s in 30 lost", "Longest wait to join, s"]
    return table(header, map(row, CAPTURES))
