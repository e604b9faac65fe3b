"""Made-up constellations with the shapes of the real ones, the same for every simulated base."""

import math
import random
from dataclasses import dataclass
from functools import lru_cache

from caster.gnss.orbit import EARTH_ROTATION, Kepler, State
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, WEEK_MS, scale_lead_ms

ISSUE_MS = HOUR_MS  # how long one ephemeris is in force

_CLOCK_SWING = 3e-4  # s
_CLOCK_PACE = 4e-8  # rad/s: one swing in five years, so that the offset fits its field at any date


@dataclass(frozen=True, slots=True)
class _Constellation:
    numbers: range
    planes: int
    radius: float  # m
    inclination: float  # degrees
    eccentricity: float  # the largest
    node_rate: float  # rad/s
    gravity: float  # m³/s², as in the system's own interface document
    accuracy: int  # the index that stands for 2 to 3 m
    issues: int  # how many issues of data there are
    rotation: float = EARTH_ROTATION  # rad/s, again the system's own


_CONSTELLATIONS = {
    System.GPS: _Constellation(range(1, 33), 6, 26_559_700, 55, 0.015, -8e-9, 3.986005e14, 0, 256),
    System.GALILEO: _Constellation(
        range(1, 25), 3, 29_599_800, 56, 4e-4, -5.5e-9, 3.986004418e14, 107, 128
    ),
    System.BEIDOU: _Constellation(
        range(19, 43), 3, 27_906_100, 55, 1e-3, -6.8e-9, 3.986004418e14, 0, 32, 7.292115e-5
    ),
}
SYSTEMS = tuple(_CONSTELLATIONS)


def satellites_of(system: System) -> list[Satellite]:
    return [Satellite(system, number) for number in _CONSTELLATIONS[system].numbers]


def ephemeris(satellite: Satellite, gps_ms: int) -> Kepler:
    """The one in force. A new issue comes each hour, and takes over without a step in the orbit.

    This is the truth; what is broadcast differs by the rounding of its fields, some centimetres.
    """
    return _issue(satellite, gps_ms // ISSUE_MS)


# Bases that run side by side ask for the same moments, and this is most of their work.
@lru_cache(maxsize=1024)
def state(satellite: Satellite, gps_ms: int) -> State:
    return ephemeris(satellite, gps_ms).state(gps_ms)


@lru_cache(maxsize=512)
def _issue(satellite: Satellite, turn: int) -> Kepler:
    shape = _CONSTELLATIONS[satellite.system]
    own = random.Random(str(satellite))
    slot, plane = divmod(shape.numbers.index(satellite.number), shape.planes)
    in_plane = len(shape.numbers[plane :: shape.planes])
    lead = slot / in_plane + plane / len(shape.numbers) + own.uniform(-0.01, 0.01)

    toe_ms = turn * ISSUE_MS - scale_lead_ms(satellite.system)
    seconds = toe_ms / 1000
    perigee = own.uniform(-math.pi, math.pi)
    anomaly = math.tau * lead - perigee + math.sqrt(shape.gravity / shape.radius**3) * seconds
    node = math.tau * (plane / shape.planes + SYSTEMS.index(satellite.system) / 8)
    # An ephemeris counts the node from where Greenwich stood when its week began.
    week_start = (toe_ms - turn * ISSUE_MS % WEEK_MS) / 1000
    node += shape.node_rate * seconds - shape.rotation * week_start
    clock_angle = own.uniform(0, math.tau) + _CLOCK_PACE * seconds
    return Kepler(
        satellite=satellite,
        issue=turn % shape.issues,
        clock_issue=turn % shape.issues,
        toe_ms=toe_ms,
        toc_ms=toe_ms,
        sqrt_a=math.sqrt(shape.radius),
        e=own.uniform(0.1, 1) * shape.eccentricity,
        i0=math.radians(shape.inclination + own.uniform(-1, 1)),
        omega0=math.remainder(node, math.tau),
        omega=perigee,
        m0=math.remainder(anomaly, math.tau),
        omega_dot=shape.node_rate,
        af0=_CLOCK_SWING * math.sin(clock_angle),
        af1=_CLOCK_SWING * _CLOCK_PACE * math.cos(clock_angle),
        accuracy=shape.accuracy,
    )
