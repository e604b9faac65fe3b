"""What the tables hold of an epoch, and the way there and back from types 18 and 19."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from caster import rtcm2
from caster.bits import wrap_signed
from caster.codec.thesis import arithmetic

MAX_SATELLITES = 15

# The observables, in the order of every table.
PHASE_L1, PHASE_L2, RANGE_L1, RANGE_L2 = OBSERVABLES = range(4)
PHASES = (PHASE_L1, PHASE_L2)
RANGES = (RANGE_L1, RANGE_L2)


class _Carrier(NamedTuple):
    """The RTCM message of an observable, and what it calls the fields."""

    number: int
    frequency: int
    value: str
    detail: str  # follows the quality, and makes eight bits with it
    detail_width: int


_CARRIERS = {
    PHASE_L1: _Carrier(18, 0, "phase", "continuity_losses", 5),
    RANGE_L1: _Carrier(19, 0, "pseudorange", "multipath", 4),
    PHASE_L2: _Carrier(18, 2, "phase", "continuity_losses", 5),
    RANGE_L2: _Carrier(19, 2, "pseudorange", "multipath", 4),
}
_OBSERVABLE_OF = {carrier[:2]: observable for observable, carrier in _CARRIERS.items()}


class Reading(NamedTuple):
    status: int  # the data quality, then the loss of continuity or the multipath error
    value: int

    @property
    def continuity_losses(self) -> int:
        return self.status & 0x1F


class Signal(NamedTuple):
    """What all satellites of an epoch share about an observable."""

    p_code: int
    smoothing: int = 0


Readings = Mapping[int, Reading]  # one satellite's, by observable


class Time(NamedTuple):
    half_second: int
    correction: int  # microseconds

    @property
    def within_hour(self) -> int:
        return self.half_second % arithmetic.HALF_SECONDS_PER_HOUR


@dataclass(frozen=True, slots=True)
class TableEpoch:
    station: int
    health: int
    z_count: int
    microseconds: int
    signals: Mapping[int, Signal]  # by observable
    satellites: Mapping[int, Readings]  # by RTCM's id, lowest first

    @property
    def time(self) -> Time:
        return Time(*arithmetic.to_half_seconds(self.z_count, self.microseconds))

    @property
    def on_grid(self) -> bool:
        """Whether a half second and a 12-bit correction say this epoch's time exactly."""
        time = self.time
        fits = wrap_signed(time.correction, 12) == time.correction
        return fits and arithmetic.to_z_count(*time) == (self.z_count, self.microseconds)

    @property
    def content(self) -> tuple[Mapping[int, Signal], dict[int, set[int]]]:
        """Everything that an update of IR or AR takes from the IDS and cannot change."""
        return self.signals, {key: set(readings) for key, readings in self.satellites.items()}

    def only(self, wanted: Iterable[int]) -> "TableEpoch":
        satellites = {satellite: self.satellites[satellite] for satellite in sorted(wanted)}
        present = {observable for readings in satellites.values() for observable in readings}
        signals = {observable: self.signals[observable] for observable in sorted(present)}
        return replace(self, signals=signals, satellites=satellites)

    def messages(self) -> list[rtcm2.Message]:
        """Types 18 and 19, of which the last closes the epoch."""
        contents = [self._content_of(key) for key in _CARRIERS if key in self.signals]
        contents = [content for content in contents if content.items]
        for item in contents[-1].items if contents else ():
            item["more"] = 0
        return [rtcm2.build(content) for content in contents]

    def _content_of(self, observable: int) -> rtcm2.Content:
        carrier, signal = _CARRIERS[observable], self.signals[observable]
        items = []
        for satellite, readings in self.satellites.items():
            if reading := readings.get(observable):
                quality, detail = divmod(reading.status, 1 << carrier.detail_width)
                item = {"more": 1, "p_code": signal.p_code, "glonass": 0, "satellite": satellite}
                item |= {"quality": quality, carrier.detail: detail, carrier.value: reading.value}
                items.append(item)
        fields = {
            "frequency": carrier.frequency,
            "smoothing": signal.smoothing,
            "time": self.microseconds,
        }
        return rtcm2.Content(carrier.number, self.station, self.z_count, self.health, fields, items)


class Offer:
    """An epoch's messages: those that the tables could hold, and whatever else there is."""

    def __init__(self, messages: Sequence[rtcm2.Message]) -> None:
        self._messages = messages
        self._contents: dict[int, rtcm2.Content] = {}  # by index; these share station and time
        for index, message in enumerate(messages):
            content = _gps_observations(message)
            if content and _head(content) == _head(next(iter(self._contents.values()), content)):
                self._contents[index] = content
        self.epoch = self._gather() if self._contents else None

    def remainder(self, coded: Collection[int]) -> Iterator[rtcm2.Message]:
        """The messages without these satellites, whose packet will follow and close the epoch."""
        for index, message in enumerate(self._messages):
            if not coded:
                yield message
            elif (content := self._contents.get(index)) is None:
                yield message.with_more(True)
            elif items := [i for i in content.items if i["glonass"] or i["satellite"] not in coded]:
                yield rtcm2.build(replace(content, items=items)).with_more(True)

    def _gather(self) -> TableEpoch | None:
        found: dict[int, list[tuple[int, Signal, Reading]]] = {}
        for content in self._contents.values():
            for satellite, entry in _entries(content):
                found.setdefault(satellite, []).append(entry)
        votes = Counter(entry[:2] for entries in found.values() for entry in entries)
        signals = dict(pair for pair, _ in reversed(votes.most_common()))
        # A satellite stays whole, because a receiver that gets two codes keeps the later.
        satellites = {
            satellite: {observable: reading for observable, _, reading in entries}
            for satellite, entries in found.items()
            if len({observable for observable, *_ in entries}) == len(entries)
            and all(signals[observable] == signal for observable, signal, _ in entries)
        }
        if not satellites:
            return None
        epoch = TableEpoch(*_head(next(iter(self._contents.values()))), signals, satellites)
        return epoch.only(sorted(satellites)[:MAX_SATELLITES])


def _gps_observations(message: rtcm2.Message) -> rtcm2.Content | None:
    if message.number not in (18, 19) or message.words % 2 == 0:
        return None
    content = rtcm2.parse(message)
    known = (content.number, content.fields["frequency"]) in _OBSERVABLE_OF
    has_gps = any(not item["glonass"] for item in content.items)
    return content if known and has_gps and not content.fields.get("reserved") else None


def _head(content: rtcm2.Content) -> tuple[int, int, int, int]:
    return content.station, content.health, content.z_count, content.fields["time"]


def _entries(content: rtcm2.Content) -> Iterator[tuple[int, tuple[int, Signal, Reading]]]:
    observable = _OBSERVABLE_OF[content.number, content.fields["frequency"]]
    carrier = _CARRIERS[observable]
    for item in content.items:
        if not item["glonass"]:
            signal = Signal(item["p_code"], content.fields.get("smoothing", 0))
            status = item["quality"] << carrier.detail_width | item[carrier.detail]
            yield item["satellite"], (observable, signal, Reading(status, item[carrier.value]))
