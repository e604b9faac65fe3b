"""Entropy coding with asymmetric numeral systems: everything written becomes one big integer.

The tables are fixed and come from integer formulas. A reader takes values in the order in which
they were written; past the end it gives the likeliest ones, so every loop needs its own limit.
"""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from math import log2
from operator import getitem, itemgetter
from struct import Struct

from caster.errors import DataError

MAX_SCALE = 63
MAX_NUMBER_BITS = 47
# No encoder comes near this. It keeps what a decoder computes from any packet within 128 bits.
MAX_ESCAPE_BITS = 56

_PRECISION = 10
_SLOTS = 1 << _PRECISION
_MASK = _SLOTS - 1
_ESCAPE_SLOTS = 4
_ESCAPE_BITS = 12  # about what an escape takes besides its value
# The widths, in 1/64, of the bells of scales 1 to 10. Larger scales add raw bits to the last two.
_WIDTHS = (14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
_REACH = 31
_NUMBERS = list(range(_SLOTS))  # shared by all tables
_KEYS, _NTHS = Struct(f"<{_SLOTS}Q"), Struct("<" + "H6x" * _SLOTS)

_Codes = dict[int | None, tuple[int, list[int]]]  # a symbol's frequency and slots; None escapes
_Symbols = list[tuple[int | None, int]]  # each with its frequency
# A value plus the second number is split into a symbol and raw low bits, whose count and mask are
# the first and third. The sixth and seventh give each slot's index of a symbol, and which of that
# one's slots it is; they are compact so as to stay in the processor's cache. The last has the bits
# that a value takes, roughly, by its length. This is a plain tuple because that unpacks much faster
# than a named one.
Table = tuple[int, int, int, _Codes, _Symbols, bytes, Sequence[int], list[float]]
_COSTS = itemgetter(7)


@dataclass(frozen=True, slots=True, eq=False)
class Context:
    """Numbers of one kind, whose size is expected to be that of the ones before."""

    name: str
    bits: int  # the length expected of the first; 0 for numbers that are nearly always zero
    signed: bool = True


def _table(frequencies: dict[int | None, int]) -> Table:
    """The first symbol gets the slots that are left. Each symbol's are spread out evenly."""
    frequencies[next(iter(frequencies))] += _SLOTS - sum(frequencies.values())
    symbols = list(frequencies.items())
    # A key has a slot's place, its symbol's index and which of that one's slots it is. So sorting
    # compares integers, and their low bytes can be taken out all at once.
    keys = [
        odd // frequency << 24 | low
        for index, (_, frequency) in enumerate(symbols)
        for low, odd in enumerate(range(1 << 20, frequency << 21, 2 << 20), index << 16)
    ]
    keys.sort()
    packed = _KEYS.pack(*keys)
    owners, nths = packed[2::8], array("H", _NTHS.unpack(packed))
    grouped = iter(sorted(_NUMBERS, key=list(owners).__getitem__))
    codes: _Codes = {s: (f, list(islice(grouped, f))) for s, f in symbols}
    return 0, 0, 0, codes, symbols, owners, nths, _costs(symbols, 0)


def _costs(symbols: _Symbols, shift: int) -> list[float]:
    """By a value's length, the mean bits of the symbols of that length, or those of an escape."""
    found: dict[int, tuple[float, int]] = {}
    for symbol, frequency in symbols:
        if symbol is not None:
            length = (symbol << shift).bit_length()
            bits, slots = found.get(length, (0.0, 0))
            found[length] = bits + frequency * log2(_SLOTS / frequency), slots + frequency
    costs: list[float] = [*range(_ESCAPE_BITS, _ESCAPE_BITS + 2 * MAX_NUMBER_BITS)]
    for length, (bits, slots) in found.items():
        costs[length] = shift + bits / slots
    costs[1 : shift + 1] = [costs[0]] * shift
    return costs


def _shares(weights: dict[int, int], slots: int) -> dict[int | None, int]:
    total = sum(weights.values())
    return {symbol: (slots * weight + total // 2) // total for symbol, weight in weights.items()}


@cache
def bell(scale: int) -> Table:
    """For noise, as Student's t with five degrees. Two scales double the width; 0 is for zeros."""
    if scale > len(_WIDTHS):
        shift = (scale - len(_WIDTHS) + 1) // 2
        return widened(bell(scale - 2 * shift), shift)
    if scale == 0:
        return _table({0: 0, None: _ESCAPE_SLOTS})
    spread = 5 * _WIDTHS[scale - 1] ** 2
    symbols = sorted(range(-_REACH, _REACH + 1), key=abs)
    weights = {k: ((spread << 16) // (spread + (64 * k) ** 2)) ** 3 for k in symbols}
    shares = _shares(weights, _SLOTS - _ESCAPE_SLOTS)
    return _table({**{k: share for k, share in shares.items() if share}, None: _ESCAPE_SLOTS})


@lru_cache(maxsize=256)
def bell_for(deviation: int) -> Table:
    """The bell that is about this wide."""
    return bell(min((deviation * deviation).bit_length() + 5, MAX_SCALE))


def widened(table: Table, shift: int) -> Table:
    return shift, 1 << shift >> 1, (1 << shift) - 1, *table[3:7], _costs(table[4], shift)


@cache
def choice(*frequencies: int) -> Table:
    """For the values from 0 up, of which all but the first have these frequencies in 1,024."""
    return _table(dict(enumerate((0, *frequencies))))


@cache
def _raw(width: int) -> Table:
    return width, 0, (1 << width) - 1, *choice()[3:7], [width] * (width + 1)


@cache
def _lengths(expected: int) -> Table:
    """For a number's count of bits."""
    expected = min(expected, MAX_NUMBER_BITS)
    weights = {}
    for length in sorted(range(MAX_NUMBER_BITS + 1), key=lambda length: length != expected):
        above, below = max(0, length - expected), max(0, expected - length)
        if expected:
            weights[length] = (1 << 20) // (4 + 2 * above**3 + below**2)
        else:
            weights[length] = (1 << 20) // (48 + 2 * above**2 if above else 1)
    shares = _shares(weights, _SLOTS - len(weights))
    return _table({length: share + 1 for length, share in shares.items()})


@cache
def _numbers(expected: int) -> list[Table]:
    """By length, to write a number's length as the symbol, and all but its top bit as raw bits."""
    _, _, _, codes, symbols, owners, nths, _ = _lengths(expected)
    tables: list[Table] = []
    for length in range(MAX_NUMBER_BITS + 1):
        shift = max(0, length - 1)
        costs = [shift + log2(_SLOTS / codes[length][0])] * (length + 7)
        tables.append((shift, 0, (1 << shift) - 1, codes, symbols, owners, nths, costs))
    return tables


_USUAL_ZERO = _numbers(0)[0]


def _fold(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def _unfold(folded: int) -> int:
    return folded >> 1 ^ -(folded & 1)


class Writer:
    """Each method returns what it was given, so that one routine can both write and read."""

    __slots__ = ("_expected", "_tables", "_values")

    def __init__(self) -> None:
        self._tables: list[Table] = []
        self._values: list[int] = []
        self._expected: dict[Context, int] = {}

    def value(self, value: int, table: Table) -> int:
        self._tables.append(table)
        self._values.append(value)
        return value

    def values(self, values: list[int], tables: Iterable[Table]) -> list[int]:
        self._tables += tables
        self._values += values
        return values

    def bits(self, value: int, width: int) -> int:
        self._tables.append(_raw(width))
        self._values.append(value)
        return value

    def residual(self, value: int, scale: int) -> int:
        return self.value(value, bell(scale))

    def number(self, value: int, context: Context, cut: int = 0) -> int:
        """Any value below 2^46. `cut` says how many low bits it has lost, unlike others."""
        if not (expected := context.bits) and not value:
            self._tables.append(_USUAL_ZERO)
            self._values.append(0)
            return value
        folded = (2 * value if value >= 0 else -2 * value - 1) if context.signed else value
        length = folded.bit_length()
        if expected:
            if (learnt := self._expected.get(context)) is None:
                self._expected[context] = length + cut
            else:
                self._expected[context] = learnt + length + cut + 1 >> 1
                expected = learnt - cut if learnt > cut else 1
        self._tables.append(_numbers(expected)[length])
        self._values.append(folded + (length - 1 << length - 1) if length > 1 else folded)
        return value

    def estimate(self) -> int:
        """The integer's length to within a few bits, in a tenth of the time that `finish` takes."""
        lengths = map(int.bit_length, self._values)
        return round(sum(map(getitem, map(_COSTS, self._tables), lengths)))

    def finish(self, state: int = 0) -> int:
        """The integer. A reader that has taken all values is left with `state`."""
        # The low bits are kept apart, so that a value takes three operations on the long integer.
        high, slot, precision = state >> _PRECISION, state & _MASK, _PRECISION
        for table, value in zip(reversed(self._tables), reversed(self._values), strict=True):
            try:
                if shift := table[0]:
                    frequency, slots = table[3][(raised := value + table[1]) >> shift]
                    state = (high << shift + precision) + ((slot << shift) + (raised & table[2]))
                else:
                    frequency, slots = table[3][value]
                    state = (high << precision) + slot
            except KeyError:
                frequency, slots = table[3][None]
                state = _escape((high << precision) + slot, value, shift)
            high, nth = divmod(state, frequency)
            slot = slots[nth]
        return (high << precision) + slot


@cache
def _escape_widths() -> Table:
    """For by how many bits an escaped value is longer than its table's raw bits, less one."""
    weights = {more: (1 << 20) // (40 + (more - 4) ** 2) for more in range(MAX_NUMBER_BITS + 1)}
    shares = _shares(weights, _SLOTS - len(weights))
    return _table({more: share + 1 for more, share in shares.items()})


def _escape(state: int, value: int, shift: int) -> int:
    folded = _fold(value)
    width = folded.bit_length() - 1
    frequency, slots = _escape_widths()[3][width - shift]
    state, nth = divmod(state << width | folded - (1 << width), frequency)
    return state << _PRECISION | slots[nth]


class Reader:
    """Has a writer's methods, and ignores the values that they are given."""

    __slots__ = ("_expected", "state")

    def __init__(self, state: int) -> None:
        self.state = state
        self._expected: dict[Context, int] = {}

    def value(self, _: int, table: Table) -> int:
        shift, half, mask, _codes, symbols, owners, nths, _bits = table
        slot = self.state & _MASK
        symbol, frequency = symbols[owners[slot]]
        state = frequency * (self.state >> _PRECISION) + nths[slot]
        if symbol is None:
            symbol, state = _read_escape(state, shift)
        elif shift:
            symbol = (symbol << shift) + (state & mask) - half
            state >>= shift
        self.state = state
        return symbol

    def values(self, _: Sequence[int], tables: Iterable[Table]) -> list[int]:
        """As `value` for each table, but without a call each: most of the decoding is here."""
        state = self.state
        values = []
        for shift, half, mask, _codes, symbols, owners, nths, _bits in tables:
            slot = state & _MASK
            symbol, frequency = symbols[owners[slot]]
            state = frequency * (state >> _PRECISION) + nths[slot]
            if symbol is None:
                symbol, state = _read_escape(state, shift)
            elif shift:
                symbol = (symbol << shift) + (state & mask) - half
                state >>= shift
            values.append(symbol)
        self.state = state
        return values

    def bits(self, _: int, width: int) -> int:
        value = self.state & ((1 << width) - 1)
        self.state >>= width
        return value

    def residual(self, _: int, scale: int) -> int:
        return self.value(0, bell(scale))

    def number(self, _: int, context: Context, cut: int = 0) -> int:
        learnt = self._expected.get(context)
        _, _, _, _codes, symbols, owners, nths, _bits = _lengths(
            context.bits if learnt is None else learnt - cut if learnt > cut else 1
        )
        slot = self.state & _MASK
        symbol, frequency = symbols[owners[slot]]
        state = frequency * (self.state >> _PRECISION) + nths[slot]
        folded = length = symbol or 0
        if learnt is not None:
            self._expected[context] = learnt + length + cut + 1 >> 1
        elif context.bits:
            self._expected[context] = length + cut
        if length > 1:
            top = 1 << (length - 1)
            folded = top | state & (top - 1)
            state >>= length - 1
        self.state = state
        return (folded >> 1 ^ -(folded & 1)) if context.signed else folded


def _read_escape(state: int, shift: int) -> tuple[int, int]:
    _, _, _, _codes, symbols, owners, nths, _bits = _escape_widths()
    more, frequency = symbols[owners[state & _MASK]]
    state, width = frequency * (state >> _PRECISION) + nths[state & _MASK], shift + (more or 0)
    within(width, MAX_ESCAPE_BITS, "the length of an escaped value")
    return _unfold(1 << width | state & ((1 << width) - 1)), state >> width


Coder = Writer | Reader


def within(value: int, limit: int, what: str) -> int:
    """For a count or an index that was read."""
    if not 0 <= value <= limit:
        raise DataError(f"{what} must be 0 to {limit}, not {value}")
    return value
