"""A receiver on a pillar: what it tracks, and what it measures."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from caster.gnss.geodesy import Ecef, Geodetic, to_ecef
from caster.gnss.observation import Observation
from caster.gnss.orbit import EARTH_ROTATION
from caster.gnss.signals import L1, SPEED_OF_LIGHT, frequency
from caster.gnss.system import Satellite, System
from caster.sim import sky
from caster.sim.atmosphere import Delays, atmosphere

# Given a satellite, the time, the antenna's place and the elevation in degrees.
ExtraErrors = Callable[[Satellite, int, Geodetic, float], Delays]

ELEVATION_MASK = 10.0  # degrees
_SEARCH_MS = 10_000  # how often it looks for satellites that have risen or set
_LOWEST_SINE = 0.05  # a satellite below 3°, tracked only to make up a count, is treated as at 3°

# Standard deviations at the zenith. They grow towards the horizon.
_CODE_NOISE, _MULTIPATH, _PHASE_NOISE = 0.08, 0.15, 0.0006  # m
_RATE_NOISE = 0.008  # m/s
_STRENGTH_NOISE = 0.2  # dB
_MULTIPATH_SECONDS = 60.0
_SLIPS_PER_SECOND = 1 / 30_000  # of one signal at the zenith; 30 times as many at the mask

_CLOCK_SWING, _CLOCK_PACE = 40.0, 0.004  # m and rad/s: a steered oscillator hunts slowly...
_CLOCK_NOISE, _CLOCK_SECONDS = 1.0, 600.0  # ...and walks at random by so many m in so many s


@dataclass(slots=True)
class _Track:
    """One signal of one satellite, for as long as the satellite is up."""

    code: str
    wavelength: float
    dispersion: float  # its ionospheric delay over that of L1
    peak_strength: float
    locked_at_ms: int
    ambiguity: int
    multipath: float = 0.0


class Receiver:
    """Tracks `signals` on the satellites above the mask, or on exactly the `count` highest."""

    def __init__(
        self,
        place: Geodetic,
        signals: Mapping[System, Sequence[str]],
        chance: random.Random,
        count: int | None = None,
        extra_errors: ExtraErrors | None = None,
    ) -> None:
        self._place = place
        self._position = to_ecef(place)
        latitude, longitude = math.radians(place.latitude), math.radians(place.longitude)
        self._up = (
            math.cos(latitude) * math.cos(longitude),
            math.cos(latitude) * math.sin(longitude),
            math.sin(latitude),
        )
        self._signals = signals
        self._candidates = [one for system in signals for one in sky.satellites_of(system)]
        self._chance = chance
        self._count = count
        self._extra_errors = extra_errors
        self._tracks: dict[Satellite, list[_Track]] = {}
        self._last_ms: int | None = None
        self._clock_phase = chance.uniform(0, math.tau)
        self._clock_walk = 0.0

    def observe(self, gps_ms: int) -> list[Observation]:
        """The measurements when its own clock reads `gps_ms`. A step back loses every lock."""
        last_ms, self._last_ms = self._last_ms, gps_ms
        if last_ms is not None and gps_ms < last_ms:
            self._tracks.clear()
        if last_ms is None:
            self._search(gps_ms, longest_lock_ms=3_600_000)
        elif not self._tracks or gps_ms // _SEARCH_MS != last_ms // _SEARCH_MS:
            self._search(gps_ms, longest_lock_ms=0)
        step = 1.0 if last_ms is None else abs(gps_ms - last_ms) / 1000

        keep = math.exp(-step / _CLOCK_SECONDS)
        self._clock_walk *= keep
        self._clock_walk += self._chance.gauss(0, _CLOCK_NOISE * math.sqrt(1 - keep**2))
        angle = self._clock_phase + _CLOCK_PACE * gps_ms / 1000
        clock = _CLOCK_SWING * math.sin(angle) + self._clock_walk
        drift = _CLOCK_SWING * _CLOCK_PACE * math.cos(angle)
        return [
            observation
            for satellite in self._tracks
            for observation in self._measure(satellite, gps_ms, step, clock, drift)
        ]

    def _search(self, gps_ms: int, longest_lock_ms: int) -> None:
        at_ms = gps_ms - gps_ms % _SEARCH_MS
        heights = {
            satellite: self._sin_elevation(sky.state(satellite, at_ms).position)
            for satellite in self._candidates
        }
        if self._count is None:
            mask = math.sin(math.radians(ELEVATION_MASK))
            chosen = [satellite for satellite, height in heights.items() if height >= mask]
        else:
            chosen = sorted(heights, key=heights.__getitem__)[-self._count :]
        self._tracks = {
            satellite: self._tracks.get(satellite)
            or self._acquire(satellite, gps_ms - self._chance.randint(0, longest_lock_ms))
            for satellite in self._candidates
            if satellite in chosen
        }

    def _acquire(self, satellite: Satellite, locked_at_ms: int) -> list[_Track]:
        tracks = []
        for code in self._signals[satellite.system]:
            carrier = frequency(satellite.system, code)
            assert carrier is not None
            # Without the key to the P(Y) code, a receiver loses several dB.
            peak = self._chance.uniform(48, 52) - (7 if code == "2W" else 0)
            wavelength, dispersion = SPEED_OF_LIGHT / carrier, (L1 / carrier) ** 2
            ambiguity = self._chance.randint(-50, 50)
            tracks.append(_Track(code, wavelength, dispersion, peak, locked_at_ms, ambiguity))
        return tracks

    def _sin_elevation(self, target: Ecef) -> float:
        (x, y, z), (x0, y0, z0), (ux, uy, uz) = target, self._position, self._up
        rise = (x - x0) * ux + (y - y0) * uy + (z - z0) * uz
        return rise / math.dist(target, self._position)

    def _geometry(self, satellite: Satellite, gps_ms: int, clock: float) -> tuple[float, float]:
        """The range and its rate, both with the satellite's clock."""
        position, (vx, vy, vz), satellite_clock = sky.state(satellite, gps_ms)
        x0, y0, z0 = self._position
        # The signal left 70 ms ago, and the earth has turned since. A straight step back along
        # the orbit is good to a millimetre or two.
        distance = math.dist(position, self._position)
        earlier = (distance + clock) / SPEED_OF_LIGHT
        x, y, z = position[0] - vx * earlier, position[1] - vy * earlier, position[2] - vz * earlier
        distance = math.dist((x, y, z), self._position)
        rate = ((x - x0) * vx + (y - y0) * vy + (z - z0) * vz) / distance
        distance += EARTH_ROTATION * (x * y0 - y * x0) / SPEED_OF_LIGHT
        rate -= SPEED_OF_LIGHT * sky.ephemeris(satellite, gps_ms).af1
        return distance - SPEED_OF_LIGHT * satellite_clock, rate

    def _delays(self, satellite: Satellite, gps_ms: int, sine: float) -> Delays:
        delays = atmosphere(self._place, max(sine, _LOWEST_SINE), gps_ms)
        if self._extra_errors is None:
            return delays
        extra = self._extra_errors(satellite, gps_ms, self._place, math.degrees(math.asin(sine)))
        return Delays(delays.geometric + extra.geometric, delays.ionospheric + extra.ionospheric)

    def _measure(
        self, satellite: Satellite, gps_ms: int, step: float, clock: float, drift: float
    ) -> list[Observation]:
        distance, rate = self._geometry(satellite, gps_ms, clock)
        sine = self._sin_elevation(sky.state(satellite, gps_ms).position)
        geometric, ionospheric = self._delays(satellite, gps_ms, sine)
        distance += clock + geometric
        sine = max(sine, _LOWEST_SINE)
        roughness = 0.5 + 0.5 / sine
        keep = math.exp(-step / _MULTIPATH_SECONDS)
        fresh_multipath = _MULTIPATH * roughness * math.sqrt(1 - keep**2)
        gauss = self._chance.gauss

        observations = []
        for track in self._tracks[satellite]:
            if self._chance.random() < step * _SLIPS_PER_SECOND / sine**2:
                track.locked_at_ms, track.ambiguity = gps_ms, self._chance.randint(-50, 50)
            track.multipath = keep * track.multipath + gauss(0, fresh_multipath)
            delay = ionospheric * track.dispersion
            cycles = track.ambiguity * track.wavelength
            strength = track.peak_strength - 15 * (1 - sine) ** 1.5 + track.multipath
            observations.append(
                Observation(
                    satellite,
                    track.code,
                    distance + delay + track.multipath + gauss(0, _CODE_NOISE * roughness),
                    distance - delay + cycles + gauss(0, _PHASE_NOISE * roughness),
                    rate + drift + gauss(0, _RATE_NOISE * roughness),
                    round(4 * (strength + gauss(0, _STRENGTH_NOISE * roughness))) / 4,
                    gps_ms - track.locked_at_ms,
                )
            )
        return observations
