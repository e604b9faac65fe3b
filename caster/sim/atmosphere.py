"""What delays a signal on its way down. It depends on place and time alone, never on a seed."""

import math
from typing import NamedTuple

from caster.gnss.geodesy import Geodetic
from caster.gnss.time import DAY_MS

_ZENITH_DELAY = 2.43  # m, at sea level
_SCALE_HEIGHT = 7600.0  # m
_SHELL = 6371 / (6371 + 350)  # the earth's radius over that of a thin ionosphere
_NIGHT, _AFTERNOON = 1.5, 4.0  # m of vertical delay on L1
_WAVE, _WAVE_MS = 0.05, 1_200_000  # a travelling disturbance: its height in m, and its period


class Delays(NamedTuple):
    """Metres that are added to a range."""

    geometric: float = 0.0  # alike for code and phase, on every band
    ionospheric: float = 0.0  # of the code on GPS L1; phase gets the negative, other bands by 1/f²


def atmosphere(place: Geodetic, sin_elevation: float, gps_ms: int) -> Delays:
    zenith = _ZENITH_DELAY * math.exp(-place.height / _SCALE_HEIGHT)
    troposphere = zenith * 1.001 / math.sqrt(0.002001 + sin_elevation**2)

    from_peak = gps_ms % DAY_MS / DAY_MS + place.longitude / 360 - 14 / 24
    vertical = _NIGHT + (_AFTERNOON - _NIGHT) * math.cos(math.pi * from_peak) ** 4
    vertical += _WAVE * math.sin(math.tau * (gps_ms % _WAVE_MS / _WAVE_MS + 2 * sin_elevation))
    return Delays(troposphere, vertical / math.sqrt(1 - _SHELL**2 * (1 - sin_elevation**2)))
