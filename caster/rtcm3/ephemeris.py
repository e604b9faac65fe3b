"""Ephemeris messages: 1019, 1020, 1041, 1042, 1044, 1045 and 1046.

Week numbers repeat, GPS's every 19.6 years, so a date always needs a rough time beside it:

    toe_ms = stamp(frame).nearest(roughly_now_ms)  # right if that is within half of `period_ms`

A caller that knows only the time of week can pass that to `parse`.
"""

from collections.abc import Mapping
from dataclasses import fields
from datetime import datetime
from typing import Any

from caster.bits import BitReader, BitWriter, wrap_signed
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Ecef
from caster.gnss.orbit import GLONASS_SLOT_MS, MAX_AGE_MS, Ephemeris, Glonass, Kepler
from caster.gnss.system import Satellite, System
from caster.gnss.time import DAY_MS, WEEK_MS, Stamp, leap_seconds, scale_lead_ms, to_gps_ms, wrap
from caster.rtcm3 import numbers
from caster.rtcm3.ephemeris_layouts import LAYOUTS
from caster.rtcm3.frame import Frame
from caster.rtcm3.signals import CHANNEL_OFFSET

SYSTEMS = {number: numbers.EPHEMERIDES[number] for number in LAYOUTS}
_NUMBERS = {system: number for number, system in SYSTEMS.items()}
_FNAV = 1045

# The GPS week in which a system's count began, and the weeks after which its field repeats.
_WEEKS = {System.GALILEO: (1024, 4096), System.BEIDOU: (1356, 8192)}
_GPS_WEEKS = (0, 1024)
# Stands in for an unknown week: the middle of 2019 to 2038, so with today's leap seconds.
ASSUMED_GPS_MS = 2560 * WEEK_MS

_GLONASS_ORIGIN_MS = to_gps_ms(datetime(1996, 1, 1))
_FOUR_YEARS_MS = 1461 * DAY_MS
_LAST_CHANNEL = 13  # those above 6 were in use until 2005

# Where each of Galileo's flags stands in RINEX's health word: its lowest bit, and its mask.
_GALILEO_HEALTH = {
    "e1_invalid": (0, 1),
    "e1_health": (1, 3),
    "e5a_invalid": (3, 1),
    "e5a_health": (4, 3),
    "e5b_invalid": (6, 1),
    "e5b_health": (7, 3),
}
_KEPLER_NAMES = tuple(field.name for field in fields(Kepler) if field.name != "satellite")
_FULL_CIRCLES = ("m0", "omega0", "omega", "i0")


def read(frame: Frame) -> dict[str, Any]:
    """Every field by the name in its layout: counts as integers, quantities in SI units."""
    if frame.number not in LAYOUTS:
        raise DataError(f"message {frame.number} is no ephemeris")
    reader = BitReader(frame.payload)
    reader.unsigned(12)
    return {field.name: reader.field(field) * (unit or 1) for field, unit in LAYOUTS[frame.number]}


def write(number: int, values: Mapping[str, float]) -> Frame:
    """The reverse of `read`. A field that is not given is zero."""
    writer = BitWriter()
    writer.unsigned(number, 12)
    for field, unit in LAYOUTS[number]:
        count = round(values.get(field.name, 0) / (unit or 1))
        if field.name in _FULL_CIRCLES:
            count = wrap_signed(count, field.width)
        writer.field(field, count)
    return Frame.build(writer.to_bytes())


def stamp(frame: Frame) -> Stamp:
    """The reference time, with the period after which this message would read the same.

    That is 1024 weeks or more, but for GLONASS only a day or four years if the base leaves out
    parts of the date. GPS may give the week of sending, so in a week's last two hours the date
    can be a week early.
    """
    return _stamp(frame.number, read(frame))


def glonass_channel(frame: Frame) -> tuple[Satellite, int]:
    """The satellite of a 1020, and its frequency channel."""
    if SYSTEMS.get(frame.number) is not System.GLONASS:
        raise DataError(f"message {frame.number} is no GLONASS ephemeris")
    values = read(frame)
    return Satellite(System.GLONASS, values["satellite"]), _channel(values)


def parse(frame: Frame, near_gps_ms: int) -> Ephemeris:
    """`near_gps_ms` settles the week number's era; for GLONASS it settles the day."""
    if near_gps_ms < WEEK_MS:
        near_gps_ms += ASSUMED_GPS_MS
    values = read(frame)
    satellite = Satellite(SYSTEMS[frame.number], values["satellite"])
    if satellite.system is System.GLONASS:
        return _parse_glonass(satellite, values, near_gps_ms)
    toe_ms = _stamp(frame.number, values).nearest(near_gps_ms)
    if toe_ms % WEEK_MS < MAX_AGE_MS and abs(toe_ms + WEEK_MS - near_gps_ms) < MAX_AGE_MS:
        toe_ms += WEEK_MS  # sent in the week before its reference time
    values["toe_ms"] = toe_ms
    values["toc_ms"] = toe_ms + wrap(1000 * (values["toc"] - values["toe"]), WEEK_MS)
    if satellite.system is System.GALILEO:
        flags = _GALILEO_HEALTH.items()
        values["health"] = sum(values.get(name, 0) << shift for name, (shift, _) in flags)
        values["fnav"] = frame.number == _FNAV
    return Kepler(satellite=satellite, **{n: values[n] for n in _KEPLER_NAMES if n in values})


