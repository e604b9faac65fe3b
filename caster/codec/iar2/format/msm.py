"""MSM1 to MSM7 as quantities: whole ranges and rates, and how the rough ones miss a guess."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import chain, count, islice
from operator import add, attrgetter
from typing import NamedTuple

from caster.codec.iar2.format.quantities import (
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
from caster.rtcm3 import MAX_PAYLOAD, Frame, msm, numbers, signals
from caster.stream import Message

_KINDS = {
    "phase": PHASE, "code": CODE, "rate": RATE, "strength": STRENGTH, "lock": LOCK,
    "half_cycle": FLAG,
}  # fmt: skip
_INFO, _ROUGH_RANGE, _ROUGH_RATE = (slot(kind, WHOLE) for kind in (FLAG, EXTRA, SPARE))
_PADDING, _UNUSED_SIGNALS, _ODD_BITS = _REST = _INFO, _ROUGH_RANGE, _ROUGH_RATE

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
_ID_OF = attrgetter("id")

# Tenths of a decibel by the sixteenths that they are sent as; -1 for those that no tenth gives.
_SIXTEENTHS = {tenths: (8 * tenths + 2) // 5 for tenths in range(640)}
_IN_TENTHS = dict.fromkeys(range(1024), -1) | {sent: tenths for tenths, sent in _SIXTEENTHS.items()}

# Messages are converted by adding columns to one list of values, and picking from that by plans
# that are made once for each set of satellites and signals. The list begins with these.
_CONSTANTS = (
    0,
    _NO_ROUGH_RATE,
    *map(msm.invalid, (msm.CODE, msm.PHASE, msm.RATE, msm.FINE_CODE, msm.FINE_PHASE)),
)
_ZERO, _NO_RATE = range(2)


def _per_rough(kind: int) -> dict[int, int]:
    """For each kind of quantity, its counts in one count of the rough field; 0 if it has none."""
    fine = kind >= 6
    per_rough = {
        PHASE: _FINEST_PER_ROUGH >> (0 if fine else 2),
        CODE: _FINEST_PER_ROUGH >> (2 if fine else 7),
        RATE: _RATES_PER_ROUGH,
    }
    return {_KINDS[f.name]: per_rough.get(_KINDS[f.name], 0) for f in msm.CELL_FIELDS[kind]}


_PER_ROUGH = {kind: _per_rough(kind) for kind in msm.CELL_FIELDS}


def _whole_slots(kind: int) -> SlotList:
    if RATE in _PER_ROUGH[kind]:
        return _INFO, _ROUGH_RANGE, _ROUGH_RATE, WHOLE_PLACE
    return _ROUGH_RANGE, WHOLE_PLACE


@lru_cache(maxsize=1024)
def _size(kind: int, name: int, variant: int) -> int:
    """Variant 1 is for receivers that give the rate with the sign of the Doppler shift."""
    if name >> SIGNAL_BITS == RATE:
        return -_RATE_PM if variant else _RATE_PM
    return _FINEST_PM * (_FINEST_PER_ROUGH // _PER_ROUGH[kind].get(name >> SIGNAL_BITS, 1))


# A rough field, or its miss, and the value that it is guessed from: their indices, and the counts
# of that value in one and in half a rough count.
_Guess = tuple[int, int, int, int]


def _guess(kind: int, own: int, found: dict[int, int], kinds: Sequence[int], other: int) -> _Guess:
    """From the first quantity of these kinds, or else the constant at `other`."""
    for wanted in kinds:
        if names := [name for name in found if name >> SIGNAL_BITS == wanted]:
            per_rough = _PER_ROUGH[kind][wanted]
            return own, found[min(names)], per_rough, per_rough >> 1
    return own, other, 1, 0


def _guessed(values: list[int], guesses: list[_Guess], sign: int, habits: int = 0) -> list[int]:
    """Rough fields from their misses; or with a sign of -1, the other way round."""
    if habits & _TRUNCATES:
        return [
            values[own] + sign * (values[at] // per if values[at] >= 0 else -(-values[at] // per))
            for own, at, per, _ in guesses
        ]
    return [values[own] + sign * ((values[at] + half) // per) for own, at, per, half in guesses]


class _Cutting(NamedTuple):
    """The columns to add to a message's own, in this order, and the satellites to pick from all."""

    rough: list[Sum]
    bases: list[tuple[int, int]]  # a rough field's index, and the counts of a fine one in it
    measured: tuple[Picker, Picker]  # the fine fields, and the base of each
    strengths: Picker  # those that may be tenths
    ranges: list[_Guess]
    rates: list[_Guess]
    parts: list[tuple[int, SlotList, Picker]]  # of satellites, if these have too many signals
    unused_signals: int


