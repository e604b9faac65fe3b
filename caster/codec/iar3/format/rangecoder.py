"""A 32-bit range coder. Only the writer, which no rover needs, uses longer integers."""

from bisect import bisect_right

from caster.codec.iar3.format.tables import CLASS_BITS, CLASS_STARTS, TOTAL_BITS, Table
from caster.errors import DataError

MAX_NUMBER = CLASS_STARTS[-1] - 1

_FULL = (1 << 32) - 1
_LEAST = 1 << 24
_CHUNK = 12  # plain bits go so many at a time
_IMPLIED = 3  # zero bytes that the reader takes beyond the end
_BEYOND = "a field lies beyond its range, or beyond the packet's end"
# How the plain bits of a number of each class are cut. 0 has none, and the others a sign too.
_CHUNKS = ((), *((_CHUNK,) * (bits // _CHUNK) + (bits % _CHUNK + 1,) for bits in CLASS_BITS[1:]))


class Reader:
    """Anything that no writer gives is a `DataError`.

    Calls are most of its time, so each method refills by itself.
    """

    __slots__ = ("_bytes", "_code", "_range", "size_class")

    def __init__(self, data: bytes) -> None:
        data += bytes(_IMPLIED)
        self._code = int.from_bytes(data[:4])
        self._range = _FULL
        self._bytes = list(data[:3:-1])  # those to come, the next one last
        self.size_class = 0  # of the latest number

    def symbol(self, table: Table) -> int:
        unit, code = self._range >> TOTAL_BITS, self._code
        symbol = bisect_right(table, code // unit) - 1
        try:
            start = table[symbol]
            code, width = code - unit * start, unit * (table[symbol + 1] - start)
            while width < _LEAST:
                code, width = code << 8 | self._bytes.pop(), width << 8
        except IndexError:
            raise DataError(_BEYOND) from None
        self._code, self._range = code, width
        return symbol

    def uniform(self, count: int) -> int:
        """One of `count` values, which is at most 4096."""
        width = self._range // count
        value, code = divmod(self._code, width)
        if value >= count:
            raise DataError(_BEYOND)
        try:
            while width < _LEAST:
                code, width = code << 8 | self._bytes.pop(), width << 8
        except IndexError:
            raise DataError(_BEYOND) from None
        self._code, self._range = code, width
        return value

    def bits(self, width: int) -> int:
        value = 0
        while width > _CHUNK:
            value = value << _CHUNK | self.uniform(1 << _CHUNK)
            width -= _CHUNK
        return value << width | self.uniform(1 << width) if width else 0

    def number(self, table: Table) -> int:
        """`symbol`, and then `bits`."""
        unit, code = self._range >> TOTAL_BITS, self._code
        self.size_class = size = bisect_right(table, code // unit) - 1
        plain = 0
        try:
            start = table[size]
            code, width = code - unit * start, unit * (table[size + 1] - start)
            while width < _LEAST:
                code, width = code << 8 | self._bytes.pop(), width << 8
            for chunk in _CHUNKS[size]:
                width >>= chunk
                value, code = code // width, code % width
                if value >> chunk:
                    raise DataError(_BEYOND)
                plain = plain << chunk | value
                while width < _LEAST:
                    code, width = code << 8 | self._bytes.pop(), width << 8
        except IndexError:
            raise DataError(_BEYOND) from None
        self._code, self._range = code, width
        magnitude = CLASS_STARTS[size] + (plain >> 1)
        return -magnitude if plain & 1 else magnitude

    def finish(self) -> None:
        if self._bytes:
            raise DataError("the packet does not end where its fields do")


class Writer:
    __slots__ = ("_low", "_range", "size")

    def __init__(self) -> None:
        self._low = 0
        self._range = _FULL
        self.size = 1  # bytes, if it ended here

    def mark(self) -> tuple[int, int, int]:
        return self._low, self._range, self.size

    def rewind(self, mark: tuple[int, int, int]) -> None:
        self._low, self._range, self.size = mark

    def symbol(self, table: Table, symbol: int) -> None:
        unit = self._range >> TOTAL_BITS
        start = table[symbol]
        self._low += unit * start
        self._range = width = unit * (table[symbol + 1] - start)
        if width < _LEAST:
            self._shift()

    def uniform(self, count: int, value: int) -> None:
        self._range = unit = self._range // count
        self._low += unit * value
        if unit < _LEAST:
            self._shift()

    def bits(self, width: int, value: int) -> None:
        while width > _CHUNK:
            width -= _CHUNK
            self.uniform(1 << _CHUNK, value >> width)
            value &= (1 << width) - 1
        self.uniform(1 << width, value)

    def number(self, table: Table, value: int) -> int:
        """Gives the class of its magnitude, which is at most `MAX_NUMBER`."""
        magnitude = abs(value)
        size = bisect_right(CLASS_STARTS, magnitude) - 1
        self.symbol(table, size)
        if size:
            self.bits(CLASS_BITS[size] + 1, (magnitude - CLASS_STARTS[size]) << 1 | (value < 0))
        return size

    def to_bytes(self) -> bytes:
        return (-(-self._low // _LEAST)).to_bytes(self.size)

    def _shift(self) -> None:
        while self._range < _LEAST:
            self._low <<= 8
            self._range <<= 8
            self.size += 1
