"""Bases that are swapped, moved and shaken, and the receivers that judge what comes of them."""

import asyncio
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

from benchmarks.judge import Judge, Made, Record, Verdict
from benchmarks.soak_ends import Fan
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.observation import Observation
from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import System
from caster.links.url import LOOPBACK
from caster.ntrip.client import RefusedError, Reply, Target
from caster.ntrip.gga import build_gga
from caster.rtcm3 import ephemeris, station
from caster.rtcm3.observations import to_msm
from caster.sim import receiver, sky

SATELLITES = 6
_SIGNALS = {System.GPS: ("1C", "2W"), System.BEIDOU: ("2I", "6I")}
_SLIP_CHANCE = 0.05  # in each epoch
_EPHEMERIS_PERIOD = 10  # s, for one satellite


class Base:
    """All have station id 0. One that is moved says so in its next epoch that anyone hears."""

    def __init__(self, number: int, place: Geodetic, kind: int, chance: random.Random) -> None:
        self.number, self.place = number, to_ecef(place)
        self.speed = 0.0
        self.period, self.due = 10, 0  # of the position, in seconds
        self.clock_ms = 0  # a receiver's clock that is not steered jumps by whole milliseconds
        self._kind, self._chance = kind, chance
        self._receiver = receiver.Receiver(place, _SIGNALS, chance, SATELLITES)
        self._slips: dict[tuple, tuple[int, int]] = {}  # when, and the cycles that it left
        self._moved = False

    def move(self, metres: float) -> None:
        x, y, z = self.place
        self._receiver._position = self.place = x, y + self._chance.choice((metres, -metres)), z
        self._moved = True

    def epoch(self, gps_ms: int, *, heard: bool) -> list:
        if self.speed:
            self.move(self.speed)
        observations = self._receiver.observe(gps_ms)
        if self._chance.random() < _SLIP_CHANCE:
            slipped = self._chance.choice(observations)
            self._slips[slipped.satellite, slipped.code] = gps_ms, self._chance.randint(-9, 9)
        frames, second = [], gps_ms // 1000
        if second >= self.due or self._moved:
            self.due, self._moved = second + self.period, self._moved and not heard
            equipment = station.Equipment(0, antenna=f"ANTENNA{self.number}", receiver="SIMULATED")
            frames += [
                station.build_position(station.Position(0, self.place, height=0.0)),
                station.build_equipment(equipment),
            ]
        if second % _EPHEMERIS_PERIOD == 0:
            satellite = self._chance.choice(observations).satellite
            frames.append(ephemeris.build(sky.ephemeris(satellite, gps_ms)))
        shaken = [self._shaken(each, gps_ms) for each in observations]
        return [*frames, *to_msm(shaken, gps_ms, 0, self._kind)]

    def _shaken(self, o: Observation, gps_ms: int) -> Observation:
        at, cycles = self._slips.get((o.satellite, o.code), (0, 0))
        clock = self.clock_ms * METRES_PER_MS
        slip = cycles * SPEED_OF_LIGHT / frequency(o.satellite.system, o.code)
        return replace(
            o,
            pseudorange=o.pseudorange + clock,
            phase_range=o.phase_range + clock + slip,
            lock_ms=min(o.lock_ms, gps_ms - at),
        )


class Site:
    """One station's source, behind which the base can be exchanged."""

    _numbers = count()

    def __init__(self, name: str, kind: int, chance: random.Random, **settings: object) -> None:
        self.name, self.fan = name, Fan()
        self.settings = {"name": name, "source": self.fan.url, **settings}
        self.usual_settings = self.settings.copy()
        lean, iar3 = settings.get("profile") == "lean", settings.get("method") == "iar3"
        self.record = Record(name, lean, iar3)
        self.silent = self._was_silent = False
        self._kind, self._chance = kind, chance
        self.swap()

    def swap(self) -> None:
        chance = self._chance
        self.place = Geodetic(chance.uniform(59, 59.6), chance.uniform(17.4, 18.6), 80)
        self.base = Base(next(self._numbers), self.place, self._kind, chance)

    def send(self, gps_ms: int) -> None:
        base = self.base
        # The epoch that ends a silence may meet the head end's hanging up.
        heard = self.fan.has_callers and not (self.silent or self._was_silent)
        frames, self._was_silent = base.epoch(gps_ms, heard=heard), self.silent
        self.record.add(gps_ms, [frame.payload for frame in frames], base.place, base.number)
        if not self.silent:
            self.fan.send(b"".join(frame.data for frame in frames))


class Receiver:
    """Calls a rover again and again: its caster if there is a `mount`, and else an output."""

    def __init__(
        self, name: str, port: int, mount: str | None, sites: Sequence[Site], verdict: Verdict
    ) -> None:
        self.name, self.mount, self.sites = name, mount, sites
        self.near = sites[0]  # where it says that it is
        self._port, self._verdict = port, verdict
        self._judge: Judge | None = None

    @property
    def whole(self) -> Made | None:
        return self._judge and self._judge.whole

    async def run(self) -> None:
        while True:
            with suppress(OSError, RefusedError):
                await self._download()
            await asyncio.sleep(1)

    async def _download(self) -> None:
        reader, writer = await asyncio.open_connection(LOOPBACK, self._port)
        self._judge = Judge(self.name, [site.record for site in self.sites], self._verdict)
        reply, said = Reply(), None
        try:
            if self.mount:
                writer.write(Target(LOOPBACK, self.mount).download(1))
            while data := await reader.read(65_536):
                if self.mount == "NEAREST" and said != (said := self.near.place):
                    writer.write(f"{build_gga(said, time.time())}\r\n".encode())
                self._judge.feed(reply.feed(data) if self.mount else data)
        finally:
            writer.close()
