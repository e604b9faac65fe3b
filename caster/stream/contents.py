"""The few facts that are read from messages of both RTCM versions alike."""

from caster import rtcm2, rtcm3
from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.system import Satellite, System
from caster.rtcm3 import legacy, msm, numbers, signals, station
from caster.stream.batch import Message

# Metres for a step, in the RTCM 2 types that give a whole position.
_RTCM2_POSITION_UNITS = {3: 0.01, 32: 0.01, 24: 1e-4}
_RTCM2_ANTENNA = 23
_MSM_MASKS = slice(9, 22)  # of the payload; they begin one bit into it


def rtcm2_satellite(item: dict[str, int]) -> Satellite:
    """The satellite of an item of types 18 to 21."""
    return Satellite(System.GLONASS if item["glonass"] else System.GPS, item["satellite"] or 32)


def rtcm2_signal(content: rtcm2.Content, item: dict[str, int]) -> str:
    band = "2" if content.fields["frequency"] else "1"
    return band + ("P" if item["p_code"] else "C")


def observed(message: Message) -> tuple[list[Satellite], set[str]]:
    """The satellites in a message of observations, and the bands of its signals."""
    if not isinstance(message, rtcm3.Frame):
        content = rtcm2.parse(message)
        bands = {rtcm2_signal(content, item)[0] for item in content.items}
        return [rtcm2_satellite(item) for item in content.items], bands
    if system := numbers.MSM.get(message.number):
        # The masks alone are read, as this runs on every epoch of every station.
        masks = int.from_bytes(message.payload[_MSM_MASKS].ljust(13, b"\0")) >> 7
        codes = signals.SIGNAL_CODES[system]
        return (
            [signals.satellite_of(system, number) for number in msm.mask_ids(masks >> 32, 64)],
            {codes[signal][0] for signal in msm.mask_ids(masks, 32) if signal in codes},
        )
    parsed = legacy.parse(message)
    satellites = [legacy.satellite_of(parsed.system, row["satellite"]) for row in parsed.satellites]
    return satellites, {"1", "2"} if any("l2_code" in row for row in parsed.satellites) else {"1"}


def position_of(message: Message) -> Ecef | None:
    """The base's position, if this message gives one. All zeros stand for none."""
    try:
        if isinstance(message, rtcm3.Frame):
            ecef = station.parse_position(message).ecef
        elif unit := _RTCM2_POSITION_UNITS.get(message.number):
            fields = rtcm2.parse(message).fields
            ecef = fields["x"] * unit, fields["y"] * unit, fields["z"] * unit
        else:
            return None
    except DataError:
        return None
    return ecef if any(ecef) else None


def equipment_of(message: Message) -> station.Equipment | None:
    try:
        if isinstance(message, rtcm3.Frame):
            return station.parse_equipment(message)
        if message.number == _RTCM2_ANTENNA:
            antenna, *serial = rtcm2.parse(message).texts
            return station.Equipment(message.station, antenna, "".join(serial))
    except DataError:
        pass
    return None
