"""Reads and builds SSR messages. `build(parse(frame))` is that frame, bit for bit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from caster.bits import BitReader, BitWriter, layout_width
from caster.errors import DataError, UsageError
from caster.gnss.system import Satellite, System
from caster.gnss.time import DAY_MS, WEEK_MS, Stamp
from caster.rtcm3 import MAX_PAYLOAD, Frame, numbers
from caster.rtcm3.signals import satellite_of
from caster.ssr.layouts import ALL_LAYOUTS, UPDATE_INTERVALS, Kind, Layout

_NUMBER_WIDTH = 12

_CANDIDATES: dict[tuple[int, int | None], list[Layout]] = {}
for _layout in ALL_LAYOUTS:
    _CANDIDATES.setdefault((_layout.number, _layout.subtype), []).append(_layout)


class Block(NamedTuple):
    """A satellite with its signals, or a layer with its coefficients, in the fields' own counts."""

    values: Mapping[str, int]
    parts: tuple[Mapping[str, int], ...] = ()


@dataclass(frozen=True, slots=True)
class Message:
    layout: Layout
    header: Mapping[str, int]
    blocks: tuple[Block, ...]

    @property
    def stamp(self) -> Stamp:
        """RTCM SSR counts in each system's own time scale, IGS SSR always in GPS time."""
        system = self.layout.system if self.layout.dialect == "rtcm" else System.GPS
        period_ms = DAY_MS if system is System.GLONASS else WEEK_MS
        return Stamp(system, 1000 * self.header["epoch"], period_ms)

    @property
    def interval(self) -> int:
        """The update interval in seconds."""
        return UPDATE_INTERVALS[self.header["interval"]]

    def satellite(self, values: Mapping[str, int]) -> Satellite:
        """The satellite of a block with these values."""
        return satellite_of(self.layout.system, values["satellite"] or 64)


def is_ssr(frame: Frame) -> bool:
    """Whether the number is one of SSR's. The frame may still not fit its layout."""
    return frame.number == numbers.IGS_SSR or frame.number in numbers.RTCM_SSR


def harmonics(layer: Mapping[str, int]) -> Iterator[tuple[int, int, bool]]:
    """Degree, order and whether it is a sine term, for each of a layer's coefficients in turn."""
    for sine in (False, True):
        for order in range(sine, layer["order"] + 2):
            for degree in range(order, layer["degree"] + 2):
                yield degree, order, sine


def parse(frame: Frame) -> Message:
    """A `DataError` unless the frame is exactly what its layout makes of some values."""
    subtype = None
    if frame.number == numbers.IGS_SSR:
        subtype = BitReader(frame.payload).unsigned(23) & 0xFF
    for layout in _CANDIDATES.get((frame.number, subtype), ()):
        try:
            return _read(layout, frame)
        except DataError:
            continue
    raise DataError(f"this message {frame.number} fits no known SSR layout")


def build(message: Message) -> Frame:
    layout = message.layout
    writer = BitWriter()
    writer.unsigned(layout.number, _NUMBER_WIDTH)
    count = len(message.blocks) - (layout.kind is Kind.VTEC)
    writer.fields(layout.header, {**message.header, "subtype": layout.subtype or 0, "count": count})
    for values, parts in message.blocks:
        counted = {**values, "parts": len(parts)}
        if _part_count(layout, counted) != len(parts):
            raise UsageError(f"a block of {layout!r} cannot have {len(parts)} parts")
        writer.fields(layout.block, counted)
        for part in parts:
            writer.fields(layout.part, part)
    return Frame.build(writer.to_bytes())


def split(message: Message) -> list[Message]:
    """As few messages as it takes for each to fit into a frame."""
    layout = message.layout
    room = 8 * MAX_PAYLOAD - _NUMBER_WIDTH - layout_width(layout.header)
    runs: list[list[Block]] = [[]]
    used = 0
    for block in message.blocks:
        width = layout_width(layout.block) + len(block.parts) * layout_width(layout.part)
        if used + width > room:
            runs.append([])
            used = 0
        runs[-1].append(block)
        used += width
    early = [Message(layout, {**message.header, "more": 1}, tuple(run)) for run in runs[:-1]]
    return [*early, Message(layout, message.header, tuple(runs[-1]))]


def _part_count(layout: Layout, values: Mapping[str, int]) -> int:
    if layout.kind is Kind.VTEC:
        return sum(1 for _ in harmonics(values))
    return values["parts"] if layout.part else 0


def _read(layout: Layout, frame: Frame) -> Message:
    reader = BitReader(frame.payload)
    reader.unsigned(_NUMBER_WIDTH)
    header = reader.fields(layout.header)
    header.pop("subtype", None)
    blocks = []
    for _ in range(header.pop("count") + (layout.kind is Kind.VTEC)):
        values = reader.fields(layout.block)
        parts = tuple(reader.fields(layout.part) for _ in range(_part_count(layout, values)))
        values.pop("parts", None)
        blocks.append(Block(values, parts))
    # Drafts changed field widths under the same numbers, so spare bits mean another layout.
    if reader.remaining >= 8 or reader.unsigned(reader.remaining) or frame.reserved:
        raise DataError("bits are left over")
    return Message(layout, header, tuple(blocks))
