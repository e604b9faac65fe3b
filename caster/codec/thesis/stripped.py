"""Section 4.2: RTCM 2 messages as they are, but for the parity and the 6-of-8 bytes."""

from collections.abc import Iterable

from caster import rtcm2
from caster.codec.thesis.parts import PART_SECONDS, Header, is_fresh
from caster.errors import DataError
from caster.rtcm2.message import PREAMBLE, unpack
from caster.rtcm3.frame import CRC_SIZE, crc24q

_HEADER = bytes([Header.STRIPPED])
# Only a packet limit under 100 bytes cuts a message, and none cuts it more than once.
_HEAD, _TAIL = 0x01, 0x02  # these stand where the preamble would
_HALF_OVERHEAD = 2 + CRC_SIZE


class StrippedWriter:
    def __init__(self, max_packet: int) -> None:
        self._max_packet = max_packet
        self._sequence = 0

    def write(self, messages: Iterable[rtcm2.Message]) -> list[bytes]:
        """As many whole messages in each packet as fit, in their order."""
        packets: list[bytes] = []
        room = 0
        for message in messages:
            words = message.pack(self._sequence)
            self._sequence += 1
            if len(words) <= room:
                packets[-1] += words
                room -= len(words)
            elif len(words) < self._max_packet:
                packets.append(_HEADER + words)
                room = self._max_packet - len(packets[-1])
            else:
                packets += self._halves(words)
                room = 0
        return packets

    def _halves(self, words: bytes) -> list[bytes]:
        check = crc24q(words).to_bytes(CRC_SIZE)
        cut = self._max_packet - _HALF_OVERHEAD
        halves = (_HEAD, words[:cut]), (_TAIL, words[cut:])
        return [_HEADER + bytes([marker]) + check + half for marker, half in halves]


class StrippedReader:
    def __init__(self) -> None:
        self._head = b""
        self._arrived = 0.0

    def read(self, data: bytes, now: float) -> list[rtcm2.Message]:
        marker = data[1] if len(data) > 1 else None
        if marker == PREAMBLE:
            return unpack(data[1:])
        if marker == _HEAD:
            self._head, self._arrived = data, now
            return []
        if marker != _TAIL:
            raise DataError("a stripped packet begins with neither a preamble nor a half")
        head, self._head = self._head, b""
        words = head[_HALF_OVERHEAD:] + data[_HALF_OVERHEAD:]
        matches = crc24q(words).to_bytes(CRC_SIZE) == data[2:_HALF_OVERHEAD]
        if not (matches and is_fresh(self._arrived, now, PART_SECONDS)):
            raise DataError("the first half of this stripped message is missing")
        return unpack(words)
