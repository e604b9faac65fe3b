"""One input of a rover: its link, its receiver, and what the status says of them."""

import time
from typing import Literal

import structlog

from caster import darc
from caster.config.air import RoverAirConfig
from caster.config.rover import DarcInputConfig, InputConfig
from caster.links import NtripListener, Source
from caster.service.meters import Meter
from caster.service.parts import link_status
from caster.service.rover.known_stations import KnownStations
from caster.service.rover.reception import Demodulation, Reception
from caster.service.status import ChannelStatus
from caster.service.supervision import Alarm

_RECENT = 7.0  # seconds; even a radio with no station has a directory more often
_RECENT_IN_FORMAT_2 = 12.0
_NEWS_INTERVAL = 30.0  # seconds between log lines on what is on the air, which anyone can change

_log = structlog.get_logger()


class RoverInput:
    def __init__(
        self, section: InputConfig, known_stations: KnownStations, listener: NtripListener | None
    ) -> None:
        now = time.monotonic()
        self.section = section
        self.listener = listener
        self.is_darc = isinstance(section, DarcInputConfig)
        self.label: Literal["darc", "radio"] = "darc" if self.is_darc else "radio"
        self.reception = Reception(self.label, known_stations)
        self._demodulation: Demodulation | None = None
        if isinstance(section, DarcInputConfig) and section.signal == "mpx":
            self._demodulation = Demodulation(self._receive, section.sample_rate)
        self.source = Source(
            section.input,
            self._take_bytes,
            self._flush,
            label=self.label,
            listener=listener,
            carrier=(self._demodulation or self.reception).carrier,
        )
        self._alarm = Alarm(lambda: self.reception.deadline, self.reception.poll, link=self.label)
        self._data_heard = self._news_logged = float("-inf")
        self._blocks, self._blocks_lost = Meter(now), Meter(now)
        self._was_synchronised = False
        self._network: str | None = None
        self._news: set[str] = set()

    def configure(self, air: RoverAirConfig | None) -> None:
        self.reception.listen_for(air.network if air else None, air.keys if air else [])

    def close(self) -> None:
        self._alarm.stop()
        self.reception.close()

    def watch(self, now: float) -> None:
        """Once a second."""
        self.reception.poll(now)
        reception = self.reception.status()
        self._blocks.add(reception.blocks - self._blocks.total, now)
        self._blocks_lost.add(reception.blocks_lost - self._blocks_lost.total, now)
        if (synchronised := self._synchronised(now)) != self._was_synchronised:
            self._was_synchronised = synchronised
            report = _log.info if synchronised else _log.warning
            report("signal found" if synchronised else "signal lost", link=self.label)
        if (network := self.reception.network) and network != self._network:
            _log.info("following a network", link=self.label, network=network)
        self._network = network
        if now - self._news_logged >= _NEWS_INTERVAL:
            self._log_news(now)

    def why_silent(self, now: float) -> str:
        link = self.source.status
        if not link.connected:
            why = f"{link.url}: {link.error or 'not connected yet'}"
        elif now - self._data_heard > self._recent:
            why = f"no data from {link.url}"
        elif not self._synchronised(now):
            why = f"data comes from {link.url}, but no {'DARC block' if self.is_darc else 'packet'}"
        elif problems := self.reception.warnings():
            why = "; ".join(problems)
        elif now - self.reception.directory_heard > self._recent and not self.reception.stations:
            why = "no station directory has been heard"
        else:
            why = "no station is sending"
        return f"{self.label}: {why}"

    def warnings(self) -> list[str]:
        return [f"{self.label}: {problem}" for problem in self.reception.warnings()]

    def status(self, now: float) -> ChannelStatus:
        reception, key = self.reception.status(), self.reception.key
        reception.synchronised = self._synchronised(now)
        reception.signal_quality = self._demodulation.signal_quality if self._demodulation else None
        blocks = self._blocks.rate(now)
        reception.block_error_rate = min(1, self._blocks_lost.rate(now) / blocks) if blocks else 0
        status = ChannelStatus(
            kind=self.label,
            frame=reception.frame,
            links=[link_status(self.source.status)],
            reception=reception,
            network=self.reception.network,
            key_fingerprint=key.fingerprint if key else None,
            other_networks=self.reception.other_networks,
        )
        if self.is_darc:
            load, room = self.reception.load, self.reception.data_blocks_per_second
            status.capacity = 8 * darc.FRAGMENT_BYTES * room
            status.load = min(1.0, load.rate(now) / room)
            status.load_history = [round(min(1, n / room), 3) for n in load.history(now)]
        return status

    @property
    def _recent(self) -> float:
        heard = self.reception.network or self.reception.other_networks
        return _RECENT_IN_FORMAT_2 if heard and not self.is_darc else _RECENT

    def _log_news(self, now: float) -> None:
        problems, others = self.reception.warnings(), self.reception.other_networks
        if set(problems) - self._news:
            _log.warning("; ".join(problems), link=self.label)
            self._news_logged = now
        if set(others) - self._news:
            _log.info("other networks are on the air", link=self.label, networks=others)
            self._news_logged = now
        self._news = {*problems, *others}

    def _synchronised(self, now: float) -> bool:
        if self.is_darc:
            return now - self._data_heard < 1 and self.reception.status().synchronised
        return now - self.reception.packet_heard < self._recent

    def _take_bytes(self, data: bytes) -> bool:
        """Noise counts as data too: opening the link again cures no weak signal."""
        self._data_heard = time.monotonic()
        (self._demodulation.feed if self._demodulation else self._receive)(data)
        return True

    def _receive(self, data: bytes) -> None:
        self.reception.feed(data, time.monotonic())
        self._alarm.update()

    def _flush(self) -> None:
        """The link has dropped. Nothing may be joined to what comes next."""
        if self._demodulation:
            self._demodulation.flush()
        self.reception.poll(time.monotonic())
        self.reception.flush()
