"""A transmitter that a test steps second by second, with a rover that listens to it."""

import asyncio
import time
from contextlib import asynccontextmanager

from caster.air import radio
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.directory import Entry, build_pages
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.config import RoverConfig
from caster.darc import LongMessage
from caster.gnss.geodesy import Geodetic
from caster.service.rover import Rover
from caster.sim import SimulatedBase
from caster.stream import Epoch
from caster.stream.kinds import is_position
from tests.links.peers import START_MS, serving, until
from tests.support import free_port

WEST, EAST = Geodetic(50, 8, 100), Geodetic(50, 8.5, 100)


class Base:
    """Like many real ones, each has station id 0."""

    def __init__(
        self, name, address, place=WEST, *, format="msm4", positioned=True, method="iar2", run=0
    ):
        self.entry = Entry(name, address, place if positioned else None)
        self.silent = False
        self.station = 0
        self.sent = []
        self._simulated = SimulatedBase(format, address, position=place, satellites=6)
        self._encoder = EpochEncoder(
            CodecSettings(method, max_packet=120, run_id=address + 1000 * run)
        )

    def messages(self, second):
        return [
            message.with_station(self.station)
            for message in self._simulated.messages(START_MS + 1000 * second)
            if self.entry.position or not is_position(message)
        ]

    def packets(self, second):
        if self.silent:
            return []
        self.sent += (messages := self.messages(second))
        packets = self._encoder.encode(Epoch(tuple(messages), second), second)
        return [LongMessage(self.entry.address, packet.data) for packet in packets]


def directory(bases):
    pages = build_pages([base.entry for base in bases], 120)
    return [LongMessage(DIRECTORY_ADDRESS, page) for page in pages]


class Studio:
    def __init__(self, bases, monkeypatch):
        self.bases = list(bases)
        self.second = 0
        self.port = free_port()
        self._skipped, monotonic = 0.0, time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: monotonic() + self._skipped)

    def status(self, name):
        return next(each for each in self.rover.status().stations if each.name == name)

    async def send(self, packets, kind="radio"):
        data = b"".join(map(radio.frame, packets)) if kind == "radio" else packets
        (link,) = (each.links[0] for each in self.rover.status().channels if each.kind == kind)
        self.lines[kind][-1].writer.write(data)
        await until(lambda: self._received(kind) == link.bytes + len(data))

    async def skip(self, seconds=1):
        self._skipped += seconds
        await asyncio.sleep(0.002)

    async def play(self, seconds=1, *, listed=True):
        for _ in range(seconds):
            packets = [packet for base in self.bases for packet in base.packets(self.second)]
            self.second += 1
            await self.send(directory(self.bases) * listed + packets)
            await self.skip()

    async def play_until(self, condition, limit=60):
        """Returns the seconds that it took."""
        for second in range(limit):
            if condition():
                return second
            await self.play()
        raise AssertionError(f"still not so after {limit} s")

    def _received(self, kind):
        return next(
            each.links[0].bytes for each in self.rover.status().channels if each.kind == kind
        )


@asynccontextmanager
async def on_air(monkeypatch, *bases, **sections):
    """A section `darc` gets its input filled in, beside the radio's."""
    studio = Studio(bases, monkeypatch)
    monkeypatch.setattr("caster.service.rover.reception.DARC_SILENCE", 1e6)
    monkeypatch.setattr("caster.service.rover.reception.RADIO_SILENCE", 1e6)
    async with serving() as (radio_port, radios), serving() as (darc_port, darcs):
        studio.lines = {"radio": radios, "darc": darcs}
        studio.config = sections | {
            "radio": {"input": f"tcp://:{radio_port}"},
            "ntrip": {"listen": f":{studio.port}", **sections.get("ntrip", {})},
        }
        if "darc" in sections:
            studio.config["darc"] = sections["darc"] | {"input": f"tcp://:{darc_port}"}
        async with Rover(RoverConfig.parse(studio.config)) as studio.rover:
            await until(lambda: radios and (darcs or "darc" not in sections))
            yield studio
