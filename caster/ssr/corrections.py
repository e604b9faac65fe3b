"""Applies orbit and clock corrections to broadcast ephemerides (IGS SSR 4.1, 4.2 and 4.4)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from caster.gnss.geodesy import Ecef
from caster.gnss.orbit import EARTH_ROTATION, Ephemerides, Ephemeris, Kepler, State
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.gnss.time import BEIDOU_LAG_MS, WEEK_MS
from caster.ssr.layouts import CLOCK_KINDS, ORBIT_KINDS, UNITS, Kind
from caster.ssr.message import Message

# Beyond its update interval, a correction is used for this long, in seconds.
MAX_OVERDUE = 90
_AXES = ("radial", "along", "cross")
# No other navigation satellite's orbit is so close to the equator's plane.
_GEOSTATIONARY_TILT = math.radians(15)


class Corrected(NamedTuple):
    position: Ecef
    clock: float  # seconds
    orbit_shift: float  # metres from the broadcast position
    clock_shift: float  # metres added to the broadcast clock


class _Entry(NamedTuple):
    message: Message
    values: Mapping[str, int]

    @property
    def service(self) -> tuple[int, ...]:
        return tuple(self.message.header[name] for name in ("provider", "solution", "iod_ssr"))

    def value(self, name: str) -> float:
        return self.values[name] * UNITS[name]

    def age(self, gps_ms: int) -> float:
        return (gps_ms - self.message.stamp.nearest(gps_ms)) / 1000

    def is_fresh(self, gps_ms: int) -> bool:
        return abs(self.age(gps_ms)) <= self.message.interval + MAX_OVERDUE

    def since_reference(self, gps_ms: int) -> float:
        """The polynomials count from the middle of the update interval, unless that is 1 s."""
        interval = self.message.interval
        return self.age(gps_ms) - (interval / 2 if interval > 1 else 0)


def issue_of(ephemeris: Ephemeris) -> int:
    """How SSR names this ephemeris. IGS SSR keeps only the low eight bits of Galileo's."""
    if ephemeris.satellite.system is System.BEIDOU:
        return (ephemeris.toe_ms - BEIDOU_LAG_MS) % WEEK_MS // 720_000 % 240
    return ephemeris.issue


def matching_ephemeris(
    ephemerides: Ephemerides, message: Message, values: Mapping[str, int], gps_ms: int
) -> Ephemeris | None:
    """The ephemeris that an orbit block corrects. Galileo's is always that of I/NAV."""
    mask = 0xFF if message.layout.dialect == "igs" else -1
    for ephemeris in ephemerides.usable(message.satellite(values), gps_ms):
        fnav = isinstance(ephemeris, Kepler) and ephemeris.fnav
        if issue_of(ephemeris) & mask == values["issue"] and not fnav:
            return ephemeris
    return None


def accuracy(ura: int) -> float | None:
    """IDF034 in metres; None if unknown. The highest value stands for anything from 5.4665 m."""
    return float(3 ** (ura >> 3) * (1 + (ura & 7) / 4) - 1) / 1000 if ura else None


def _cross(a: Ecef, b: Ecef) -> Ecef:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _unit(vector: Ecef) -> Ecef:
    length = math.hypot(*vector)
    return vector[0] / length, vector[1] / length, vector[2] / length


def _directions(state: State) -> tuple[Ecef, Ecef, Ecef]:
    (x, y, _), (vx, vy, vz) = state.position, state.velocity
    inertial = vx - EARTH_ROTATION * y, vy + EARTH_ROTATION * x, vz
    # One that stands still above the earth has a direction of flight only against the stars.
    geostationary = _unit(_cross(state.position, inertial))[2] > math.cos(_GEOSTATIONARY_TILT)
    along = _unit(inertial if geostationary else state.velocity)
    cross = _unit(_cross(state.position, along))
    return _cross(along, cross), along, cross


class Corrections:
    """Each satellite's latest orbit, clock and high-rate clock correction."""

    def __init__(self) -> None:
        self._orbits: dict[Satellite, _Entry] = {}
        self._clocks: dict[Satellite, _Entry] = {}
        self._high_rate: dict[Satellite, _Entry] = {}

    def add(self, message: Message) -> None:
        kind = message.layout.kind
        tables = [self._orbits] if kind in ORBIT_KINDS else []
        tables += [self._clocks] if kind in CLOCK_KINDS else []
        tables += [self._high_rate] if kind is Kind.HIGH_RATE_CLOCK else []
        for table in tables:
            for values, _ in message.blocks:
                table[message.satellite(values)] = _Entry(message, values)

    def apply(self, satellite: Satellite, gps_ms: int, broadcast: Ephemerides) -> Corrected | None:
        """None unless a fresh orbit, a clock that goes with it and their ephemeris are at hand."""
        orbit, clock = self._orbits.get(satellite), self._clocks.get(satellite)
        if not (orbit and clock and orbit.is_fresh(gps_ms) and _belongs(clock, orbit, gps_ms)):
            return None
        ephemeris = matching_ephemeris(broadcast, orbit.message, orbit.values, gps_ms)
        if ephemeris is None:
            return None
        state = ephemeris.state(gps_ms)

        elapsed = orbit.since_reference(gps_ms)
        shifts = [orbit.value(axis) + orbit.value(f"{axis}_rate") * elapsed for axis in _AXES]
        directions = _directions(state)
        x, y, z = (
            coordinate - sum(shift * way[i] for shift, way in zip(shifts, directions, strict=True))
            for i, coordinate in enumerate(state.position)
        )

        elapsed = clock.since_reference(gps_ms)
        metres = clock.value("c0") + (clock.value("c1") + clock.value("c2") * elapsed) * elapsed
        high_rate = self._high_rate.get(satellite)
        if high_rate and _belongs(high_rate, clock, gps_ms):
            metres += high_rate.value("high_rate")
        # The specification takes it off the satellite's time, which adds it to the clock's offset.
        offset = state.clock + metres / SPEED_OF_LIGHT
        return Corrected((x, y, z), offset, math.hypot(*shifts), metres)


def _belongs(finer: _Entry, coarser: _Entry, gps_ms: int) -> bool:
    """A clock names no issue of data, so it counts only within its orbit's update interval."""
    later_by = coarser.age(gps_ms) - finer.age(gps_ms)
    same_interval = 0 <= later_by < coarser.message.interval
    return same_interval and finer.service == coarser.service and finer.is_fresh(gps_ms)