@lru_cache(maxsize=256)
def _cutting(kind: int, masks: tuple[int, int, int], invalid: int, max_cells: int) -> _Cutting:
    """`invalid` has the sign bit of each field that has no value."""
    cells, ids = msm.cells_of(*masks), msm.mask_ids(masks[0], 64)
    free = count(len(_CONSTANTS))
    at, blank = {}, set()
    end = msm.packing(kind, len(ids), len(cells)).width
    for field, length in msm.column_fields(kind, len(ids), len(cells)):
        at[field.name] = list(islice(free, length))
        for index in at[field.name]:
            if invalid >> (end - 1) & 1:
                blank.add(index)
            end -= field.width
    rough = []
    if kind >= 4:
        rough = [(at["rough_range"][n], 1 << 10, ms) for n, ms in enumerate(at["whole_ms"])]
        at["rough_range"] = list(islice(free, len(ids)))
    measured = []
    quantities: list[dict[int, int]] = [{} for _ in cells]
    # In the order of kinds, the strengths come after the other added columns.
    for field in sorted(msm.CELL_FIELDS[kind], key=lambda field: _KINDS[field.name]):
        own_kind = _KINDS[field.name]
        per_rough = _PER_ROUGH[kind][own_kind]
        bases = at["rough_rate" if own_kind == RATE else "rough_range"]
        for (owner, signal), own, index in zip(cells, quantities, at[field.name], strict=True):
            if index in blank:
                continue
            if per_rough:
                measured.append((index, per_rough, bases[owner]))
            added = per_rough or field is msm.FINE_STRENGTH
            own[slot(own_kind, signal - 1)] = next(free) if added else index
    pieces = _pieces(kind, ids, cells, quantities, max_cells)
    ranges, rates = [], []
    for owner, _, found in pieces:
        ranges.append(_guess(kind, at["rough_range"][owner], found, (CODE, PHASE), _ZERO))
        found |= {_ROUGH_RANGE: next(free), WHOLE_PLACE: -1}
    for owner, _, found in pieces if "info" in at else ():
        rates.append(_guess(kind, at["rough_rate"][owner], found, (RATE,), _NO_RATE))
        found |= {_ROUGH_RATE: next(free), _INFO: at["info"][owner]}
    parts = [observed(number, found) for _, number, found in pieces]
    scaled = list(dict.fromkeys((base, per_rough) for _, per_rough, base in measured))
    return _Cutting(
        rough,
        scaled,
        (
            picker([fine for fine, _, _ in measured]),
            picker([scaled.index((base, per_rough)) for _, per_rough, base in measured]),
        ),
        picker(at["strength"] if kind >= 6 else ()),
        ranges,
        rates,
        [(part.id, part.slots, picker(part.values)) for part in parts],
        masks[1] - sum({1 << (32 - signal) for _, signal in cells}),
    )


