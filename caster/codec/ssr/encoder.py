"""Turns SSR messages into records, and decides when each satellite's anchor is renewed."""

from collections.abc import Sequence
from typing import NamedTuple

from caster import rtcm3, ssr, stream
from caster.bits import BitWriter
from caster.codec.records import MAX_RECORD
from caster.codec.settings import CodecSettings
from caster.codec.ssr.anchors import (
    ROW_LAYOUTS,
    SERIAL_BITS,
    SLOPE_SECONDS,
    TYPE_BITS,
    Anchor,
    RowLayout,
)
from caster.codec.ssr.tables import Code, Row, join, minus, number, series, table
from caster.codec.ssr.type_ids import TYPE_IDS
from caster.errors import DataError
from caster.gnss.system import System

# Anchors are renewed on a grid of this period, in seconds, and sooner if the next message would
# find one older than the limit. That leaves room for a missed epoch within the promised minute.
ANCHOR_PERIOD = 50
MAX_ANCHOR_AGE = 55
# Neighbours are renewed together, which keeps their ages cheap to send.
_GROUPS, _GROUP_SIZE = 5, 7
# What a repeat is taken to be apart while the stream's time stands still, as biases' epochs do.
_UNTIMED_STEP = 10
# A slope is measured from the last anchor if that is so many seconds old...
_BASELINES = range(10, 121)
# ...and sent if the stated rate is further off than this. Some providers' rates are mostly noise.
_SLOPE_TOLERANCE = 4


class _Seat(NamedTuple):
    """One satellite in one message type."""

    anchor: Anchor
    previous: Anchor | None  # until it has been bridged from
    time: float  # when it was last sent
    age: float  # of the anchor, then


class SsrEncoder:
    def __init__(self, settings: CodecSettings) -> None:
        self._stagger = settings.stagger * ANCHOR_PERIOD
        self._serials = dict.fromkeys(ROW_LAYOUTS, 0)
        self._seats: dict[int, dict[int, _Seat]] = {index: {} for index in ROW_LAYOUTS}
        self._guards: dict[tuple[System, int], int] = {}

    def encode(self, message: stream.Message, time: float) -> bytes | None:
        if not (isinstance(message, rtcm3.Frame) and ssr.is_ssr(message)):
            return None
        try:
            return self._encode(ssr.parse(message), time)
        except DataError:
            return None

    def _encode(self, message: ssr.Message, time: float) -> bytes | None:
        index, system = TYPE_IDS[message.layout], message.layout.system
        row_layout, serial, epoch = (
            ROW_LAYOUTS[index],
            self._serials[index],
            message.header["epoch"],
        )
        keys = [block.values.get("satellite", n) for n, block in enumerate(message.blocks, 1)]
        if len(set(keys)) < len(keys):
            return None
        record = _Record(row_layout, serial, epoch)
        seats = {}
        for key, block in zip(keys, message.blocks, strict=True):
            row = row_layout.row(block, self._guards.get((system, key), 0))
            group = (key - 1) // _GROUP_SIZE + index * 0.37  # the types interleave
            phase = self._stagger + group * ANCHOR_PERIOD / _GROUPS
            seats[key] = record.add(row, self._seats[index].get(key), time, phase)

        writer = BitWriter()
        writer.unsigned(index, TYPE_BITS)
        writer.unsigned(serial % (1 << SERIAL_BITS), SERIAL_BITS)
        code = join(
            _header(row_layout, message), number(len(keys), 2), _steps(keys, 1), record.code()
        )
        writer.unsigned(code.value, code.length)
        if writer.length > 8 * MAX_RECORD:
            return None
        # Only now is it sure that the decoder will be sent these anchors.
        self._serials[index] += 1
        self._seats[index].update(seats)
        if row_layout.is_orbit:
            for key, block in zip(keys, message.blocks, strict=True):
                self._guards[system, key] = block.values["issue"] + 1
        return writer.to_bytes()


class _Record:
    """Sorts a message's rows into anchors, bridges and updates."""

    def __init__(self, row_layout: RowLayout, serial: int, epoch: int) -> None:
        self._row_layout, self._serial, self._epoch = row_layout, serial, epoch
        self._ages: list[int] = []
        self._spans: list[int] = []
        self._anchors: list[Row] = []
        self._bridges: list[Row] = []
        self._updates: list[Row] = []

    def add(self, row: Row, seat: _Seat | None, time: float, phase: float) -> _Seat:
        if seat is None:
            # A first anchor has none to be bridged from, so it is renewed at once.
            return _Seat(self._add_anchor(row, None), None, time, MAX_ANCHOR_AGE)
        step = time - seat.time or _UNTIMED_STEP
        age = seat.age + step
        on_grid = (time + phase) // ANCHOR_PERIOD != (seat.time + phase) // ANCHOR_PERIOD
        changed = self._row_layout.identity(row) != self._row_layout.identity(seat.anchor.values)
        if on_grid or changed or age + step > MAX_ANCHOR_AGE:
            return _Seat(
                self._add_anchor(row, None if changed else seat.anchor), seat.anchor, time, 0
            )
        self._add_update(row, seat.anchor, seat.previous)
        return _Seat(seat.anchor, None, time, age)

    def code(self) -> Code:
        tables = map(table, (self._anchors, self._bridges, self._updates))
        return join(_steps(self._ages, 0), _steps(self._spans, 0), *tables)

    def _add_anchor(self, row: Row, old: Anchor | None) -> Anchor:
        anchor = Anchor(self._serial, self._epoch, self._slopes(row, old), row)
        self._ages.append(0)
        self._anchors.append(self._row_layout.anchor_row(anchor))
        return anchor

    def _add_update(self, row: Row, anchor: Anchor, previous: Anchor | None) -> None:
        self._ages.append(self._serial - anchor.serial)
        self._spans.append(anchor.serial - previous.serial if previous else 0)
        if previous:
            self._bridges.append(self._row_layout.bridge_row(previous, anchor, self._epoch))
        self._updates.append(minus(row, self._row_layout.predict(anchor, self._epoch)))

    def _slopes(self, row: Row, old: Anchor | None) -> Row:
        row_layout = self._row_layout
        stated = row_layout.stated_slopes(row)
        if old is None or (baseline := row_layout.elapsed(old, self._epoch)) not in _BASELINES:
            return stated
        moves = minus(row_layout.axes(row), row_layout.axes(old.values))
        measured = (round(move * SLOPE_SECONDS / baseline) for move in moves)
        return [
            slope if abs(slope - rate) > _SLOPE_TOLERANCE else rate
            for slope, rate in zip(measured, stated, strict=True)
        ]


def _header(row_layout: RowLayout, message: ssr.Message) -> Code:
    values = ((field, message.header[field.name]) for field in row_layout.header)
    return join(*(number(v) if f.name == "provider" else Code(f.width, v) for f, v in values))


def _steps(values: Sequence[int], usual: int) -> Code:
    """Each value as its difference from the one before, less the usual difference."""
    if not values:
        return join()
    return series([value - last - usual for last, value in zip([0, *values], values, strict=False)])
