"""The head end: stations in, and packets out to DARC, a serial radio or a broker."""

import asyncio
import copy
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import NamedTuple

import structlog

from caster.air.addresses import AddressBook
from caster.air.broadcast import Identity
from caster.config import HeadEndConfig, StationConfig
from caster.config.state import State, effective, without_lapsed
from caster.errors import UsageError
from caster.links import Address, LinkError
from caster.links.mqtt.session import Connector
from caster.links.url import PushUrl
from caster.service.base import ConflictError, Precondition, Service, StationEditor
from caster.service.headend import overrides
from caster.service.headend.mounts import ServedStations
from caster.service.headend.senders import BrokerSender
from caster.service.headend.station import Outlet, Station
from caster.service.headend.turns import Turns
from caster.service.identity import IdentityKeeper
from caster.service.modulation import require_modem
from caster.service.parts import ArchivePart, NtripPart, check_ports, link_status, listening
from caster.service.serving.part import Navigation, ServingPart, read_navigation_files
from caster.service.state_file import StateFile
from caster.service.status import LinkStatus, Status
from caster.service.supervision import Supervised, every_second
from caster.service.transmission import Transmission

_NAMED_IN_A_REASON = 3  # stations
_LOOPBACK_HOSTS = ("127.", "::1", "localhost")

_log = structlog.get_logger()


class _Plan(NamedTuple):
    """A change that has passed every check."""

    configured: HeadEndConfig  # as in the file
    config: HeadEndConfig  # with the API's changes
    state: State
    book: AddressBook
    identity: Identity | None
    navigation: Navigation


