"""Entropy coding with asymmetric numeral systems: everything written becomes one big integer.

The tables are fixed and come from integer formulas. A reader takes values in the order in which
they were written; past the end it gives the likeliest ones, so every loop needs its own limit.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from caster.errors import DataError

MAX_SCALE = 63
MAX_NUMBER_BITS = 47

_PRECISION = 10
_SLOTS = 1 << _PRECISION
_MASK = _SLOTS - 1
_ESCAPE_SLOTS = 4
# The widths, in 1/64, of the bells of scales 1 to 10. Larger scales add raw bits to the last two.
_WIDTHS = (14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
_REACH = 31


_Codes = dict[int | None, tuple[int, list[int]]]  # a symbol's frequency and slots; None escapes
_Slots = list[tuple[int | None, int, int]]  # a slot's symbol, its frequency, and which of those
# A value plus the second number is split into a symbol, and as many raw low bits as the first
# says. This is a plain tuple because that unpacks much faster than a named one.
Table = tuple[int, int, _Codes, _Slots]


@dataclass(frozen=True, slots=True, eq=False)
class Context:
    """Numbers of one kind, whose size is expected to be that of the ones before."""

    name: str
    bits: int  # the length expected of the first; 0 for numbers that are nearly always zero
    signed: bool = True


def _table(frequencies: dict[int | None, int]) -> Table:
    """The first symbol gets the slots that are left. Each symbol's are spread out evenly."""
    frequencies[next(iter(frequencies))] += _SLOTS - sum(frequencies.values())
    order = sorted(
        (((2 * nth + 1) << 20) // frequency, index, nth, symbol)
        for index, (symbol, frequency) in enumerate(frequencies.items())
        for nth in range(frequency)
    )
    codes: _Codes = {s: (f, []) for s, f in frequencies.items()}
    for slot, (_, _, _, symbol) in enumerate(order):
        codes[symbol][1].append(slot)
    return 0, 0, codes, [(symbol, frequencies[symbol], nth) for _, _, nth, symbol in order]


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


def scale_for(deviation: int) -> int:
    """The scale whose bell is about this wide."""
    return min((deviation * deviation).bit_length() + 5, MAX_SCALE)


def widened(table: Table, shift: int) -> Table:
    return shift, 1 << shift >> 1, table[2], table[3]


@cache
def choice(*frequencies: int) -> Table:
    """For the values from 0 up, of which all but the first have these frequencies in 1,024."""
    return _table(dict(enumerate((0, *frequencies))))


@cache
def _raw(width: int) -> Table:
    return width, 0, *choice()[2:]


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
        return self.value(value, _raw(width))

    def residual(self, value: int, scale: int) -> int:
        return self.value(value, bell(scale))

    def number(self, value: int, context: Context, cut: int = 0) -> int:
        """Any value below 2^46. `cut` says how many low bits it has lost, unlike others."""
        folded = (2 * value if value >= 0 else -2 * value - 1) if context.signed else value
        length = folded.bit_length()
        expected = self._expected.get(context)
        self._tables.append(
            _lengths(context.bits if expected is None else expected - cut if expected > cut else 1)
        )
        self._values.append(length)
        if context.bits:
            self._expected[context] = (
                length + cut if expected is None else (expected + length + cut + 1) >> 1
            )
        if length > 1:
            self._tables.append(_raw(length - 1))
            self._values.append(folded - (1 << (length - 1)))
        return value

    def finish(self, state: int = 0) -> int:
        """The integer. A reader that has taken all values is left with `state`."""
        for (shift, half, codes, _), value in zip(
            self._tables[::-1], self._values[::-1], strict=True
        ):
            try:
                if shift:
                    frequency, slots = codes[value + half >> shift]
                    state = (state << shift) + ((value + half) & ((1 << shift) - 1))
                    if frequency == _SLOTS:
                        continue
                else:
                    frequency, slots = codes[value]
            except KeyError:
                frequency, slots = codes[None]
                state = _escape(state, value, shift)
            state, nth = divmod(state, frequency)
            state = (state << _PRECISION) + slots[nth]
        return state


@cache
def _escape_widths() -> Table:
    """For by how many bits an escaped value is longer than its table's raw bits, less one."""
    weights = {more: (1 << 20) // (40 + (more - 4) ** 2) for more in range(MAX_NUMBER_BITS + 1)}
    shares = _shares(weights, _SLOTS - len(weights))
    return _table({more: share + 1 for more, share in shares.items()})


def _escape(state: int, value: int, shift: int) -> int:
    folded = _fold(value)
    width = folded.bit_length() - 1
    frequency, slots = _escape_widths()[2][width - shift]
    state, nth = divmod(state << width | folded - (1 << width), frequency)
    return state << _PRECISION | slots[nth]


class Reader:
    """Has a writer's methods, and ignores the values that they are given."""

    __slots__ = ("_expected", "state")

    def __init__(self, state: int) -> None:
        self.state = state
        self._expected: dict[Context, int] = {}

    def value(self, _: int, table: Table) -> int:
        shift, half, _codes, slots = table
        state = self.state
        symbol, frequency, nth = slots[state & _MASK]
        state = frequency * (state >> _PRECISION) + nth
        if symbol is None:
            symbol, state = _read_escape(state, shift)
        elif shift:
            symbol = (symbol << shift | state & ((1 << shift) - 1)) - half
            state >>= shift
        self.state = state
        return symbol

    def values(self, _: Sequence[int], tables: Iterable[Table]) -> list[int]:
        """As `value` for each table, but without a call each: most of the decoding is here."""
        state = self.state
        values = []
        for shift, half, _codes, slots in tables:
            symbol, frequency, nth = slots[state & _MASK]
            state = frequency * (state >> _PRECISION) + nth
            if symbol is None:
                symbol, state = _read_escape(state, shift)
            elif shift:
                symbol = (symbol << shift | state & ((1 << shift) - 1)) - half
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
        expected = self._expected.get(context)
        table = _lengths(
            context.bits if expected is None else expected - cut if expected > cut else 1
        )
        symbol, frequency, nth = table[3][self.state & _MASK]
        state = frequency * (self.state >> _PRECISION) + nth
        folded = length = symbol or 0
        if context.bits:
            self._expected[context] = (
                length + cut if expected is None else (expected + length + cut + 1) >> 1
            )
        if length > 1:
            top = 1 << (length - 1)
            folded = top | state & (top - 1)
            state >>= length - 1
        self.state = state
        return (folded >> 1 ^ -(folded & 1)) if context.signed else folded


def _read_escape(state: int, shift: int) -> tuple[int, int]:
    more, frequency, nth = _escape_widths()[3][state & _MASK]
    state, width = frequency * (state >> _PRECISION) + nth, shift + (more or 0)
    return _unfold(1 << width | state & ((1 << width) - 1)), state >> width


Coder = Writer | Reader


def within(value: int, limit: int, what: str) -> int:
    """For a count or an index that was read."""
    if not 0 <= value <= limit:
        raise DataError(f"{what} must be 0 to {limit}, not {value}")
    return value
