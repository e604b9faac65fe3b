"""Wires a rover's channels, stations and outputs together, and follows its config."""

import asyncio
import time
from contextlib import AsyncExitStack
from pathlib import Path

from caster.config.fields import NEAREST
from caster.config.rover import InputConfig, OutputConfig, RoverConfig
from caster.gnss.geodesy import Geodetic, ground_distance
from caster.gnss.orbit import Ephemeris
from caster.links import Address, Peer, Url
from caster.links.url import PushUrl
from caster.service.base import Service
from caster.service.modulation import require_modem
from caster.service.parts import ArchivePart, NtripPart, Running, check_ports, listening
from caster.service.rover.feeds import Feeds
from caster.service.rover.inputs import RoverInput
from caster.service.rover.known_stations import KnownStations
from caster.service.rover.outputs import RoverOutput, load_navigation
from caster.service.rover.station import UPGRADE
from caster.service.status import Position, Status
from caster.service.supervision import every_second

Navigation = dict[Path | None, list[Ephemeris]]


class Rover(Service[RoverConfig]):
    kind = "rover"

    def __init__(self, config: RoverConfig) -> None:
        super().__init__(config)
        self._ntrip, self._archive = NtripPart(), ArchivePart()
        self._known_stations = KnownStations(self._ntrip.mounts, self._archive)
        self._ntrip.mounts[NEAREST] = self._feeds = Feeds(self._known_stations, self._may_have)
        self._inputs: dict[RoverInput, Running] = {}
        self._outputs: dict[Url, tuple[RoverOutput, Running]] = {}
        self._ports: list[Address] = []

    async def start(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self._stop)
        await self.reload(self.config)
        stack.push_async_callback(every_second(self._watch, task="watch").stop)

    async def reload(self, config: RoverConfig) -> None:
        await require_modem(config.darc.signal if config.darc else None)
        navigation: Navigation = {None: []}
        for path in filter(None, {output.navigation for output in config.outputs}):
            navigation[path] = await asyncio.to_thread(load_navigation, path)
        ports = listening(config.ntrip, config.urls)
        await check_ports(ports, self._ports)

        self.config, self._ports = config, ports
        for rover_input in self._inputs:
            rover_input.configure(config.air)
        sections = [section for section in (config.darc, config.radio) if section]
        # What goes, goes first: its port or device may be wanted by something new.
        await self._stop_outputs(keep=config.outputs)
        await self._stop_inputs(keep=sections)
        await self._ntrip.configure(config.ntrip)
        await self._archive.configure(config.archive)
        for output in config.outputs:
            await self._run_output(output, navigation[output.navigation])
        await self._run_inputs(sections)

    def why_not_ready(self) -> str | None:
        now = time.monotonic()
        stations = self._known_stations.on_air
        if any(station.flowing(now) for station in stations):
            return None
        if any(station.needs_upgrade(now) for station in stations):
            return UPGRADE
        return "; ".join(rover_input.why_silent(now) for rover_input in self._inputs) or "no input"

    def describe(self, status: Status) -> None:
        now = time.monotonic()
        stations = self._known_stations.on_air
        status.stations = [station.status(now) for station in stations]
        status.channels = [rover_input.status(now) for rover_input in self._inputs]
        status.outputs = [output.status() for output, _ in self._outputs.values()]
        status.archive = self._archive.status()
        status.departed = self._known_stations.departed(now)
        status.ntrip = self._ntrip.status()
        status.clients = self._ntrip.clients()
        serving = {peer.name: feed.station for peer, feed in self._feeds.by_peer.items()}
        for client in status.clients:
            if client.mount == NEAREST:
                station = serving.get(client.peer)
                client.station = station.name if station else None
        self._locate(status)
        status.warnings += [warning for each in self._inputs for warning in each.warnings()]
        status.warnings += [f"{s.name}: {UPGRADE}" for s in stations if s.needs_upgrade(now)]

    def _locate(self, status: Status) -> None:
        bases = {each.name: each.position for each in status.stations}
        peers = self._ntrip.listener.clients() if self._ntrip.listener else []
        for client, peer in zip(status.clients, peers, strict=True):
            client.position = Position(**peer.place._asdict()) if peer.place else None
            client.distance = _distance(client.position, bases.get(client.station or ""))
        for output in status.outputs:
            output.distance = _distance(output.position, bases.get(output.serving or ""))

    def _may_have(self, peer: Peer, station: str) -> bool:
        listener = self._ntrip.listener
        return listener is not None and listener.may_have(peer, station)

    def _watch(self, now: float) -> None:
        for rover_input in self._inputs:
            rover_input.watch(now)
        for station in self._known_stations.on_air:
            station.watch(now)
        self._feeds.steer(now)
        self._known_stations.prune()

    async def _run_output(self, config: OutputConfig, ephemerides: list[Ephemeris]) -> None:
        if config.link not in self._outputs:
            output = RoverOutput(config, self._feeds)
            self._outputs[config.link] = output, await Running.start(output.link, config.station)
        output = self._outputs[config.link][0]
        output.configure(config, ephemerides)
        await output.nmea.open(config.nmea)

    async def _run_inputs(self, sections: list[InputConfig]) -> None:
        for section in sections:
            listener = self._ntrip.listener if isinstance(section.input, PushUrl) else None
            if any((c.section, c.listener) == (section, listener) for c in self._inputs):
                continue
            await self._stop_inputs(keep=[each for each in sections if each != section])
            rover_input = RoverInput(section, self._known_stations, listener)
            rover_input.configure(self.config.air)
            self._inputs[rover_input] = await Running.start(rover_input.source, rover_input.label)

    async def _stop_outputs(self, keep: list[OutputConfig]) -> None:
        nmea = {config.link: config.nmea for config in keep}
        for url, (output, _) in self._outputs.items():
            await output.nmea.keep_only(nmea.get(url, []))
        gone = [url for url in self._outputs if url not in nmea]
        await asyncio.gather(*[self._outputs.pop(url)[1].stop() for url in gone])

    async def _stop_inputs(self, keep: list[InputConfig]) -> None:
        for rover_input in [each for each in self._inputs if each.section not in keep]:
            await self._inputs.pop(rover_input).stop()
            rover_input.close()

    async def _stop(self) -> None:
        await self._stop_inputs(keep=[])
        await asyncio.gather(self._stop_outputs(keep=[]), self._ntrip.stop(), self._archive.stop())


def _distance(here: Position | None, there: Position | None) -> float | None:
    if here is None or there is None:
        return None
    return round(ground_distance(Geodetic(**dict(here)), Geodetic(**dict(there))))
