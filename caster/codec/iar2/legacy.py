"""Messages 1001 to 1004 and 1009 to 1012 as channels, with whole phases and a whole L2 code."""

from itertools import accumulate
from typing import NamedTuple

from caster.bits import BitReader, BitWriter, layout_width, unsigned
from caster.codec.iar2.channels import (
    CODE,
    EXTRA,
    FLAG,
    KINDS,
    LOCK,
    MESSAGE_ID,
    PART,
    PHASE,
    SIGNAL_BITS,
    SPARE,
    STRENGTH,
    WHOLE,
    WHOLE_PLACE,
    Dialect,
    Header,
    Observed,
    Order,
    Shape,
    Usual,
    by_place,
    place,
    slot,
)
from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS
from caster.rtcm3 import Frame, legacy, numbers
from caster.stream import Message

_SLOTS = {
    f"l{signal + 1}_{name}": slot(kind, signal)
    for signal in (0, 1)
    for name, kind in (
        ("phase", PHASE), ("code", CODE), ("strength", STRENGTH), ("lock", LOCK), ("signal", FLAG),
    )
} | {"channel": slot(FLAG, WHOLE), "ambiguity": slot(EXTRA, WHOLE)}  # fmt: skip
_POSITION = slot(SPARE, WHOLE)  # of the satellite in its message; all are 0 in order of number

_ID_BITS = 6
_PHASE_PM = 500_000_000
_PHASES_PER_CODE = 40
# These are sent less the L1 code, of which one count is so many of theirs.
_RELATIVE = {"l1_phase": _PHASES_PER_CODE, "l2_phase": _PHASES_PER_CODE, "l2_code": 1}
# DF013 counts 24 steps each of 1, 2, 4, 8 and 16 s, then steps of 32 s, and stops at 937 s.
_LOCK_BOUNDS = (*accumulate((1000 << (step // 24) for step in range(126)), initial=0), 937_000)


class _Layout(NamedTuple):
    """Where each field lies within the bits of a satellite."""

    bits: int
    code: tuple[int, int]  # the shift and the mask of the L1 code
    # In the order of their slots: the shift, the mask, half the range of a signed field or else 0,
    # and the multiple of the L1 code that it lacks.
    parts: list[tuple[int, int, int, int]]
    signed: list[tuple[int, int, int]]  # the last first: the index, half and multiple
    shape: Shape


def _layout(number: int) -> _Layout:
    fields = legacy.SATELLITE_FIELDS[number]
    found = {}
    for at, (name, width, _) in enumerate(fields[1:], start=2):
        per_code = _RELATIVE.get(name, 0)
        half = 1 << (width - 1) if per_code else 0
        found[_SLOTS[name]] = layout_width(fields[at:]), (1 << width) - 1, half, per_code
    parts = [found[name] for name in sorted(found)]
    return _Layout(
        layout_width(fields),
        found[_SLOTS["l1_code"]][:2],
        parts,
        [(at, half, per_code) for at, (_, _, half, per_code) in enumerate(parts) if half][::-1],
        tuple(sorted([*found, _POSITION, WHOLE_PLACE])),
    )


_LAYOUTS = {number: _layout(number) for number in legacy.SATELLITE_FIELDS}


def split(frame: Frame, rank: int, clock_ms: int, order: Order) -> tuple[Header, list[Observed]]:
    """A `DataError` for a frame that would not come out the same again."""
    dialect, layout = DIALECTS[frame.number], _LAYOUTS[frame.number]
    reader = BitReader(frame.payload)
    _, station, time, more, count, flags = [
        reader.unsigned(field.width) for field in legacy.HEADERS[dialect.system]
    ]
    items = reader.column(unsigned("satellite", layout.bits), count)
    if reader.remaining >= 8 or reader.unsigned(reader.remaining) or frame.reserved:
        raise DataError("the frame holds more than its fields")
    if time >= dialect.period_ms:
        raise DataError("the time is out of range")
    at = place(rank, more)
    ids = [(item >> (layout.bits - _ID_BITS)) + 1 for item in items]
    positions = [0] * count if ids == sorted(set(ids)) else order.ranks(ids)
    satellites = []
    for satellite_id, position, item in zip(ids, positions, items, strict=True):
        code, shape = item >> layout.code[0] & layout.code[1], layout.shape
        values = [
            ((item >> shift & mask) ^ half) - half + per_code * code
            if half
            else item >> shift & mask
            for shift, mask, half, per_code in layout.parts
        ]
        values += position, at
        for index, half, per_code in layout.signed:
            if values[index] == per_code * code - half:  # the mark of no value
                shape = shape[:index] + shape[index + 1 :]
                del values[index]
        satellites.append(Observed(satellite_id, shape, values))
    header = Header(dialect, station, flags, dialect.offset(time, clock_ms))
    return header, satellites or [Observed(MESSAGE_ID, (WHOLE_PLACE,), [at])]


def _join(header: Header, time: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    dialect, layout = header.dialect, _LAYOUTS[header.dialect.number]
    messages: list[tuple[int, Message]] = []
    for rank, more, own in by_place(satellites):
        listed = [satellite for satellite in own if satellite.id % PART != MESSAGE_ID]
        listed.sort(key=lambda satellite: (satellite.values[-2], satellite.id))
        writer = BitWriter()
        head = dialect.number, header.station, time, more, len(listed), header.flags
        for field, value in zip(legacy.HEADERS[dialect.system], head, strict=True):
            writer.unsigned(value, field.width)
        for satellite in listed:
            writer.unsigned(_item(layout, satellite), layout.bits)
        messages.append((rank, Frame.build(writer.to_bytes())))
    return messages


def _item(layout: _Layout, satellite: Observed) -> int:
    values = satellite.values
    code = values[satellite.shape.index(_SLOTS["l1_code"])]
    if satellite.shape != layout.shape:
        found = dict(zip(satellite.shape, values, strict=True))
        parts = zip(layout.shape, layout.parts, strict=False)
        values = [found.get(name, per_code * code - half) for name, (*_, half, per_code) in parts]
    item = (satellite.id % PART - 1) << (layout.bits - _ID_BITS)
    for value, (shift, mask, _, per_code) in zip(values, layout.parts, strict=False):
        item |= ((value - per_code * code if per_code else value) & mask) << shift
    return item


def _size(name: int, _variant: int) -> int:
    return _PHASE_PM if name >> SIGNAL_BITS == PHASE else _PHASE_PM * _PHASES_PER_CODE


def _dialect(number: int, system: System) -> Dialect:
    names = _LAYOUTS[number].shape
    cell_kinds, whole_kinds = (
        tuple(kind for kind in KINDS if slot(kind, signal) in names) for signal in (0, WHOLE)
    )
    period_ms = DAY_MS if system is System.GLONASS else WEEK_MS
    middle = 15_000_000 if system is System.GLONASS else 7_500_000
    usual = Usual(middle, middle // 2, 180, 3)
    return Dialect(
        number, system, period_ms, cell_kinds, whole_kinds, _size, 1, _join, usual, _LOCK_BOUNDS
    )


DIALECTS = {number: _dialect(number, system) for number, system in numbers.LEGACY.items()}
