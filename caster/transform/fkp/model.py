"""Section 2.1 of the FKP specification: what a rover's ranges hold that the base's do not."""

import math
from typing import NamedTuple

from caster.gnss.geodesy import Geodetic
from caster.rtcm2.fkp import Gradient

_EARTH_RADIUS = 6.37  # in millions of metres, as gradients are in ppm
# The ionospheric part is given for the narrow lane. This scales it to each band.
DISPERSION = {"1": 120 / 154, "2": 154 / 120}


class Errors(NamedTuple):
    """In metres."""

    geometric: float = 0.0
    ionospheric: float = 0.0

    def phase(self, band: str) -> float:
        """Of the phase taken as a range."""
        return self.geometric + DISPERSION[band] * self.ionospheric

    def code(self, band: str) -> float:
        """The ionosphere holds the code back by as much as it advances the phase."""
        return self.geometric - DISPERSION[band] * self.ionospheric


def distance_errors(
    geometric: Gradient, ionospheric: Gradient, base: Geodetic, rover: Geodetic, elevation: float
) -> Errors:
    """For a satellite at that elevation, in degrees."""
    north = math.radians(rover.latitude - base.latitude)
    east = math.radians(math.remainder(rover.longitude - base.longitude, 360))
    east *= math.cos(math.radians(base.latitude))
    slant = 1 + 16 * (0.53 - elevation / 180) ** 3
    return Errors(
        _EARTH_RADIUS * (geometric.north * north + geometric.east * east),
        _EARTH_RADIUS * slant * (ionospheric.north * north + ionospheric.east * east),
    )
