"""A head end's stations as its NTRIP clients and `[[outputs]]` get them."""

import math
from collections.abc import Callable, Collection, Sequence

from caster.links import Mount, Peer
from caster.links.listener import Offer
from caster.service.health import overdue_after
from caster.service.serving.bases import Relabeller, StationIds
from caster.service.serving.nearest import STEADY_AFTER, Candidate
from caster.stream import Message
from caster.stream.kinds import is_correction
from caster.stream.station import Change, PositionGate, StationMessages


class ServedStation:
    """It outlives its station while an output waits for one of that name."""

    cycles = None  # the phases have the base's own

    def __init__(self, name: str, new_id: Callable[[int | None], int]) -> None:
        self.name = name
        self.mount = Mount(name)
        self.mount.listed = False
        self.id: int | None = None
        self.relabeller = Relabeller()
        self.configured = False
        self.address: int | None = None
        self.sound = True
        self._new_id = new_id
        self._gate, self._heard_station = PositionGate(), StationMessages()
        self._corrected = self._resumed = -math.inf
        self._overdue = overdue_after(self.mount.summary)

    @property
    def absence(self) -> str | None:
        return None if self.configured else "is not one of the stations"

    def forget(self, *, changed: bool) -> None:
        """The stream starts anew. If `changed`, it may be that of another base."""
        self.mount.forget()
        if changed:
            self.id, self._heard_station = None, StationMessages()
            if self._gate.has_given_position:
                self._gate.change_base()

    def publish(self, messages: Sequence[Message], time: float, now: float) -> None:
        """`time` is the stream's own."""
        for part in self._heard_station.parts(messages):
            if self._heard_station.add(part, time) is Change.JUMPED or self.id is None:
                self.id = self._new_id(self.address)
            admitted = self._gate.admit(part)
            if any(map(is_correction, admitted)):
                if self._overdue < now - self._corrected < math.inf:
                    self._resumed = now
                self._corrected = now
            if admitted:
                self.mount.publish(admitted)

    def watch(self, *, sound: bool) -> None:
        """Once a second."""
        self.sound, self._overdue = sound, overdue_after(self.mount.summary)

    def candidate(self, now: float) -> Candidate:
        position = self.mount.summary.position
        return Candidate(
            self.name,
            position,
            live=now - self._corrected < self._overdue,
            announced=position is not None,
            steady=now - self._resumed >= STEADY_AFTER,
            sound=self.sound,
        )


class ServedStations:
    """Keeps `mounts` in step."""

    def __init__(self, mounts: dict[str, Offer]) -> None:
        self._stations: dict[str, ServedStation] = {}
        self._mounts = mounts
        self._ids = StationIds()

    @property
    def present(self) -> list[ServedStation]:
        return [station for _, station in sorted(self._stations.items()) if station.configured]

    def station(self, name: str) -> ServedStation:
        if name not in self._stations:
            station = ServedStation(name, self._new_id)
            self._stations[name], self._mounts[name] = station, station.mount
        return self._stations[name]

    def add(self, name: str) -> ServedStation:
        station = self.station(name)
        station.configured = station.mount.listed = True
        return station

    def remove(self, name: str, keep: Collection[Peer]) -> None:
        """Hangs up on its clients, but for those that can wait or go elsewhere."""
        station = self._stations[name]
        station.configured = station.mount.listed = False
        station.forget(changed=True)
        for peer in station.mount.subscribers:
            if peer not in keep:
                peer.close("the station was removed")

    def prune(self) -> None:
        for name, station in list(self._stations.items()):
            if not (station.configured or station.mount.subscribers):
                del self._stations[name], self._mounts[name]

    def _new_id(self, address: int | None) -> int:
        return self._ids.new(address, {station.id for station in self._stations.values()})
