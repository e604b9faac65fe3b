"""Gathers an RTCM stream's observations into dated epochs with loss-of-lock flags."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from caster import rinex, rtcm2
from caster.errors import DataError
from caster.gnss.system import Satellite, System
from caster.gnss.time import Stamp, to_calendar, wrap
from caster.rinex.records import HALF_CYCLE, SLIP, Measured
from caster.rinex.site import Site
from caster.rtcm2.message import Z_COUNT_MS
from caster.stream import Epoch, Message
from caster.transform.rinex.readings import Reading, Readings, Signal
from caster.transform.rinex.station import SiteTracker

# The most by which a wrong count of leap seconds, or BeiDou's 14 s, can put a stamp off.
_MAX_SKEW_MS = 20_000
_OWN_SCALES = (System.GLONASS, System.BEIDOU)
_KINDS = "CLDS"
_SYSTEM_ORDER = {system: place for place, system in enumerate(System)}
_MAX_THOUSANDTHS = 10**12

Types = dict[str, list[str]]


@dataclass(frozen=True, slots=True)
class Observed:
    """An epoch before it has columns: thousandths and the loss-of-lock digit, by type."""

    time: datetime
    satellites: dict[Satellite, dict[str, tuple[int, int]]]

    def in_columns(self, types: Mapping[str, Sequence[str]]) -> rinex.Epoch:
        rows = {}
        for satellite, found in self.satellites.items():
            cells = [found.get(name, (None, 0)) for name in types[satellite.system]]
            flags = "".join([f"{flag} " if flag else "  " for _, flag in cells])
            rows[str(satellite)] = Measured([value for value, _ in cells], flags)
        return rinex.Epoch.at(self.time, rows)

    def with_slips(self) -> "Observed":
        """For after a gap, in which any phase may have slipped."""
        satellites = {
            satellite: {
                t: (value, flag | SLIP * (t[0] == "L")) for t, (value, flag) in found.items()
            }
            for satellite, found in self.satellites.items()
        }
        return Observed(self.time, satellites)

    def widen(self, types: Types) -> bool:
        """Add the types that this epoch needs, and tell whether there were any."""
        widened = False
        for satellite, found in self.satellites.items():
            names = types.get(satellite.system, [])
            if not found.keys() <= set(names):
                widened = True
                types[satellite.system] = sorted(
                    {*names, *found}, key=lambda name: (name[1:], _KINDS.find(name[0]))
                )
        return widened


class Collector:
    """An epoch comes out when the next begins, because some bases close an epoch several times."""

    def __init__(self, near_gps_ms: int) -> None:
        self.near_gps_ms = near_gps_ms  # follows the stream, but may be set
        self.notes: Counter[str] = Counter()  # how many of what were left out or put right
        self._station: int | None = None
        self._tracker = SiteTracker(Site())
        self._readings = Readings(self.site.channels, self.notes)
        self._skews: dict[System, int] = {}
        self._locks: dict[Signal, int] = {}
        self._losses: dict[Signal, int] = {}
        self._slipped: set[Signal] = set()
        self._time: datetime | None = None
        self._pending: dict[Signal, Reading] = {}
        self._closed: set[Signal] = set()  # a second telling of these changes nothing
        self._fresh = True

    @property
    def site(self) -> Site:
        return self._tracker.site

    def rewind(self, near_gps_ms: int) -> None:
        """Start the same stream again, knowing its GLONASS channels from the start."""
        self.near_gps_ms, self._fresh = near_gps_ms, True
        self._tracker = SiteTracker(Site(channels=self.site.channels))
        self._readings.rewind()
        self._slipped.clear()
        self.notes.clear()

    def feed(self, epoch: Epoch) -> Iterator[Observed]:
        if (stamp := epoch.clearest_stamp) is not None:
            self.near_gps_ms = stamp.nearest(self.near_gps_ms)
            if stamp.system not in _OWN_SCALES and epoch.messages[-1].more is False:
                self._compare_scales(epoch)
        for message in epoch.messages:
            try:
                if message.more is None or message.stamp is None:
                    self._tracker.take(message)
                elif readings := list(self._readings.of(message)):
                    time = self._time_of(message, message.stamp)
                    if time != self._time or message.station != self._station:
                        yield from self.flush()
                        self._fresh |= message.station != self._station
                        self._time, self._station = time, message.station
                        self.site.marker = f"{message.station:04d}"
                    self._add(readings)
            except DataError:
                self.notes["messages left out that do not fit their layout"] += 1
        self._closed = set(self._pending)

    def flush(self) -> Iterator[Observed]:
        pending, self._pending, self._closed = self._pending, {}, set()
        satellites: dict[Satellite, dict[str, tuple[int, int]]] = {}
        for signal in sorted(pending, key=lambda s: (_SYSTEM_ORDER[s[0].system], s[0].number)):
            (satellite, code), reading = signal, pending[signal]
            flag = self._flag(signal, reading)
            for kind, value in zip(_KINDS, reading[:4], strict=True):
                if value and abs(thousandths := round(round(value, 3) * 1000)) < _MAX_THOUSANDTHS:
                    cell = thousandths, flag if kind == "L" else 0
                    satellites.setdefault(satellite, {})[kind + code] = cell
        if satellites and self._time is not None:
            self._fresh = False
            yield Observed(self._time, satellites)

    def _add(self, readings: list[tuple[Signal, Reading]]) -> None:
        for signal, reading in readings:
            known = self._pending.get(signal)
            if known is None or reading.lock is not None:
                self._pending[signal] = known if known and signal in self._closed else reading
            elif reading.phase is None:
                self._pending[signal] = known._replace(pseudorange=reading.pseudorange)
            else:
                self._pending[signal] = reading._replace(pseudorange=known.pseudorange)

    def _flag(self, signal: Signal, reading: Reading) -> int:
        """RTKLIB's rules. A slip at an epoch without phase is told with the next phase."""
        lost = False
        if reading.lock is not None:
            lost = not reading.lock or reading.lock < self._locks.get(signal, 0)
            self._locks[signal] = reading.lock
        elif reading.losses is not None:
            lost = reading.losses != self._losses.get(signal, 0)
            self._losses[signal] = reading.losses
        if not reading.phase:
            # With both marks the signal is not tracked at all, which the gap itself shows.
            if lost != reading.half_cycle:
                self._slipped.add(signal)
            return 0
        slipped = lost or self._fresh or signal in self._slipped
        self._slipped.discard(signal)
        return SLIP | HALF_CYCLE if reading.half_cycle else SLIP * slipped

    def _compare_scales(self, epoch: Epoch) -> None:
        """Notice a base that is out on BeiDou's 14 s or on leap seconds in one closed epoch."""
        for message in epoch.messages:
            stamp = message.stamp
            if message.more is None or stamp is None or stamp.system not in _OWN_SCALES:
                continue
            skew = stamp.nearest(self.near_gps_ms) - self.near_gps_ms
            # Once a scale has been right, a difference is two epochs joined by lost messages.
            if self._skews.get(stamp.system) != 0 and abs(skew) <= _MAX_SKEW_MS and not skew % 1000:
                self._skews[stamp.system] = skew

    def _time_of(self, message: Message, stamp: Stamp) -> datetime:
        if skew := self._skews.get(stamp.system, 0):
            self.notes[
                f"{stamp.system.name} messages stamped {skew // 1000:+d} s from the rest of "
                "their epoch, and moved to it"
            ] += 1
        time = to_calendar(stamp.nearest(self.near_gps_ms) - skew)
        if isinstance(message, rtcm2.Message):
            # Its stamp leaves out the receiver's clock error, which is part of a RINEX epoch.
            exact_us = 1000 * Z_COUNT_MS * message.z_count + rtcm2.parse(message).fields["time"]
            time += timedelta(microseconds=wrap(exact_us - 1000 * stamp.ms, 1000 * stamp.period_ms))
        return time
