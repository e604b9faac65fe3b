"""What an operator can leave out: systems, signals, messages, epochs and low satellites."""

from collections.abc import Collection, Sequence

from caster import rtcm3
from caster.errors import DataError
from caster.gnss.geodesy import Ecef, azimuth_elevation
from caster.gnss.system import Satellite, System
from caster.gnss.time import Stamp, scale_lead_ms, wrap
from caster.rtcm2.message import GLONASS_TYPES
from caster.rtcm3 import numbers
from caster.stream import Epoch, Message
from caster.transform.selection import select
from caster.transform.sky import Sky

# Some receivers stamp their epochs a few milliseconds off the second.
_GRID_TOLERANCE_MS = 20
# A satellite climbs by less than 0.1° in this time, in milliseconds.
_ELEVATION_REFRESH_MS = 10_000
_SYSTEMS = numbers.EPHEMERIDES | numbers.RTCM_SSR | {numbers.GLONASS_BIASES: System.GLONASS}


class EpochRate:
    """Keeps the epochs at whole multiples of the interval, since rovers measure at those too."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._on_grid: float | None = None  # when an epoch last lay on the grid
        self._kept: float | None = None

    def apply(self, epoch: Epoch) -> list[Message]:
        stamp = epoch.clearest_stamp
        if stamp is None or self._keeps(stamp, epoch.time):
            return list(epoch.messages)
        return [message for message in epoch.messages if message.more is None]

    def _keeps(self, stamp: Stamp, time: float) -> bool:
        if self._on_grid is None:
            self._on_grid = time
        gps_ms = (stamp.ms - scale_lead_ms(stamp.system)) % stamp.period_ms
        if abs(wrap(gps_ms, round(1000 * self._interval))) <= _GRID_TOLERANCE_MS:
            self._on_grid = self._kept = time
        elif time - self._on_grid > 2.5 * self._interval:
            # This base never meets the grid, so go by the time since the last epoch.
            early = _GRID_TOLERANCE_MS / 1000
            if self._kept is None or time - self._kept >= self._interval - early:
                self._kept = time
        return self._kept == time


class ElevationMask:
    """Knows a satellite to be low only once the stream has given its ephemeris and the position."""

    def __init__(self, degrees: float) -> None:
        self._degrees = degrees
        self._sky = Sky()
        self._position: Ecef | None = None
        self._verdicts: dict[Satellite, tuple[int, bool]] = {}

    def learn(self, epoch: Epoch, position: Ecef | None) -> None:
        self._position = position
        if stamp := epoch.clearest_stamp:
            self._sky.advance(stamp, epoch.messages, position)
        for message in epoch.messages:
            self._sky.learn(message)

    def hides(self, satellite: Satellite) -> bool:
        week_ms = self._sky.week_ms
        if week_ms is None or self._position is None:
            return False
        period = week_ms // _ELEVATION_REFRESH_MS
        verdict = self._verdicts.get(satellite)
        if verdict is None or verdict[0] != period:
            orbits = self._sky.in_force(satellite)
            if not orbits:
                return False
            _, elevation = azimuth_elevation(self._position, orbits[0].position(week_ms))
            verdict = self._verdicts[satellite] = period, elevation < self._degrees
        return verdict[1]


class ContentFilter:
    """`signals` are RINEX 3 codes such as "1C", or "G1C" for one system alone.

    A system for which no signal is named keeps all of its own.
    """

    def __init__(
        self,
        systems: Collection[System] | None,
        signals: Collection[str] | None,
        drop_messages: Collection[int],
        mask: ElevationMask | None,
    ) -> None:
        self._drop_messages = frozenset(drop_messages)
        self._mask = mask
        self._selects = systems is not None or signals is not None or mask is not None
        self.active = self._selects or bool(drop_messages)
        self._codes = {
            system: {name[-2:] for name in signals or () if name[:-2] in ("", system)}
            for system in (System if systems is None else systems)
        }

    def apply(self, messages: Sequence[Message]) -> list[Message]:
        return [kept for message in messages if (kept := self._filter(message)) is not None]

    def _filter(self, message: Message) -> Message | None:
        if message.number in self._drop_messages:
            return None
        if message.more is None:
            return message if _system_of(message) in (None, *self._codes) else None
        if not self._selects:
            return message
        if (stamp := message.stamp) and stamp.system not in self._codes:
            return None
        try:
            return select(message, self._wanted)
        except DataError:
            return message

    def _wanted(self, satellite: Satellite, code: str) -> bool:
        codes = self._codes.get(satellite.system)
        if codes is None or (codes and code not in codes):
            return False
        return self._mask is None or not self._mask.hides(satellite)


def _system_of(message: Message) -> System | None:
    """The one system that a message other than observations is about."""
    number = message.number
    if not isinstance(message, rtcm3.Frame):
        return System.GLONASS if number in GLONASS_TYPES else None
    return None if number == numbers.VTEC else _SYSTEMS.get(number)
