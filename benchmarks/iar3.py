"""What iar3 costs on the air and in CPU time, and what it recovers."""

import io
from collections import Counter
from dataclasses import replace
from statistics import mean

from pyrtcm import RTCMReader

from benchmarks.iar2_support import label
from benchmarks.iar3_support import DEFAULT, NARROW, SETTLED, SIXTEEN_BASES, Setting, heard
from benchmarks.lean import CAPTURES
from benchmarks.support import cpu_seconds, recording, table
from caster import Decoder, Encoder
from caster.analysis.reception import Loss
from caster.analysis.trial import Recording, Sent, encode
from caster.codec.decoder import MessageDecoder
from caster.gnss.system import System
from caster.rtcm3 import msm
from caster.rtcm3.frame import Frame
from caster.stream import Message, MessageWriter
from caster.stream.contents import observed

# The tables' few parameters were set by the captures of the lean figures, and not by these.
OTHERS = ("rtcm3/fw206-msm5", "rtcm3/oem729-msm7", "rtcm3/testglo-legacy")
RADIO = (
    Setting("12 satellites, IDS 20 s", 12, 20.0),
    Setting("16, every 2 s, IDS 20 s", 16, 20.0, 2.0),
)
SECONDS = 600.0  # of each capture, at most
SEEDS = 5
JOINS = 30
TIMED_EPOCHS = 150


def _load(name: str) -> Recording:
    whole = recording(f"{name}.rtcm3")
    return replace(whole, epochs=[epoch for epoch in whole.epochs if epoch.time < SECONDS])


def _bit_rate(station: Recording, sent: list[Sent]) -> float:
    settled = replace(station, epochs=[epoch for epoch in station.epochs if epoch.time >= SETTLED])
    return 8 * sum(len(p) for time, p in heard(sent) if time >= SETTLED) / settled.duration


def _by_epoch(packets: list[tuple[float, bytes]]) -> dict[float, list[Message]]:
    decoder, given = MessageDecoder(), dict[float, list[Message]]()
    for time, packet in packets:
        given.setdefault(time, []).extend(
            m for m in decoder.feed(packet, time) if m.more is not None
        )
    return given


def _cells(packets: list[tuple[float, bytes]]) -> Counter[float]:
    return Counter(
        {
            time: sum(msm.read_head(m)[1][-1].bit_count() for m in messages if isinstance(m, Frame))
            for time, messages in _by_epoch(packets).items()
            if time >= SETTLED
        }
    )


def _recovered(sent: list[Sent], losses: list[Loss]) -> float:
    """Of the observations in the epochs whose packets arrive."""
    clean, arrived = _cells(heard(sent)), [_cells(heard(sent, loss)) for loss in losses]
    return sum(c.total() for c in arrived) / sum(clean[time] for c in arrived for time in c)


def _tuning_in(sent: list[Sent]) -> float:
    """From a moment between two epochs, to the first observations."""
    first = next(at for at, each in enumerate(sent) if each.epoch.time >= SETTLED)
    waits = []
    for start in range(first, first + 3 * JOINS, 3):
        given = _by_epoch(heard(sent[start : start + 40]))
        tuned_in = (sent[start - 1].epoch.time + sent[start].epoch.time) / 2
        waits.append(next(time for time, messages in given.items() if messages) - tuned_in)
    return mean(waits)


def _satellites_sent(sent: list[Sent]) -> float:
    def count(messages: list[Message]) -> int:
        found = {s for m in messages if m.more is not None for s in observed(m)[0]}
        return sum(satellite.system is not System.SBAS for satellite in found)

    given = _by_epoch(heard(sent))
    settled = [epoch for epoch, _ in sent if epoch.time >= SETTLED]
    offered = sum(count(list(epoch.messages)) for epoch in settled)
    return sum(count(given.get(epoch.time, [])) for epoch in settled) / offered


def cpu(station: Recording) -> list[float]:
    """Encoding and decoding, from bytes to bytes, over pyrtcm's parsing."""
    chunks = [MessageWriter().write(epoch.messages) for epoch in station.epochs[:TIMED_EPOCHS]]

    def encoding() -> list[bytes]:
        encoder = Encoder("iar3", run_id=0)
        return [packet.data for chunk in chunks for packet in encoder.feed(chunk, 0)]

    def decoding() -> list[bytes]:
        decoder = Decoder()
        return [decoder.feed(packet, 0) for packet in packets]

    packets, data = encoding(), b"".join(chunks)
    parsing, *ours = cpu_seconds(lambda: list(RTCMReader(io.BytesIO(data))), encoding, decoding)
    return [seconds / parsing for seconds in ours]


def run() -> str:
    settings = DEFAULT, SIXTEEN_BASES, NARROW, *RADIO
    rates, qualities = {}, {}
    for name in (*CAPTURES, *OTHERS):
        station = _load(name)
        sent = {setting: encode(setting.of(station)).sent for setting in settings}
        rates[name] = [_bit_rate(station, each) for each in sent.values()]
        if name in CAPTURES:
            qualities[name] = [
                100 * _satellites_sent(sent[DEFAULT]),
                100 * _recovered(sent[SIXTEEN_BASES], [Loss(0.05, seed=s) for s in range(SEEDS)]),
                100 * _recovered(sent[SIXTEEN_BASES], [Loss(burst=3)]),
                _tuning_in(sent[DEFAULT]),
                *cpu(station),
            ]

    def rows(figures: dict[str, list[float]], forms: list[str]) -> list[list[str]]:
        means = list(map(mean, zip(*(figures[name] for name in CAPTURES), strict=True)))
        named = [(label(f"{name}.rtcm3"), values) for name, values in figures.items()]
        named.insert(len(CAPTURES), ("**Mean of these six**", means))
        return [[name, *map(str.format, forms, values)] for name, values in named]

    header = ["Capture", "Satellites sent", "Recovered at 5 % loss", "In 3 s fades", "Tuning in"]
    forms = ["{:.1f} %", "{:.2f} %", "{:.1f} %", "{:.1f} s", "{:.2f}", "{:.2f}"]
    return "\n\n".join(
        [
            table(["bit/s", *(s.label for s in settings)], rows(rates, ["{:.0f}"] * len(settings))),
            table([*header, "Encoding", "Decoding"], rows(qualities, forms)),
        ]
    )
