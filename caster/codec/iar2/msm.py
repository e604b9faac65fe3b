"""MSM1 to MSM7 as channels: whole ranges and rates, and how the rough ones differ from a guess."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import chain
from operator import add, sub
from typing import NamedTuple

from caster.codec.iar2.channels import (
    CODE,
    EXTRA,
    FLAG,
    LOCK,
    MESSAGE_ID,
    PART,
    PHASE,
    RATE,
    SIGNAL_BITS,
    SIGNAL_MASK,
    SPARE,
    STRENGTH,
    WHOLE,
    WHOLE_PLACE,
    Dialect,
    Header,
    Observed,
    Picker,
    Shape,
    Usual,
    by_place,
    observed,
    picker,
    place,
    slot,
)
from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS
from caster.rtcm3 import MAX_PAYLOAD, Frame, msm, numbers, signals
from caster.stream import Message

_KINDS = {
    "phase": PHASE, "code": CODE, "rate": RATE, "strength": STRENGTH, "lock": LOCK,
    "half_cycle": FLAG,
}  # fmt: skip
_INFO, _ROUGH_RANGE, _ROUGH_RATE = (slot(kind, WHOLE) for kind in (FLAG, EXTRA, SPARE))
_PADDING, _UNUSED_SIGNALS, _ODD_BITS = _INFO, _ROUGH_RANGE, _ROUGH_RATE

_FINEST_PM = 139_601_742  # 2^-31 ms
_RATE_PM = 100_000_000
_FINEST_PER_ROUGH = 1 << 21
_RATES_PER_ROUGH = 10_000
_NO_ROUGH_RATE = msm.invalid(msm.ROUGH_RATE)
_FLAG_BITS = 18
_DAY_TIME_BITS = 27
# Above the message's flags and GLONASS's weekday: the receiver rounds rough rates towards zero,
# and it measures signal strength in tenths of a decibel.
_TRUNCATES, _TENTHS = 1 << 21, 1 << 22
_HABIT_EVIDENCE = 7  # satellites


class _Column(NamedTuple):
    name: str
    kind: int
    per_rough: int  # its counts in one count of the rough field; 0 if it has none
    invalid: int


def _columns(kind: int) -> list[_Column]:
    fine = kind >= 6
    per_rough = {
        PHASE: _FINEST_PER_ROUGH >> (0 if fine else 2),
        CODE: _FINEST_PER_ROUGH >> (2 if fine else 7),
        RATE: _RATES_PER_ROUGH,
    }
    return [
        _Column(f.name, _KINDS[f.name], per_rough.get(_KINDS[f.name], 0), msm.invalid(f))
        for f in sorted(msm.CELL_FIELDS[kind], key=lambda field: _KINDS[field.name])
    ]


_COLUMNS = {kind: _columns(kind) for kind in msm.CELL_FIELDS}
_PER_ROUGH = {kind: {c.kind: c.per_rough for c in columns} for kind, columns in _COLUMNS.items()}


def _whole_slots(kind: int) -> Shape:
    if RATE in _PER_ROUGH[kind]:
        return _INFO, _ROUGH_RANGE, _ROUGH_RATE, WHOLE_PLACE
    return _ROUGH_RANGE, WHOLE_PLACE


def _size(kind: int, name: int, variant: int) -> int:
    """Variant 1 is for receivers that give the rate with the sign of the Doppler shift."""
    if name >> SIGNAL_BITS == RATE:
        return -_RATE_PM if variant else _RATE_PM
    return _FINEST_PM * (_FINEST_PER_ROUGH // _PER_ROUGH[kind].get(name >> SIGNAL_BITS, 1))


class _Source(NamedTuple):
    """Where the guess of a rough field comes from: a value, and its counts in one rough count."""

    at: int
    per_rough: int


def _source(kind: int, shape: Shape, indices: Sequence[int], *kinds: int) -> _Source:
    for wanted in kinds:
        for name, index in zip(shape, indices, strict=True):
            if name >> SIGNAL_BITS == wanted:
                return _Source(index, _PER_ROUGH[kind][wanted])
    return _Source(0, 0)


def _range_guesses(values: Sequence[int], sources: list[_Source]) -> list[int]:
    return [(values[at] + (per >> 1)) // per if per else 0 for at, per in sources]


def _rate_guesses(values: Sequence[int], sources: list[_Source], habits: int) -> list[int]:
    if habits & _TRUNCATES:
        return [
            (values[at] + (per - 1) * (values[at] < 0)) // per if per else _NO_ROUGH_RATE
            for at, per in sources
        ]
    return [(values[at] + (per >> 1)) // per if per else _NO_ROUGH_RATE for at, per in sources]


class _Cutting(NamedTuple):
    """How to cut a message's columns, laid end to end, into satellites or parts of them."""

    of_cells: Picker  # from a column for satellites, one for cells...
    of_parts: Picker  # ...and one for parts
    ranges: list[_Source]
    rates: list[_Source]
    parts: list[tuple[int, Shape, Picker]]


