"""Bit fields, most significant bit first, and tables of them that drive reading and writing."""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from caster.errors import DataError, UsageError


class Coding(Enum):
    UNSIGNED = auto()
    SIGNED = auto()
    SIGN_MAGNITUDE = auto()


class Field(NamedTuple):
    """One line of a message layout."""

    name: str
    width: int
    coding: Coding = Coding.UNSIGNED


Layout = Sequence[Field]


def unsigned(name: str, width: int) -> Field:
    return Field(name, width)


def signed(name: str, width: int) -> Field:
    return Field(name, width, Coding.SIGNED)


def sign_magnitude(name: str, width: int) -> Field:
    return Field(name, width, Coding.SIGN_MAGNITUDE)


def layout_width(layout: Layout) -> int:
    return sum(field.width for field in layout)


def wrap_signed(value: int, width: int) -> int:
    """The two's complement number that the low `width` bits of `value` spell."""
    half = 1 << (width - 1)
    return ((value + half) & (2 * half - 1)) - half


class BitReader:
    """Takes fields off the front of some bytes. Reading past the end is a `DataError`."""

    __slots__ = ("_value", "remaining")

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self.remaining = 8 * len(data)

    def unsigned(self, width: int) -> int:
        left = self.remaining - width
        if left < 0:
            raise DataError(f"the message ends {-left} bits before its fields do")
        self.remaining = left
        return (self._value >> left) & ((1 << width) - 1)

    def signed(self, width: int) -> int:
        return wrap_signed(self.unsigned(width), width)

    def flag(self) -> bool:
        return bool(self.unsigned(1))

    def octets(self, count: int) -> bytes:
        return self.unsigned(8 * count).to_bytes(count)

    def field(self, field: Field) -> int:
        value = self.unsigned(field.width)
        if field.coding is Coding.UNSIGNED or not value >> (field.width - 1):
            return value
        if field.coding is Coding.SIGNED:
            return value - (1 << field.width)
        return (1 << (field.width - 1)) - value

    def fields(self, layout: Layout) -> dict[str, int]:
        return {field.name: self.field(field) for field in layout}

    def column(self, field: Field, count: int) -> list[int]:
        """`count` values of one unsigned or two's complement field, back to back."""
        width = field.width
        packed = self.unsigned(width * count)
        mask = (1 << width) - 1
        shifts = range(width * (count - 1), -1, -width)
        if field.coding is Coding.UNSIGNED:
            return [packed >> shift & mask for shift in shifts]
        half = 1 << (width - 1)
        return [((packed >> shift & mask) ^ half) - half for shift in shifts]


class BitWriter:
    """Collects fields. A value that does not fit its field is a `UsageError`."""

    __slots__ = ("length", "value")

    def __init__(self) -> None:
        self.value = 0
        self.length = 0

    def unsigned(self, value: int, width: int) -> None:
        if value >> width:
            raise UsageError(f"{value} does not fit into {width} unsigned bits")
        self.value = self.value << width | value
        self.length += width

    def signed(self, value: int, width: int) -> None:
        if wrap_signed(value, width) != value:
            raise UsageError(f"{value} does not fit into {width} signed bits")
        self.unsigned(value & ((1 << width) - 1), width)

    def flag(self, value: bool) -> None:
        self.unsigned(int(value), 1)

    def octets(self, data: bytes) -> None:
        self.unsigned(int.from_bytes(data), 8 * len(data))

    def field(self, field: Field, value: int) -> None:
        try:
            if field.coding is Coding.UNSIGNED:
                self.unsigned(value, field.width)
            elif field.coding is Coding.SIGNED:
                self.signed(value, field.width)
            else:
                self.flag(value < 0)
                self.unsigned(abs(value), field.width - 1)
        except UsageError as error:
            raise UsageError(f"{field.name}: {error}") from None

    def fields(self, layout: Iterable[Field], values: Mapping[str, int]) -> None:
        for field in layout:
            self.field(field, values[field.name])

    def column(self, field: Field, values: Sequence[int]) -> None:
        """The values of one unsigned or two's complement field, back to back."""
        if not values:
            return
        width = field.width
        mask = (1 << width) - 1
        lowest = 0 if field.coding is Coding.UNSIGNED else -(1 << (width - 1))
        if min(values) < lowest or max(values) > lowest + mask:
            raise UsageError(f"{field.name}: a value does not fit into {width} bits")
        packed = 0
        for value in values:
            packed = packed << width | value & mask
        self.unsigned(packed, width * len(values))

    def to_bytes(self) -> bytes:
        """Everything written, with zero bits up to the next byte border."""
        padding = -self.length % 8
        return (self.value << padding).to_bytes((self.length + padding) // 8)
