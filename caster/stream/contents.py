"""The few facts that are read from messages of both RTCM versions alike."""

from contextlib import suppress

from caster import rtcm2, rtcm3
from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.system import Satellite
from caster.rtcm2 import observations
from caster.rtcm2.layouts import ANTENNA_TYPE
from caster.rtcm3 import legacy, msm, numbers, station
from caster.stream.epoch import Message

# Metres for a step, in the RTCM 2 types that give a whole position.
_RTCM2_POSITION_UNITS = {3: 0.01, 32: 0.01, 24: 1e-4}


def observed(message: Message) -> tuple[list[Satellite], set[str]]:
    """The satellites in a message of observations, and the bands of its signals.

    No value is read, as this runs on every epoch of every station.
    """
    if not isinstance(message, rtcm3.Frame):
        return observations.observed(message)
    return msm.observed(message) if message.number in numbers.MSM else legacy.observed(message)


def position_of(message: Message) -> Ecef | None:
    """The base's position, if this message gives one. All zeros stand for none."""
    ecef = coordinates_in(message)
    return ecef if ecef and any(ecef) else None


def coordinates_in(message: Message) -> Ecef | None:
    with suppress(DataError):
        if isinstance(message, rtcm3.Frame):
            return station.parse_position(message).ecef
        if unit := _RTCM2_POSITION_UNITS.get(message.number):
            fields = rtcm2.parse(message).fields
            return fields["x"] * unit, fields["y"] * unit, fields["z"] * unit
    return None


def equipment_of(message: Message) -> station.Equipment | None:
    try:
        if isinstance(message, rtcm3.Frame):
            return station.parse_equipment(message)
        if message.number == ANTENNA_TYPE:
            antenna, *serial = rtcm2.parse(message).texts
            return station.Equipment(message.station, antenna, "".join(serial))
    except DataError:
        pass
    return None
