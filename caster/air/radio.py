"""Packets on a plain byte link, such as a serial radio. docs/format-air.md has the layout."""

from collections.abc import Callable

import anycrc

from caster.air.addresses import FIRST_ADDRESS
from caster.air.check import CHECK_SIZE, sealed, unsealed
from caster.air.format2 import OPEN
from caster.codec.packet import has_own_check
from caster.darc import LongMessage
from caster.errors import UsageError

MIN_FRAME = 64
MAX_FRAME = 255
FRAMING_SIZE = 4  # the address with its check, one byte of COBS, and the delimiter
SHORT_FRAMING_SIZE = 2  # without the address
# Under 128, so that a stray byte in front of a short frame cannot make it look like another.
MAX_SHORT_PACKET = 120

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


class ShortFrame(LongMessage):
    """What may be a short frame's packet, or noise. Only the packet's own check can tell."""


class RadioReceiver:
    """Finds packets again after lost, added or changed bytes. It holds one frame at most.

    Damage inside a packet that has its own check is left for its decoder to find.
    """

    def __init__(self, *, short_frames: bool = False) -> None:
        self.packets = 0
        self.bad_frames = 0  # short ones too
        self._short_frames = short_frames
        self._unfinished = b""
        self._labels: set[bytes] = set()

    def feed(self, data: bytes) -> list[LongMessage]:
        *frames, unfinished = (self._unfinished + data).split(_DELIMITER)
        self._unfinished = unfinished[1 - MAX_FRAME :]
        messages = []
        for stuffed in filter(None, frames):
            stuffed = stuffed[1 - MAX_FRAME :]
            # Ebyte's E22 can put a byte of signal strength after each frame, so before the next.
            message = _unframe(stuffed) or _unframe(stuffed[1:])
            if message is None:
                self.bad_frames += 1
                message = self._behind_noise(stuffed)
            if message is not None:
                self._labels.add(_label(message.address))
                self.packets += 1
                messages.append(message)
            elif self._short_frames and (short := _short_frame(stuffed)):
                messages.append(short)
        return messages

    def flush(self) -> list[LongMessage]:
        return self.feed(_DELIMITER)

    def _behind_noise(self, stuffed: bytes) -> LongMessage | None:
        """A radio that hisses while idle would otherwise spoil the first packet of every epoch."""
        for start in range(2, len(stuffed) - 3):
            known = stuffed[start + 1 : start + 3] in self._labels
            if known and (message := _unframe(stuffed[start:])):
                return message
        return None


def _short_frame(stuffed: bytes) -> ShortFrame | None:
    for start in range(max(0, len(stuffed) - MAX_SHORT_PACKET - 1), len(stuffed) - 1):
        if stuffed[start + 1] >= OPEN and _may_be_short(body := _unstuff(stuffed[start:])):
            return ShortFrame(FIRST_ADDRESS, body)
    return None
