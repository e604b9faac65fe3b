"""Packets on a plain byte link, such as a serial radio. docs/format-air.md has the layout."""

from collections.abc import Callable

import anycrc

from caster.air.check import CHECK_SIZE, sealed, unsealed
from caster.codec.packet import has_own_check
from caster.darc import LongMessage
from caster.errors import UsageError

MIN_FRAME = 64
MAX_FRAME = 255
FRAMING_SIZE = 4  # the address with its check, one byte of COBS, and the delimiter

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


def frame(message: LongMessage) -> bytes:
    if frame_size(message.data) > MAX_FRAME:
        raise UsageError(f"a packet of {len(message.data)} bytes does not fit a radio frame")
    body = _label(message.address) + message.data
    if not has_own_check(message.data):
        body = sealed(body)
    # COBS: each zero, and the start, gives way to the distance to the next zero.
    return b"".join(bytes([len(run) + 1]) + run for run in body.split(_DELIMITER)) + _DELIMITER


def _unframe(stuffed: bytes) -> LongMessage | None:
    runs, position = [], 0
    while position < len(stuffed):
        end = position + stuffed[position]
        runs.append(stuffed[position + 1 : end])
        position = end
    body = _DELIMITER.join(runs)
    address = int.from_bytes(body[:2]) >> 7
    if position != len(stuffed) or body[:2] != _label(address):
        return None
    if has_own_check(body[2:]):
        return LongMessage(address, body[2:])
    checked = unsealed(body)
    return None if checked is None else LongMessage(address, checked[2:])


class RadioReceiver:
    """Finds packets again after lost, added or changed bytes. It holds one frame at most.

    Damage inside a packet that has its own check is left for its decoder to find.
    """

    def __init__(self) -> None:
        self.packets = 0
        self.bad_frames = 0
        self._unfinished = b""
        self._labels: set[bytes] = set()

    def feed(self, data: bytes) -> list[LongMessage]:
        *frames, unfinished = (self._unfinished + data).split(_DELIMITER)
        self._unfinished = unfinished[1 - MAX_FRAME :]
        messages = []
        for stuffed in filter(None, frames):
            stuffed = stuffed[1 - MAX_FRAME :]
            message = _unframe(stuffed)
            if message is None:
                self.bad_frames += 1
                message = self._behind_noise(stuffed)
            if message is not None:
                self._labels.add(_label(message.address))
                messages.append(message)
        self.packets += len(messages)
        return messages

    def _behind_noise(self, stuffed: bytes) -> LongMessage | None:
        """A radio that hisses while idle would otherwise spoil the first packet of every epoch."""
        for start in range(1, len(stuffed) - 3):
            known = stuffed[start + 1 : start + 3] in self._labels
            if known and (message := _unframe(stuffed[start:])):
                return message
        return None
