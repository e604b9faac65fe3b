"""The observation messages from before MSM: 1001 to 1004 for GPS, 1009 to 1012 for GLONASS."""

from dataclasses import dataclass

from caster.bits import BitReader, BitWriter, Field, layout_width, signed, unsigned
from caster.errors import DataError
from caster.gnss.system import Satellite, System
from caster.rtcm3 import numbers
from caster.rtcm3.frame import Frame

HEADERS = {
    system: (
        unsigned("number", 12),  # DF002
        unsigned("station", 12),  # DF003
        unsigned("time", time_width),  # DF004, ms of the week; DF034, ms of the Moscow day
        unsigned("more", 1),  # DF005
        unsigned("count", 5),  # DF006, DF035
        unsigned("flags", 4),  # smoothing 1, its interval 3
    )
    for system, time_width in ((System.GPS, 30), (System.GLONASS, 27))
}

_GPS_L1 = (
    unsigned("satellite", 6),  # DF009; 40 to 58 are SBAS
    unsigned("l1_signal", 1),  # DF010
    unsigned("l1_code", 24),  # DF011, 0.02 m, modulo 1 ms
    signed("l1_phase", 20),  # DF012, 0.5 mm, less the L1 code
    unsigned("l1_lock", 7),  # DF013
)
_GLONASS_L1 = (
    unsigned("satellite", 6),  # DF038
    unsigned("l1_signal", 1),  # DF039
    unsigned("channel", 5),  # DF040, the frequency channel plus 7
    unsigned("l1_code", 25),  # DF041, 0.02 m, modulo 2 ms
    signed("l1_phase", 20),  # DF042, 0.5 mm, less the L1 code
    unsigned("l1_lock", 7),  # DF043
)
_L1_STRENGTH = unsigned("l1_strength", 8)  # DF015, DF045; 0.25 dB-Hz
_GPS_L1_FULL = (*_GPS_L1, unsigned("ambiguity", 8), _L1_STRENGTH)  # DF014, 1 ms
_GLONASS_L1_FULL = (*_GLONASS_L1, unsigned("ambiguity", 7), _L1_STRENGTH)  # DF044, 2 ms
_L2 = (
    unsigned("l2_signal", 2),  # DF016, DF046
    signed("l2_code", 14),  # DF017, DF047; 0.02 m, less the L1 code
    signed("l2_phase", 20),  # DF018, DF048; 0.5 mm, less the L1 code
    unsigned("l2_lock", 7),  # DF019, DF049
)
_L2_FULL = (*_L2, unsigned("l2_strength", 8))  # DF020, DF050

_FIRST_SBAS_ID = 40  # PRN 120, which RINEX calls S20
_L2_CODES = {System.GPS: ("2X", "2P", "2D", "2W"), System.GLONASS: ("2C", "2P", "2P", "2P")}
_LOCK_STEPS = 24  # DF013 counts so many steps of one second, as many of two, and so on
CODE_UNIT = 0.02  # m
PHASE_UNIT = 0.0005  # m
# DF011 then holds no L1 pseudorange, but the other ranges are still counted from it.
INVALID_L1_CODE = 1 << 19
INVALID_PHASE = -(1 << 19)
INVALID_L2_CODE = -(1 << 13)
NO_L2 = {"l2_code": INVALID_L2_CODE, "l2_phase": INVALID_PHASE, "l2_lock": 0, "l2_strength": 0}

SATELLITE_FIELDS: dict[int, tuple[Field, ...]] = {
    1001: _GPS_L1,
    1002: _GPS_L1_FULL,
    1003: _GPS_L1 + _L2,
    1004: _GPS_L1_FULL + _L2_FULL,
    1009: _GLONASS_L1,
    1010: _GLONASS_L1_FULL,
    1011: _GLONASS_L1 + _L2,
    1012: _GLONASS_L1_FULL + _L2_FULL,
}


@dataclass(frozen=True, slots=True)
class Legacy:
    """One message, with all that it takes to build the same payload again."""

    number: int
    station: int
    time: int
    more: int
    flags: int
    satellites: list[dict[str, int]]
    spare_bits: int = 0
    padding: bytes = b""

    @property
    def system(self) -> System:
        return numbers.LEGACY[self.number]

    @property
    def count(self) -> int:
        return len(self.satellites)


def satellite_of(system: System, satellite_id: int) -> Satellite:
    if satellite_id >= _FIRST_SBAS_ID:
        return Satellite(System.SBAS, satellite_id - _FIRST_SBAS_ID + 20)
    return Satellite(system, satellite_id)


def l1_code_of(row: dict[str, int]) -> str:
    """The signal's name in RINEX 3."""
    return "1P" if row["l1_signal"] else "1C"


def l2_code_of(system: System, row: dict[str, int]) -> str:
    return _L2_CODES[system][row["l2_signal"]]


def lock_ms(indicator: int) -> int:
    """The lock time at which DF013 reaches this value."""
    doublings, steps = divmod(indicator, _LOCK_STEPS)
    return 1000 * (((_LOCK_STEPS + steps) << doublings) - _LOCK_STEPS)


def lock_indicator(ms: int) -> int:
    seconds = ms // 1000 + _LOCK_STEPS
    doublings = (seconds // _LOCK_STEPS).bit_length() - 1
    return min(127, _LOCK_STEPS * (doublings - 1) + (seconds >> doublings))


def _open(frame: Frame) -> tuple[BitReader, list[int]]:
    """The header's values, and a reader that stands behind them."""
    if frame.number not in numbers.LEGACY:
        raise DataError(f"message {frame.number} holds no legacy observations")
    reader = BitReader(frame.payload)
    return reader, [reader.unsigned(field.width) for field in HEADERS[numbers.LEGACY[frame.number]]]


def observed(frame: Frame) -> tuple[list[Satellite], set[str]]:
    """The satellites and the bands, without reading a value."""
    reader, (number, *_, count, _) = _open(frame)
    system, fields = numbers.LEGACY[number], SATELLITE_FIELDS[number]
    width, behind_id = layout_width(fields), layout_width(fields[1:])
    satellites = [satellite_of(system, reader.unsigned(width) >> behind_id) for _ in range(count)]
    return satellites, {"1", "2"} if _L2[0] in fields else {"1"}


def parse(frame: Frame) -> Legacy:
    reader, (number, station, time, more, count, flags) = _open(frame)
    satellites = [reader.fields(SATELLITE_FIELDS[number]) for _ in range(count)]
    spare_bits = reader.unsigned(reader.remaining % 8)
    padding = reader.octets(reader.remaining // 8)
    return Legacy(number, station, time, more, flags, satellites, spare_bits, padding)


def build(message: Legacy) -> Frame:
    writer = BitWriter()
    for field in HEADERS[message.system]:
        writer.field(field, getattr(message, field.name))
    for satellite in message.satellites:
        writer.fields(SATELLITE_FIELDS[message.number], satellite)
    writer.unsigned(message.spare_bits, -writer.length % 8)
    return Frame.build(writer.to_bytes() + message.padding)
