"""RTCM 2 types 18 to 21 as quantities. A satellite's phases and codes lie in several messages."""

from collections.abc import Sequence
from functools import partial

from caster import rtcm2
from caster.bits import Coding, Field, layout_width, wrap_signed
from caster.codec.iar2.format.quantities import (
    CODE,
    EXTRA,
    FLAG,
    LOCK,
    PART,
    PHASE,
    PLACE,
    SIGNAL_BITS,
    SIGNAL_MASK,
    SPARE,
    STRENGTH,
    WHOLE,
    Dialect,
    Header,
    Observed,
    Order,
    Usual,
    observed,
    slot,
)
from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import HOUR_MS, wrap
from caster.rtcm2.layouts import FORMATS
from caster.rtcm2.message import Z_COUNT_MS
from caster.stream import Message

_HEAD_SIZE = 3
_ITEM_SIZE = 6
_TIME_BITS = 20
_KINDS = {
    "phase": PHASE, "pseudorange": CODE, "quality": STRENGTH, "continuity_losses": FLAG,
    "multipath": FLAG, "iod": LOCK, "rate": EXTRA,
}  # fmt: skip
_POSITION = slot(SPARE, WHOLE)  # of the satellite in its messages
_CLOCK_ERROR = slot(EXTRA, WHOLE)  # microseconds from the epoch to the time in the messages

_CODE_PM = 20_000_000_000
_LIGHT_PM = 299_792_458 * 10**12
# L1 and L2 in Hz: GPS's, and those of GLONASS's channel -7 with the step to the next.
_CARRIERS = {
    System.GPS: ((1_575_420_000, 0), (1_227_600_000, 0)),
    System.GLONASS: ((1_598_062_500, 562_500), (1_242_937_500, 437_500)),
}
_GLONASS_CHANNELS = 21


def _parts(number: int) -> list[tuple[int, int, Field]]:
    """Each quantity's kind, and its field's shift within an item. The first byte is left out."""
    fields = list(FORMATS[number].item[4:])
    kinds = _KINDS | {"correction": CODE if number % 2 else PHASE}
    # Type 21's two scale flags are taken together with the fields that they stand before.
    if number == 21:
        fields[:4] = Field("quality", 4), Field("multipath", 4)
    return [(kinds[f.name], layout_width(fields[at + 1 :]), f) for at, f in enumerate(fields)]


_PARTS = {number: _parts(number) for number in range(18, 22)}


def header_of(message: rtcm2.Message, clock_ms: int) -> Header:
    stamp = message.stamp
    if stamp is None:
        raise DataError("the Z-count is out of range")
    dialect = DIALECTS[message.number & ~1, stamp.system]
    return Header(dialect, message.station, message.health, dialect.offset(stamp.ms, clock_ms))


def split(
    header: Header, ranked: Sequence[tuple[int, rtcm2.Message]], clock_ms: int, order: Order
) -> list[Observed]:
    """All messages with one header; a `DataError` if they would not come out the same again."""
    time = header.dialect.stamp(header.offset_ms, clock_ms)
    found: dict[int, dict[int, int]] = {}
    lists = []
    for rank, message in ranked:
        data = message.data
        head = int.from_bytes(data[:_HEAD_SIZE])
        time_us = 1000 * Z_COUNT_MS * message.z_count + head % (1 << _TIME_BITS)
        error = wrap(time_us - 1000 * time, 1000 * HOUR_MS)
        ids = []
        for start in range(_HEAD_SIZE, len(data), _ITEM_SIZE):
            item, first = int.from_bytes(data[start : start + _ITEM_SIZE]), data[start]
            signal = (head >> 22) << 2 | (first >> 6 & 1) << 1 | message.number & 1
            ids.append((first & 31) + 1)
            quantities = found.setdefault(ids[-1], {_CLOCK_ERROR: error})
            quantities[slot(PLACE, signal)] = (rank << 2 | head >> _TIME_BITS & 3) << 1 | (
                first < 128
            )
            for kind, shift, (_, width, coding) in _PARTS[message.number]:
                value = item >> shift & ((1 << width) - 1)
                signed = coding is Coding.SIGNED
                quantities[slot(kind, signal)] = wrap_signed(value, width) if signed else value
        lists.append(list(dict.fromkeys(ids)))
    listed = _merged(lists)
    positions = [0] * len(listed) if listed == sorted(listed) else order.ranks(listed)
    satellites = [
        observed(number, found[number] | {_POSITION: position})
        for number, position in zip(listed, positions, strict=True)
    ]
    if sorted(_join(header, time, satellites), key=lambda entry: entry[0]) != list(ranked):
        raise DataError("the messages do not agree on their time or on the order of satellites")
    return satellites


