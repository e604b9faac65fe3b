"""iar2's coder for type 59-FKP: now and then a whole message, and between them the differences.

Each update refers to an anchor alone. docs/fkp.md has the layout.
"""

from dataclasses import replace
from typing import NamedTuple

from caster import rtcm2
from caster.bits import BitReader, BitWriter
from caster.codec.settings import CodecSettings
from caster.errors import DataError, UsageError
from caster.rtcm2 import fkp
from caster.rtcm2.fkp import Fkp, Parameters
from caster.stream import Message

# An anchor is renewed when it has served for this long, and this many messages with its own.
ANCHOR_SECONDS = 60.0
ANCHOR_MESSAGES = 6
# Enough for the three messages of 32 satellites, while each of them is being renewed.
MAX_ANCHORS = 8

_ID_BITS = 15
# A packet holds fewer than 32 anchors, so their ids cannot come round in so many.
_SAFE_LOSS = (1 << _ID_BITS) // 32
_MASK_BITS = 32
_WIDTH_BITS = 4
_WHOLE = tuple(field for field in fkp.BLOCK if field.name in Parameters._fields)
_FIXED = 3  # a satellite whose issue of data or scales change is sent whole; the rest can drift
_FIXED_BYTES, _BLOCK_BYTES = 8, 7  # of a message, before its fill


class _Anchor(NamedTuple):
    content: Fkp
    time: float
    messages: int = 1


class FkpEncoder:
    def __init__(self, settings: CodecSettings) -> None:
        self._anchors: dict[int, _Anchor] = {}
        self._next_id = 0

    def encode(self, message: Message, time: float) -> bytes | None:
        if not isinstance(message, rtcm2.Message) or not fkp.is_fkp(message):
            return None
        try:
            content = fkp.parse(message)
        except DataError:
            return None
        zero_fill = _message(content, zero_fill=False) != message
        if _message(content, zero_fill) != message:
            return None  # reserved bits, or a fill of its own
        whole = _record(self._next_id, None, content, zero_fill)
        updates = [
            (_record(number, anchor.content, content, zero_fill), number)
            for number, anchor in self._anchors.items()
            if (anchor.content.station, anchor.content.health) == (content.station, content.health)
        ]
        if updates:
            update, number = min(updates, key=lambda pair: len(pair[0]))
            anchor = self._anchors[number]
            served = (
                round(time - anchor.time) >= ANCHOR_SECONDS and anchor.messages >= ANCHOR_MESSAGES
            )
            if 3 * len(update) <= 2 * len(whole) and not served:
                self._anchors[number] = anchor._replace(messages=anchor.messages + 1)
                return update
        self._renew(content, time)
        return whole

    def _renew(self, content: Fkp, time: float) -> None:
        """The new anchor replaces those that are mostly about the same satellites."""
        prns = content.satellites.keys()
        self._anchors = {
            number: anchor
            for number, anchor in self._anchors.items()
            if 2 * len(anchor.content.satellites.keys() & prns) < len(anchor.content.satellites)
            and (self._next_id - number) % (1 << _ID_BITS) < MAX_ANCHORS
        }
        self._anchors[self._next_id] = _Anchor(content, time)
        self._next_id = (self._next_id + 1) % (1 << _ID_BITS)


class FkpDecoder:
    def __init__(self) -> None:
        self._anchors: dict[int, tuple[Fkp, int]] = {}  # with the packets lost before each
        self._lost = 0

    def lost(self, packets: int) -> None:
        self._lost += packets

    def decode(self, data: bytes) -> Message | None:
        reader = BitReader(data)
        is_anchor, number, zero_fill = reader.flag(), reader.unsigned(_ID_BITS), reader.flag()
        if is_anchor:
            content = _read(reader, None)
            self._anchors.pop(number, None)
            self._anchors[number] = content, self._lost
            if len(self._anchors) > MAX_ANCHORS:
                del self._anchors[next(iter(self._anchors))]
        else:
            anchor, lost_before = self._anchors.get(number, (None, 0))
            if anchor is None or self._lost - lost_before >= _SAFE_LOSS:
                return None
            content = _read(reader, anchor)
        try:
            return _message(content, zero_fill)
        except UsageError as error:
            raise DataError(f"an FKP record is malformed: {error}") from None


def _message(content: Fkp, zero_fill: bool) -> rtcm2.Message:
    message = fkp.build(content)[0]
    if not zero_fill:
        return message
    fields = message.data[: _FIXED_BYTES + _BLOCK_BYTES * len(content.satellites)]
    return replace(message, data=fields.ljust(len(message.data), b"\0"))


def _record(number: int, anchor: Fkp | None, content: Fkp, zero_fill: bool) -> bytes:
    writer = BitWriter()
    writer.flag(anchor is None)
    writer.unsigned(number, _ID_BITS)
    writer.flag(zero_fill)
    writer.unsigned(content.z_count, 13)
    writer.unsigned(content.data_set, 2)
    if anchor is None:
        writer.unsigned(content.station, 10)
        writer.unsigned(content.health, 3)
    old = anchor.satellites if anchor else {}
    writer.flag(content.satellites.keys() != old.keys())
    if content.satellites.keys() != old.keys():
        writer.unsigned(sum(1 << (prn - 1) for prn in content.satellites), _MASK_BITS)
    drifts = {
        prn: [a - b for a, b in zip(new[_FIXED:], old[prn][_FIXED:], strict=True)]
        for prn, new in content.satellites.items()
        if prn in old and new[:_FIXED] == old[prn][:_FIXED]
    }
    # One width for the geometric gradients, and one for the ionospheric; they alternate.
    widths = [_width([step for drift in drifts.values() for step in drift[k::2]]) for k in (0, 1)]
    for width in widths if anchor else ():
        writer.unsigned(width, _WIDTH_BITS)
    for prn, parameters in content.satellites.items():
        if prn in old:
            writer.flag(prn in drifts)
        if prn not in drifts:
            writer.fields(_WHOLE, parameters._asdict())
            continue
        for step, width in zip(drifts[prn], widths * 2, strict=True):
            writer.unsigned(step + (1 << width >> 1), width)
    return writer.to_bytes()


def _read(reader: BitReader, anchor: Fkp | None) -> Fkp:
    z_count, data_set = reader.unsigned(13), reader.unsigned(2)
    station = anchor.station if anchor else reader.unsigned(10)
    health = anchor.health if anchor else reader.unsigned(3)
    old = anchor.satellites if anchor else {}
    prns = fkp.prns_of(reader.unsigned(_MASK_BITS)) if reader.flag() else list(old)
    if len(prns) > fkp.SATELLITES_PER_MESSAGE:
        raise DataError(f"an FKP message cannot hold {len(prns)} satellites")
    widths = [reader.unsigned(_WIDTH_BITS) for _ in range(2)] if anchor else []
    satellites = {}
    for prn in prns:
        if prn in old and reader.flag():
            drift = [reader.unsigned(width) - (1 << width >> 1) for width in widths * 2]
            moved = [value + step for value, step in zip(old[prn][_FIXED:], drift, strict=True)]
            satellites[prn] = Parameters._make([*old[prn][:_FIXED], *moved])
        else:
            satellites[prn] = Parameters(**reader.fields(_WHOLE))
    return Fkp(station, z_count, health, data_set, satellites)


def _width(steps: list[int]) -> int:
    """The fewest signed bits that hold them all; none if all are zero."""
    return max(
        ((~step if step < 0 else step).bit_length() + 1 for step in steps if step), default=0
    )
