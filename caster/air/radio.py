"""Packets on a plain byte link, such as a serial radio. format-air.md has the layout."""

from collections.abc import Callable, Iterator
from itertools import islice

import anycrc

from caster.air.addresses import FIRST_ADDRESS
from caster.air.check import CHECK_SIZE, sealed, unsealed
from caster.air.format2 import OPEN
from caster.codec.packet import has_own_check
from caster.darc import LongMessage
from caster.errors import UsageError

MIN_FRAME = 64
MIN_FRAME_2 = 36  # in air format 2, if the methods and names allow
MAX_FRAME = 255
FRAMING_SIZE = 4  # the address with its check, one byte of COBS, and the delimiter
SHORT_FRAMING_SIZE = 2  # without the address
MAX_SHORT_PACKET = 120
# Each gives a forger another chance. Two get past a stray byte that happens to make a reading.
_MAX_READINGS = 2

_DELIMITER = b"\0"
_crc7: Callable[[bytes], int] = anycrc.CRC(
    width=7, poly=0x09, init=0x7F, refin=False, refout=False, xorout=0
).calc


def _label(address: int) -> bytes:
    # A packet's own check leaves out the address, so the address needs one of its own.
    return (address << 7 | _crc7(address.to_bytes(2))).to_bytes(2)


def packet_room(frame_size: int, *, checked: bool) -> int:
    """The longest packet in a frame of that size, for a method with a check or without."""
    return frame_size - FRAMING_SIZE - (0 if checked else CHECK_SIZE)


def frame_size(data: bytes) -> int:
    return len(data) + FRAMING_SIZE + (0 if has_own_check(data) else CHECK_SIZE)


def _labelled(body: bytes) -> bool:
    return body[:2] == _label(int.from_bytes(body[:2]) >> 7)


def _may_be_short(data: bytes) -> bool:
    return 0 < len(data) <= MAX_SHORT_PACKET and data[0] >= OPEN and not _labelled(data)


def frame(message: LongMessage, *, short: bool = False) -> bytes:
    """`short` leaves out the address where format 2 allows that."""
    if frame_size(message.data) > MAX_FRAME:
        raise UsageError(f"a packet of {len(message.data)} bytes does not fit a radio frame")
    body = message.data
    if not (short and message.address == FIRST_ADDRESS and _may_be_short(body)):
        body = _label(message.address) + body
    if not has_own_check(message.data):
        body = sealed(body)
    # COBS: each zero, and the start, gives way to the distance to the next zero.
    return b"".join(bytes([len(run) + 1]) + run for run in body.split(_DELIMITER)) + _DELIMITER


def _unstuff(stuffed: bytes) -> bytes:
    """Gives nothing if it is not COBS."""
    runs, position = [], 0
    while position < len(stuffed):
        end = position + stuffed[position]
        runs.append(stuffed[position + 1 : end])
        position = end
    return _DELIMITER.join(runs) if position == len(stuffed) else b""


def _unframe(stuffed: bytes) -> LongMessage | None:
    body = _unstuff(stuffed)
    if not _labelled(body):
        return None
    address = int.from_bytes(body[:2]) >> 7
    if has_own_check(body[2:]):
        return LongMessage(address, body[2:])
    checked = unsealed(body)
    return None if checked is None else LongMessage(address, checked[2:])


def readings(stuffed: bytes) -> Iterator[LongMessage]:
    """The packets of air format 2 that a frame may hold. Only a packet's own check can tell."""
    return islice(_every_reading(stuffed), _MAX_READINGS)


def _every_reading(stuffed: bytes) -> Iterator[LongMessage]:
    for start, distance in enumerate(stuffed):
        body = _unstuff(stuffed[start:]) if start + distance <= len(stuffed) else b""
        if _may_be_short(body):
            yield LongMessage(FIRST_ADDRESS, body)
        elif len(body) > 2 and body[2] >= OPEN and _labelled(body):
            yield LongMessage(int.from_bytes(body[:2]) >> 7, body[2:])


class RadioReceiver:
    """Finds packets again after lost, added or changed bytes. It holds one frame at most.

    Damage inside a packet that has its own check is left for its decoder to find.
    """

    def __init__(self) -> None:
        self.packets = 0
        self.bad_frames = 0
        self._unfinished = b""
        self._labels: set[bytes] = set()
        self._stray = 0  # bytes in front of the latest frame

    def feed(self, data: bytes) -> list[LongMessage]:
        return [message for stuffed in self.split(data) if (message := self.read(stuffed))]

    def split(self, data: bytes) -> list[bytes]:
        """The frames that this slice completes, still stuffed."""
        *frames, unfinished = (self._unfinished + data).split(_DELIMITER)
        self._unfinished = unfinished[1 - MAX_FRAME :]
        return [stuffed[1 - MAX_FRAME :] for stuffed in frames if stuffed]

    def read(self, stuffed: bytes) -> LongMessage | None:
        """As air format 1 has it."""
        # Ebyte's E22 can put a byte of signal strength after each frame, so before the next.
        for stray in (self._stray, 1 - self._stray):
            if message := _unframe(stuffed[stray:]):
                self._stray = stray
                break
        else:
            self.bad_frames += 1
            message = self._behind_noise(stuffed)
        if message is not None:
            self._labels.add(_label(message.address))
            self.packets += 1
        return message

    def _behind_noise(self, stuffed: bytes) -> LongMessage | None:
        """A radio that hisses while idle would otherwise spoil the first packet of every epoch."""
        for start in range(2, len(stuffed) - 3):
            known = stuffed[start + 1 : start + 3] in self._labels
            if known and (message := _unframe(stuffed[start:])):
                return message
        return None
