"""Where a base is by its own pseudoranges and ephemerides: a single point solution."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean
from typing import NamedTuple

from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.orbit import EARTH_ROTATION, Kepler
from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.stream import Epoch
from caster.stream.kinds import is_ephemeris
from caster.transform.rinex.readings import Readings
from caster.transform.sky import Sky

# The ionosphere is not modelled, and in a storm it can move a solution by half of this, in metres.
TOLERANCE = 60.0
_CHECK_EVERY, _RETRY_EVERY, _CONFIRM_EVERY = 30.0, 5.0, 2.0  # s
_CONVINCING = 3  # solutions in a row

_SYSTEMS = (System.GPS, System.GALILEO, System.BEIDOU)
_LOWEST = math.sin(math.radians(10))
_ZENITH_DELAY = 2.4  # m, of the troposphere
_WORST_RESIDUAL = 20.0  # m
_WORST_DILUTION = 5.0  # of the position
_SPARE_RANGES = 2  # beyond the unknowns, so that a wrong one shows
_MAX_OUTLIERS = 2
_MAX_ROUNDS = 8


class _Range(NamedTuple):
    system: System
    satellite: Ecef  # when it sent
    metres: float  # with the receiver's clock, but not the satellite's


class RangeCheck:
    def __init__(self) -> None:
        self._sky = Sky()
        self._has_orbits = False
        self._due = -math.inf
        self._claimed: Ecef | None = None
        self._contradictions = 0
        self._distance = 0.0

    @property
    def contradiction(self) -> float | None:
        """The metres between the position that the base claims and the one that it measures."""
        return self._distance if self._contradictions >= _CONVINCING else None

    def add(self, epoch: Epoch, claimed: Ecef | None) -> None:
        for message in epoch.messages:
            if is_ephemeris(message):
                self._has_orbits = True
                self._sky.learn(message)
        if not claimed or not self._claimed or math.dist(claimed, self._claimed) > TOLERANCE / 2:
            self._claimed, self._contradictions = claimed, 0
            self._due = min(self._due, epoch.time + _CONFIRM_EVERY)
        if not claimed or not self._has_orbits or epoch.time < self._due:
            return
        if (stamp := epoch.clearest_stamp) is None:
            return
        self._sky.advance(stamp, epoch.messages, claimed)
        ranges = self._ranges(epoch)
        if measured := solve(ranges, claimed):
            self._distance = math.dist(measured, claimed)
            # One that lies just at the tolerance must not come and go.
            tolerance = TOLERANCE / 2 if self.contradiction else TOLERANCE
            self._contradictions = self._contradictions + 1 if self._distance > tolerance else 0
        confirming = 0 < self._contradictions < _CONVINCING
        pause = _CONFIRM_EVERY if confirming else _CHECK_EVERY
        self._due = epoch.time + (pause if measured else _RETRY_EVERY)

    def _ranges(self, epoch: Epoch) -> list[_Range]:
        readings, pseudoranges = Readings({}, Counter()), dict[Satellite, float]()
        for message in epoch.messages:
            if message.more is not None and (stamp := message.stamp) and stamp.system in _SYSTEMS:
                with suppress(DataError):
                    for (satellite, _), reading in readings.of(message):
                        if reading.pseudorange:
                            pseudoranges.setdefault(satellite, reading.pseudorange)
        ranges = []
        for satellite, metres in pseudoranges.items():
            for orbit in self._sky.in_force(satellite)[:1]:
                if isinstance(orbit, Kepler) and not orbit.health:
                    sent_ms = (self._sky.week_ms or 0) - metres / METRES_PER_MS - 1000 * orbit.af0
                    position, _, clock = orbit.state(sent_ms)
                    metres += SPEED_OF_LIGHT * (clock - orbit.tgd)
                    ranges.append(_Range(satellite.system, position, metres))
        return ranges


def solve(ranges: Sequence[_Range], start: Ecef) -> Ecef | None:
    """None unless enough well-spread ranges agree on it."""
    rough = _fit(ranges, start)
    if rough is None:
        return None
    kept = [each for each in ranges if _sine_of_elevation(rough[0], each.satellite) > _LOWEST]
    for _ in range(_MAX_OUTLIERS + 1):
        if (fit := _fit(kept, rough[0])) is None:
            return None
        position, residuals = fit
        worst = max(residuals, key=residuals.__getitem__)
        if residuals[worst] <= _WORST_RESIDUAL:
            return position
        kept.remove(worst)
    return None


def _fit(ranges: Sequence[_Range], position: Ecef) -> tuple[Ecef, dict[_Range, float]] | None:
    """Least squares, with the size of each residual. Taking off a system's mean takes its clock."""
    by_system: defaultdict[System, list[_Range]] = defaultdict(list)
    for each in ranges:
        by_system[each.system].append(each)
    if len(ranges) < 3 + len(by_system) + _SPARE_RANGES:
        return None
    for _ in range(_MAX_ROUNDS):
        rows: dict[_Range, list[float]] = {}
        for members in by_system.values():
            equations = [_equation(each, position) for each in members]
            means = [fmean(column) for column in zip(*equations, strict=True)]
            for each, equation in zip(members, equations, strict=True):
                rows[each] = [value - mean for value, mean in zip(equation, means, strict=True)]
        columns = list(zip(*rows.values(), strict=True))
        *normal, misfit = ([_dot(one, other) for other in columns[:3]] for one in columns)
        adjugate = [_cross(normal[at - 2], normal[at - 1]) for at in range(3)]
        determinant = _dot(normal[0], adjugate[0])
        trace = sum(adjugate[at][at] for at in range(3))
        if determinant <= 0 or trace > determinant * _WORST_DILUTION**2:
            return None
        dx, dy, dz = (_dot(row, misfit) / determinant for row in adjugate)
        position = position[0] + dx, position[1] + dy, position[2] + dz
        if math.hypot(dx, dy, dz) < 1000:  # then the equations were straight within centimetres
            return position, {
                each: abs(row[3] - _dot(row[:3], (dx, dy, dz))) for each, row in rows.items()
            }
    return None


def _equation(measured: _Range, position: Ecef) -> list[float]:
    """How the range grows along each axis, and by how much it is longer than expected."""
    satellite = measured.satellite
    distance = math.dist(satellite, position)
    sagnac = EARTH_ROTATION / SPEED_OF_LIGHT * _cross(satellite, position)[2]
    delay = _ZENITH_DELAY / max(_LOWEST, _sine_of_elevation(position, satellite))
    slopes = [(here - there) / distance for here, there in zip(position, satellite, strict=True)]
    return [*slopes, measured.metres - distance - sagnac - delay]


def _sine_of_elevation(position: Ecef, satellite: Ecef) -> float:
    """Over a round Earth, which is near enough."""
    radius = math.hypot(*position)
    return (_dot(satellite, position) / radius - radius) / math.dist(satellite, position)


def _dot(one: Sequence[float], other: Sequence[float]) -> float:
    return sum(a * b for a, b in zip(one, other, strict=True))


def _cross(one: Sequence[float], other: Sequence[float]) -> list[float]:
    return [one[at - 2] * other[at - 1] - one[at - 1] * other[at - 2] for at in range(3)]
