"""Turns records back into SSR messages, without the satellites whose anchors are missing."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from caster import rtcm3, ssr
from caster.bits import BitReader
from caster.codec.ssr.anchors import (
    MAX_BLOCKS,
    ROW_LAYOUTS,
    SERIAL_BITS,
    TYPE_BITS,
    Anchor,
    RowLayout,
)
from caster.codec.ssr.tables import Row, plus, read_number, read_series, read_table
from caster.errors import DataError, UsageError
from caster.gnss.system import System

_SERIALS = 1 << SERIAL_BITS
# A record has at least eight bytes, so no packet has a share in more than 33. After so many lost
# packets a type's serial could have gone round, and name the wrong anchor.
MAX_LOST_PACKETS = _SERIALS // 33
_MAX_KEY = 63


@dataclass(slots=True)
class _Track:
    """One message type. Its serial counts on without wrapping."""

    serial: int = 0
    lost: int = 0  # packets, since its last record
    anchors: dict[int, Anchor] = field(default_factory=dict)


class SsrDecoder:
    def __init__(self) -> None:
        self._tracks: dict[int, _Track] = {}
        self._guards: dict[tuple[System, int], int] = {}

    def lost(self, packets: int) -> None:
        for track in self._tracks.values():
            track.lost += packets
        self._tracks = {i: t for i, t in self._tracks.items() if t.lost < MAX_LOST_PACKETS}

    def decode(self, data: bytes) -> rtcm3.Frame | None:
        reader = BitReader(data)
        index = reader.unsigned(TYPE_BITS)
        if index not in ROW_LAYOUTS:
            raise DataError(f"SSR records of type {index} are unknown")
        row_layout, track = ROW_LAYOUTS[index], self._tracks.setdefault(index, _Track())
        track.serial += (reader.unsigned(SERIAL_BITS) - track.serial) % _SERIALS
        track.lost = 0
        header = {
            name: read_number(reader) if name == "provider" else reader.unsigned(width)
            for name, width, _ in row_layout.header
        }
        keys = _read_keys(reader)
        rows = list(_read_rows(reader, row_layout, track, keys, header["epoch"]))
        # Ten bytes can claim 18,000 values, so this is checked before any of them is made.
        if sum(row_layout.width(row) for _, row in rows) > 8 * rtcm3.MAX_PAYLOAD:
            raise DataError("an SSR record holds more than a frame can")
        blocks = tuple(
            row_layout.block(key, row) for key, row in rows if self._fits(row_layout, key, row)
        )
        # A model that lacks a layer would give a wrong sum.
        if len(blocks) < len(keys) and (row_layout.is_vtec or not blocks):
            return None
        try:
            frame = ssr.build(ssr.Message(row_layout.layout, header, blocks))
        except UsageError as error:
            raise DataError(f"an SSR record makes no message: {error}") from None
        if row_layout.is_orbit:
            for values, _ in blocks:
                self._guards[row_layout.layout.system, values["satellite"]] = values["issue"] + 1
        return frame

    def _fits(self, row_layout: RowLayout, key: int, row: Row) -> bool:
        """Whether a receiver would apply this clock to the ephemeris that it was made for."""
        guard = row[0] if row_layout.is_guarded and row else 0
        return not guard or guard == self._guards.get((row_layout.layout.system, key))


def _read_steps(reader: BitReader, count: int, usual: int) -> list[int]:
    return list(accumulate(step + usual for step in read_series(reader, count))) if count else []


def _read_keys(reader: BitReader) -> list[int]:
    count = read_number(reader, 2)
    if count > MAX_BLOCKS:
        raise DataError(f"an SSR message has at most {MAX_BLOCKS} satellites, not {count}")
    keys = _read_steps(reader, count, 1)
    if not all(0 <= key <= _MAX_KEY for key in keys):
        raise DataError("a satellite's number in an SSR record is out of range")
    return keys


def _read_rows(
    reader: BitReader, row_layout: RowLayout, track: _Track, keys: list[int], epoch: int
) -> Iterator[tuple[int, Row]]:
    """The rows that can be rebuilt. The track takes the anchors that come with them."""
    ages = _read_steps(reader, len(keys), 0)
    spans = _read_steps(reader, len(keys) - ages.count(0), 0)
    width = row_layout.slopes + row_layout.max_width
    anchors = iter(read_table(reader, ages.count(0), width))
    bridges = iter(read_table(reader, len(spans) - spans.count(0), 1 + width))
    updates = zip(spans, read_table(reader, len(spans), row_layout.max_width), strict=True)
    for key, age in zip(keys, ages, strict=True):
        serial = track.serial - age
        if not age:
            track.anchors[key] = row_layout.read_anchor(next(anchors), serial, epoch)
            yield key, track.anchors[key].values
            continue
        span, residuals = next(updates)
        bridge = next(bridges) if span else []
        anchor = track.anchors.get(key)
        if anchor and span and anchor.serial == serial - span:
            anchor = track.anchors[key] = row_layout.read_bridge(bridge, anchor, serial, epoch)
        if anchor and anchor.serial == serial:
            yield key, plus(residuals, row_layout.predict(anchor, epoch))
