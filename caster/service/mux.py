"""The multiplexer at a transmitter site: epochs from a broker, and DARC blocks out."""

import asyncio
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

import structlog

from caster.air.addresses import AddressBook
from caster.codec.methods import air_format_of
from caster.config import MuxConfig
from caster.config.state import State
from caster.errors import UsageError
from caster.gnss.geodesy import to_geodetic
from caster.links import Address
from caster.links.mqtt.freshness import MAX_TRANSIT, StationFeed
from caster.links.mqtt.messages import EpochMessage
from caster.links.mqtt.session import Connector
from caster.links.mqtt.subscriber import Subscriber
from caster.service.base import Service
from caster.service.health import HealthLog, position_at
from caster.service.identity import IdentityKeeper
from caster.service.meters import RATE_WINDOW, Meter
from caster.service.modulation import require_modem
from caster.service.parts import check_ports, link_status, listening
from caster.service.state_file import StateFile
from caster.service.status import StationStatus, Status
from caster.service.supervision import Supervised, every_second
from caster.service.survey import Survey
from caster.service.transmission import Transmission

_log = structlog.get_logger()


@dataclass(slots=True)
class _Carried:
    bytes_in: Meter
    bytes_out: Meter
    health_log: HealthLog
    latest: EpochMessage | None = None
    heard: float | None = None
    address: int | None = None  # while it is in the directory
    asked: int | None = None  # the address that its latest sendable epoch asked for
    air_format: int = 1  # that its latest epoch needs
    unsendable: int = 0  # epochs that the air format could not carry
    unsendable_at: float = float("-inf")
    problem: str | None = None  # with the address
    epochs: int = 0
    packets: int = 0
    counted_out: int = 0


