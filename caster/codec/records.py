"""Messages that travel as bytes: a stream of records, cut into fragments wherever packets end."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from caster import rtcm2, rtcm3
from caster.bits import BitReader, BitWriter
from caster.errors import DataError, UsageError
from caster.rtcm2.message import HEADER as RTCM2_HEADER
from caster.stream import Message

MAX_RECORD = 2047  # bytes in a record's body
MIN_FRAGMENT = 2

_KIND_BITS = 4
_MAX_VARINT_BYTES = 5
_RTCM2 = 0x40  # above the six reserved bits of an RTCM 3 frame
_RTCM2_HEAD_SIZE = 5


class Kind(IntEnum):
    FRAME = 0  # the payload of an RTCM 3 frame whose reserved bits are zero
    MESSAGE = 1  # any message, packed
    KEEP = 2  # a name and a packed message
    REFRESH = 3  # the same, but the base did not send it now
    REPEAT = 4  # a name, and the head of the message that repeats the one of that name
    PLACE = 5  # where the records that follow stand among the coded observations
    SSR = 6
    FKP = 7


class Record(NamedTuple):
    kind: int
    body: bytes


def varint(value: int) -> bytes:
    """Seven bits a byte, the lowest first; a set top bit says that more follow."""
    data = bytearray()
    while value > 0x7F:
        data.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes((*data, value))


def read_varint(data: bytes, start: int = 0) -> tuple[int, int]:
    """A value, and where it ends."""
    value = 0
    for index, byte in enumerate(data[start : start + _MAX_VARINT_BYTES]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, start + index + 1
    raise DataError("a number in a record does not end")


def pack(message: Message) -> tuple[bytes, bytes]:
    """A message without its framing: a head that may differ between repeats, and its content."""
    if isinstance(message, rtcm3.Frame):
        return bytes((message.reserved,)), message.payload
    head = BitWriter()
    for field in RTCM2_HEADER:
        head.field(field, getattr(message, field.name))
    return bytes((_RTCM2,)) + head.to_bytes(), message.data


def unpack(data: bytes) -> Message:
    """The message whose head and content these are."""
    if not data or data[0] > _RTCM2:
        raise DataError("a record holds no message of a known RTCM version")
    try:
        if data[0] < _RTCM2:
            return rtcm3.Frame.build(data[1:], data[0])
        head = BitReader(data[1:_RTCM2_HEAD_SIZE]).fields(RTCM2_HEADER)
        return rtcm2.Message(**head, data=data[_RTCM2_HEAD_SIZE:])
    except UsageError as error:
        raise DataError(str(error)) from None


def verbatim(message: Message) -> Record:
    if isinstance(message, rtcm3.Frame) and not message.reserved:
        return Record(Kind.FRAME, message.payload)
    return Record(Kind.MESSAGE, b"".join(pack(message)))


def read_verbatim(record: Record) -> Message:
    if record.kind == Kind.FRAME:
        return unpack(b"\0" + record.body)
    if record.kind == Kind.MESSAGE:
        return unpack(record.body)
    raise DataError(f"records of kind {record.kind} are unknown")


class Cutter:
    """Cuts records into fragments. Each begins with how many of its bytes end an earlier record."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._data = bytearray()
        self._starts = []
        for kind, body in records:
            self._starts.append(len(self._data))
            self._data += varint(len(body) << _KIND_BITS | kind) + body
        self._position = 0

    @property
    def remaining(self) -> int:
        """The size of a fragment that would hold all the rest."""
        left = len(self._data) - self._position
        return left + 1 if left else 0

    def take(self, size: int) -> bytes:
        """The next fragment, of at most that size; empty if there is no room or nothing left."""
        start = self._position
        if size < MIN_FRAGMENT or start == len(self._data):
            return b""
        self._position = end = min(start + size - 1, len(self._data))
        boundary = next((at for at in self._starts if start <= at < end), end)
        return bytes((boundary - start,)) + self._data[start:end]


class Joiner:
    """Puts fragments together again. It holds back less than one record."""

    def __init__(self) -> None:
        self._unfinished = b""

    def interrupt(self) -> None:
        """For when a packet is missing, or an epoch begins."""
        self._unfinished = b""

    def feed(self, fragment: bytes) -> list[Record]:
        if not fragment:
            return []
        data = self._unfinished + fragment[1:] if self._unfinished else fragment[1 + fragment[0] :]
        self._unfinished = b""
        records = []
        position = 0
        # A record's head takes up to three bytes, and a fragment may end within it.
        while position < len(data) and (len(data) - position > 2 or min(data[position:]) < 0x80):
            head, start = read_varint(data, position)
            size = head >> _KIND_BITS
            if size > MAX_RECORD:
                raise DataError(f"a record holds at most {MAX_RECORD} bytes, not {size}")
            if start + size > len(data):
                break
            position = start + size
            records.append(Record(head & ((1 << _KIND_BITS) - 1), data[start:position]))
        self._unfinished = data[position:]
        return records
