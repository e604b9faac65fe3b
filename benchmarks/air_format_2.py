"""What networks and keys cost: on a full DARC channel, and for a lone base on a slow radio."""

from dataclasses import replace
from itertools import cycle, islice
from statistics import mean

from benchmarks.lean import CAPTURES
from benchmarks.support import recording, table
from caster import Receiver, darc
from caster.air.broadcast import Identity
from caster.air.channels import DarcChannel, RadioChannel
from caster.air.keys import Key
from caster.analysis.airtime import air, directory_load
from caster.codec.settings import CodecSettings

KEY = "00" * 16
OPEN, KEYED = Identity("NORTHFARM"), Identity("NORTHFARM", Key(KEY))
SECONDS, SETTLED = 100, 40


def stations(count, ids_interval, satellites):
    codec = CodecSettings("iar3", ids_interval, run_id=0, max_satellites=satellites)
    captures = [recording(f"{name}.rtcm3") for name in CAPTURES[:count]]
    return [replace(capture, codec=codec) for capture in islice(cycle(captures), count)]


def tapped(channel):
    """The list into which the channel's writes go, each with its time."""
    writes, poll = [], channel.poll

    def tap(now):
        if data := poll(now):
            writes.append((now, data))

    channel.poll = tap
    return writes


def until_named(writes, start, count, identity):
    receiver = Receiver("darc", keys=[KEY] if identity and identity.key else [])
    for now, data in writes:
        if now >= start:
            receiver.feed(data, now)
            if len(receiver.stations) == count:
                return now - start
    raise AssertionError("the directory never came")


def on_darc(label, count, identity):
    channel = DarcChannel("C", identity=identity)
    writes = tapped(channel)
    airing = air(stations(count, 20, 20), channel, SECONDS)
    messages = darc.Receiver().feed(b"".join(data for _, data in writes))
    blocks = sum(darc.blocks_needed(len(m.data)) for m in messages if SETTLED <= m.time < SECONDS)
    waits = [until_named(writes, SETTLED + 1.3 * n, count, identity) for n in range(15)]
    return [
        label,
        count,
        f"{blocks * darc.BLOCK_SECONDS / (SECONDS - SETTLED):.1%}",
        f"{directory_load(channel, count):.1%}",
        f"{airing.lost_epochs} of {airing.sent_epochs + airing.lost_epochs}",
        f"{airing.max_delay:.2f} s",
        f"{mean(waits):.1f} s, at most {max(waits):.1f} s",
    ]


def on_radio(label, identity):
    channel = RadioChannel(1000, identity=identity)
    writes = tapped(channel)
    air(stations(1, 20, 12), channel, SECONDS)
    sizes = [len(data) for now, data in writes if SETTLED <= now < SECONDS]
    seconds = SECONDS - SETTLED
    directory = directory_load(channel, 1) * channel.multiplexer.medium.capacity
    return [label, f"{sum(sizes) / seconds:.1f}", f"{directory:.1f}", f"{len(sizes) / seconds:.2f}"]


def run() -> str:
    # No head end sends iar3 in format 1; that row shows what format 2 adds.
    cases = [("Open", 16, OPEN), ("Keyed", 14, KEYED), ("As format 1 would", 14, None)]
    header = [
        "Frame C",
        "Bases",
        "Load",
        "Of it, directory",
        "Thinned",
        "Longest delay",
        "Named after",
    ]
    radios = [on_radio(*case) for case in [("Open", OPEN), ("Keyed", KEYED), (cases[2][0], None)]]
    return "\n\n".join(
        [
            table(header, [on_darc(*case) for case in cases]),
            table(
                ["Slow radio", "Bytes a second", "Of them, directory", "Writes a second"], radios
            ),
        ]
    )
