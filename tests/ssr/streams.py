"""SSR messages for tests: the captures, random ones, and a generated service."""

import random
from functools import cache

from caster import ssr
from caster.bits import Coding
from caster.gnss.system import System
from caster.rtcm3 import Frame, Framer
from caster.ssr import Block, Kind, Message
from caster.ssr.message import harmonics
from tests.support import capture

CAPTURES = ("has-idd-ssr", "multignss-ssr", "madoca-ssr", "igs-4076")
_DERIVED = ("subtype", "count", "parts")


@cache
def frames(name, folder="ssr"):
    return Framer().feed(capture(f"{folder}/{name}.rtcm3"))


def corrections(name):
    return [frame for frame in frames(name) if ssr.is_ssr(frame)]


def _values(fields, pick):
    return {field.name: pick(field) for field in fields if field.name not in _DERIVED}


def message(dialect, system, kind, *blocks, **header):
    """Blocks are a dict of values and then a dict for each part. What is not given is zero."""
    layout = ssr.LAYOUTS[dialect, system, kind]

    def filled(fields, given):
        return _values(fields, lambda field: given.get(field.name, 0))

    made = tuple(
        Block(filled(layout.block, values), tuple(filled(layout.part, part) for part in parts))
        for values, *parts in blocks
    )
    return Message(layout, filled(layout.header, header), made)


def random_message(layout, rng):
    """Every field anywhere in its range, and often at an end of it."""

    def pick(field):
        top = (1 << field.width) - 1
        value = rng.choice((0, top, rng.randint(0, top), rng.randint(0, top)))
        return value - (top + 1) // 2 if field.coding is Coding.SIGNED else value

    blocks = []
    for satellite in rng.sample(range(1, 11), rng.randint(1, 3)):
        values = _values(layout.block, pick)
        if layout.kind is Kind.VTEC:
            values["degree"] = rng.randint(0, 10)
            values["order"] = rng.randint(0, values["degree"])
            count = len(list(harmonics(values)))
        else:
            values["satellite"] = satellite
            count = rng.randint(0, 5) if layout.part else 0
        blocks.append(Block(values, tuple(_values(layout.part, pick) for _ in range(count))))
    header = _values(layout.header, pick) | {"epoch": rng.randrange(86_400)}
    return Message(layout, header, tuple(blocks))


def damaged(frame, rng):
    """With a good CRC, but cut, extended or with some bits flipped."""
    payload = bytearray(frame.payload)
    for _ in range(rng.randint(0, 3)):
        payload[rng.randrange(min(len(payload), rng.choice((12, 1023))))] ^= 1 << rng.randrange(8)
    size = rng.choice((len(payload), len(payload), rng.randrange(len(payload) + 3)))
    return Frame.build(bytes(payload).ljust(size, b"\0")[:size][:1023])


def service(seconds, *, step=5, seed=0, start=604_700, satellites=9, dialect="igs"):
    """(time, frames) of GPS orbits, clocks and biases. Each issue of data lasts 40 s."""
    rng = random.Random(seed)
    numbers = range(1, satellites + 1)
    level = {number: rng.randint(-9000, 9000) for number in numbers}
    for time in range(0, seconds, step):
        orbits, clocks, biases = [], [], []
        for number in numbers:
            issue = (time + 7 * number) // 40 % 256
            radial = level[number] + 500 * issue + number * time // 4
            orbit = {"issue": issue, "radial": radial, "radial_rate": 25 * number, "along": -radial}
            orbits.append([{"satellite": number, **orbit}])
            clocks.append([{"satellite": number, "c0": 1000 * issue + rng.randint(-40, 40)}])
            signals = [{"signal": s, "code_bias": level[number] // 50 + s} for s in (0, 11)]
            biases.append([{"satellite": number}, *signals[: 1 + number % 2]])
        header = {"epoch": (start + time) % 604_800, "interval": 2, "provider": 300, "version": 1}
        kinds = {Kind.ORBIT: orbits, Kind.CLOCK: clocks, Kind.CODE_BIAS: biases}
        made = (message(dialect, System.GPS, kind, *rows, **header) for kind, rows in kinds.items())
        yield time, [ssr.build(each) for each in made]
