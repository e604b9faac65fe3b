"""Messages 1001 to 1004 and 1009 to 1012 as quantities, with whole phases and a whole L2 code."""

from functools import lru_cache
from itertools import accumulate, count
from typing import NamedTuple

from caster.bits import Packing, layout_width
from caster.codec.iar2.format.quantities import (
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
    Picker,
    SlotList,
    Sum,
    Usual,
    by_place,
    observed,
    picker,
    place,
    slot,
    sums,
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

_MAX_SATELLITES = 31
_PHASE_PM = 500_000_000
_PHASES_PER_CODE = 40
# These are sent less the L1 code, of which one count is so many of theirs.
_RELATIVE = {"l1_phase": _PHASES_PER_CODE, "l2_phase": _PHASES_PER_CODE, "l2_code": 1}
# DF013 counts 24 steps each of 1, 2, 4, 8 and 16 s, then steps of 32 s, and stops at 937 s.
_LOCK_BOUNDS = (*accumulate((1000 << (step // 24) for step in range(126)), initial=0), 937_000)

# A message's values begin with its header. When it is put together, the marks of no value follow.
_HEAD_FIELDS = len(legacy.HEADERS[System.GPS])
_BLANKS = {
    "l1_phase": legacy.INVALID_PHASE,
    "l2_phase": legacy.INVALID_PHASE,
    "l2_code": legacy.INVALID_L2_CODE,
}
# The bits of a header and of a satellite.
_WIDTHS = {
    number: (layout_width(legacy.HEADERS[system]), layout_width(legacy.SATELLITE_FIELDS[number]))
    for number, system in numbers.LEGACY.items()
}


@lru_cache(maxsize=64)
def _packing(number: int, satellites: int) -> Packing:
    header = legacy.HEADERS[numbers.LEGACY[number]]
    return Packing(header + satellites * legacy.SATELLITE_FIELDS[number])


class _Cutting(NamedTuple):
    """The columns to add to a message's values, and the satellites to pick from them all."""

    ids: slice
    whole: list[Sum]  # after these come the positions and the place
    satellites: list[tuple[SlotList, Picker]]


@lru_cache(maxsize=256)
def _cutting(number: int, satellites: int, invalid: int) -> _Cutting:
    """`invalid` has the sign bit of each field that has no value."""
    fields = legacy.SATELLITE_FIELDS[number]
    end = _packing(number, satellites).width - _WIDTHS[number][0]
    sent, added = count(_HEAD_FIELDS), count(_HEAD_FIELDS + satellites * len(fields))
    whole, parts = [], []
    for position in range(-1 - satellites, -1):
        at = {field.name: next(sent) for field in fields}
        found = {_POSITION: position, WHOLE_PLACE: -1}
        for name, width, _ in fields:
            if name in _RELATIVE and not invalid >> (end - 1) & 1:
                whole.append((at[name], _RELATIVE[name], at["l1_code"]))
                found[_SLOTS[name]] = next(added)
            elif name in _SLOTS and name not in _RELATIVE:
                found[_SLOTS[name]] = at[name]
            end -= width
        part = observed(0, found)
        parts.append((part.slots, picker(part.values)))
    return _Cutting(slice(_HEAD_FIELDS, None, len(fields)), whole, parts)


def split(frame: Frame, rank: int, clock_ms: int, order: Order) -> tuple[Header, list[Observed]]:
    """A `DataError` for a frame that would not come out the same again."""
    number, payload = frame.number, frame.payload
    dialect, (head_bits, satellite_bits) = DIALECTS[number], _WIDTHS[number]
    room, spare = divmod(8 * len(payload) - head_bits, satellite_bits)
    packed = int.from_bytes(payload)
    if not 0 <= room <= _MAX_SATELLITES or spare >= 8 or packed % (1 << spare) or frame.reserved:
        raise DataError("the frame holds more or less than its fields")
    packing, packed = _packing(number, room), packed >> spare
    values = list(packing.unpack(packed))
    _, station, time, more, listed, flags = values[:_HEAD_FIELDS]
    if listed != room or time >= dialect.period_ms:
        raise DataError("the count of satellites is wrong, or the time is out of range")
    cutting = _cutting(number, room, packing.lowest(packed))
    ids = [sent + 1 for sent in values[cutting.ids]]
    values += sums(values, cutting.whole)
    values += [0] * room if ids == sorted(set(ids)) else order.ranks(ids)
    values.append(at := place(rank, more))
    satellites = [
        Observed(satellite_id, slots, pick(values))
        for satellite_id, (slots, pick) in zip(ids, cutting.satellites, strict=True)
    ]
    header = Header(dialect, station, flags, dialect.offset(time, clock_ms))
    return header, satellites or [Observed(MESSAGE_ID, (WHOLE_PLACE,), [at])]


@lru_cache(maxsize=256)
def _joining(number: int, slot_lists: tuple[SlotList, ...]) -> tuple[list[Sum], Picker]:
    """The relative fields to add to the satellites' values, and how to pick the message's."""
    blanks = dict(zip(_BLANKS, count(_HEAD_FIELDS)))
    free = count(_HEAD_FIELDS + len(blanks))
    rows = [(next(free), {name: next(free) for name in slots}) for slots in slot_lists]
    relative, indices = [], list(range(_HEAD_FIELDS))
    for id_at, at in rows:
        indices.append(id_at)
        for name, _, _ in legacy.SATELLITE_FIELDS[number][1:]:
            if name not in _RELATIVE:
                indices.append(at[_SLOTS[name]])
            elif _SLOTS[name] in at:
                relative.append((at[_SLOTS[name]], -_RELATIVE[name], at[_SLOTS["l1_code"]]))
                indices.append(next(free))
            else:
                indices.append(blanks[name])
    return relative, picker(indices)


def _join(header: Header, time: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    return [(rank, _build(header, time, more, own)) for rank, more, own in by_place(satellites)]


def _build(header: Header, time: int, more: int, satellites: list[Observed]) -> Frame:
    number = header.dialect.number
    listed = [satellite for satellite in satellites if satellite.id % PART != MESSAGE_ID]
    if len(listed) > _MAX_SATELLITES:
        raise DataError(f"message {number} holds at most {_MAX_SATELLITES} satellites")
    listed.sort(key=lambda satellite: (satellite.values[-2], satellite.id))
    relative, pick = _joining(number, tuple([satellite.slots for satellite in listed]))
    values = [number, header.station, time, more, len(listed), header.flags, *_BLANKS.values()]
    for satellite in listed:
        values.append(satellite.id % PART - 1)
        values += satellite.values
    values += sums(values, relative)
    packing = _packing(number, len(listed))
    spare = -packing.width % 8
    return Frame.build((packing.pack(pick(values)) << spare).to_bytes((packing.width + spare) // 8))


def _size(name: int, _variant: int) -> int:
    return _PHASE_PM if name >> SIGNAL_BITS == PHASE else _PHASE_PM * _PHASES_PER_CODE


def _dialect(number: int, system: System) -> Dialect:
    sent = (_SLOTS[field.name] for field in legacy.SATELLITE_FIELDS[number][1:])
    names = {*sent, _POSITION, WHOLE_PLACE}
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
