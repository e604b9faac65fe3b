"""iar2's coder for type 59-FKP: now and then a whole message, and between them the differences.

Each update refers to an anchor alone. docs/how-to/fkp.md has the layout.
"""

import math
import operator
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from caster import rtcm2
from caster.codec import ans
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
# A packet holds fewer than 64 anchors, so their ids cannot come round in so many.
_SAFE_LOSS = (1 << _ID_BITS) // 64
_SELDOM = ans.choice(64)
_GRADIENTS = (ans.Context("geometric", 7), ans.Context("ionospheric", 9))
_BLANK = Parameters(0, 0, 0, 0, 0, 0, 0)
_FIXED = 3  # a satellite whose issue of data or scales change is sent whole; the rest can drift
_FIXED_BYTES, _BLOCK_BYTES = 8, 7  # of a message, before its fill


class _Head(NamedTuple):
    is_anchor: int = 0
    number: int = 0  # the anchor's id
    zero_fill: int = 0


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
        reader, blank = ans.Reader(int.from_bytes(data)), Fkp(0, 0, 0, 0, {})
        is_anchor, number, zero_fill = _code_head(reader, _Head())
        if is_anchor:
            content = _code_content(reader, None, blank)
            self._anchors.pop(number, None)
            self._anchors[number] = content, self._lost
            if len(self._anchors) > MAX_ANCHORS:
                del self._anchors[next(iter(self._anchors))]
        else:
            anchor, lost_before = self._anchors.get(number, (None, 0))
            if anchor is None or self._lost - lost_before >= _SAFE_LOSS:
                return None
            content = _code_content(reader, anchor, blank)
        try:
            return _message(content, bool(zero_fill))
        except UsageError as error:
            raise DataError(f"an FKP record is malformed: {error}") from None


def _message(content: Fkp, zero_fill: bool) -> rtcm2.Message:
    message = fkp.build(content)[0]
    if not zero_fill:
        return message
    fields = message.data[: _FIXED_BYTES + _BLOCK_BYTES * len(content.satellites)]
    return replace(message, data=fields.ljust(len(message.data), b"\0"))


def _record(number: int, anchor: Fkp | None, content: Fkp, zero_fill: bool) -> bytes:
    writer = ans.Writer()
    _code_head(writer, _Head(anchor is None, number, zero_fill))
    _code_content(writer, anchor, content)
    state = writer.finish()
    return state.to_bytes((state.bit_length() + 7) // 8 or 1)


# Given a writer, the following write their last argument. Given a reader, they return its values.


def _code_head(coder: ans.Coder, head: _Head) -> _Head:
    return _Head._make(map(coder.bits, map(int, head), (1, _ID_BITS, 1)))


def _code_content(coder: ans.Coder, anchor: Fkp | None, given: Fkp) -> Fkp:
    z_count, data_set = coder.bits(given.z_count, 13), coder.bits(given.data_set, 2)
    station = anchor.station if anchor else coder.bits(given.station, 10)
    health = anchor.health if anchor else coder.bits(given.health, 3)
    old, new = anchor.satellites if anchor else {}, given.satellites
    prns = list(old)
    if coder.value(int(new.keys() != old.keys()), _SELDOM):
        prns = fkp.prns_of(coder.bits(fkp.mask_of(new), fkp.MASK_BITS))
    ans.within(len(prns), fkp.SATELLITES_PER_MESSAGE, "the number of satellites")

    drifts = {
        prn: [a - b for a, b in zip(found[_FIXED:], old[prn][_FIXED:], strict=True)]
        for prn, found in new.items()
        if prn in old and found[:_FIXED] == old[prn][:_FIXED]
    }
    # One scale for the geometric gradients and one for the ionospheric, which alternate.
    scales = [
        coder.bits(_scale([step for drift in drifts.values() for step in drift[kind::2]]), 5)
        for kind in (range(2) if anchor else ())
    ]
    satellites = {}
    for prn in prns:
        if prn in old and not coder.value(int(prn not in drifts), _SELDOM):
            drift = map(coder.residual, drifts.get(prn, [0] * 4), scales * 2)
            values = [*old[prn][:_FIXED], *map(operator.add, old[prn][_FIXED:], drift)]
        else:
            whole = new.get(prn, _BLANK)
            values = [coder.bits(whole.iod, 8)]
            values += [coder.value(coarse, _SELDOM) for coarse in whole[1:_FIXED]]
            values += map(coder.number, whole[_FIXED:], _GRADIENTS * 2)
        satellites[prn] = Parameters._make(values)
    return Fkp(station, z_count, health, data_set, satellites)


def _scale(steps: list[int]) -> int:
    """The bell that fits these: that of scale 5 is about 1 wide, and two scales double it."""
    if not any(steps):
        return 0
    return max(1, round(5.5 + 2 * math.log2(fmean(map(abs, steps)))))
