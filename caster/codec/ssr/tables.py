"""Exp-Golomb codes for tables of mostly small integers.

A table tells its own scales, so a decoder can read it without holding any anchor.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from caster.bits import BitReader
from caster.errors import DataError

Row = list[int]  # goes on with zeros for ever

MAX_PREFIX = 48  # zero bits before a number; no difference of SSR fields comes near
_ORDER_BITS = 4
_MAX_ORDER = (1 << _ORDER_BITS) - 1
_SPARSE, _DENSE, _CENTRED = 0b10, 0b110, 0b111
# With so few rows, a scale for each column can cost more than it saves.
_FEW_ROWS = 2


class Code(NamedTuple):
    """Some bits. The length comes first, so that `min` picks the shortest."""

    length: int
    value: int


def join(*codes: Code) -> Code:
    length = value = 0
    for more_length, more_value in codes:
        length += more_length
        value = value << more_length | more_value
    return Code(length, value)


def number(value: int, order: int = 0) -> Code:
    value += 1 << order
    return Code(2 * value.bit_length() - order - 1, value)


def read_number(reader: BitReader, order: int = 0) -> int:
    zeros = 0
    while not reader.unsigned(1):
        zeros += 1
        if zeros > MAX_PREFIX:
            raise DataError("a number in an SSR record does not end")
    return (1 << zeros + order | reader.unsigned(zeros + order)) - (1 << order)


def series(values: Sequence[int]) -> Code:
    """Values whose count the reader knows."""
    best = _uncentred(values)
    centre = sorted(values)[len(values) // 2] if len(values) > 1 else 0
    if centre:
        around = _uncentred([value - centre for value in values])
        return min(best, join(Code(3, _CENTRED), number(_fold(centre) - 1, 2), around))
    return best


def read_series(reader: BitReader, count: int, centred: bool = False) -> list[int]:
    if not reader.flag():
        return [0] * count
    if not reader.flag():
        return _read_sparse(reader, count)
    if not reader.flag():
        order = reader.unsigned(_ORDER_BITS)
        return [_unfold(read_number(reader, order)) for _ in range(count)]
    if centred:
        raise DataError("a series in an SSR record has two centres")
    centre = _unfold(read_number(reader, 2) + 1)
    return [centre + value for value in read_series(reader, count, centred=True)]


def table(rows: Sequence[Row]) -> Code:
    """Rows whose count the reader knows."""
    if not rows:
        return join()
    columns = list(zip_longest(*rows, fillvalue=0))
    while columns and not any(columns[-1]):
        columns.pop()
    if not columns:
        return number(0)
    best = join(Code(1, 0), *map(series, columns))
    if len(rows) <= _FEW_ROWS:
        best = min(best, join(Code(1, 1), *map(series, zip(*columns, strict=True))))
    return join(number(len(columns)), best)


def read_table(reader: BitReader, count: int, max_width: int) -> list[Row]:
    width = read_number(reader) if count else 0
    if width > max_width:
        raise DataError(f"a table in an SSR record has {width} columns, of at most {max_width}")
    if not width:
        return [[] for _ in range(count)]
    if reader.flag():
        return [read_series(reader, width) for _ in range(count)]
    columns = [read_series(reader, count) for _ in range(width)]
    return [list(row) for row in zip(*columns, strict=True)]


def plus(row: Row, other: Row) -> Row:
    return [a + b for a, b in zip_longest(row, other, fillvalue=0)]


def minus(row: Row, other: Row) -> Row:
    return [a - b for a, b in zip_longest(row, other, fillvalue=0)]


def padded(row: Row, width: int) -> Row:
    return row + [0] * (width - len(row))


def _fold(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def _unfold(value: int) -> int:
    return value >> 1 ^ -(value & 1)


def _uncentred(values: Sequence[int]) -> Code:
    if not any(values):
        return Code(1, 0)
    folded = [_fold(value) for value in values]
    dense = _dense(folded)
    return min(dense, _sparse(folded)) if 0 in folded or len(folded) == 1 else dense


def _dense(folded: Sequence[int]) -> Code:
    def length(order: int) -> int:
        bias = 1 << order
        return sum(2 * (value + bias).bit_length() - order for value in folded)

    typical = min(sorted(folded)[len(folded) // 2].bit_length(), _MAX_ORDER)
    order = min(range(max(0, typical - 1), min(typical + 1, _MAX_ORDER) + 1), key=length)
    return join(Code(3, _DENSE), Code(_ORDER_BITS, order), *(number(v, order) for v in folded))


def _sparse(folded: Sequence[int]) -> Code:
    codes = [Code(2, _SPARSE)]
    zeros = 0
    for value in folded:
        if value:
            codes += number(zeros, 1), number(value - 1, 1)
        zeros = 0 if value else zeros + 1
    return join(*codes, number(zeros, 1)) if zeros else join(*codes)


def _read_sparse(reader: BitReader, count: int) -> list[int]:
    values: list[int] = []
    while len(values) < count:
        zeros = read_number(reader, 1)
        if len(values) + zeros > count:
            raise DataError("a series in an SSR record is too long")
        values += [0] * zeros
        if len(values) < count:
            values.append(_unfold(read_number(reader, 1) + 1))
    return values