class HeadEnd(Service[HeadEndConfig]):
    kind = "head-end"

    def __init__(self, config: HeadEndConfig, state_path: Path | None = None) -> None:
        super().__init__(config)
        self.stations: dict[str, Station] = {}
        self._configured = config
        self._state_file = StateFile(state_path)
        self._keeper = IdentityKeeper(state_path)
        self._book = AddressBook(time.monotonic(), self._state_file.state.addresses)
        self._ports: list[Address] = []
        self._changing = asyncio.Lock()
        self._ntrip, self._archive = NtripPart(), ArchivePart()
        self._served = ServedStations(self._ntrip.mounts)
        self._serving = ServingPart(self._served, self._ntrip)
        self._turns = Turns()
        self._darc: Transmission | None = None
        self._radio: Transmission | None = None
        self._connector: Connector | None = None

    async def start(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self._stop)
        await self.reload(self._configured)
        stack.push_async_callback(every_second(self._watch, task="watch").stop)
        stack.push_async_callback(Supervised(self._keeper.keep_time, task="time").stop)

    async def reload(self, config: HeadEndConfig) -> None:
        async with self._changing:
            before = self._state_file.state
            plan = await self._plan(config, before)
            await self._state_file.try_to_save(plan.state)
            await self._apply(plan)
        for name in before.amendments.keys() - plan.state.amendments.keys():
            _log.warning(
                "the API's changes are dropped: they no longer go with the config file",
                record="config",
                station=name,
            )
        for name, change in overrides.overridden(config, plan.state).items():
            _log.info(f"station of the config file {change} through the API", station=name)
        for warning in self._config_warnings():
            _log.warning(warning)

    @property
    def editor(self) -> StationEditor:
        return self

    def get(self, name: str) -> StationConfig | None:
        return self.config.station(name)

    def version(self, name: str) -> str | None:
        station = self.get(name)
        return None if station is None else overrides.version_of(station, self._state_file.state)

    async def put(self, name: str, body: object, check: Precondition | None = None) -> bool:
        async with self._editing(name, check) as (old, state):
            await self._change(
                overrides.with_changed(self._configured, state, old, name, body, partial=False)
            )
        return old is None

    async def patch(self, name: str, body: object, check: Precondition | None = None) -> bool:
        async with self._editing(name, check) as (old, state):
            if old is not None:
                await self._change(
                    overrides.with_changed(self._configured, state, old, name, body, partial=True)
                )
        return old is not None

    async def delete(self, name: str, check: Precondition | None = None) -> bool:
        async with self._editing(name, check) as (old, state):
            if old is not None:
                await self._change(overrides.with_removed(state, name))
        return old is not None

    async def give_back(self, name: str, check: Precondition | None = None) -> bool:
        async with self._editing(name, check, "given back to the config file") as (_, state):
            if found := self._configured.station(name) is not None:
                await self._change(overrides.without_override(state, name))
        return found

    @asynccontextmanager
    async def _editing(
        self, name: str, check: Precondition | None, what: str | None = None
    ) -> AsyncIterator[tuple[StationConfig | None, State]]:
        """Gives the station and the state as they are, and logs what was made of them."""
        async with self._changing:
            old, state = self.get(name), self._state_file.state
            if check:
                check(self.version(name))
            yield old, state
            if self._state_file.state != state:
                new = self.get(name)
                what = what or ("changed" if old and new else "added" if new else "removed")
                detail = {"keys": overrides.changed_keys(old, new)} if old and new else {}
                _log.info(f"station {what}", record="config", station=name, **detail)

    def why_not_ready(self) -> str | None:
        now = time.monotonic()
        silent = {name: station.why_silent(now) for name, station in self.stations.items()}
        if not silent:
            return "no station is configured"
        if all(silent.values()):
            some = [f"{name}: {why}" for name, why in silent.items()][:_NAMED_IN_A_REASON]
            return f"no station is sending ({'; '.join(some)})"
        blocked = [transmission.why_blocked() for transmission in self._transmissions]
        if mqtt := self._broker_status():
            blocked.append(None if mqtt.clients else f"no broker: {mqtt.error or 'connecting'}")
        return blocked[0] if blocked and all(blocked) else None

    def describe(self, status: Status) -> None:
        now = time.monotonic()
        status.stations = [station.status(now) for station in self.stations.values()]
        state = self._state_file.state
        status.overrides = overrides.overridden(self._configured, state)
        for station in status.stations:
            from_api = station.name in state.stations or station.name in state.amendments
            station.origin = "api" if from_api else "file"
        status.channels = [transmission.status(now) for transmission in self._transmissions]
        self._serving.describe(status)
        status.mqtt = self._broker_status()
        status.archive = self._archive.status()
        status.warnings += self._keeper.warnings()
        if self.config.air and not self._transmissions:
            status.warnings.append("[air] has no effect without a channel; give it to the mux")
        status.warnings += filter(None, [self._state_file.warning, *self._config_warnings()])
        status.warnings += [text for each in self._transmissions for text in each.warnings()]

    @property
    def _transmissions(self) -> list[Transmission]:
        return [each for each in (self._darc, self._radio) if each]

    def _broker_status(self) -> LinkStatus | None:
        """The stations' connections as one link, whose clients are those that stand."""
        if self._connector is None:
            return None
        senders = (station.senders.get(self._connector) for station in self.stations.values())
        links = [
            link_status(sender.publisher.status)
            for sender in senders
            if isinstance(sender, BrokerSender)
        ]
        total = LinkStatus(url=str(self._connector.broker), connected=False)
        total = min(links, key=lambda link: link.connected, default=total).model_copy()
        total.clients = sum(link.connected for link in links)
        total.bytes = sum(link.bytes for link in links)
        total.dropped = sum(link.dropped for link in links)
        return total

    def _config_warnings(self) -> list[str]:
        ntrip = self.config.ntrip
        addresses = ntrip.addresses if ntrip else []
        exposed = any(not address.host.startswith(_LOOPBACK_HOSTS) for address in addresses)
        return [
            f"station {station.name} has no password, so anyone can upload in its name"
            for station in self.config.stations
            if exposed and isinstance(url := station.url, PushUrl) and not url.password
        ]

    async def _change(self, state: State) -> None:
        try:
            plan = await self._plan(self._configured, state)
        except (UsageError, LinkError) as error:
            raise ConflictError(str(error)) from error
        await self._state_file.save(plan.state)
        await self._apply(plan)

    async def _plan(self, configured: HeadEndConfig, state: State) -> _Plan:
        config = effective(configured, state)
        await require_modem(config.darc.signal if config.darc else None)
        book = self._plan_addresses(config)
        await check_ports(_ports(config), self._ports)
        identity = await self._keeper.plan(config) if config.darc or config.radio else None
        state = without_lapsed(configured, state).model_copy(update={"addresses": book.known})
        navigation = await read_navigation_files(config.outputs)
        return _Plan(configured, config, state, book, identity, navigation)

    def _plan_addresses(self, config: HeadEndConfig) -> AddressBook:
        book, now = copy.deepcopy(self._book), time.monotonic()
        wanted = {s.name: s.address for s in config.stations if config.darc or config.radio}
        known = book.known
        held = {
            name
            for name in (self.stations if self._transmissions else ())
            if name in wanted and wanted[name] in (None, known[name])
        }
        for name in self.stations.keys() - held:
            book.release(name, now)
        chosen = {address for address in wanted.values() if address is not None}
        for name, address in wanted.items():
            if name not in held:
                book.assign(name, now, address, chosen)
        return book

    async def _apply(self, plan: _Plan) -> None:
        config = plan.config
        self._configured, self.config, self._book = plan.configured, config, plan.book
        self._ports = _ports(config)
        await self._remove_stations(self.stations.keys() - {each.name for each in config.stations})
        await self._serving.keep_only(config.outputs)
        await self._ntrip.configure(config.ntrip)
        await self._archive.configure(config.archive)
        self._keeper.identity = plan.identity
        self._darc = await Transmission.follow(self._darc, config.darc, self._keeper)
        self._radio = await Transmission.follow(self._radio, config.radio, self._keeper)
        if config.mqtt is None:
            self._connector = None
        elif self._connector is None or self._connector.broker != config.mqtt.broker:
            self._connector = Connector(config.mqtt.broker)
        outlets: list[Outlet] = [each for each in (*self._transmissions, self._connector) if each]
        addresses = plan.book.known if self._transmissions else {}
        for each in config.stations:
            station = self.stations.get(each.name) or Station(
                each, self._served.add(each.name), self._archive, self._turns
            )
            address = addresses.get(each.name)
            await station.configure(each, address, outlets or [None], self._ntrip.listener)
            self.stations[each.name] = station
        await self._serving.configure(config.outputs, plan.navigation)
        for transmission in self._transmissions:
            transmission.begin()

    async def _remove_stations(self, names: set[str]) -> None:
        await asyncio.gather(*[self.stations.pop(name).stop() for name in names])
        for name in names:
            self._served.remove(name, keep=self._serving.feeds.by_peer)

    def _watch(self, now: float) -> None:
        for station in self.stations.values():
            station.watch(now)
        self._serving.feeds.steer(now)
        self._served.prune()

    async def _stop(self) -> None:
        async with self._changing:
            # The channels first: an empty directory would make rovers forget the stations.
            for transmission in self._transmissions:
                await transmission.stop()
            await self._remove_stations(set(self.stations))
            await self._serving.keep_only([])
            await self._ntrip.stop()
            await self._archive.stop()


def _ports(config: HeadEndConfig) -> list[Address]:
    return listening(config.ntrip, config.urls)
