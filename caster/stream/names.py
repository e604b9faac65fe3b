"""Message types in words."""

from caster import rtcm3
from caster.rtcm3 import numbers
from caster.stream.epoch import Message

_RTCM2 = {
    1: "GPS corrections", 2: "GPS delta corrections", 3: "station position", 4: "datum",
    5: "GPS health", 6: "null frame", 7: "beacon almanac", 9: "GPS corrections, partial set",
    14: "GPS time", 15: "ionosphere", 16: "text", 17: "GPS ephemeris", 18: "carrier phases",
    19: "pseudoranges", 20: "carrier phase corrections", 21: "pseudorange corrections",
    22: "station position, fine part", 23: "antenna", 24: "antenna reference point",
    27: "beacon almanac", 31: "GLONASS corrections", 32: "station position, GLONASS",
    33: "GLONASS health", 34: "GLONASS corrections, partial set", 35: "beacon almanac",
    36: "text", 37: "time offset", 59: "proprietary, or FKP",
}  # fmt: skip
_RTCM3 = {
    0: "empty", 1005: "station position", 1006: "station position and height", 1007: "antenna",
    1008: "antenna and serial number", 1013: "system parameters", 1029: "text",
    1033: "receiver and antenna", numbers.GLONASS_BIASES: "GLONASS code-phase biases",
    numbers.VTEC: "SSR ionosphere", numbers.IGS_SSR: "IGS SSR",
} | dict.fromkeys(range(1021, 1028), "coordinate transformation")  # fmt: skip


def message_name(message: Message) -> str:
    """What messages of this one's type hold; empty if that is not known."""
    number = message.number
    if not isinstance(message, rtcm3.Frame):
        return _RTCM2.get(number, "")
    if number in _RTCM3:
        return _RTCM3[number]
    for systems, content in (
        (numbers.MSM, f"MSM{number % 10}"),
        (numbers.LEGACY, "legacy observations"),
        (numbers.EPHEMERIDES, "ephemeris"),
        (numbers.RTCM_SSR, "SSR"),
    ):
        if number in systems:
            return f"{systems[number].label} {content}"
    return "proprietary" if number in numbers.PROPRIETARY else ""