def _pieces(
    kind: int,
    ids: Sequence[int],
    cells: Sequence[tuple[int, int]],
    quantities: list[dict[int, int]],
    max_cells: int,
) -> list[tuple[int, int, dict[int, int]]]:
    """For each satellite or part of one: the satellite's index, the id and the quantities."""
    pieces = []
    for owner, number in enumerate(ids):
        own = [index for index, cell in enumerate(cells) if cell[0] == owner]
        for start in range(0, max(1, len(own)), max_cells):
            found: dict[int, int] = {}
            for cell in own[start : start + max_cells]:
                found |= quantities[cell]
                if kind == 1:  # a cell must have some quantity, and MSM1 has only the code
                    found[slot(FLAG, cells[cell][1] - 1)] = _ZERO
            pieces.append((owner, number + PART * (start // max_cells), found))
    return pieces


class MsmSplitter:
    """Learns a receiver's habits, and notes them in the header's flags."""

    def __init__(self, max_cells: int) -> None:
        self._max_cells = max_cells
        self._habits = _TENTHS

    def split(self, frame: Frame, rank: int, clock_ms: int) -> tuple[Header, list[Observed]]:
        """A `DataError` for a frame that would not come out the same again."""
        reader, head, packing = msm.read_head(frame)
        number, station, time, more, flags, satellite_mask, signal_mask, cell_mask = head
        dialect, kind = DIALECTS[number], number % 10
        packed = reader.unsigned(packing.width)
        spare_bits, padding = msm.read_tail(reader)
        if dialect.period_ms == DAY_MS:
            day, time = divmod(time, 1 << _DAY_TIME_BITS)
            flags |= day << _FLAG_BITS
        if time >= dialect.period_ms or any(padding):
            raise DataError("the time is out of range, or the padding is not blank")
        masks = satellite_mask, signal_mask, cell_mask
        cutting = _cutting(kind, masks, packing.lowest(packed), self._max_cells)
        values = [*_CONSTANTS, *packing.unpack(packed)]
        values += sums(values, cutting.rough)
        bases = [values[at] * per_rough for at, per_rough in cutting.bases]
        values += map(add, cutting.measured[0](values), cutting.measured[1](bases))
        if kind >= 6:
            values += self._strengths(cutting.strengths(values))
            flags |= self._habits & _TENTHS
        values += _guessed(values, cutting.ranges, -1)
        if kind in (5, 7):
            values += self._rate_misses(values, cutting.rates)
            flags |= self._habits & _TRUNCATES
        values.append(at := place(rank, more))
        satellites = [Observed(part, slots, pick(values)) for part, slots, pick in cutting.parts]
        rest = len(padding), cutting.unused_signals, spare_bits << 6 | frame.reserved
        if any(rest) or not satellites:
            quantities = {name: value for name, value in zip(_REST, rest, strict=True) if value}
            satellites.append(observed(MESSAGE_ID, quantities | {WHOLE_PLACE: at}))
        return Header(dialect, station, flags, dialect.offset(time, clock_ms)), satellites

    def _strengths(self, sixteenths: Sequence[int]) -> Sequence[int]:
        if self._habits & _TENTHS:
            tenths = [*map(_IN_TENTHS.__getitem__, sixteenths)]
            if -1 not in tenths:
                return tenths
            self._habits &= ~_TENTHS
        return sixteenths

    def _rate_misses(self, values: list[int], guesses: list[_Guess]) -> list[int]:
        misses = _guessed(values, guesses, -1, self._habits)
        # One rule fitting by chance is no reason to renew every anchor.
        doubtful = len(misses) >= _HABIT_EVIDENCE and len(misses) - misses.count(0) > 1
        if doubtful and not any(other := _guessed(values, guesses, -1, self._habits ^ _TRUNCATES)):
            self._habits ^= _TRUNCATES
            return other
        return misses


class _Joining(NamedTuple):
    """The columns to add to satellites' values, in this order, and how to pick the message's."""

    ranges: list[_Guess]
    rates: list[_Guess]
    fine: list[Sum]
    strengths: Picker
    columns: Picker
    masks: tuple[int, int, int]


@lru_cache(maxsize=256)
def _joining(
    kind: int, parts: tuple[tuple[int, SlotList], ...], unused: int, tenths: int
) -> _Joining:
    found: dict[int, dict[int, int]] = {}
    ranges, rates = {}, {}
    free = count(len(_CONSTANTS))
    for satellite_id, slots in parts:
        number, own = satellite_id % PART, {name: next(free) for name in slots}
        found.setdefault(number, {}).update(own)
        ranges[number] = _guess(kind, found[number][_ROUGH_RANGE], own, (CODE, PHASE), _ZERO)
        if kind in (5, 7):
            rates[number] = _guess(kind, found[number][_ROUGH_RATE], own, (RATE,), _NO_RATE)
    ids = sorted(found)
    owned = [sorted({name & SIGNAL_MASK for name in found[n]} - {WHOLE}) for n in ids]
    cells = [(owner, signal) for owner, own in enumerate(owned) for signal in own]
    if len(cells) > msm.MAX_CELLS:
        raise DataError(f"an MSM holds {msm.MAX_CELLS} cells, not {len(cells)}")
    rough = list(islice(free, len(ids)))
    at = {"rough_range": rough, "rough_rate": list(islice(free, len(rates)))}
    if kind >= 4:
        at |= {name: list(islice(free, len(ids))) for name in ("whole_ms", "rough_range")}
    at["info"] = [found[number][_INFO] for number in ids if rates]
    fine = []
    for field in msm.CELL_FIELDS[kind]:
        own_kind = _KINDS[field.name]
        per_rough = _PER_ROUGH[kind][own_kind]
        bases = at["rough_rate"] if own_kind == RATE else rough
        column = at[field.name] = []
        for owner, signal in cells:
            name, own = slot(own_kind, signal), found[ids[owner]]
            if not per_rough:
                column.append(own[name])
            elif name in own:
                fine.append((own[name], -per_rough, bases[owner]))
                column.append(next(free))
            else:
                column.append(_CONSTANTS.index(msm.invalid(field)))
    strengths = picker(at["strength"] if tenths else ())
    if tenths:
        at["strength"] = list(islice(free, len(cells)))
    fields = msm.SATELLITE_FIELDS[kind] + msm.CELL_FIELDS[kind]
    return _Joining(
        [ranges[number] for number in ids],
        [rates[number] for number in ids if rates],
        fine,
        strengths,
        picker([index for field in fields for index in at[field.name]]),
        _masks(ids, owned, unused),
    )


def _masks(ids: list[int], owned: list[list[int]], unused: int) -> tuple[int, int, int]:
    signal_mask = unused | sum(1 << (31 - signal) for signal in set(chain(*owned)))
    listed = [signal - 1 for signal in msm.mask_ids(signal_mask, 32)]
    cell_mask = 0
    for own in owned:
        for signal in listed:
            cell_mask = cell_mask << 1 | (signal in own)
    return sum(1 << (64 - number) for number in ids), signal_mask, cell_mask


def _join(header: Header, time: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    # Satellites come in another order whenever another group has an anchor; one plan serves all.
    messages = by_place(sorted(satellites, key=_ID_OF))
    return [(rank, _build(header, time, more, own)) for rank, more, own in messages]


def _build(header: Header, time: int, more: int, satellites: list[Observed]) -> Frame:
    dialect, station, flags, _ = header
    kind = dialect.number % 10
    rest: dict[int, int] = {}
    values = list(_CONSTANTS)
    parts = []
    for satellite in satellites:
        if satellite.id % PART == MESSAGE_ID:
            rest = dict(zip(satellite.slots, satellite.values, strict=True))
        else:
            parts.append((satellite.id, satellite.slots))
            values += satellite.values
    joining = _joining(kind, tuple(parts), rest.get(_UNUSED_SIGNALS, 0), flags & _TENTHS)
    values += (rough := _guessed(values, joining.ranges, 1))
    if joining.rates:
        values += _guessed(values, joining.rates, 1, flags)
    if kind >= 4:
        values += [each >> 10 for each in rough]
        values += [each & 1023 for each in rough]
    values += sums(values, joining.fine)
    if flags & _TENTHS:
        values += [_SIXTEENTHS[tenths] for tenths in joining.strengths(values)]
    day, flags = divmod(flags % _TRUNCATES, 1 << _FLAG_BITS)
    head = dialect.number, station, day << _DAY_TIME_BITS | time, more, flags, *joining.masks
    if not rest:
        return msm.assemble(head, joining.columns(values))
    spare_bits, reserved = divmod(rest.get(_ODD_BITS, 0), 1 << 6)
    # With satellites missing, the spare bits may be fewer than were sent.
    spare_bits &= (1 << -msm.field_bits(kind, *joining.masks) % 8) - 1
    padding = bytes(min(rest.get(_PADDING, 0), MAX_PAYLOAD))
    frame = msm.assemble(head, joining.columns(values), spare_bits, padding)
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
