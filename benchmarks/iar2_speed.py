"""CPU time from bytes to bytes against pyrtcm's parsing, and memory over a long stream."""

import gc
import io
import sys

from pyrtcm import RTCMReader

from benchmarks.iar2_support import decode, encode, label, new_encoder, observations
from benchmarks.support import cpu_seconds, resident_mib, table
from caster.codec.decoder import MessageDecoder
from caster.sim import SimulatedBase
from caster.stream import EpochReader, MessageWriter, read_epochs

USUAL = 130  # epochs
RUNS = (
    ("rtcm3/bd970-msm4.rtcm3", USUAL),
    ("rtcm3/gmsd-msm7.rtcm3", USUAL),
    ("rtcm3/ublox-msm7-mixed.rtcm3", USUAL),
    ("rtcm3/testglo-legacy.rtcm3", USUAL),
    ("rtcm3/netr9-msm4.rtcm3", USUAL),
    ("rtcm3/netr9-msm4.rtcm3", 10 * USUAL),
)
DAY_STEP_MS = 5000


def speed(name: str, epochs: int) -> list[object]:
    data = MessageWriter().write(m for epoch in observations(name)[:epochs] for m in epoch.messages)
    packets = encode(read_epochs([data]))
    parsing, encoding, decoding = cpu_seconds(
        lambda: sum(1 for _ in RTCMReader(io.BytesIO(data))),
        lambda: encode(read_epochs([data])),
        lambda: MessageWriter().write(decode(packets)),
        repeat=15 if epochs == USUAL else 3,
    )
    each = (f"{1000 * t / epochs:.2f} ({t / parsing:.2f})" for t in (encoding, decoding))
    return [label(name), epochs, f"{1000 * parsing / epochs:.2f}", *each]


def memory() -> list[list[object]]:
    base, reader = SimulatedBase("msm4", 1, satellites=5), EpochReader()
    encoder, decoder, rows = new_encoder(), MessageDecoder(), []
    for ms in range(DAY_STEP_MS, 24 * 3_600_000 + 1, DAY_STEP_MS):
        for data, time in encode(reader.feed(base.epoch(1_400_000_000_000 + ms), 0), encoder):
            decoder.feed(data, time)
        if ms in (3_600_000 * hours for hours in (1, 6, 12, 18, 24)):
            gc.collect()
            rows.append([ms // 3_600_000, sys.getallocatedblocks(), f"{resident_mib():.1f}"])
    return rows


def run() -> str:
    header = ["Capture", "Epochs", "pyrtcm, ms", "Encoding, ms (ratio)", "Decoding, ms (ratio)"]
    day = table(["Hours", "Allocated blocks", "Resident MiB"], memory())
    return table(header, (speed(*entry) for entry in RUNS)) + "\n\n" + day
