"""Sixteen bases with iar3 on one frame C channel, through the real multiplexer."""

from dataclasses import replace
from itertools import cycle, islice

from benchmarks.iar3_support import SETTLED, SIXTEEN_BASES
from benchmarks.lean import CAPTURES
from benchmarks.support import recording, table
from caster.air.broadcast import Identity
from caster.air.channels import DarcChannel
from caster.air.keys import Key
from caster.analysis.airtime import START, air, directory_load, for_channel
from caster.analysis.trial import Recording, encode

SECONDS = 150.0  # as long as the shortest capture
CASES = (("Open", 16, None), ("With a key", 14, Key("00" * 16)))


def _share(station: Recording, channel: DarcChannel) -> float:
    medium = channel.multiplexer.medium
    settled = [packets for epoch, packets in encode(station).sent if epoch.time >= SETTLED]
    return (
        sum(medium.cost(p) for packets in settled for p in packets) / len(settled) / medium.capacity
    )


def run() -> str:
    whole = (recording(f"{name}.rtcm3") for name in CAPTURES)
    captures = [replace(r, epochs=[e for e in r.epochs if e.time < SECONDS]) for r in whole]
    rows = []
    for name, count, key in CASES:
        channel = DarcChannel("C", identity=Identity("NORTHFARM", key))
        stations = [SIXTEEN_BASES.of(r, n) for n, r in enumerate(islice(cycle(captures), count))]
        load = sum(_share(station, channel) for station in for_channel(stations, channel))
        load += directory_load(channel, count)
        airing = air(stations, channel, SECONDS)
        start = airing.start.lost_epochs if airing.start else 0
        rows.append(
            [name, count, f"{load:.1%}", start, airing.lost_epochs, f"{airing.max_delay:.2f} s"]
        )
    header = ["Network", "Bases", "Of the channel, with the directory"]
    header += [f"Epochs thinned in the first {START:g} s", "Thinned after", "Longest delay after"]
    return table(header, rows)
