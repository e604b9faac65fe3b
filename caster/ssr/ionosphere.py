"""The electron content that a VTEC message describes (IGS SSR 4.5.1), on a spherical earth."""

import math
from typing import NamedTuple

from caster.gnss.geodesy import Ecef
from caster.gnss.orbit import EARTH_ROTATION
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.time import DAY_MS
from caster.ssr.layouts import UNITS
from caster.ssr.message import Block, Message, harmonics

EARTH_RADIUS = 6_370_000.0
_PEAK_MS = 50_400_000  # 14:00 local time
_NOT_AVAILABLE = -0x8000


class PiercePoint(NamedTuple):
    latitude: float  # geocentric, in degrees
    longitude: float
    slant: float  # how much longer than the vertical the way through the layer is


def vertical_tec(layer: Block, latitude: float, longitude: float, gps_ms: int) -> float | None:
    """One layer's content in TEC units above a place in degrees; None if a term is missing."""
    sun_fixed = math.radians(longitude) + math.tau * ((gps_ms - _PEAK_MS) % DAY_MS / DAY_MS)
    legendre = _legendre(layer.values["degree"] + 1, math.radians(latitude))
    total = 0.0
    for (degree, order, sine), part in zip(harmonics(layer.values), layer.parts, strict=True):
        if part["coefficient"] == _NOT_AVAILABLE:
            return None
        wave = math.sin(order * sun_fixed) if sine else math.cos(order * sun_fixed)
        total += part["coefficient"] * wave * legendre[degree, order]
    return max(0.0, total * UNITS["coefficient"])


def pierce_point(receiver: Ecef, satellite: Ecef, height: float) -> PiercePoint | None:
    """Where the signal crosses a layer; None for a receiver above it.

    `satellite` is the position at the time of sending, in the earth-fixed frame of that time.
    """
    turn = EARTH_ROTATION * math.dist(receiver, satellite) / SPEED_OF_LIGHT
    sx, sy, sz = satellite
    source = sx + turn * sy, sy - turn * sx, sz
    distance = math.dist(receiver, source)
    ray = [(far - near) / distance for far, near in zip(source, receiver, strict=True)]
    radius = EARTH_RADIUS + height
    clearance = radius**2 - math.hypot(*receiver) ** 2
    if clearance <= 0:
        return None
    outward = sum(place * way for place, way in zip(receiver, ray, strict=True))
    half_chord = math.sqrt(outward**2 + clearance)
    x, y, z = (p + (half_chord - outward) * way for p, way in zip(receiver, ray, strict=True))
    latitude, longitude = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    return PiercePoint(math.degrees(latitude), math.degrees(longitude), radius / half_chord)


def slant_tec(message: Message, receiver: Ecef, satellite: Ecef, gps_ms: int) -> float | None:
    """The content of all layers along a signal's way, in TEC units."""
    total = 0.0
    for layer in message.blocks:
        point = pierce_point(receiver, satellite, layer.values["height"] * UNITS["height"])
        if point is None:
            continue
        vertical = vertical_tec(layer, point.latitude, point.longitude, gps_ms)
        if vertical is None:
            return None
        total += vertical * point.slant
    return total


def delay(tec: float, frequency: float) -> float:
    """By how many metres so many TEC units delay a code, and advance a phase."""
    return 40.3e16 * tec / frequency**2


def _legendre(highest: int, latitude: float) -> dict[tuple[int, int], float]:
    """The fully normalised associated Legendre functions, by degree and order."""
    sin, cos = math.sin(latitude), math.cos(latitude)
    table = {(0, 0): 1.0}
    for m in range(highest + 1):
        if m:
            growth = 3 if m == 1 else (2 * m + 1) / (2 * m)
            table[m, m] = math.sqrt(growth) * cos * table[m - 1, m - 1]
        for n in range(m + 1, highest + 1):
            scale = (2 * n + 1) / (n * n - m * m)
            table[n, m] = math.sqrt(scale * (2 * n - 1)) * sin * table[n - 1, m]
            if n > m + 1:
                fall = scale * ((n - 1) ** 2 - m * m) / (2 * n - 3)
                table[n, m] -= math.sqrt(fall) * table[n - 2, m]
    return table
