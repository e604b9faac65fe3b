"""Broadcast ephemerides: where a satellite is, and what its clock reads.

Times are GPS time in milliseconds. Only the time of week counts in `state`, so a caller that does
not know the date may pass that alone. Everything else is in metres, seconds and radians.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from caster.gnss.geodesy import Ecef
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.gnss.time import DAY_MS, HOUR_MS, WEEK_MS, leap_seconds, scale_lead_ms

# Each system's own gravitational constant (m³/s²) and rate of the earth's rotation (rad/s).
_GRAVITY = {
    System.GPS: 3.986005e14,
    System.QZSS: 3.986005e14,
    System.NAVIC: 3.986005e14,
    System.GALILEO: 3.986004418e14,
    System.BEIDOU: 3.986004418e14,
    System.GLONASS: 3.9860044e14,
}
EARTH_ROTATION = 7.2921151467e-5
_ROTATION = {System.BEIDOU: 7.292115e-5, System.GLONASS: 7.292115e-5}

_GEO_TILT = math.radians(5)
_GLONASS_RADIUS = 6_378_136.0
_GLONASS_J2 = 1.0826257e-3
# Seconds per step of the integration: IGS SSR 7.2.2 asks for 30; 120 is good to a few centimetres.
_FINE_STEP, _COARSE_STEP = 30.0, 120.0
GLONASS_SLOT_MS = 15 * 60_000

# How far from its reference time an ephemeris is still used. An elevation needs far less accuracy.
MAX_AGE_MS = 4 * HOUR_MS
DEFAULT_DEPTH = 8


class State(NamedTuple):
    """A satellite in the earth-fixed frame of that moment."""

    position: Ecef
    velocity: Ecef
    clock: float  # seconds ahead of system time; relativity included, group delay not


def _seconds_since(reference_ms: int, gps_ms: float) -> float:
    return ((gps_ms - reference_ms + WEEK_MS // 2) % WEEK_MS - WEEK_MS // 2) / 1000


def _turned(x: float, y: float, angle: float) -> tuple[float, float]:
    sin, cos = math.sin(angle), math.cos(angle)
    return x * cos - y * sin, x * sin + y * cos


@dataclass(frozen=True, slots=True, kw_only=True)
class Kepler:
    """The ephemeris of any system but GLONASS and SBAS, under the names of IS-GPS-200."""

    satellite: Satellite
    issue: int  # IODE, IODnav, AODE or IODEC
    toe_ms: int  # in GPS time, for BeiDou too
    toc_ms: int
    sqrt_a: float
    e: float
    i0: float
    omega0: float
    omega: float
    m0: float
    delta_n: float = 0.0
    omega_dot: float = 0.0
    idot: float = 0.0
    cuc: float = 0.0
    cus: float = 0.0
    crc: float = 0.0
    crs: float = 0.0
    cic: float = 0.0
    cis: float = 0.0
    af0: float = 0.0
    af1: float = 0.0
    af2: float = 0.0
    tgd: float = 0.0  # Galileo: E5a/E1
    tgd2: float = 0.0  # Galileo: E5b/E1; BeiDou: B2
    clock_issue: int = 0  # IODC or AODC
    accuracy: int = 0  # the URA or SISA index
    health: int = 0  # the bits of RINEX 3; 0 is healthy
    l2_codes: int = 0
    l2p_off: int = 0
    long_fit: int = 0
    fnav: bool = False  # Galileo: from F/NAV, whose clock is that of E1/E5a

    def position(self, gps_ms: float) -> Ecef:
        return self._position(_seconds_since(self.toe_ms, gps_ms))

    def state(self, gps_ms: float) -> State:
        age = _seconds_since(self.toe_ms, gps_ms)
        # Over 0.1 s a central difference is good to a micrometre a second.
        before, after = self._position(age - 0.05), self._position(age + 0.05)
        vx, vy, vz = (10 * (late - early) for early, late in zip(before, after, strict=True))
        clock_age = _seconds_since(self.toc_ms, gps_ms)
        clock = self.af0 + (self.af1 + self.af2 * clock_age) * clock_age
        swing = math.sqrt(_GRAVITY[self.satellite.system]) * self.sqrt_a * self.e
        clock -= 2 * swing * math.sin(self._eccentric_anomaly(age)) / SPEED_OF_LIGHT**2
        return State(self._position(age), (vx, vy, vz), clock)

    @property
    def plausible(self) -> bool:
        """False for the all-zero ephemerides that receivers send, and others that are no orbit."""
        return 4000 < self.sqrt_a < 8000 and 0 <= self.e < 0.5

    def _eccentric_anomaly(self, age: float) -> float:
        motion = math.sqrt(_GRAVITY[self.satellite.system]) / self.sqrt_a**3 + self.delta_n
        anomaly = mean = self.m0 + motion * age
        for _ in range(6):
            error = anomaly - self.e * math.sin(anomaly) - mean
            anomaly -= error / (1 - self.e * math.cos(anomaly))
        return anomaly

    def _position(self, age: float) -> Ecef:
        anomaly = self._eccentric_anomaly(age)
        along = math.sqrt(1 - self.e**2) * math.sin(anomaly)
        latitude = math.atan2(along, math.cos(anomaly) - self.e) + self.omega
        sin, cos = math.sin(2 * latitude), math.cos(2 * latitude)
        radius = self.sqrt_a**2 * (1 - self.e * math.cos(anomaly)) + self.crs * sin + self.crc * cos
        inclination = self.i0 + self.idot * age + self.cis * sin + self.cic * cos
        x, y = _turned(radius, 0, latitude + self.cus * sin + self.cuc * cos)
        y, z = _turned(y, 0, inclination)

        system, number = self.satellite
        rotation = _ROTATION.get(system, EARTH_ROTATION)
        toe = (self.toe_ms + scale_lead_ms(system)) % WEEK_MS / 1000
        x, y = _turned(x, y, self.omega0 + self.omega_dot * age - rotation * toe)
        if system is System.BEIDOU and not 5 < number < 59:
            # A geostationary orbit has no clear node, so its elements are given in a tilted frame.
            y, z = _turned(y, z, _GEO_TILT)
        return *_turned(x, y, -rotation * age), z


@dataclass(frozen=True, slots=True, kw_only=True)
class Glonass:
    """A GLONASS ephemeris: the state at one moment, in PZ-90, to be integrated from there."""

    satellite: Satellite
    channel: int
    toe_ms: int  # in GPS time, so not on a whole quarter of an hour
    start: Ecef
    velocity: Ecef
    acceleration: Ecef = (0.0, 0.0, 0.0)  # by the sun and the moon
    tau: float = 0.0  # τn: how far the clock is behind; RINEX has its negative
    gamma: float = 0.0
    delta_tau: float = 0.0
    health: int = 0
    age_days: int = 0

    @property
    def issue(self) -> int:
        """tb: the quarter of an hour in the Moscow day."""
        moscow_ms = self.toe_ms + scale_lead_ms(System.GLONASS, leap_seconds(self.toe_ms))
        return round(moscow_ms / GLONASS_SLOT_MS) % (DAY_MS // GLONASS_SLOT_MS)

    @property
    def plausible(self) -> bool:
        return 2e7 < math.hypot(*self.start) < 3e7 and math.hypot(*self.velocity) < 1e4

    def position(self, gps_ms: float) -> Ecef:
        """Quicker than `state`, and within centimetres of it."""
        return self._integrate(gps_ms, _COARSE_STEP).position

    def state(self, gps_ms: float) -> State:
        return self._integrate(gps_ms, _FINE_STEP)

    def _integrate(self, gps_ms: float, step: float) -> State:
        age = _seconds_since(self.toe_ms, gps_ms)
        steps = math.ceil(abs(age) / step)
        motion = [*self.start, *self.velocity]
        for _ in range(steps):
            motion = self._runge_kutta(motion, age / steps)
        x, y, z, vx, vy, vz = motion
        return State((x, y, z), (vx, vy, vz), self.gamma * age - self.tau)

    def _runge_kutta(self, motion: list[float], step: float) -> list[float]:
        def rates_after(rates: list[float], seconds: float) -> list[float]:
            return self._rates([m + r * seconds for m, r in zip(motion, rates, strict=True)])

        first = self._rates(motion)
        second = rates_after(first, step / 2)
        third = rates_after(second, step / 2)
        fourth = rates_after(third, step)
        return [
            m + (a + 2 * b + 2 * c + d) * step / 6
            for m, a, b, c, d in zip(motion, first, second, third, fourth, strict=True)
        ]

    def _rates(self, motion: list[float]) -> list[float]:
        x, y, z, vx, vy, vz = motion
        spin = _ROTATION[System.GLONASS]
        radius = math.hypot(x, y, z)
        central = _GRAVITY[System.GLONASS] / radius**3
        oblate = 1.5 * _GLONASS_J2 * central * (_GLONASS_RADIUS / radius) ** 2
        pull = central + oblate * (1 - 5 * (z / radius) ** 2)
        ax, ay, az = self.acceleration
        ax += (spin**2 - pull) * x + 2 * spin * vy
        ay += (spin**2 - pull) * y - 2 * spin * vx
        az -= (pull + 2 * oblate) * z
        return [vx, vy, vz, ax, ay, az]


Ephemeris = Kepler | Glonass


class Ephemerides:
    """The last `depth` ephemerides of each satellite.

    Times are compared within the week, so the caller's week number may be missing or made up.
    """

    def __init__(self, *, depth: int = DEFAULT_DEPTH) -> None:
        self._depth = depth
        self._kept: dict[Satellite, dict[tuple[int, int, bool], Ephemeris]] = {}

    def add(self, ephemeris: Ephemeris) -> None:
        """Keep this one, unless it describes no orbit."""
        if not ephemeris.plausible:
            return
        kept = self._kept.setdefault(ephemeris.satellite, {})
        key = ephemeris.issue, ephemeris.toe_ms, isinstance(ephemeris, Kepler) and ephemeris.fnav
        kept.pop(key, None)
        kept[key] = ephemeris
        if len(kept) > self._depth:
            del kept[next(iter(kept))]

    def usable(self, satellite: Satellite, gps_ms: float) -> list[Ephemeris]:
        """Those within `MAX_AGE_MS` of this time, the nearest first."""

        def distance_ms(ephemeris: Ephemeris) -> float:
            return 1000 * abs(_seconds_since(ephemeris.toe_ms, gps_ms))

        newest_first = reversed(self._kept.get(satellite, {}).values())
        return sorted((e for e in newest_first if distance_ms(e) <= MAX_AGE_MS), key=distance_ms)