@lru_cache(maxsize=256)
def _cutting(
    kind: int, masks: tuple[int, int, int], invalid: tuple[int, ...], max_cells: int
) -> _Cutting:
    cells = msm.cells_of(*masks)
    pieces = []
    for owner, number in enumerate(msm.mask_ids(masks[0], 64)):
        own = [index for index, cell in enumerate(cells) if cell[0] == owner]
        for start in range(0, max(1, len(own)), max_cells):
            pieces.append((owner, number + PART * (start // max_cells), own[start:][:max_cells]))
    ranges, rates, parts = [], [], []
    for piece, (_, satellite_id, own) in enumerate(pieces):
        found = {
            slot(column.kind, cells[cell][1] - 1): at
            for row, column in enumerate(_COLUMNS[kind])
            for cell in own
            if (at := row * len(cells) + cell) not in invalid
        }
        # A cell must have some channel, and MSM1 has only the code.
        found |= {slot(FLAG, cells[cell][1] - 1): -1 for cell in own if kind == 1}
        for row, name in enumerate(_whole_slots(kind)):
            found[name] = len(_COLUMNS[kind]) * len(cells) + row * len(pieces) + piece
        shape = tuple(sorted(found))
        indices = [found[name] for name in shape]
        ranges.append(_source(kind, shape, indices, CODE, PHASE))
        rates.append(_source(kind, shape, indices, RATE))
        parts.append((satellite_id, shape, picker(indices)))
    of_cells, of_parts = picker([cell[0] for cell in cells]), picker([p[0] for p in pieces])
    return _Cutting(of_cells, of_parts, ranges, rates, parts)


class MsmSplitter:
    """Learns a receiver's habits, and notes them in the header's flags."""

    def __init__(self, max_cells: int) -> None:
        self._max_cells = max_cells
        self._habits = _TENTHS

    def split(self, frame: Frame, rank: int, clock_ms: int) -> tuple[Header, list[Observed]]:
        """A `DataError` for a frame that would not come out the same again."""
        message = msm.parse(frame)
        dialect, kind, columns = DIALECTS[message.number], message.kind, message.columns
        day, time = 0, message.time
        if dialect.system is System.GLONASS:
            day, time = divmod(time, 1 << _DAY_TIME_BITS)
        if time >= dialect.period_ms or any(message.padding):
            raise DataError("the time is out of range, or the padding is not blank")
        if kind >= 6 and self._habits & _TENTHS:
            self._count_in_tenths(columns)
        invalid = _invalid_cells(kind, columns, message.cell_mask.bit_count())
        masks = message.satellite_mask, message.signal_mask, message.cell_mask
        cutting = _cutting(kind, masks, invalid, self._max_cells)
        values = self._values(kind, columns, cutting)
        at = place(rank, message.more)
        values += [at] * len(cutting.parts) + [0]
        satellites = [
            Observed(number, shape, pick(values)) for number, shape, pick in cutting.parts
        ]
        if (rest := _rest(frame, message)) or not satellites:
            satellites.append(observed(MESSAGE_ID, rest | {WHOLE_PLACE: at}))
        habits = self._habits & (_TENTHS * (kind >= 6) | _TRUNCATES * (kind in (5, 7)))
        flags = habits | day << _FLAG_BITS | message.flags
        return Header(dialect, message.station, flags, dialect.offset(time, clock_ms)), satellites

    def _count_in_tenths(self, columns: dict[str, list[int]]) -> None:
        tenths = [5 * strength + 4 >> 3 for strength in columns["strength"]]
        if _sixteenths(tenths) == columns["strength"]:
            columns["strength"] = tenths
        else:
            self._habits &= ~_TENTHS

    def _values(self, kind: int, columns: dict[str, list[int]], cutting: _Cutting) -> list[int]:
        rough = columns["rough_range"]
        if kind >= 4:
            rough = [ms << 10 | part for ms, part in zip(columns["whole_ms"], rough, strict=True)]
        values: list[int] = []
        for name, column_kind, per_rough, _ in _COLUMNS[kind]:
            if per_rough:
                bases = columns["rough_rate"] if column_kind == RATE else rough
                values += map(add, columns[name], cutting.of_cells([per_rough * b for b in bases]))
            else:
                values += columns[name]
        ranges = list(map(sub, cutting.of_parts(rough), _range_guesses(values, cutting.ranges)))
        if "rough_rate" not in columns:
            return values + ranges

        def misses(habits: int) -> list[int]:
            guesses = _rate_guesses(values, cutting.rates, habits)
            return list(map(sub, cutting.of_parts(columns["rough_rate"]), guesses))

        rates = misses(self._habits)
        # One rule fitting by chance is no reason to renew every anchor.
        doubtful = len(rates) >= _HABIT_EVIDENCE and len(rates) - rates.count(0) > 1
        if doubtful and not any(other := misses(self._habits ^ _TRUNCATES)):
            self._habits, rates = self._habits ^ _TRUNCATES, other
        return [*values, *cutting.of_parts(columns["info"]), *ranges, *rates]


def _sixteenths(tenths: Sequence[int]) -> list[int]:
    return [(8 * strength + 2) // 5 for strength in tenths]


def _invalid_cells(kind: int, columns: dict[str, list[int]], cells: int) -> tuple[int, ...]:
    found: list[int] = []
    for row, (name, _, per_rough, invalid) in enumerate(_COLUMNS[kind]):
        if per_rough and invalid in columns[name]:
            found += [at for at, value in enumerate(columns[name], row * cells) if value == invalid]
    return tuple(found)


@lru_cache(maxsize=256)
def _unused_signals(satellite_mask: int, signal_mask: int, cell_mask: int) -> int:
    used = {signal for _, signal in msm.cells_of(satellite_mask, signal_mask, cell_mask)}
    return signal_mask - sum(1 << (32 - signal) for signal in used)


def _rest(frame: Frame, message: msm.Msm) -> dict[int, int]:
    unused = _unused_signals(message.satellite_mask, message.signal_mask, message.cell_mask)
    odd = message.spare_bits << 6 | frame.reserved
    rest = {_PADDING: len(message.padding), _UNUSED_SIGNALS: unused, _ODD_BITS: odd}
    return {name: value for name, value in rest.items() if value}


class _Joining(NamedTuple):
    """How to pick a message's columns from its satellites' values, laid end to end."""

    masks: tuple[int, int, int]
    of_cells: Picker
    ranges: list[_Source]
    rates: list[_Source]
    wholes: dict[int, Picker]
    columns: list[tuple[_Column, Picker, list[int]]]  # with the cells that have no value


@lru_cache(maxsize=256)
def _joining(kind: int, parts: tuple[tuple[int, Shape], ...], unused: int) -> _Joining:
    found: dict[int, dict[int, int]] = {}
    sources = {}
    start = 0
    for satellite_id, shape in parts:
        indices = range(start, start := start + len(shape))
        found.setdefault(satellite_id % PART, {}).update(zip(shape, indices, strict=True))
        sources[satellite_id % PART] = [
            _source(kind, shape, indices, *kinds) for kinds in ((CODE, PHASE), (RATE,))
        ]
    ids = sorted(found)
    owned = [sorted({name & SIGNAL_MASK for name in found[n]} - {WHOLE}) for n in ids]
    signal_mask = unused | sum(1 << (31 - signal) for signal in set(chain(*owned)))
    listed = [signal - 1 for signal in msm.mask_ids(signal_mask, 32)]
    cell_mask = 0
    for own in owned:
        for signal in listed:
            cell_mask = cell_mask << 1 | (signal in own)
    cells = [(owner, signal) for owner, own in enumerate(owned) for signal in own]
    columns = []
    for column in _COLUMNS[kind]:
        at = [found[ids[owner]].get(slot(column.kind, signal), -1) for owner, signal in cells]
        columns.append((column, picker(at), [cell for cell, index in enumerate(at) if index < 0]))
    return _Joining(
        (sum(1 << (64 - number) for number in ids), signal_mask, cell_mask),
        picker([owner for owner, _ in cells]),
        [sources[number][0] for number in ids],
        [sources[number][1] for number in ids],
        {name: picker([found[number][name] for number in ids]) for name in _whole_slots(kind)},
        columns,
    )


def _join(header: Header, time: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    return [(rank, _build(header, time, more, own)) for rank, more, own in by_place(satellites)]


def _build(header: Header, time: int, more: int, satellites: list[Observed]) -> Frame:
    number, kind = header.dialect.number, header.dialect.number % 10
    rest: dict[int, int] = {}
    values: list[int] = []
    parts = []
    for satellite in satellites:
        if satellite.id % PART == MESSAGE_ID:
            rest = dict(zip(satellite.shape, satellite.values, strict=True))
        else:
            parts.append((satellite.id, satellite.shape))
            values += satellite.values
    joining = _joining(kind, tuple(parts), rest.get(_UNUSED_SIGNALS, 0))
    rough = list(
        map(add, joining.wholes[_ROUGH_RANGE](values), _range_guesses(values, joining.ranges))
    )
    columns = {"rough_range": rough}
    if kind >= 4:
        columns = {"whole_ms": [r >> 10 for r in rough], "rough_range": [r & 1023 for r in rough]}
    if _INFO in joining.wholes:
        guesses = _rate_guesses(values, joining.rates, header.flags)
        columns["rough_rate"] = list(map(add, joining.wholes[_ROUGH_RATE](values), guesses))
        columns["info"] = list(joining.wholes[_INFO](values))
    for (name, column_kind, per_rough, invalid), pick, blanks in joining.columns:
        if per_rough:
            bases = columns["rough_rate"] if column_kind == RATE else rough
            column = list(map(sub, pick(values), joining.of_cells([per_rough * b for b in bases])))
        else:
            column = list(pick(values))
        for cell in blanks:
            column[cell] = invalid
        columns[name] = column
    if header.flags & _TENTHS:
        columns["strength"] = _sixteenths(columns["strength"])
    day, flags = divmod(header.flags % _TRUNCATES, 1 << _FLAG_BITS)
    spare_bits, reserved = divmod(rest.get(_ODD_BITS, 0), 1 << 6)
    fields = number, header.station, day << _DAY_TIME_BITS | time, more, flags, *joining.masks
    if not rest:
        return msm.build(msm.Msm(*fields, columns))
    # With satellites missing, the spare bits may be fewer than were sent.
    spare_bits &= (1 << -msm.field_bits(kind, *joining.masks) % 8) - 1
    padding = bytes(min(rest.get(_PADDING, 0), MAX_PAYLOAD))
    frame = msm.build(msm.Msm(*fields, columns, spare_bits, padding))
    return Frame.build(frame.payload, reserved) if reserved else frame


def _dialect(number: int, system: System) -> Dialect:
    kind = number % 10
    lock_ms, indicators = (signals.fine_lock_ms, 705) if kind >= 6 else (signals.lock_ms, 16)
    ms = _PER_ROUGH[kind].get(CODE, 0) << 10
    middle, spread = (77 * ms, 5 * ms) if kind >= 4 else (ms // 2, ms // 4)
    return Dialect(
        number,
        system,
        DAY_MS if system is System.GLONASS else WEEK_MS,
        tuple(sorted({*_PER_ROUGH[kind], FLAG})),
        tuple(name >> SIGNAL_BITS for name in _whole_slots(kind)),
        partial(_size, kind),
        2 if RATE in _PER_ROUGH[kind] else 1,
        _join,
        Usual(middle, spread, *((640, 5) if kind >= 6 else (45, 2))),
        _lock_bounds(lock_ms, indicators),
    )


@lru_cache
def _lock_bounds(lock_ms: Callable[[int], int], indicators: int) -> tuple[int, ...]:
    return tuple(map(lock_ms, range(indicators)))


DIALECTS = {number: _dialect(number, system) for number, system in numbers.MSM.items()}
