"""What a stream has held so far: for status pages, sourcetables and `caster inspect`."""

from collections import Counter, deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import pairwise
from statistics import median_low

from caster import rtcm3
from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.system import Satellite, System
from caster.rtcm3.station import Equipment
from caster.stream.contents import equipment_of, observed, position_of
from caster.stream.epoch import Message
from caster.stream.kinds import is_descriptor, is_position

# Some bases send the systems of one epoch apart, so a satellite counts for this long, in seconds.
_IN_VIEW = 1.5
# Messages closer than this, in seconds, belong to one sending.
_SAME_SENDING = 0.05
_SENDINGS = 16


class StreamSummary:
    """Its size is bounded by the message numbers and satellites that exist."""

    def __init__(self) -> None:
        self.version: int | None = None  # of RTCM
        self.station: int | None = None  # the id in the latest message that has one
        self.position: Ecef | None = None
        self.equipment = Equipment(0)
        self.messages: Counter[int] = Counter()
        self.message_bytes: Counter[int] = Counter()
        self.bands: dict[System, set[str]] = {}
        self.last_observed: float | None = None
        self._seen: dict[Satellite, float] = {}
        self._sendings: dict[int, deque[float]] = {}  # the times of the latest

    def add(self, messages: Iterable[Message], time: float) -> None:
        """`time` is in seconds on any steady clock: an epoch's, or that of arrival."""
        for message in messages:
            number = message.number
            self.version = 3 if isinstance(message, rtcm3.Frame) else 2
            self.messages[number] += 1
            self.message_bytes[number] += message.size
            if number not in self._sendings:
                self._sendings[number] = deque([time], _SENDINGS)
            elif time - self._sendings[number][-1] > _SAME_SENDING:
                self._sendings[number].append(time)
            if (station := message.station) is not None:
                self.station = station
            if message.more is not None:
                with suppress(DataError):
                    self._observe(message, time)
            elif is_position(message):
                self.position = position_of(message) or self.position
            elif is_descriptor(message) and (equipment := equipment_of(message)):
                known = {name: value for name, value in asdict(equipment).items() if value}
                self.equipment = replace(self.equipment, **known)

    @property
    def satellites(self) -> list[Satellite]:
        """Those of the latest epoch."""
        return sorted(self.in_view)

    @property
    def in_view(self) -> tuple[Satellite, ...]:
        """The same, unsorted."""
        since = (self.last_observed or 0.0) - _IN_VIEW
        return tuple([satellite for satellite, seen in self._seen.items() if seen > since])

    @property
    def all_satellites(self) -> list[Satellite]:
        return sorted(self._seen)

    def period(self, number: int) -> float | None:
        """The usual time between sendings of a message, once there have been two."""
        gaps = [later - earlier for earlier, later in pairwise(self._sendings.get(number, ()))]
        return median_low(gaps) if gaps else None

    def _observe(self, message: Message, time: float) -> None:
        satellites, bands = observed(message)
        self.last_observed = time
        self._seen.update(dict.fromkeys(satellites, time))
        if satellites:
            self.bands.setdefault(satellites[0].system, set()).update(bands)
