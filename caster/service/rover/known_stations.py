"""The stations that a rover knows by name, from all its channels."""

import time

import structlog

from caster.config.fields import NEAREST
from caster.links.listener import Offer
from caster.service.parts import ArchivePart
from caster.service.rover.station import Station
from caster.service.rover.tuner import Tuner
from caster.service.serving.bases import StationIds
from caster.service.status import StationStatus

MAX_DEPARTED = 255
DEPARTED_LIFE = 86_400.0  # seconds
_DEPARTED = "not on the air: no directory lists it any more"

_log = structlog.get_logger()


class KnownStations:
    """Keeps `mounts` in step. A station that leaves the air stays while someone waits for it."""

    def __init__(self, mounts: dict[str, Offer], archive: ArchivePart) -> None:
        self.stations: dict[str, Station] = {}
        self._mounts = mounts
        self._archive = archive
        self._ids = StationIds()
        self._departed: dict[str, tuple[StationStatus, float]] = {}  # as each was when it left

    @property
    def present(self) -> list[Station]:
        return [station for _, station in sorted(self.stations.items()) if station.tuners]

    def station(self, name: str) -> Station:
        if name not in self.stations:
            station = Station(name, self._archive, self._new_id, time.monotonic())
            self.stations[name], self._mounts[name] = station, station.mount
        return self.stations[name]

    def join(self, tuner: Tuner, now: float, *, first: bool) -> None:
        """The directory lists this tuner's address, for the first time or again."""
        if (entry := tuner.entry) is None or entry.name == NEAREST:
            return
        station = self.station(entry.name)
        if first:
            _log.info("station on the air", station=entry.name, address=entry.address)
        station.join(tuner, now)
        self._departed.pop(entry.name, None)

    def leave(self, tuner: Tuner) -> None:
        if tuner.entry is not None and tuner.entry.name != NEAREST:
            _log.info("station left the air", station=tuner.entry.name)
            station, now = self.stations[tuner.entry.name], time.monotonic()
            if station.tuners == [tuner]:
                self._departed[station.name] = station.status(now), now
                self._departed = dict(list(self._departed.items())[-MAX_DEPARTED:])
            station.leave(tuner)

    def departed(self, now: float) -> list[StationStatus]:
        return [
            StationStatus(
                name=name,
                connected=False,
                reasons=[_DEPARTED],
                silent_for=(last.silent_for or 0.0) + now - left,
                origin="air",
                age=None if last.age is None else round(last.age + now - left, 1),
                position=last.position,
            )
            for name, (last, left) in self._departed.items()
            if now - left < DEPARTED_LIFE
        ]

    def prune(self) -> None:
        for name, station in list(self.stations.items()):
            if not (station.tuners or station.mount.subscribers):
                del self.stations[name], self._mounts[name]

    def _new_id(self, address: int) -> int:
        return self._ids.new(address, {station.id for station in self.present})
