"""What a base says of itself: its position (1005, 1006) and its equipment (1007, 1008, 1033)."""

from dataclasses import dataclass

from caster.bits import BitReader, BitWriter, signed, unsigned
from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.rtcm3.frame import Frame

_UNIT = 1e-4  # m

_REFERENCE_POINT = (
    unsigned("number", 12),  # DF002
    unsigned("station", 12),  # DF003
    unsigned("itrf_year", 6),  # DF021
    unsigned("systems", 3),  # DF022 to DF024: GPS, GLONASS, Galileo
    unsigned("computed", 1),  # DF141
    signed("x", 38),  # DF025
    unsigned("single_oscillator", 1),  # DF142
    unsigned("reserved", 1),  # DF001
    signed("y", 38),  # DF026
    unsigned("quarter_cycle", 2),  # DF364
    signed("z", 38),  # DF027
)
_POSITION_LAYOUTS = {
    1005: _REFERENCE_POINT,
    1006: (*_REFERENCE_POINT, unsigned("height", 16)),  # DF028
}

# Each text is a count and that many characters; the antenna's is followed by its set-up id.
_TEXTS = {
    1007: ("antenna",),
    1008: ("antenna", "antenna_serial"),
    1033: ("antenna", "antenna_serial", "receiver", "firmware", "receiver_serial"),
}
_MAX_TEXT = 31


@dataclass(frozen=True, slots=True)
class Position:
    """The antenna reference point, and its height above the marker if the base gives one."""

    station: int
    ecef: Ecef
    height: float | None = None
    computed: bool = False  # no physical antenna stands there


@dataclass(frozen=True, slots=True)
class Equipment:
    station: int
    antenna: str = ""
    antenna_serial: str = ""
    receiver: str = ""
    firmware: str = ""
    receiver_serial: str = ""
    setup: int = 0


def parse_position(frame: Frame) -> Position:
    if frame.number not in _POSITION_LAYOUTS:
        raise DataError(f"message {frame.number} holds no station position")
    values = BitReader(frame.payload).fields(_POSITION_LAYOUTS[frame.number])
    return Position(
        values["station"],
        (values["x"] * _UNIT, values["y"] * _UNIT, values["z"] * _UNIT),
        values["height"] * _UNIT if "height" in values else None,
        bool(values["computed"]),
    )


def build_position(position: Position) -> Frame:
    """A 1006 if the height is known, else a 1005."""
    number = 1005 if position.height is None else 1006
    layout = _POSITION_LAYOUTS[number]
    values = {field.name: 0 for field in layout}
    values.update(number=number, station=position.station, computed=position.computed)
    values.update(systems=0b111, height=round((position.height or 0) / _UNIT))
    values.update(zip("xyz", (round(axis / _UNIT) for axis in position.ecef), strict=True))
    writer = BitWriter()
    writer.fields(layout, values)
    return Frame.build(writer.to_bytes())


def parse_equipment(frame: Frame) -> Equipment:
    if frame.number not in _TEXTS:
        raise DataError(f"message {frame.number} describes no equipment")
    reader = BitReader(frame.payload)
    number, station = reader.unsigned(12), reader.unsigned(12)
    texts, setup = {}, 0
    for name in _TEXTS[number]:
        texts[name] = reader.octets(reader.unsigned(8)).decode("latin-1").rstrip("\0 ")
        if name == "antenna":
            setup = reader.unsigned(8)
    return Equipment(station, setup=setup, **texts)


def build_equipment(equipment: Equipment, number: int = 1033) -> Frame:
    writer = BitWriter()
    writer.unsigned(number, 12)
    writer.unsigned(equipment.station, 12)
    for name in _TEXTS[number]:
        text = getattr(equipment, name).encode("latin-1", "replace")[:_MAX_TEXT]
        writer.unsigned(len(text), 8)
        writer.octets(text)
        if name == "antenna":
            writer.unsigned(equipment.setup, 8)
    return Frame.build(writer.to_bytes())
