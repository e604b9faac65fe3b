"""Multiple Signal Messages, MSM1 to MSM7, as the integers that they carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from caster.bits import BitReader, Field, Packing, layout_width, signed, unsigned
from caster.errors import DataError, UsageError
from caster.gnss.system import Satellite, System
from caster.rtcm3 import numbers, signals
from caster.rtcm3.frame import Frame

MAX_CELLS = 64

HEADER = (
    unsigned("number", 12),  # DF002
    unsigned("station", 12),  # DF003
    unsigned("time", 30),  # ms of the week; GLONASS: 3 bits of weekday, 27 of ms of the day
    unsigned("more", 1),  # DF393
    # Issue of data 3, reserved 7, clock steering 2, external clock 2, smoothing 1, its interval 3.
    unsigned("flags", 18),
    unsigned("satellite_mask", 64),  # DF394
    unsigned("signal_mask", 32),  # DF395
)

WHOLE_MS = unsigned("whole_ms", 8)  # DF397; 255 is invalid
INFO = unsigned("info", 4)  # GLONASS: the frequency channel plus 7
ROUGH_RANGE = unsigned("rough_range", 10)  # DF398, 2^-10 ms
ROUGH_RATE = signed("rough_rate", 14)  # DF399, m/s

CODE = signed("code", 15)  # DF400, 2^-24 ms
PHASE = signed("phase", 22)  # DF401, 2^-29 ms
LOCK = unsigned("lock", 4)  # DF402
STRENGTH = unsigned("strength", 6)  # DF403, dB-Hz; 0 is unknown
RATE = signed("rate", 15)  # DF404, 0.1 mm/s
FINE_CODE = signed("code", 20)  # DF405, 2^-29 ms
FINE_PHASE = signed("phase", 24)  # DF406, 2^-31 ms
FINE_LOCK = unsigned("lock", 10)  # DF407
FINE_STRENGTH = unsigned("strength", 10)  # DF408, 2^-4 dB-Hz; 0 is unknown
HALF_CYCLE = unsigned("half_cycle", 1)  # DF420

SATELLITE_FIELDS: dict[int, tuple[Field, ...]] = {
    1: (ROUGH_RANGE,),
    2: (ROUGH_RANGE,),
    3: (ROUGH_RANGE,),
    4: (WHOLE_MS, ROUGH_RANGE),
    5: (WHOLE_MS, INFO, ROUGH_RANGE, ROUGH_RATE),
    6: (WHOLE_MS, ROUGH_RANGE),
    7: (WHOLE_MS, INFO, ROUGH_RANGE, ROUGH_RATE),
}
CELL_FIELDS: dict[int, tuple[Field, ...]] = {
    1: (CODE,),
    2: (PHASE, LOCK, HALF_CYCLE),
    3: (CODE, PHASE, LOCK, HALF_CYCLE),
    4: (CODE, PHASE, LOCK, HALF_CYCLE, STRENGTH),
    5: (CODE, PHASE, LOCK, HALF_CYCLE, STRENGTH, RATE),
    6: (FINE_CODE, FINE_PHASE, FINE_LOCK, HALF_CYCLE, FINE_STRENGTH),
    7: (FINE_CODE, FINE_PHASE, FINE_LOCK, HALF_CYCLE, FINE_STRENGTH, RATE),
}

INVALID_WHOLE_MS = 255


def invalid(field: Field) -> int:
    """What a signed field holds when there is no value: its most negative number."""
    return -(1 << (field.width - 1))


@lru_cache(maxsize=512)
def mask_ids(mask: int, width: int) -> tuple[int, ...]:
    """The places of the set bits, counted from 1 at the top."""
    return tuple(place for place in range(1, width + 1) if mask >> (width - place) & 1)


@lru_cache(maxsize=512)
def cells_of(satellite_mask: int, signal_mask: int, cell_mask: int) -> tuple[tuple[int, int], ...]:
    ids = mask_ids(signal_mask, 32)
    return tuple(
        ((place - 1) // len(ids), ids[(place - 1) % len(ids)])
        for place in mask_ids(cell_mask, satellite_mask.bit_count() * len(ids))
    )


@dataclass(frozen=True, slots=True)
class Msm:
    """One message, with all that it takes to build the same payload again."""

    number: int
    station: int
    time: int
    more: int
    flags: int
    satellite_mask: int
    signal_mask: int
    cell_mask: int
    columns: dict[str, list[int]]  # by field name: a value for each satellite, or for each cell
    spare_bits: int = 0  # what fills the last byte of the fields
    padding: bytes = b""  # some receivers send more than the fields need

    @property
    def system(self) -> System:
        return numbers.MSM[self.number]

    @property
    def kind(self) -> int:
        """4 for MSM4, and so on."""
        return self.number % 10

    @property
    def satellite_ids(self) -> tuple[int, ...]:
        return mask_ids(self.satellite_mask, 64)

    @property
    def cells(self) -> tuple[tuple[int, int], ...]:
        """For each cell, its satellite's index in the columns, and its signal id."""
        return cells_of(self.satellite_mask, self.signal_mask, self.cell_mask)


