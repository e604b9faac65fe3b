"""Bit fields, most significant bit first, and tables of them that drive reading and writing."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from itertools import groupby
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

    def to_bytes(self) -> bytes:
        """Everything written, with zero bits up to the next byte border."""
        padding = -self.length % 8
        return (self.value << padding).to_bytes((self.length + padding) // 8)


_WORD_CODES = {8: "B", 16: "H", 32: "I", 64: "Q"}


def _word(field: Field) -> tuple[int, str]:
    """The width of the smallest machine word that holds a field, and its code for `struct`."""
    width = max(8, 1 << (field.width - 1).bit_length())
    code = _WORD_CODES[width]
    return width, code.lower() if field.coding is Coding.SIGNED else code


class Packing:
    """Converts a long run of unsigned and two's complement fields in one go.

    Each field is slid into a machine word of its own, where `struct` can get at it. All slide at
    once, a power of two at a time, so the steps are few however many fields there are.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        words = list(map(_word, layout))
        runs = (f"{len(list(run))}{code}" for (_, code), run in groupby(words))
        self._words = struct.Struct(">" + "".join(runs))
        self.width = 0
        self._signs = self._magnitudes = 0  # masks of the packed fields...
        self._fields = self._word_signs = self._word_tops = 0  # ...and of the words
        movers: dict[int, int] = {}
        at = 0
        for (_, width, coding), (word, _) in zip(reversed(layout), reversed(words), strict=True):
            mask, sign = (1 << width) - 1, 1 << (width - 1)
            self._fields |= mask << at
            if coding is Coding.SIGNED:
                self._signs |= sign << self.width
                self._magnitudes |= (sign - 1) << self.width
                self._word_signs |= sign << at
                self._word_tops |= 1 << (at + word - 1)
            distance = at - self.width
            while step := distance & -distance:
                movers[step] = movers.get(step, 0) | mask << (self.width + distance)
                distance -= step
            self.width += width
            at += word
        # With the longest step first on the way out, no field runs into its neighbour.
        self._inwards = sorted(movers.items())
        self._outwards = [(step, mask >> step) for step, mask in reversed(self._inwards)]

    def unpack(self, packed: int) -> tuple[int, ...]:
        for step, mask in self._outwards:
            moving = packed & mask
            packed = packed ^ moving | moving << step
        return self._words.unpack(self._extend_signs(packed).to_bytes(self._words.size))

    def pack(self, values: Sequence[int]) -> int:
        """A value that does not fit its field is a `UsageError`."""
        try:
            words = int.from_bytes(self._words.pack(*values))
        except struct.error:
            raise self._misfit(values) from None
        packed = words & self._fields
        if self._extend_signs(packed) != words:
            raise self._misfit(values)
        for step, mask in self._inwards:
            moving = packed & mask
            packed = packed ^ moving | moving >> step
        return packed

    def lowest(self, packed: int) -> int:
        """Marks the signed fields that hold their most negative number, by their sign bits."""
        signs = packed & self._signs
        return signs ^ (signs & (packed & self._magnitudes) + self._magnitudes)

    def _extend_signs(self, words: int) -> int:
        return words | (self._word_tops - (words & self._word_signs)) ^ self._word_tops

    def _misfit(self, values: Sequence[int]) -> UsageError:
        for (name, width, coding), value in zip(self._layout, values, strict=False):
            if (value + (1 << (width - 1) if coding is Coding.SIGNED else 0)) >> width:
                return UsageError(f"{name}: {value} does not fit into {width} bits")
        return UsageError(f"{len(values)} values were given for {len(self._layout)} fields")