def _merged(lists: list[list[int]]) -> list[int]:
    """One order of satellites that has each of these in it, if they do not contradict."""
    merged: list[int] = []
    for ids in lists:
        at = len(merged)
        for number in reversed(ids):
            if number in merged:
                at = merged.index(number)
            else:
                merged.insert(at, number)
    return merged


def _join(header: Header, time: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    glonass = header.dialect.system is System.GLONASS
    found: dict[int, tuple[int, int, bytearray]] = {}
    listed = [(dict(zip(s.slots, s.values, strict=True)), s.id % PART - 1) for s in satellites]
    for quantities, satellite in sorted(listed, key=lambda entry: (entry[0][_POSITION], entry[1])):
        time_us = (1000 * time + quantities[_CLOCK_ERROR]) % (1000 * HOUR_MS)
        z_count, fine = divmod(time_us, 1000 * Z_COUNT_MS)
        for name, at in quantities.items():
            if name >> SIGNAL_BITS != PLACE:
                continue
            signal = name & SIGNAL_MASK
            number = header.dialect.number | signal & 1
            item = ((~at & 1) << 7 | (signal & 2) << 5 | glonass << 5 | satellite) << 40
            for kind, shift, field in _PARTS[number]:
                item |= (quantities[slot(kind, signal)] & ((1 << field.width) - 1)) << shift
            if at >> 3 not in found:
                head = (signal >> 2 << 2 | at >> 1 & 3) << _TIME_BITS | fine
                found[at >> 3] = number, z_count, bytearray(head.to_bytes(_HEAD_SIZE))
            found[at >> 3][2].extend(item.to_bytes(_ITEM_SIZE))
    return [
        (rank, rtcm2.Message(number, header.station, z_count, header.flags, bytes(data)))
        for rank, (number, z_count, data) in found.items()
    ]


def _size(number: int, system: System, name: int, variant: int) -> int:
    """The variant is a GLONASS channel for type 18, and for type 20 the sign of the phase."""
    if name >> SIGNAL_BITS != PHASE:
        return _CODE_PM
    lowest, step = _CARRIERS[system][name >> 3 & 1]
    if number == 18:
        return -(_LIGHT_PM // (256 * (lowest + variant * step)))
    return _LIGHT_PM // (256 * (lowest + 7 * step)) * (-1 if variant else 1)


def _dialect(number: int, system: System) -> Dialect:
    cell_kinds = (*sorted(kind for kind, _, _ in _PARTS[number]), PLACE)
    variants = 2 if number == 20 else _GLONASS_CHANNELS if system is System.GLONASS else 1
    size = partial(_size, number, system)
    usual = Usual(1_120_000_000, 90_000_000, 0, 1) if number == 18 else Usual(0, 1000, 0, 1)
    return Dialect(
        number,
        system,
        HOUR_MS,
        cell_kinds,
        (EXTRA, SPARE),
        size,
        variants,
        _join,
        usual,
        aligned=False,
    )


DIALECTS = {(n, system): _dialect(n, system) for n in (18, 20) for system in _CARRIERS}
