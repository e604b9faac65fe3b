"""Carrier frequencies, by system and by the band digit of a RINEX 3 signal code."""

from caster.gnss.system import System

SPEED_OF_LIGHT = 299_792_458.0
METRES_PER_MS = SPEED_OF_LIGHT / 1000

L1 = 1575.42e6
_L2, _L5, _E6, _E5B, _E5 = 1227.60e6, 1176.45e6, 1278.75e6, 1207.14e6, 1191.795e6

_CARRIERS: dict[System, dict[str, float]] = {
    System.GPS: {"1": L1, "2": _L2, "5": _L5},
    System.GLONASS: {"3": 1202.025e6, "4": 1600.995e6, "6": 1248.06e6},
    System.GALILEO: {"1": L1, "5": _L5, "6": _E6, "7": _E5B, "8": _E5},
    System.SBAS: {"1": L1, "5": _L5},
    System.QZSS: {"1": L1, "2": _L2, "5": _L5, "6": _E6},
    System.BEIDOU: {"1": L1, "2": 1561.098e6, "5": _L5, "6": 1268.52e6, "7": _E5B, "8": _E5},
    System.NAVIC: {"1": L1, "5": _L5, "9": 2492.028e6},
}

GLONASS_CHANNELS = range(-7, 7)
# Channel 0 and the spacing of the channels, on the bands where each satellite has its own carrier.
_GLONASS_FDMA = {"1": (1602e6, 562.5e3), "2": (1246e6, 437.5e3)}


def frequency(system: System, code: str, channel: int | None = None) -> float | None:
    """The carrier in Hz of a signal such as "1C"; None if unknown, as GLONASS's with no channel."""
    band = code[:1]
    if system is System.GLONASS and band in _GLONASS_FDMA:
        centre, spacing = _GLONASS_FDMA[band]
        return None if channel is None else centre + channel * spacing
    return _CARRIERS[system].get(band)
