"""What both ends share: a message's blocks as rows of integers, and what an anchor predicts."""

from typing import NamedTuple

from caster.bits import layout_width
from caster.codec.ssr.tables import Row, minus, padded, plus
from caster.codec.ssr.type_ids import TYPE_IDS
from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS, wrap
from caster.ssr import Block, Kind, Layout
from caster.ssr.layouts import ORBIT_KINDS

TYPE_BITS = 7
SERIAL_BITS = 12
MAX_BLOCKS = 63
SLOPE_SECONDS = 64  # a slope is a change in counts over so long

_MAX_SIGNALS, _MAX_COEFFICIENTS = 31, 17 * 17
_DERIVED = ("subtype", "count", "satellite", "parts")
_RATE_SECONDS = 100  # a rate's unit is a hundredth of its value's, per second
_AXES = 3


class Anchor(NamedTuple):
    serial: int  # of the record that brought it
    epoch: int
    slopes: Row  # radial, along and cross; empty unless it is an orbit's
    values: Row


class RowLayout:
    """How one message type's blocks lie in a row.

    A clock message names no issue of data, so its row begins with a guard: one more than the issue
    of the satellite's last orbit, or zero. Then come the block's fields, and the parts after
    their count.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.header = [field for field in layout.header if field.name not in _DERIVED]
        self.is_orbit = layout.kind in ORBIT_KINDS
        self.is_guarded = layout.kind in (Kind.CLOCK, Kind.HIGH_RATE_CLOCK)
        self.is_vtec = layout.kind is Kind.VTEC
        self.slopes = _AXES if self.is_orbit else 0
        self._fields = [field.name for field in layout.block if field.name not in _DERIVED]
        self._part = [field.name for field in layout.part]
        self._max_parts = _MAX_COEFFICIENTS if self.is_vtec else _MAX_SIGNALS
        self._fixed = self.is_guarded + len(self._fields) + bool(self._part)
        self.max_width = self._fixed + self._max_parts * len(self._part)
        self._radial = self._fields.index("radial") if self.is_orbit else 0
        daily = layout.dialect == "rtcm" and layout.system is System.GLONASS
        self._period = (DAY_MS if daily else WEEK_MS) // 1000

    def row(self, block: Block, guard: int) -> Row:
        row = [guard] if self.is_guarded else []
        row += [block.values[name] for name in self._fields]
        if self._part:
            row.append(len(block.parts))
            row += [part[name] for part in block.parts for name in self._part]
        return row

    def block(self, key: int, row: Row) -> Block:
        row = padded(row, self._fixed)
        values = dict(zip(self._fields, row[self.is_guarded :], strict=False))
        if not self.is_vtec:
            values["satellite"] = key
        if not self._part:
            return Block(values)
        count, size = self._parts(row), len(self._part)
        rest = padded(row[self._fixed :], count * size)
        runs = (rest[index * size : (index + 1) * size] for index in range(count))
        return Block(values, tuple(dict(zip(self._part, run, strict=True)) for run in runs))

    def width(self, row: Row) -> int:
        """The bits that this row's block takes in a message."""
        return layout_width(self.layout.block) + self._parts(row) * layout_width(self.layout.part)

    def _parts(self, row: Row) -> int:
        count = row[self._fixed - 1] if self._part and len(row) >= self._fixed else 0
        if not 0 <= count <= self._max_parts:
            raise DataError(f"a block of {self.layout!r} cannot have {count} parts")
        return count

    def identity(self, row: Row) -> Row:
        """What makes a row useless for predicting another if it differs."""
        return [*row[: self._radial + self.is_guarded], len(row)]

    def axes(self, row: Row) -> Row:
        return row[self._radial : self._radial + self.slopes]

    def stated_slopes(self, row: Row) -> Row:
        """The slopes that an orbit's own rates give."""
        start = self._radial + self.slopes
        rates = padded(row[start : start + self.slopes], self.slopes)
        return [rate * SLOPE_SECONDS // _RATE_SECONDS for rate in rates]

    def elapsed(self, anchor: Anchor, epoch: int) -> int:
        return wrap(epoch - anchor.epoch, self._period)

    def predict(self, anchor: Anchor, epoch: int) -> Row:
        if not self.is_orbit:
            return anchor.values
        elapsed = self.elapsed(anchor, epoch)
        moves = [(slope * elapsed + SLOPE_SECONDS // 2) // SLOPE_SECONDS for slope in anchor.slopes]
        return plus(anchor.values, [0] * self._radial + moves)

    def anchor_row(self, anchor: Anchor) -> Row:
        return minus(anchor.slopes, self.stated_slopes(anchor.values)) + anchor.values

    def read_anchor(self, row: Row, serial: int, epoch: int) -> Anchor:
        values = row[self.slopes :]
        return Anchor(serial, epoch, plus(row[: self.slopes], self.stated_slopes(values)), values)

    def bridge_row(self, old: Anchor, new: Anchor, epoch: int) -> Row:
        """A new anchor once more, as a difference from the one before it."""
        residuals = minus(new.values, self.predict(old, new.epoch))
        return [epoch - new.epoch, *minus(new.slopes, old.slopes), *residuals]

    def read_bridge(self, row: Row, old: Anchor, serial: int, epoch: int) -> Anchor:
        lag, *row = padded(row, 1)
        values = plus(row[self.slopes :], self.predict(old, epoch - lag))
        return Anchor(serial, epoch - lag, plus(row[: self.slopes], old.slopes), values)


ROW_LAYOUTS = {type_id: RowLayout(layout) for layout, type_id in TYPE_IDS.items()}
