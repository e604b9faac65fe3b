"""What a message is about, whichever RTCM version it is in."""

from caster import rtcm3
from caster.rtcm2.layouts import ANTENNA_TYPE
from caster.rtcm2.message import DGNSS_TYPES, EPHEMERIS
from caster.rtcm3 import numbers
from caster.stream.epoch import Message

_RTCM2_POSITIONS = frozenset({3, 22, 24, 32})
POSITION_NUMBERS = _RTCM2_POSITIONS | numbers.POSITIONS
_RTCM2_DESCRIPTORS = frozenset({ANTENNA_TYPE})
# These come once for GPS and once for GLONASS: the byte and the bit that say which.
_RTCM2_SYSTEM_FLAG = {22: (3, 5), 24: (14, 1)}

StationKey = tuple[int, int]


def is_position(message: Message) -> bool:
    wanted = numbers.POSITIONS if isinstance(message, rtcm3.Frame) else _RTCM2_POSITIONS
    return message.number in wanted


def is_descriptor(message: Message) -> bool:
    wanted = numbers.DESCRIPTORS if isinstance(message, rtcm3.Frame) else _RTCM2_DESCRIPTORS
    return message.number in wanted


def station_key(message: Message) -> StationKey | None:
    """What a position or a descriptor shares with the next of its kind, which replaces it."""
    if not is_position(message) and not is_descriptor(message):
        return None
    if message.number in _RTCM2_SYSTEM_FLAG:
        byte, bit = _RTCM2_SYSTEM_FLAG[message.number]
        return message.number, int.from_bytes(message.data[byte : byte + 1]) >> bit & 1
    return message.number, 0


def is_correction(message: Message) -> bool:
    """Whether it is of use only near its base: observations, or DGNSS corrections."""
    dgnss = not isinstance(message, rtcm3.Frame) and message.number in DGNSS_TYPES
    return dgnss or message.more is not None


def is_ephemeris(message: Message) -> bool:
    if isinstance(message, rtcm3.Frame):
        return message.number in numbers.EPHEMERIDES
    return message.number == EPHEMERIS


def is_code_bias(message: Message) -> bool:
    if not isinstance(message, rtcm3.Frame):
        return False
    if message.number == numbers.IGS_SSR:
        subtype = int.from_bytes(message.payload[1:3]) >> 1 & 0xFF
        return subtype % 20 == 5
    return message.number in numbers.SSR_CODE_BIASES