class Mux(Service[MuxConfig]):
    kind = "mux"

    def __init__(self, config: MuxConfig, state_path: Path | None = None) -> None:
        super().__init__(config)
        self._state_file = StateFile(state_path)
        self._keeper = IdentityKeeper(state_path)
        self._book = AddressBook(time.monotonic(), self._state_file.state.addresses)
        self._addresses_changed = asyncio.Event()
        self._stations: dict[str, _Carried] = {}
        self._ports: list[Address] = []
        self._darc: Transmission | None = None
        self._subscriber = Subscriber(Connector(config.mqtt.broker), self._on_epoch)
        self._listening: Supervised | None = None
        self._survey: Survey | None = None  # if the stations are chosen by distance

    async def start(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self._stop)
        await self.reload(self.config)
        stack.push_async_callback(every_second(self._watch, task="watch").stop)
        stack.push_async_callback(Supervised(self._keep_addresses, task="state").stop)
        stack.push_async_callback(Supervised(self._keeper.keep_time, task="time").stop)

    async def reload(self, config: MuxConfig) -> None:
        ports = listening(None, config.darc.outputs)
        await require_modem(config.darc.signal)
        await check_ports(ports, self._ports)
        identity = await self._keeper.plan(config)
        if self._listening and config.mqtt.broker != self.config.mqtt.broker:
            subscriber = Subscriber(Connector(config.mqtt.broker), self._on_epoch)
            await self._listening.stop()
            self._subscriber, self._listening = subscriber, None
        self.config, self._ports = config, ports
        if config.mux.stations:
            self._survey = None
        else:
            self._survey = self._survey or Survey(self._stations or self._book.known)
        self._subscriber.follow(config.mux.stations)
        self._carry(self._survey.site.on_air if self._survey else config.mux.stations or [])
        before, self._keeper.identity = self._darc, identity
        self._darc = await Transmission.follow(before, config.darc, self._keeper)
        assert self._darc is not None
        if self._darc is not before:
            self._resume(self._darc)
        self._darc.begin()
        self._listening = self._listening or Supervised(self._subscriber.run, link="mqtt")

    def why_not_ready(self) -> str | None:
        now = self._subscriber.now()
        if no_broker := self._why_no_broker():
            return no_broker
        if not self._stations:
            return f"no sound base has been heard within {self.config.mux.radius_km:g} km"
        if not any(self._subscriber.feeds[name].is_sending(now) for name in self._stations):
            return "no fresh packets are coming for any of the stations"
        return self._darc.why_blocked() if self._darc else None

    def describe(self, status: Status) -> None:
        now = time.monotonic()
        status.stations = [self._status(name, now) for name in self._stations]
        status.channels = [self._darc.status(now)] if self._darc else []
        status.passed_over = self._survey.site.passed_over if self._survey else {}
        status.mqtt = link_status(self._subscriber.status)
        if skipped := self._subscriber.bad_messages:
            status.warnings.append(
                f"skipped {skipped} MQTT messages that are damaged, or need a newer version"
            )
        status.warnings += filter(None, [self._state_file.warning, *self._keeper.warnings()])
        status.warnings += self._darc.warnings() if self._darc else []

    def _carry(self, names: list[str]) -> None:
        now = time.monotonic()
        for name in self._stations.keys() - set(names):
            self._book.release(name, now)
            if self._darc:
                self._darc.remove(name)
        self._stations = {
            name: self._stations.get(name) or _Carried(Meter(now), Meter(now), HealthLog(name))
            for name in names
        }
        for name in names:
            self._subscriber.feeds.setdefault(name, StationFeed())

    def _resume(self, darc: Transmission) -> None:
        """List the stations that were on the air before, so that rovers keep them."""
        now, known = time.monotonic(), self._book.known
        for name, station in self._stations.items():
            station.address = self._book.assign(name, now, known[name]) if name in known else None
            if station.address is not None:
                darc.add(name, station.address, 0)

    def _on_epoch(self, name: str, message: EpochMessage) -> None:
        station, darc, now = self._stations.get(name), self._darc, time.monotonic()
        if self._survey and darc:
            self._survey.hear(name, message, darc.multiplexer.medium)
        if station is None:
            return
        station.latest, station.heard = message, now
        station.epochs += 1
        station.packets += len(message.packets)
        station.bytes_in.add(sum(map(len, message.packets)), now)
        station.air_format = max(map(air_format_of, message.packets), default=1)
        if darc is None or station.air_format > self.config.air_format:
            return
        if not all(map(darc.multiplexer.carries, message.packets)):
            station.unsendable, station.unsendable_at = station.unsendable + 1, now
            return
        if station.address is None or message.address not in (None, station.asked):
            self._assign_address(name, message.address, now)
        station.asked = message.address
        if station.address is None:
            return
        darc.add(name, station.address, message.priority)
        if message.position is not None:
            darc.multiplexer.locate(name, to_geodetic(message.position))
        darc.forward(name, message.packets, now)

    def _assign_address(self, name: str, wanted: int | None, now: float) -> None:
        """The one that the head end asks for if that is free, and else any."""
        station = self._stations[name]
        station.address = station.problem = None
        for attempt in dict.fromkeys((wanted, None)):
            try:
                station.address = self._book.assign(name, now, attempt)
            except UsageError as error:
                station.problem = f"address refused: {error}"
            else:
                self._addresses_changed.set()
                return

    async def _keep_addresses(self) -> None:
        while True:
            await self._addresses_changed.wait()
            self._addresses_changed.clear()
            await self._state_file.try_to_save(State(addresses=self._book.known))

    def _choose(self, survey: Survey, darc: Transmission, now: float) -> None:
        before = set(self._stations)
        survey.choose(self.config, darc.channel, self._subscriber.feeds, self._why_silent, now)
        self._carry(survey.site.on_air)
        for name in sorted(before ^ set(self._stations)):
            if name in before:
                why = survey.site.passed_over.get(name, "not heard, or out of reach")
                _log.warning("station taken off the air", station=name, reason=why)
            else:
                _log.info("station chosen for the air", station=name)

    def _watch(self, now: float) -> None:
        # Without the broker every base is silent, which says nothing about any of them.
        if self._survey and self._darc and self._subscriber.status.connected:
            self._choose(self._survey, self._darc, now)
        for name, station in self._stations.items():
            if self._darc and station.address is not None:
                sent = self._darc.multiplexer.report(name, now).sent_bytes
                station.bytes_out.add(max(0, sent - station.counted_out), now)
                station.counted_out = sent
            if self._subscriber.status.connected:
                station.health_log.note(self._reasons(name, now))

    def _reasons(self, name: str, now: float) -> list[str]:
        station, feed = self._stations[name], self._subscriber.feeds[name]
        reasons = [self._why_silent(name), station.problem]
        if station.air_format > self.config.air_format:
            reasons.append(f"not on the air: its method needs air_format = {station.air_format}")
        if now - station.unsendable_at < RATE_WINDOW:
            reasons.append(
                "epochs dropped: their packets are damaged, or leave no room for air format 2; "
                "upgrade the head end"
            )
        if rivals := feed.rivals(self._subscriber.now()):
            reasons.append(
                f"name conflict: head ends on {' and '.join(rivals)} publish it; "
                "the first is on the air"
            )
        if feed.presence and feed.presence.online and feed.presence.state != "ok":
            reasons.append(f"at the head end: {'; '.join(feed.presence.reasons)}")
        if self._darc and station.address is not None:
            reasons += self._darc.faults(name, now)
        return [reason for reason in reasons if reason]

    def _why_no_broker(self) -> str | None:
        link = self._subscriber.status
        return None if link.connected else f"no broker: {link.error or 'connecting'}"

    def _why_silent(self, name: str) -> str | None:
        feed = self._subscriber.feeds[name]
        if no_broker := self._why_no_broker():
            return no_broker
        if feed.is_sending(self._subscriber.now()):
            return None
        if feed.is_stale:
            return f"stale packets dropped: they take over {MAX_TRANSIT:g} s from the head end"
        if feed.presence and not feed.presence.online:
            return f"offline: the head end on {feed.presence.host} has gone"
        if feed.awaits_echo:
            return "no answer to our ping: the broker must pass the ping and echo topics"
        return "no packets are coming"

    def _status(self, name: str, now: float) -> StationStatus:
        station, feed = self._stations[name], self._subscriber.feeds[name]
        latest = station.latest
        status = StationStatus(
            name=name,
            connected=self._why_silent(name) is None,
            reasons=self._reasons(name, now),
            origin="mqtt",
            priority=latest.priority if latest else None,
            address=station.address,
            frames_in=station.packets,
            bytes_in=station.bytes_in.total,
            bytes_out=station.bytes_out.total,
            bit_rate_in=round(8 * station.bytes_in.rate(now)),
            bit_rate_out=round(8 * station.bytes_out.rate(now)),
            age=None if station.heard is None else round(now - station.heard, 2),
            epochs=station.epochs,
            epochs_dropped=feed.stale + feed.lost + station.unsendable,
            packets=station.packets,
            packets_duplicated=feed.duplicates,
        )
        if self._darc and station.address is not None:
            status.epochs_dropped += self._darc.dropped(name, now)
            status.off_air = self._darc.is_off_air(name, now)
        status.off_air |= station.air_format > self.config.air_format
        if not status.connected:
            status.silent_for = status.age
        if latest and latest.position:
            status.position = position_at(latest.position)
        return status

    async def _stop(self) -> None:
        for part in (self._listening, self._darc):
            if part:
                await part.stop()
