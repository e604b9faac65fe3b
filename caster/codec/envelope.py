"""What stands around the payload of every packet in one of our own formats.

    format (5 bits), sealed, first, last | epoch (3 bits), sequence (5 bits) | payload | check

Each encoder run numbers its packets from a random start. The header holds the low five bits of
that serial number. The other 24 are mixed into the check, so a packet is believed when its serial
follows another's, and a packet that is damaged or from another run lands far from any.
"""

from enum import IntEnum
from hashlib import blake2s
from typing import NamedTuple

from caster.codec.settings import RUN_ID_BITS
from caster.errors import DataError


class Format(IntEnum):
    """The top five bits of the first byte. Two are set in each, and none in the thesis's."""

    VERBATIM = 0b00011
    IAR2 = 0b00101


HEADER_SIZE = 2
CHECK_SIZE = 3
OVERHEAD = HEADER_SIZE + CHECK_SIZE
SEAL_SIZE = CHECK_SIZE

SEQUENCE_BITS = 5
SERIALS = 1 << (RUN_ID_BITS + SEQUENCE_BITS)
EPOCH_MARKS = 8

_FORMATS = {int(known): known for known in Format}
_SEALED, _FIRST, _LAST = 4, 2, 1
_SEQUENCE_MASK = (1 << SEQUENCE_BITS) - 1
_KEYS = 1 << RUN_ID_BITS
# Multiplying by this keeps a flipped bit of the check from giving a neighbouring serial.
_SCRAMBLE = 0x9E3779
_UNSCRAMBLE = pow(_SCRAMBLE, -1, _KEYS)


class Envelope(NamedTuple):
    format: Format
    serial: int
    epoch: int  # modulo EPOCH_MARKS
    first: bool
    last: bool
    sealed: bool  # it has a second, plain check, so it needs no other packet to be believed
    payload: bytes


def first_serial(run_id: int) -> int:
    """Where a run starts counting; runs with neighbouring ids start far apart."""
    return (run_id * _SCRAMBLE % _KEYS) << SEQUENCE_BITS


def is_known(data: bytes) -> bool:
    return bool(data) and data[0] >> 3 in _FORMATS


def wrap(envelope: Envelope) -> bytes:
    flags = _SEALED * envelope.sealed | _FIRST * envelope.first | _LAST * envelope.last
    marks = envelope.epoch << SEQUENCE_BITS | envelope.serial & _SEQUENCE_MASK
    body = bytes((envelope.format << 3 | flags, marks)) + envelope.payload
    key = (envelope.serial >> SEQUENCE_BITS) * _SCRAMBLE % _KEYS
    data = body + (int.from_bytes(_digest(body)) ^ key).to_bytes(CHECK_SIZE)
    return data + _digest(data) if envelope.sealed else data


def unwrap(data: bytes) -> Envelope:
    """What a packet in a known format claims. Unless it is sealed, only its serial shows damage."""
    sealed = bool(data[0] & _SEALED)
    if sealed:
        data, seal = data[:-SEAL_SIZE], data[-SEAL_SIZE:]
        if _digest(data) != seal:
            raise DataError("the packet's seal does not match")
    if len(data) < OVERHEAD:
        raise DataError(f"a packet has at least {OVERHEAD} bytes, not {len(data)}")
    body, check = data[:-CHECK_SIZE], data[-CHECK_SIZE:]
    key = (int.from_bytes(_digest(body)) ^ int.from_bytes(check)) * _UNSCRAMBLE % _KEYS
    return Envelope(
        _FORMATS[data[0] >> 3],
        key << SEQUENCE_BITS | data[1] & _SEQUENCE_MASK,
        data[1] >> SEQUENCE_BITS,
        bool(data[0] & _FIRST),
        bool(data[0] & _LAST),
        sealed,
        body[HEADER_SIZE:],
    )


def _digest(data: bytes) -> bytes:
    # Not a CRC: with a linear check, equal damage to two packets would make them agree.
    return blake2s(data, digest_size=CHECK_SIZE).digest()