def build(ephemeris: Ephemeris) -> Frame:
    """The message for these values, each rounded to its field."""
    system, number = ephemeris.satellite
    if isinstance(ephemeris, Glonass):
        return write(_NUMBERS[system], {"satellite": number, **_glonass_values(ephemeris)})
    if system not in _NUMBERS or system is System.GLONASS:
        raise UsageError(f"RTCM 3 has no Keplerian ephemeris for {ephemeris.satellite}")
    values = {name: getattr(ephemeris, name) for name in _KEPLER_NAMES}
    first_week, weeks = _WEEKS.get(system, _GPS_WEEKS)
    week, toe_ms = divmod(ephemeris.toe_ms + scale_lead_ms(system), WEEK_MS)
    values.update(satellite=number, week=(week - first_week) % weeks, toe=toe_ms / 1000)
    values["toc"] = (ephemeris.toc_ms + scale_lead_ms(system)) % WEEK_MS / 1000
    for name, (shift, mask) in _GALILEO_HEALTH.items():
        values[name] = ephemeris.health >> shift & mask
    return write(_FNAV if ephemeris.fnav else _NUMBERS[system], values)


def _stamp(number: int, values: Mapping[str, int]) -> Stamp:
    system = SYSTEMS[number]
    if system is not System.GLONASS:
        first_week, weeks = _WEEKS.get(system, _GPS_WEEKS)
        ms = (first_week + values["week"]) * WEEK_MS + 1000 * values["toe"]
        return Stamp(system, ms, weeks * WEEK_MS)
    ms = values["tb"] * GLONASS_SLOT_MS
    if not values["day"]:
        return Stamp(system, ms, DAY_MS)
    ms += _GLONASS_ORIGIN_MS + (values["day"] - 1) * DAY_MS
    if not (values["additional"] and values["four_years"]):
        return Stamp(system, ms, _FOUR_YEARS_MS)
    return Stamp(system, ms + (values["four_years"] - 1) * _FOUR_YEARS_MS, 31 * _FOUR_YEARS_MS)


def _channel(values: Mapping[str, int]) -> int:
    channel = values["channel"] - CHANNEL_OFFSET
    if channel > _LAST_CHANNEL:
        raise DataError(f"GLONASS has no frequency channel {channel}")
    return channel


def _parse_glonass(satellite: Satellite, values: Mapping[str, Any], near_gps_ms: int) -> Glonass:
    def vector(prefix: str) -> Ecef:
        return values[f"{prefix}x"], values[f"{prefix}y"], values[f"{prefix}z"]

    return Glonass(
        satellite=satellite,
        channel=_channel(values),
        toe_ms=Stamp(System.GLONASS, values["tb"] * GLONASS_SLOT_MS, DAY_MS).nearest(near_gps_ms),
        start=vector(""),
        velocity=vector("v"),
        acceleration=vector("a"),
        **{name: values[name] for name in ("tau", "gamma", "delta_tau", "health", "age_days")},
    )


def _glonass_values(ephemeris: Glonass) -> dict[str, float]:
    lead_ms = scale_lead_ms(System.GLONASS, leap_seconds(ephemeris.toe_ms))
    four_years, rest_ms = divmod(ephemeris.toe_ms + lead_ms - _GLONASS_ORIGIN_MS, _FOUR_YEARS_MS)
    day = rest_ms // DAY_MS + 1
    hours, quarters = divmod(ephemeris.issue, 4)
    values: dict[str, float] = {
        "channel": ephemeris.channel + CHANNEL_OFFSET,
        "tk": hours << 7 | 15 * quarters << 1,
        "tb": ephemeris.issue,
        "p2": ephemeris.issue % 2,
        "model": 1,
    }
    if four_years >= 0:
        values.update(day=day, almanac_day=day, four_years=four_years + 1, additional=1)
    for name in ("tau", "gamma", "delta_tau", "health", "age_days"):
        values[name] = getattr(ephemeris, name)
    vectors = {"": ephemeris.start, "v": ephemeris.velocity, "a": ephemeris.acceleration}
    for prefix, vector in vectors.items():
        values.update(zip((prefix + axis for axis in "xyz"), vector, strict=True))
    return values
