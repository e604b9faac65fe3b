"""One RTCM 3 frame, and the header fields that can be read without parsing the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import anycrc

from caster.errors import UsageError
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS, Stamp
from caster.rtcm3 import numbers

PREAMBLE = 0xD3
HEADER_SIZE = 3
CRC_SIZE = 3
MAX_PAYLOAD = 1023

# Over a whole frame, its own CRC included, this gives zero.
crc24q: Callable[[bytes], int] = anycrc.CRC(
    width=24, poly=0x864CFB, init=0, refin=False, refout=False, xorout=0
).calc

_STATION_BITS = 12

# The payload's first bytes hold every other field that is read here.
_HEAD_SIZE = 7
_HEAD_BITS = 8 * _HEAD_SIZE
_HEAD_END = HEADER_SIZE + _HEAD_SIZE
_LEAST_WITH_HEAD = _HEAD_END + CRC_SIZE

# Both lie in the head's last byte.
_MORE_POSITIONS = {
    number: 51 if numbers.LEGACY.get(number) is System.GLONASS else 54
    for number in numbers.OBSERVATIONS
}


def _time_field(number: int, system: System) -> tuple[System, int, int, int, int]:
    """The system, the field's position and width, its unit in ms, and its period."""
    glonass = system is System.GLONASS
    if number == numbers.IGS_SSR:
        return system, 23, 20, 1000, WEEK_MS
    if number in numbers.RTCM_SSR:
        return (system, 12, 17, 1000, DAY_MS) if glonass else (system, 12, 20, 1000, WEEK_MS)
    if glonass:
        # MSM puts a weekday first, which may be unknown and so is of no use as a clock.
        return system, 27 if number in numbers.MSM else 24, 27, 1, DAY_MS
    return system, 24, 30, 1, WEEK_MS


_STAMPED = numbers.OBSERVATIONS | numbers.RTCM_SSR | {numbers.IGS_SSR: System.GPS}
_TIME_FIELDS = {number: _time_field(number, system) for number, system in _STAMPED.items()}


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame with a good CRC, exactly as it is on the wire."""

    data: bytes

    @classmethod
    def build(cls, payload: bytes, reserved: int = 0) -> "Frame":
        """`reserved` is the six bits before the length, which a few bases do not leave at zero."""
        if len(payload) > MAX_PAYLOAD:
            raise UsageError(f"an RTCM 3 payload holds {MAX_PAYLOAD} bytes, not {len(payload)}")
        body = (PREAMBLE << 16 | reserved << 10 | len(payload)).to_bytes(HEADER_SIZE) + payload
        return cls(body + crc24q(body).to_bytes(CRC_SIZE))

    @property
    def payload(self) -> bytes:
        return self.data[HEADER_SIZE:-CRC_SIZE]

    @property
    def reserved(self) -> int:
        return self.data[1] >> 2

    @property
    def size(self) -> int:
        """Bytes on the wire."""
        return len(self.data)

    @property
    def number(self) -> int:
        """The message number; 0 for a frame too short to have one."""
        data = self.data
        return data[3] << 4 | data[4] >> 4 if len(data) >= HEADER_SIZE + 2 + CRC_SIZE else 0

    @property
    def station(self) -> int | None:
        position = numbers.STATION_AT.get(self.number)
        if position is None:
            return None
        end = HEADER_SIZE + (position + _STATION_BITS + 7) // 8
        if len(self.data) < end + CRC_SIZE:
            return None
        return int.from_bytes(self.data[end - 3 : end]) >> -(position + _STATION_BITS) % 8 & 0xFFF

    @property
    def more(self) -> bool | None:
        """Whether more observations of this epoch follow; None if these are no observations."""
        data = self.data
        if len(data) < _LEAST_WITH_HEAD:
            return None
        position = _MORE_POSITIONS.get(data[3] << 4 | data[4] >> 4)
        return None if position is None else data[_HEAD_END - 1] << position % 8 & 0x80 != 0

    @property
    def stamp(self) -> Stamp | None:
        """The epoch of observations or of SSR corrections."""
        field = _TIME_FIELDS.get(self.number)
        if field is None or len(self.data) < _LEAST_WITH_HEAD:
            return None
        system, position, width, unit_ms, period_ms = field
        head = int.from_bytes(self.data[HEADER_SIZE:_HEAD_END])
        time = head >> (_HEAD_BITS - position - width) & ((1 << width) - 1)
        return Stamp(system, unit_ms * time, period_ms)

    def with_more(self, more: bool) -> "Frame":
        """These observations with that multiple-message bit; any other frame as it is."""
        if self.more in (None, more):
            return self
        return self._with_head(_MORE_POSITIONS[self.number], 1, more)

    def with_station(self, station: int) -> "Frame":
        """This message under another station id; one that has none as it is."""
        if self.station is None:
            return self
        return self._with_head(numbers.STATION_AT[self.number], _STATION_BITS, station)

    def _with_head(self, position: int, width: int, value: int) -> "Frame":
        if value >> width:
            raise UsageError(f"{value} does not fit into {width} bits")
        payload = self.payload
        size = (position + width + 7) // 8
        shift = 8 * size - position - width
        old = int.from_bytes(payload[:size])
        new = old & ~(((1 << width) - 1) << shift) | value << shift
        if new == old:
            return self
        return Frame.build(new.to_bytes(size) + payload[size:], self.reserved)
