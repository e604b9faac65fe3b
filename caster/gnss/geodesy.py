"""Positions on the WGS 84 ellipsoid, and the direction from one to a satellite."""

import math
from typing import NamedTuple

Ecef = tuple[float, float, float]

EQUATOR_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


class Geodetic(NamedTuple):
    """Degrees north and east, and metres above the ellipsoid."""

    latitude: float
    longitude: float
    height: float = 0.0


def _normal_radius(sin_latitude: float) -> float:
    return EQUATOR_RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * sin_latitude**2)


def to_ecef(place: Geodetic) -> Ecef:
    latitude, longitude = math.radians(place.latitude), math.radians(place.longitude)
    normal = _normal_radius(math.sin(latitude))
    from_axis = (normal + place.height) * math.cos(latitude)
    z = (normal * (1 - _ECCENTRICITY_SQUARED) + place.height) * math.sin(latitude)
    return from_axis * math.cos(longitude), from_axis * math.sin(longitude), z


def to_geodetic(position: Ecef) -> Geodetic:
    x, y, z = position
    from_axis = math.hypot(x, y)
    along_normal, normal = z, EQUATOR_RADIUS
    # Each round gains two digits; six leave less than a micrometre.
    for _ in range(6):
        sin_latitude = math.sin(math.atan2(along_normal, from_axis))
        normal = _normal_radius(sin_latitude)
        along_normal = z + normal * _ECCENTRICITY_SQUARED * sin_latitude
    return Geodetic(
        math.degrees(math.atan2(along_normal, from_axis)),
        math.degrees(math.atan2(y, x)),
        math.hypot(from_axis, along_normal) - normal,
    )


def ground_distance(here: Geodetic, there: Geodetic) -> float:
    """Metres along the surface, to within half a per cent."""
    chord = math.dist(*(to_ecef(place._replace(height=0)) for place in (here, there)))
    return 2 * EQUATOR_RADIUS * math.asin(min(1.0, chord / (2 * EQUATOR_RADIUS)))


def azimuth_elevation(observer: Ecef, target: Ecef) -> tuple[float, float]:
    """Where `target` stands in the observer's sky, in degrees."""
    place = to_geodetic(observer)
    latitude, longitude = math.radians(place.latitude), math.radians(place.longitude)
    dx, dy, dz = (far - near for far, near in zip(target, observer, strict=True))
    outward = dx * math.cos(longitude) + dy * math.sin(longitude)
    east = dy * math.cos(longitude) - dx * math.sin(longitude)
    north = dz * math.cos(latitude) - outward * math.sin(latitude)
    up = dz * math.sin(latitude) + outward * math.cos(latitude)
    azimuth = math.degrees(math.atan2(east, north)) % 360
    return azimuth, math.degrees(math.atan2(up, math.hypot(east, north)))
