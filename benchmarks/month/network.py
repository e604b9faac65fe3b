"""The services of the month, and how they are wired.

three bases → head end → broker → mux → keyed DARC ──→ rover of both → receivers
                       ↘ keyed radio ────────────────↗ radio rover   → receivers
two bases   → old head end → radio in air format 1 ──→ old rover     → receivers
"""

import asyncio
import math
import random
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path

from benchmarks.judge import WEEK_MS, Verdict
from benchmarks.month.air import Frequency
from benchmarks.month.broker import Broker
from benchmarks.month.ends import Receiver, Site
from caster.config import HeadEndConfig, MuxConfig, RoverConfig
from caster.links.sockets import Port
from caster.service.headend import HeadEnd
from caster.service.mux import Mux
from caster.service.rover import Rover
from tests.service.harness import new_port

# The week at whose start the ten bits of a GPS week's number run over falls in the month.
START_MS = 3070 * WEEK_MS - 86_400_000
_GPS_ORIGIN = 315_964_800 - 18  # in UTC, with the leap seconds so far
_RADIO_RATE = 9600


def gps_ms() -> int:
    return START_MS + round(1000 * time.monotonic())


def utc() -> float:
    """In place of `time.time`."""
    return _GPS_ORIGIN + START_MS / 1000 + time.monotonic()


class Unit:
    """A service that is stopped, started and reloaded by faults that know nothing of each other."""

    def __init__(self, name: str, make: Callable, config: Callable) -> None:
        self.name = name
        self.service = None
        self.lock = asyncio.Lock()
        self._make, self._config = make, config

    async def start(self) -> None:
        self.service = await self._make(self._config()).__aenter__()

    async def stop(self) -> None:
        if service := self.service:
            self.service = None
            await service.__aexit__(None, None, None)

    async def reload(self) -> None:
        async with self.lock:
            await self.service.reload(self._config())


class Network:
    def __init__(self, folder: Path, chance: random.Random) -> None:
        self.folder, self.verdict = folder, Verdict()
        self.sites = [
            Site("EXACT", 4, chance),
            Site("RTK", 7, chance, method="iar3"),
            Site("SPARSE", 4, chance, method="iar3", interval=2),
        ]
        self.old_sites = [Site("OLD", 7, chance), Site("LEAN", 7, chance, profile="lean")]
        self.stranger = Site("STRANGER", 4, chance)
        self.darc, self.radio, self.old_radio = self.frequencies = [
            Frequency(kind, chance) for kind in ("darc", "radio", "radio")
        ]
        self.keys = [self.new_key(chance)]  # that the rovers hold
        self.key = self.keys[0]  # that is sent with
        self.receivers: list[Receiver] = []
        self.neighbour: Unit | None = None
        port = new_port()
        self._mqtt = {"url": f"mqtt://127.0.0.1:{port}"}
        self.senders = [
            Unit("broker", Broker, lambda: port),
            Unit("head end", lambda c: HeadEnd(c, folder / "head.state.json"), self._head_end),
            Unit("mux", lambda c: Mux(c, folder / "mux.state.json"), self._mux),
            Unit("old head end", lambda c: HeadEnd(c, folder / "old.state.json"), self._old),
        ]
        _, self.head_end, self.mux, self.old_head_end = self.senders
        self.rovers = [
            self._rover("rover of both", self.sites, self.darc, self.radio),
            self._rover("radio rover", self.sites, self.radio),
            self._rover("old rover", self.old_sites, self.old_radio),
        ]

    def new_key(self, chance: random.Random) -> str:
        path = self.folder / f"{chance.getrandbits(32)}.key"
        path.write_text(chance.randbytes(16).hex())
        return str(path)

    def head_end_of(self, site: Site) -> Unit:
        return self.head_end if site in self.sites else self.old_head_end

    async def start(self, stack: AsyncExitStack, tasks: asyncio.TaskGroup) -> None:
        fans = [each.fan for each in (*self.sites, *self.old_sites, self.stranger)]
        served = [(fan.address, fan.serve) for fan in fans]
        for f in self.frequencies:
            served += (f.fan.address, f.fan.serve), (f.ours, f.hear_ours), (f.theirs, f.hear_theirs)
        for address, serve in served:
            await (port := Port(address, serve)).bind()
            stack.callback(port.close)
        for unit in (*self.senders, *self.rovers):
            stack.push_async_callback(unit.stop)
            await unit.start()
        for job in (self._send_epochs(), *(receiver.run() for receiver in self.receivers)):
            stack.callback(tasks.create_task(job).cancel)

    def stranger_on(self, frequency: Frequency, name: str, air: dict | None) -> Unit:
        """A head end that is none of ours. Without `air` it sends air format 1."""
        settings = _channel(frequency, frequency.theirs)
        settings["stations"] = [self.stranger.settings | {"name": name}]
        settings |= {"air_format": 2, "air": air} if air else {}
        return Unit("neighbour", HeadEnd, lambda: HeadEndConfig.parse(settings))

    async def _send_epochs(self) -> None:
        while True:
            await asyncio.sleep(math.floor(time.monotonic()) + 1.001 - time.monotonic())
            for site in (*self.sites, *self.old_sites, self.stranger):
                if site is not self.stranger or site.fan.has_callers:
                    site.send(gps_ms() // 1000 * 1000)

    def _keyed(self) -> dict:
        air = {"network": "OURS", "key_file": self.key}
        return {"air_format": 2, "air": air, "mqtt": self._mqtt}

    def _head_end(self) -> HeadEndConfig:
        stations = {"stations": [site.settings for site in self.sites]}
        return HeadEndConfig.parse(self._keyed() | _channel(self.radio, self.radio.ours) | stations)

    def _mux(self) -> MuxConfig:
        carried = {"mux": {"stations": [site.name for site in self.sites]}}
        return MuxConfig.parse(self._keyed() | _channel(self.darc, self.darc.ours) | carried)

    def _old(self) -> HeadEndConfig:
        stations = {"stations": [site.settings for site in self.old_sites]}
        return HeadEndConfig.parse(_channel(self.old_radio, self.old_radio.ours) | stations)

    def _rover(self, name: str, sites: list[Site], *frequencies: Frequency) -> Unit:
        """With a receiver on an output for the first station, and one on each other mount."""
        caster, output, keyed = new_port(), new_port(), sites is self.sites
        settings = {each.kind: {"input": each.fan.url} for each in frequencies}
        settings["ntrip"] = {"listen": f":{caster}"}
        settings["outputs"] = [{"station": sites[0].name, "url": f"tcpsvr://:{output}"}]
        # A rover that names no network may serve whoever is on its frequency.
        anyone = sites if keyed else [*sites, self.stranger]
        self.receivers += [
            Receiver(f"{name}, {sites[0].name}", output, None, sites[:1], self.verdict),
            *(Receiver(f"{name}, {s.name}", caster, s.name, [s], self.verdict) for s in sites[1:]),
            Receiver(f"{name}, NEAREST", caster, "NEAREST", anyone, self.verdict),
        ]

        def config() -> RoverConfig:
            return RoverConfig.parse(settings | ({"air": {"key_file": self.keys}} if keyed else {}))

        return Unit(name, Rover, config)


def _channel(frequency: Frequency, address: object) -> dict:
    rate = {"rate": _RADIO_RATE} if frequency.kind == "radio" else {}
    return {frequency.kind: {"outputs": [f"tcpcli://{address}"], **rate}}
