"""One satellite's part of a packet: whole in an IDS or RM, or as an update to earlier values."""

from collections.abc import Collection
from typing import NamedTuple

from caster.bits import BitReader, BitWriter, wrap_signed
from caster.codec.thesis import arithmetic
from caster.codec.thesis.epoch import (
    OBSERVABLES,
    PHASE_L1,
    PHASE_L2,
    PHASES,
    RANGE_L1,
    RANGE_L2,
    Reading,
    Readings,
)
from caster.errors import DataError

STATUS_BITS = 8
_VALUE_BITS = 32
# C_rL2, the L2 pseudorange less that of L1, is sent as its distance from this escape code.
_DIFFERENCE_ESCAPE = -256
_DIFFERENCE_BITS = 11
# A hundred times any satellite's motion; up to here the decoder's sums stay within 32 bits.
_MAX_PHASE_CHANGE = 1 << 29


class Escaped(NamedTuple):
    """A field s(t): `short` signed bits, whose lowest value says that `long` bits follow."""

    short: int
    long: int

    def holds(self, value: int) -> bool:
        return wrap_signed(value, self.long) == value

    def write(self, writer: BitWriter, value: int) -> None:
        escape = -1 << (self.short - 1)
        if abs(value) < -escape:
            writer.signed(value, self.short)
        else:
            writer.signed(escape, self.short)
            writer.signed(value, self.long)

    def read(self, reader: BitReader) -> int:
        value = reader.signed(self.short)
        return reader.signed(self.long) if value == -1 << (self.short - 1) else value


class Widths(NamedTuple):
    rate: int
    acceleration: int
    corrections: tuple[Escaped, Escaped, Escaped, Escaped]  # by observable


# Tables 6 and 7, and tables 9 and 11.
INCREMENTAL = Widths(23, 11, (Escaped(8, 11), Escaped(3, 6), Escaped(6, 9), Escaped(6, 9)))
ABSOLUTE = Widths(22, 10, (Escaped(11, 14), Escaped(5, 8), Escaped(7, 10), Escaped(7, 10)))


class Anchor(NamedTuple):
    """What an update refers to: readings, and the first two differences of their L1 phase."""

    readings: Readings
    rate: int = 0
    acceleration: int = 0

    @classmethod
    def closest(cls, readings: Readings, motion: tuple[int, int], widths: Widths) -> "Anchor":
        """With the nearest rate and acceleration that the fields hold."""
        if PHASE_L1 not in readings:
            return cls(readings)
        rate, acceleration = motion
        return cls(readings, _clamp(rate, widths.rate), _clamp(acceleration, widths.acceleration))

    def change_after(self, half_seconds: int) -> int:
        """What AR and IAR expect of the L1 phase."""
        return arithmetic.l1_phase_change(self.rate, self.acceleration, half_seconds)


class Change(NamedTuple):
    """One observable in an update."""

    status: int | None  # None if it is the anchor's
    number: int  # a correction, or the value itself where there is nothing to estimate it from
    negative: bool | None = None  # the sign bit of a phase


class Update(NamedTuple):
    changes: dict[int, Change]  # by observable
    needs_signs: bool = False


def write_whole(writer: BitWriter, readings: Readings) -> None:
    """Table 13."""
    for observable, reading in sorted(readings.items()):
        writer.unsigned(reading.status, STATUS_BITS)
        _write_value(writer, observable, reading.value)


def read_whole(reader: BitReader, present: Collection[int]) -> Readings:
    return {
        observable: Reading(reader.unsigned(STATUS_BITS), _read_value(reader, observable))
        for observable in sorted(present)
    }


def write_anchor(writer: BitWriter, anchor: Anchor, widths: Widths) -> None:
    """Table 9, and the same lines of table 6."""
    readings = anchor.readings
    for observable, reading in sorted(readings.items()):
        writer.unsigned(reading.status, STATUS_BITS)
        if observable == RANGE_L2 and RANGE_L1 in readings:
            _write_difference(writer, reading.value, readings[RANGE_L1].value)
        else:
            _write_value(writer, observable, reading.value)
        if observable == PHASE_L1:
            writer.signed(anchor.rate, widths.rate)
            writer.signed(anchor.acceleration, widths.acceleration)


def read_anchor(reader: BitReader, present: Collection[int], widths: Widths) -> Anchor:
    readings: dict[int, Reading] = {}
    rate = acceleration = 0
    for observable in sorted(present):
        status = reader.unsigned(STATUS_BITS)
        if observable == RANGE_L2 and RANGE_L1 in present:
            readings[observable] = Reading(
                status, _read_difference(reader, readings[RANGE_L1].value)
            )
        else:
            readings[observable] = Reading(status, _read_value(reader, observable))
        if observable == PHASE_L1:
            rate, acceleration = reader.signed(widths.rate), reader.signed(widths.acceleration)
    return Anchor(readings, rate, acceleration)


