"""RTCM to a flight controller in GPS_RTCM_DATA, and its position back. Needs the extra."""

from collections.abc import Iterator, Sequence

from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic

try:
    from pymavlink.dialects.v20 import common as mavlink
except ImportError as error:
    raise UsageError(
        "MAVLink needs pymavlink; install it with: pip install 'darc-caster[mavlink]'"
    ) from error

_FRAGMENT = 180  # bytes
_SEQUENCE = 4 * _FRAGMENT  # bytes; a fragment's number has two bits
_SEQUENCE_NUMBERS = 32
# A ground station's usual id. We send no heartbeat, which would hide the loss of the real one.
_SYSTEM = 255


class Vehicle:
    def __init__(self) -> None:
        self._codec = mavlink.MAVLink(None, _SYSTEM, mavlink.MAV_COMP_ID_GPS)
        self._codec.robust_parsing = True
        self._sequence = 0

    def wrap(self, messages: Sequence[bytes]) -> list[bytes]:
        """A message too long for one sequence goes on in the next; a receiver gets a stream."""
        return [
            self._packet(flags, fragment)
            for message in messages
            for start in range(0, len(message), _SEQUENCE)
            for flags, fragment in self._fragments(message[start : start + _SEQUENCE])
        ]

    def feed(self, data: bytes) -> Geodetic | None:
        """The last position in these bytes."""
        places = filter(None, map(_place, self._codec.parse_buffer(data) or ()))
        return [None, *places][-1]

    def _fragments(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        sequence, self._sequence = self._sequence << 3, (self._sequence + 1) % _SEQUENCE_NUMBERS
        if len(data) <= _FRAGMENT:
            yield sequence, data
            return
        # A sequence ends with its fourth fragment or a short one, which may have to be empty.
        for number in range(min(4, len(data) // _FRAGMENT + 1)):
            yield sequence | number << 1 | 1, data[number * _FRAGMENT :][:_FRAGMENT]

    def _packet(self, flags: int, fragment: bytes) -> bytes:
        codec = self._codec
        message = codec.gps_rtcm_data_encode(flags, len(fragment), fragment.ljust(_FRAGMENT, b"\0"))
        packet = bytes(message.pack(codec))
        codec.seq = (codec.seq + 1) % 256
        return packet


def _place(message: mavlink.MAVLink_message) -> Geodetic | None:
    match message:
        case mavlink.MAVLink_global_position_int_message():
            pass
        case mavlink.MAVLink_gps_raw_int_message() if (
            message.fix_type >= mavlink.GPS_FIX_TYPE_2D_FIX
        ):
            pass
        case _:
            return None
    latitude, longitude = message.lat / 1e7, message.lon / 1e7
    # A vehicle that has no fix yet sends zeros.
    if latitude == longitude == 0 or abs(latitude) > 90 or abs(longitude) > 180:
        return None
    return Geodetic(latitude, longitude, message.alt / 1000)
