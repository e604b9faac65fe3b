"""The first fields of each table, and how a message is split over two packets and joined."""

from enum import IntEnum
from typing import NamedTuple

from caster.bits import BitReader, BitWriter
from caster.errors import DataError

PART_SECONDS = 5.0  # section 5.3.2


class Header(IntEnum):
    STRIPPED = 0x01
    IR_IDS = 0x02
    IR_UDS = 0x03
    AR_IDS = 0x04
    AR_UDS = 0x05
    IAR = 0x06
    RM = 0x07


_STATION_BITS = 10
_OWN_ID_BITS = {Header.IR_IDS: 4, Header.IR_UDS: 4, Header.AR_IDS: 6, Header.AR_UDS: 6}
_MESSAGE_ID_BITS = 4  # IAR and RM have an id only when they are split
MESSAGE_IDS = 1 << _MESSAGE_ID_BITS
_NEVER_SPLIT = (Header.IR_UDS, Header.AR_UDS)


class Label(NamedTuple):
    """What both parts of a message begin with."""

    header: Header
    station: int
    id: int


def is_fresh(arrived: float, now: float, limit: float) -> bool:
    """A clock that has gone back proves nothing, so then the answer is no."""
    return 0 <= now - arrived <= limit


def to_packets(label: Label, body: BitWriter, max_packet: int) -> list[bytes]:
    """One packet or two; none if the body needs more than it may have."""
    whole = _begin(label, first=None)
    whole.unsigned(body.value, body.length)
    if whole.length <= 8 * max_packet:
        return [whole.to_bytes()]
    if label.header in _NEVER_SPLIT:
        return []
    first, second = _begin(label, first=True), _begin(label, first=False)
    rest = body.length - (8 * max_packet - first.length)
    first.unsigned(body.value >> rest, body.length - rest)
    second.unsigned(body.value & ((1 << rest) - 1), rest)
    return [first.to_bytes(), second.to_bytes()] if second.length <= 8 * max_packet else []


def _begin(label: Label, *, first: bool | None) -> BitWriter:
    writer = BitWriter()
    writer.unsigned(label.header, 8)
    writer.unsigned(label.station, _STATION_BITS)
    if label.header in _OWN_ID_BITS:
        writer.unsigned(label.id, _OWN_ID_BITS[label.header])
    if label.header not in _NEVER_SPLIT:
        writer.flag(first is not None)
    if first is not None:
        if label.header not in _OWN_ID_BITS:
            writer.unsigned(label.id, _MESSAGE_ID_BITS)
        writer.flag(first)
        if not first:
            writer.unsigned(0, -writer.length % 8)
    return writer


class _Part(NamedTuple):
    label: Label
    first: bool
    bits: int
    length: int
    arrived: float


class Joiner:
    """Holds at most one part for each station."""

    def __init__(self) -> None:
        self._waiting: dict[int, _Part] = {}

    def feed(self, data: bytes, now: float) -> tuple[Label, BitReader] | None:
        """A whole message's label and body, or None if this is a part that has to wait."""
        reader = BitReader(data)
        label, first = _read_beginning(reader)
        other = self._waiting.pop(label.station, None)
        if first is None:
            return label, reader
        length = reader.remaining
        part = _Part(label, first, reader.unsigned(length), length, now)
        if other and other.label == label and is_fresh(other.arrived, now, PART_SECONDS):
            if other.first != first:
                return label, _join(*((part, other) if first else (other, part)))
            part = other  # a duplicate must not keep it fresh
        self._waiting[label.station] = part
        return None


def _read_beginning(reader: BitReader) -> tuple[Label, bool | None]:
    try:
        header = Header(reader.unsigned(8))
    except ValueError:
        raise DataError("not a packet of the thesis's methods") from None
    station = reader.unsigned(_STATION_BITS)
    number = reader.unsigned(_OWN_ID_BITS.get(header, 0))
    if header in _NEVER_SPLIT or not reader.flag():
        return Label(header, station, number), None
    if header not in _OWN_ID_BITS:
        number = reader.unsigned(_MESSAGE_ID_BITS)
    first = reader.flag()
    if not first:
        reader.unsigned(reader.remaining % 8)
    return Label(header, station, number), first


def _join(first: _Part, second: _Part) -> BitReader:
    length = first.length + second.length
    reader = BitReader((first.bits << second.length | second.bits).to_bytes((length + 7) // 8))
    reader.unsigned(-length % 8)
    return reader