def plan_update(old: Readings, new: Readings, expected: int, widths: Widths) -> Update | None:
    """The update from `old` to `new`, or None if it takes an IDS.

    `expected` is the estimate of the L1 phase's change.
    """
    if old.keys() != new.keys():
        return None
    changes: dict[int, Change] = {}
    moved: dict[int, int] = {}
    needs_signs = False
    for observable, (status, number) in sorted(new.items()):
        before, negative = old[observable], None
        if _is_estimated(observable, new):
            change = number - before.value
            if observable in PHASES:
                change, negative = wrap_signed(change, 31), number < 0
                summed = arithmetic.advance_phase(before.value, change)
                needs_signs |= summed != number or negative != (before.value < 0)
            moved[observable] = change
            number = change - _estimate(observable, expected, moved)
            if not widths.corrections[observable].holds(number):
                return None
        changes[observable] = Change(None if status == before.status else status, number, negative)
    return Update(changes, needs_signs)


def apply_update(old: Readings, update: Update, expected: int) -> tuple[Readings, int]:
    """Equations 51 to 55: the new readings, and how far the L1 phase has moved."""
    if abs(expected) > _MAX_PHASE_CHANGE:
        raise DataError("the updates add up to a speed that no satellite has")
    new: dict[int, Reading] = {}
    moved: dict[int, int] = {}
    for observable, (status, value, negative) in update.changes.items():
        before = old[observable]
        if _is_estimated(observable, update.changes):
            change = moved[observable] = _estimate(observable, expected, moved) + value
            if observable in PHASES:
                value = arithmetic.advance_phase(before.value, change, negative)
            else:
                value = _checked_range(before.value + change)
        new[observable] = Reading(before.status if status is None else status, value)
    return new, moved.get(PHASE_L1, 0)


def write_update(writer: BitWriter, update: Update, widths: Widths, *, signs: bool) -> None:
    """Table 11, and the same lines of table 7."""
    changes = update.changes
    for observable, (status, number, negative) in changes.items():
        writer.flag(status is not None)
        if status is not None:
            writer.unsigned(status, STATUS_BITS)
        if _is_estimated(observable, changes):
            widths.corrections[observable].write(writer, number)
            if signs and observable in PHASES:
                writer.flag(bool(negative))
        elif observable == RANGE_L2 and RANGE_L1 in changes:
            _write_difference(writer, number, changes[RANGE_L1].number)
        else:
            _write_value(writer, observable, number)


def read_update(
    reader: BitReader, present: Collection[int], widths: Widths, *, signs: bool
) -> Update:
    changes: dict[int, Change] = {}
    for observable in filter(present.__contains__, OBSERVABLES):
        status = reader.unsigned(STATUS_BITS) if reader.flag() else None
        negative = None
        if _is_estimated(observable, present):
            number = widths.corrections[observable].read(reader)
            if signs and observable in PHASES:
                negative = reader.flag()
        elif observable == RANGE_L2 and RANGE_L1 in present:
            number = _read_difference(reader, changes[RANGE_L1].number)
        else:
            number = _read_value(reader, observable)
        changes[observable] = Change(status, number, negative)
    return Update(changes)


def _is_estimated(observable: int, present: Collection[int]) -> bool:
    return PHASE_L1 in present and (observable != RANGE_L2 or RANGE_L1 in present)


def _estimate(observable: int, expected: int, moved: dict[int, int]) -> int:
    """An observable's change, from the changes of those before it (section 4.4.3)."""
    if observable == PHASE_L1:
        return expected
    if observable == PHASE_L2:
        return arithmetic.l2_phase_change(moved[PHASE_L1])
    if observable == RANGE_L1:
        return arithmetic.range_change(moved[PHASE_L1])
    return moved[RANGE_L1]


def _write_value(writer: BitWriter, observable: int, value: int) -> None:
    (writer.signed if observable in PHASES else writer.unsigned)(value, _VALUE_BITS)


def _read_value(reader: BitReader, observable: int) -> int:
    return (reader.signed if observable in PHASES else reader.unsigned)(_VALUE_BITS)


def _write_difference(writer: BitWriter, range_l2: int, range_l1: int) -> None:
    code = range_l2 - range_l1 - _DIFFERENCE_ESCAPE
    if 0 < code < 1 << _DIFFERENCE_BITS:
        writer.unsigned(code, _DIFFERENCE_BITS)
    else:
        writer.unsigned(0, _DIFFERENCE_BITS)
        writer.unsigned(range_l2, _VALUE_BITS)


def _read_difference(reader: BitReader, range_l1: int) -> int:
    if code := reader.unsigned(_DIFFERENCE_BITS):
        return _checked_range(range_l1 + (code + _DIFFERENCE_ESCAPE))
    return reader.unsigned(_VALUE_BITS)


def _checked_range(value: int) -> int:
    if not 0 <= value <= 0xFFFFFFFF:
        raise DataError(f"{value} is no pseudorange")
    return value


def _clamp(value: int, width: int) -> int:
    return max(-1 << (width - 1), min(value, (1 << (width - 1)) - 1))
