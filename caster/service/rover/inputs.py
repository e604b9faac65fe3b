"""One input of a rover: its link, its directory, and a tuner for each address."""

import time

import structlog

from caster import darc
from caster.air.addresses import DIRECTORY_ADDRESS, REUSE_AFTER
from caster.air.directory import Directory
from caster.config.rover import DarcInputConfig, InputConfig
from caster.links import NtripListener, Source
from caster.service.meters import HISTORY_SECONDS, Meter
from caster.service.parts import link_status
from caster.service.rover.known_stations import KnownStations
from caster.service.rover.reception import BlockReception, reception_for
from caster.service.rover.tuner import Tuner
from caster.service.status import ChannelStatus

MAX_UNLISTED = 64  # addresses that are decoded ahead of the directory
UNLISTED_IDLE = 30.0  # seconds
# By twice this age, an address in the directory may have gone to another station.
DIRECTORY_LIFE = REUSE_AFTER / 2
_RECENT = 7.0  # seconds; even a radio with no station has a directory more often

_log = structlog.get_logger()


class RoverInput:
    def __init__(
        self, section: InputConfig, known_stations: KnownStations, listener: NtripListener | None
    ) -> None:
        now = time.monotonic()
        self.section = section
        self.listener = listener
        self.is_darc = isinstance(section, DarcInputConfig)
        self.label = "darc" if self.is_darc else "radio"
        self._known_stations = known_stations
        self._reception = reception_for(section, self._take_packet)
        self.source = Source(
            section.input,
            self._take_bytes,
            self._reception.flush,
            label=self.label,
            listener=listener,
            carrier=self._reception.carrier,
        )
        self._directory = Directory()
        self._tuners: dict[int, Tuner] = {}
        self._data_heard = self._packet_heard = self._directory_heard = float("-inf")
        self._unknown_directory = False
        self._load = Meter(now, HISTORY_SECONDS)  # blocks
        self._blocks, self._blocks_lost = Meter(now), Meter(now)
        self._was_synchronised = False

    def close(self) -> None:
        for address in list(self._tuners):
            self._drop(address)

    def watch(self, now: float) -> None:
        """Once a second."""
        reception = self._reception.status()
        self._blocks.add(reception.blocks - self._blocks.total, now)
        self._blocks_lost.add(reception.blocks_lost - self._blocks_lost.total, now)
        if (synchronised := self._synchronised(now)) != self._was_synchronised:
            self._was_synchronised = synchronised
            report = _log.info if synchronised else _log.warning
            report("signal found" if synchronised else "signal lost", link=self.label)
        if self._directory.entries and now - self._directory_heard > DIRECTORY_LIFE:
            self._directory = Directory()
            self.close()
        for address, tuner in list(self._tuners.items()):
            if tuner.entry is None and now - (tuner.heard or now) > UNLISTED_IDLE:
                self._drop(address)

    def why_silent(self, now: float) -> str:
        link = self.source.status
        if not link.connected:
            why = f"{link.url}: {link.error or 'not connected yet'}"
        elif now - self._data_heard > _RECENT:
            why = f"no data from {link.url}"
        elif not self._synchronised(now):
            why = f"data comes from {link.url}, but no {'DARC block' if self.is_darc else 'packet'}"
        elif now - self._directory_heard > _RECENT and not self._directory.entries:
            why = "no station directory has been heard"
        else:
            why = "no station is sending"
        return f"{self.label}: {why}"

    def warnings(self) -> list[str]:
        if not self._unknown_directory:
            return []
        return [f"{self.label}: the directory is in an unknown format; upgrade darc-caster"]

    def status(self, now: float) -> ChannelStatus:
        reception = self._reception.status()
        reception.synchronised = self._synchronised(now)
        blocks = self._blocks.rate(now)
        reception.block_error_rate = min(1, self._blocks_lost.rate(now) / blocks) if blocks else 0
        status = ChannelStatus(
            kind="darc" if self.is_darc else "radio",
            frame=reception.frame,
            links=[link_status(self.source.status)],
            reception=reception,
        )
        if isinstance(self._reception, BlockReception):
            room = self._reception.data_blocks_per_second
            status.capacity = 8 * darc.FRAGMENT_BYTES * room
            status.load = min(1.0, self._load.rate(now) / room)
            status.load_history = [round(min(1, n / room), 3) for n in self._load.history(now)]
        return status

    def _synchronised(self, now: float) -> bool:
        if self.is_darc:
            return now - self._data_heard < 1 and self._reception.status().synchronised
        return now - self._packet_heard < _RECENT

    def _take_bytes(self, data: bytes) -> bool:
        """Noise counts as data too: opening the link again cures no weak signal."""
        self._data_heard = time.monotonic()
        self._reception.feed(data)
        return True

    def _take_packet(self, address: int, data: bytes) -> None:
        self._packet_heard = now = time.monotonic()
        self._load.add(darc.blocks_needed(len(data)), now)
        if address == DIRECTORY_ADDRESS:
            self._take_directory(data, now)
            return
        if address not in self._tuners:
            unlisted = {a: t.heard or 0.0 for a, t in self._tuners.items() if t.entry is None}
            if len(unlisted) >= MAX_UNLISTED:
                self._drop(min(unlisted, key=unlisted.__getitem__))
            self._tuners[address] = Tuner(address, now)
        self._tuners[address].feed(data, now)

    def _take_directory(self, data: bytes, now: float) -> None:
        directory = self._directory
        bad, unknown = directory.bad_pages, directory.unknown_pages
        for address in directory.feed(data):
            self._drop(address)
        if directory.bad_pages > bad:
            return
        self._unknown_directory = directory.unknown_pages > unknown
        if self._unknown_directory:
            return
        self._directory_heard = now
        for address, entry in directory.entries.items():
            if address not in self._tuners:
                self._tuners[address] = Tuner(address, now)
            self._known_stations.join(self._tuners[address], entry, now)

    def _drop(self, address: int) -> None:
        if tuner := self._tuners.pop(address, None):
            tuner.close()
            self._known_stations.leave(tuner)
