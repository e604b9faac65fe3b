"""A slip in an epoch that a full channel has no room for shows in the next one on the air."""

from asyncio import sleep
from dataclasses import replace
from itertools import count, pairwise

from caster.rtcm3 import msm, signals
from caster.sim import SimulatedBase
from tests.links.peers import START_MS
from tests.service.harness import Base, on_air
from tests.service.virtual_time import in_virtual_time

ARC = 3  # seconds


def slipping():
    sim = SimulatedBase("msm4", 1, satellites=24)
    for second in count():
        lock = signals.lock_indicator(500 + 1000 * (second % ARC))
        parsed = [
            msm.parse(m) for m in sim.messages(START_MS + 1000 * second) if m.more is not None
        ]
        yield [
            msm.build(replace(each, columns=each.columns | {"lock": [lock] * len(each.cells)}))
            for each in parsed
        ]


@in_virtual_time
async def test_a_full_channel_hides_no_slip():
    async with (
        Base(epochs=slipping()) as base,
        on_air(base.station("ROOF"), darc={"share": 0.1}) as (_, air),
    ):
        await sleep(70)
    gps = [msm.parse(m) for m in air.observations("ROOF") if m.number == 1074]
    first = START_MS % (7 * 86_400_000)
    heard = [((each.time - first) // 1000, each.columns["lock"][0]) for each in gps]
    steps = [(a, b) for a, b in pairwise(heard) if a[0] // ARC != b[0] // ARC and b[0] > 30]
    assert any(a[0] % ARC <= b[0] % ARC for a, b in steps)  # the base's own would not fall there
    assert all(new < old or new == old == 0 for (_, old), (_, new) in steps)