_HEAD_BITS = layout_width(HEADER)
_HEAD_WIDTHS = [field.width for field in HEADER]
_HEAD_PARTS = [
    (layout_width(HEADER[at + 1 :]), (1 << field.width) - 1) for at, field in enumerate(HEADER)
]


def column_fields(kind: int, satellites: int, cells: int) -> tuple[tuple[Field, int], ...]:
    """The columns in the order in which they are sent, each with its length."""
    return (
        *((field, satellites) for field in SATELLITE_FIELDS[kind]),
        *((field, cells) for field in CELL_FIELDS[kind]),
    )


@lru_cache(maxsize=256)
def packing(kind: int, satellites: int, cells: int) -> Packing:
    """Of all columns, laid end to end."""
    columns = column_fields(kind, satellites, cells)
    return Packing([field for field, length in columns for _ in range(length)])


def field_bits(kind: int, satellite_mask: int, signal_mask: int, cell_mask: int) -> int:
    """The length of a payload without its spare bits and padding."""
    satellites = satellite_mask.bit_count()
    columns = packing(kind, satellites, cell_mask.bit_count())
    return _HEAD_BITS + satellites * signal_mask.bit_count() + columns.width


def _open(frame: Frame) -> tuple[BitReader, list[int]]:
    """The header's values, and a reader that stands behind them."""
    if (number := frame.number) not in numbers.MSM:
        raise DataError(f"message {number} is no MSM")
    reader = BitReader(frame.payload)
    head = reader.unsigned(_HEAD_BITS)
    return reader, [head >> shift & mask for shift, mask in _HEAD_PARTS]


def observed(frame: Frame) -> tuple[list[Satellite], set[str]]:
    """The satellites and the bands, from the masks alone."""
    _, (number, *_, satellite_mask, signal_mask) = _open(frame)
    system = numbers.MSM[number]
    codes = signals.SIGNAL_CODES[system]
    return (
        [signals.satellite_of(system, each) for each in mask_ids(satellite_mask, 64)],
        {codes[signal][0] for signal in mask_ids(signal_mask, 32) if signal in codes},
    )


def read_head(frame: Frame) -> tuple[BitReader, list[int], Packing]:
    """A reader that stands before the columns, `Msm`'s fields before them, and their packing."""
    reader, head = _open(frame)
    number, satellites = head[0], head[-2].bit_count()
    grid = satellites * head[-1].bit_count()
    if grid > MAX_CELLS:
        raise DataError(f"message {number} has a cell mask of {grid} bits; {MAX_CELLS} is the most")
    head.append(cell_mask := reader.unsigned(grid))
    return reader, head, packing(number % 10, satellites, cell_mask.bit_count())


def read_tail(reader: BitReader) -> tuple[int, bytes]:
    """The spare bits and the padding."""
    size, spare = divmod(reader.remaining, 8)
    return reader.unsigned(spare), reader.octets(size) if size else b""


def parse(frame: Frame) -> Msm:
    reader, head, fields = read_head(frame)
    number, station, time, more, flags, satellite_mask, signal_mask, cell_mask = head
    values = iter(fields.unpack(reader.unsigned(fields.width)))
    lengths = column_fields(number % 10, satellite_mask.bit_count(), cell_mask.bit_count())
    columns = {field.name: list(islice(values, length)) for field, length in lengths}
    return Msm(
        number, station, time, more, flags, satellite_mask, signal_mask, cell_mask, columns,
        *read_tail(reader),
    )  # fmt: skip


def build(message: Msm) -> Frame:
    head = [*(getattr(message, field.name) for field in HEADER), message.cell_mask]
    fields = SATELLITE_FIELDS[message.kind] + CELL_FIELDS[message.kind]
    values = [value for field in fields for value in message.columns[field.name]]
    return assemble(head, values, message.spare_bits, message.padding)


def assemble(
    head: Sequence[int], values: Sequence[int], spare_bits: int = 0, padding: bytes = b""
) -> Frame:
    """From `Msm`'s fields before the columns, and the columns laid end to end."""
    satellites = head[-3].bit_count()
    grid = satellites * head[-2].bit_count()
    if grid > MAX_CELLS:
        raise UsageError(f"an MSM holds {MAX_CELLS} satellites times signals, not {grid}")
    fields = packing(head[0] % 10, satellites, head[-1].bit_count())
    length = _HEAD_BITS + grid + fields.width
    spare = -length % 8
    bits = 0
    for value, width in zip(head, (*_HEAD_WIDTHS, grid), strict=True):
        if value >> width:
            raise UsageError(f"{value} does not fit into a header field of {width} unsigned bits")
        bits = bits << width | value
    if spare_bits >> spare:
        raise UsageError(f"{spare_bits} does not fit into {spare} spare bits")
    bits = (bits << fields.width | fields.pack(values)) << spare | spare_bits
    return Frame.build(bits.to_bytes((length + spare) // 8) + padding)
