"""Wires a rover's channels, stations and outputs together, and follows its config."""

import asyncio
import time
from contextlib import AsyncExitStack

from caster.config.rover import InputConfig, RoverConfig
from caster.links import Address
from caster.links.url import PushUrl
from caster.service.base import Service
from caster.service.modulation import require_modem
from caster.service.parts import ArchivePart, NtripPart, Running, check_ports, listening
from caster.service.rover.inputs import RoverInput
from caster.service.rover.known_stations import KnownStations
from caster.service.rover.station import UPGRADE
from caster.service.serving.part import ServingPart, read_navigation_files
from caster.service.status import Status
from caster.service.supervision import every_second


class Rover(Service[RoverConfig]):
    kind = "rover"

    def __init__(self, config: RoverConfig) -> None:
        super().__init__(config)
        self._ntrip, self._archive = NtripPart(), ArchivePart()
        self._known_stations = KnownStations(self._ntrip.mounts, self._archive)
        self._serving = ServingPart(self._known_stations, self._ntrip)
        self._inputs: dict[RoverInput, Running] = {}
        self._ports: list[Address] = []

    async def start(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self._stop)
        await self.reload(self.config)
        stack.push_async_callback(every_second(self._watch, task="watch").stop)

    async def reload(self, config: RoverConfig) -> None:
        await require_modem(config.darc.signal if config.darc else None)
        navigation = await read_navigation_files(config.outputs)
        ports = listening(config.ntrip, config.urls)
        await check_ports(ports, self._ports)

        self.config, self._ports = config, ports
        for rover_input in self._inputs:
            rover_input.configure(config.air)
        sections = [section for section in (config.darc, config.radio) if section]
        # What goes, goes first: its port or device may be wanted by something new.
        await self._serving.keep_only(config.outputs)
        await self._stop_inputs(keep=sections)
        await self._ntrip.configure(config.ntrip)
        await self._archive.configure(config.archive)
        await self._serving.configure(config.outputs, navigation)
        await self._run_inputs(sections)

    def why_not_ready(self) -> str | None:
        now = time.monotonic()
        stations = self._known_stations.present
        if any(station.flowing(now) and not station.is_tuning_in(now) for station in stations):
            return None
        if any(station.is_tuning_in(now) for station in stations):
            return "tuning in: packets arrive, but give no observations yet"
        if any(station.needs_upgrade(now) for station in stations):
            return UPGRADE
        return "; ".join(rover_input.why_silent(now) for rover_input in self._inputs) or "no input"

    def describe(self, status: Status) -> None:
        now = time.monotonic()
        stations = self._known_stations.present
        status.stations = [station.status(now) for station in stations]
        status.channels = [rover_input.status(now) for rover_input in self._inputs]
        status.archive = self._archive.status()
        status.departed = self._known_stations.departed(now)
        self._serving.describe(status)
        status.warnings += [warning for each in self._inputs for warning in each.warnings()]
        status.warnings += [f"{s.name}: {UPGRADE}" for s in stations if s.needs_upgrade(now)]

    def _watch(self, now: float) -> None:
        for rover_input in self._inputs:
            rover_input.watch(now)
        for station in self._known_stations.present:
            station.watch(now)
        self._serving.feeds.steer(now)
        self._known_stations.prune()

    async def _run_inputs(self, sections: list[InputConfig]) -> None:
        for section in sections:
            listener = self._ntrip.listener if isinstance(section.input, PushUrl) else None
            if any((c.section, c.listener) == (section, listener) for c in self._inputs):
                continue
            await self._stop_inputs(keep=[each for each in sections if each != section])
            rover_input = RoverInput(section, self._known_stations, listener)
            rover_input.configure(self.config.air)
            self._inputs[rover_input] = await Running.start(rover_input.source, rover_input.label)

    async def _stop_inputs(self, keep: list[InputConfig]) -> None:
        for rover_input in [each for each in self._inputs if each.section not in keep]:
            await self._inputs.pop(rover_input).stop()
            rover_input.close()

    async def _stop(self) -> None:
        await self._stop_inputs(keep=[])
        await asyncio.gather(self._serving.keep_only([]), self._ntrip.stop(), self._archive.stop())
