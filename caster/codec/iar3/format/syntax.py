"""Reads a packet. That needs nothing from any other packet."""

from enum import IntEnum
from typing import NamedTuple

from caster.codec.iar3.format import tables
from caster.codec.iar3.format.anchor import RANGE_BITS, ROUNDS, SPANS, Subject, Terms
from caster.codec.iar3.format.rangecoder import Reader
from caster.codec.iar3.format.tables import BELLS, CLASS_BITS, CLASS_STARTS, ROUGH, SCALES, WIDE
from caster.errors import DataError
from caster.gnss.system import System
from caster.rtcm3.frame import CRC_SIZE, crc24q

FIRST_BYTE = 0x30  # plus the edition
EDITIONS = 8
HEADER_SIZE = 4
OVERHEAD = HEADER_SIZE + CRC_SIZE
MAX_PACKET = 255
MAX_SLOTS = 64
SEQUENCES = 16
STAMPS = 1 << 24
AGES = 16
MAX_TEXT = 255  # bytes of the site, and of the notes
MAX_RESIDUAL = (1 << 24) - 1
MAX_CLOCK = (1 << 30) - 1
NO_SKEW = 32
GLONASS = tables.SYSTEMS.index(System.GLONASS)
SHORT_MILLISECONDS = (0, 1, -1)

# Scales, by which `BELLS` is indexed.
RATE_SCALE, RATE_PLAIN_BITS = 21, 10
CURVE_SCALE = 14  # plus 2 for each binary place
DRIFT_SCALE = -1  # likewise
NEAR_SCALES = (6, 17, 14)  # of the first code, the offset and the second code
FAR_SCALES = (20, 31, 20)  # of the same three, for phases that could not be moved to their code
# Of a repair's changes, by span: of the range, the offset, the drift and each code.
CHANGE_SCALES = ((9, 5, 0, 1), (11, 5, 1, 1), (13, 6, 2, 2), (21, 9, 5, 2))
# By span: the rate's scale less the class of the range's change, and the curve's less the rate's.
CHANGE_LINKS = ((3, 3), (1, -1), (0, 2), (-5, 6))
FIRST_TERMS = 5
# A level is eight times a scale.
# By span, for the first and the second residuals: where the level starts, and its lift.
START_LEVELS = ((48, 40), (48, 40), (48, 36), (72, 36))
LIFTS = ((46, 38), (56, 40), (64, 40), (82, 46))
TOP_LEVEL = 8 * SCALES - 1


class Record(IntEnum):
    UPDATES = 0
    STOP = 1
    ANCHOR = 2
    REPAIR = 3
    SITE = 4
    NOTES = 5


# What a slot holds in an epoch. Plain numbers, as they are compared for every satellite.
BOTH, FIRST, EMPTY, WAITING, REVISED_BOTH, REVISED_FIRST, END = range(7)


class Header(NamedTuple):
    edition: int
    stamp: int  # counts seconds, from a start that each run draws by lot
    milliseconds: int  # -500 to 499
    sequence: int
    part: int
    span: int
    slots: int
    cursor: int
    round: int

    def slot_of(self, rank: int) -> int:
        """Rank 0 has had its turn last. The same rule gives a slot's rank."""
        return (self.cursor - 1 - rank) % self.slots

    def round_of(self, slot: int) -> int:
        return (self.round - (slot >= self.cursor)) % ROUNDS


class Anchor(NamedTuple):
    slot: int
    revision: int
    age: int  # s
    quiet: tuple[int, int]
    subject: Subject
    terms: Terms


class Repair(NamedTuple):
    slot: int
    revision: int
    age: int
    quiet: tuple[int, int]
    former_revision: int  # which is of the round before, if `revision` is 0
    changes: tuple[int, ...]  # of the first five terms, or of all nine


class Piece(NamedTuple):
    text: Record  # SITE or NOTES
    offset: int
    data: bytes
    ends: bool
    second: int = 0  # at the end of the site: the second of the GPS week that `stamp` stands for


# The state, the revision, and the residuals of the first and of the second phase.
Update = tuple[int, int, int, int]


class Updates(NamedTuple):
    first_rank: int
    clocks: tuple[int, int]  # for anchors of this round, and of the one before
    slots: list[Update]


class Place(NamedTuple):
    """Where the latest anchor or repair of a packet stands. They come in the order of rank."""

    kind: int  # 1 for an anchor, 2 for a repair
    rank: int
    age: int


START = Place(0, -1, 0)


class Contents(NamedTuple):
    header: Header
    records: list[Anchor | Repair | Piece]
    updates: Updates | None


def next_level(level: int, size_class: int, lift: int) -> int:
    """Each residual draws the level a quarter of the way to its own size, plus the lift."""
    level = (3 * level + 8 * size_class + lift) >> 2
    return level if level < TOP_LEVEL else TOP_LEVEL


def linked_table(size_class: int, link: int) -> tables.Table:
    return BELLS[max(0, min(SCALES - 1, size_class + link))]


def parse(packet: bytes) -> Contents:
    """Raises `DataError` for a packet that is damaged or breaks a rule of the format."""
    if not OVERHEAD < len(packet) <= MAX_PACKET or crc24q(packet):
        raise DataError("the packet's check does not match")
    reader = Reader(packet[HEADER_SIZE:-CRC_SIZE])
    header = _header(reader, packet)
    records: list[Anchor | Repair | Piece] = []
    place = START
    while (kind := reader.symbol(tables.RECORD[place.kind])) > Record.STOP:
        if kind >= Record.SITE:
            records.append(_piece(reader, Record(kind)))
        else:
            place = _place(reader, header, place, kind - 1)
            read = _anchor if kind == Record.ANCHOR else _repair
            records.append(read(reader, header, place))
    updates = _updates(reader, header, fresh_slots(records)) if kind == Record.UPDATES else None
    reader.finish()
    return Contents(header, records, updates)


def fresh_slots(records: list[Anchor | Repair | Piece]) -> set[int]:
    """Those whose anchor was made for this very epoch, so that their residuals are likely 0."""
    return {record.slot for record in records if not isinstance(record, Piece) and not record.age}


def _header(reader: Reader, packet: bytes) -> Header:
    short = reader.symbol(tables.MILLISECONDS)
    milliseconds = SHORT_MILLISECONDS[short] if short < 3 else reader.uniform(1000) - 500
    sequence, part = reader.uniform(SEQUENCES), reader.symbol(tables.PART)
    span, slots = reader.symbol(tables.SPAN), reader.symbol(tables.SLOTS) + 1
    return Header(
        packet[0] % EDITIONS, int.from_bytes(packet[1:HEADER_SIZE]), milliseconds, sequence, part,
        span, slots, reader.uniform(slots + 1), reader.uniform(ROUNDS),
    )  # fmt: skip


def _place(reader: Reader, header: Header, before: Place, kind: int) -> Place:
    other = kind != max(1, before.kind)
    size = reader.symbol(tables.GAP[other])
    gap = CLASS_STARTS[size] + reader.bits(CLASS_BITS[size])
    rank = before.rank + 1 + gap
    if rank >= header.slots:
        raise DataError("a record is for a slot that the packet does not have")
    return Place(kind, rank, (before.age + reader.symbol(tables.AGE[other or gap > 0])) % AGES)


def _quiet(reader: Reader, both: bool) -> tuple[int, int]:
    return reader.symbol(tables.QUIET), reader.symbol(tables.QUIET) if both else 0


def _subject(reader: Reader) -> Subject:
    system, satellite = reader.symbol(tables.SYSTEM), reader.symbol(tables.SATELLITE) + 1
    first = reader.symbol(tables.FIRST_SIGNAL[system]) + 1
    second = reader.symbol(tables.SECOND_SIGNAL[system])
    second += bool(second)
    if first == second:
        raise DataError("an anchor has one signal twice")
    channel = reader.uniform(16) if system == GLONASS else 0
    skew = reader.symbol(tables.SKEW) - NO_SKEW
    return Subject(system, satellite, first, second, channel, skew, reader.symbol(tables.RARE) > 0)


def _anchor(reader: Reader, header: Header, place: Place) -> Anchor:
    revision = reader.symbol(tables.REVISION)
    subject, span = _subject(reader), SPANS[header.span]
    quiet = _quiet(reader, subject.second > 0)
    far = reader.symbol(tables.SELDOM)
    scales = FAR_SCALES if far else NEAR_SCALES
    plain = RATE_PLAIN_BITS + span.rate_places
    first = (
        reader.symbol(tables.RANGE) << RANGE_BITS | reader.bits(RANGE_BITS),
        (reader.number(BELLS[RATE_SCALE]) << plain) + reader.bits(plain),
        reader.number(BELLS[CURVE_SCALE + 2 * span.curve_places]),
        reader.number(BELLS[scales[0]]),
        reader.symbol(tables.STRENGTH[0]),
    )
    second = (0, 0, 0, 0)
    if subject.second:
        second = (
            reader.number(BELLS[scales[1]]),
            reader.number(BELLS[DRIFT_SCALE + 2 * span.drift_places]),
            reader.number(BELLS[scales[2]]),
            reader.symbol(tables.STRENGTH[1]),
        )
    terms = Terms(*first, *second)
    if not terms.in_bounds:
        raise DataError("an anchor's term is out of bounds")
    return Anchor(header.slot_of(place.rank), revision, place.age, quiet, subject, terms)


def _repair(reader: Reader, header: Header, place: Place) -> Repair:
    number = reader.number
    revision = reader.symbol(tables.REVISION)
    former = revision - 1 if revision else reader.symbol(tables.REVISION)
    both = not reader.symbol(tables.SELDOM)
    quiet = _quiet(reader, both)
    first, offset, drift, code = (BELLS[scale] for scale in CHANGE_SCALES[header.span])
    rate_link, curve_link = CHANGE_LINKS[header.span]
    if reader.symbol(tables.SELDOM):
        changes = [number(WIDE), number(ROUGH), number(ROUGH)]
        offset = ROUGH
    else:
        changes = [number(first)]
        changes.append(number(linked_table(reader.size_class, rate_link)))
        changes.append(number(linked_table(reader.size_class, curve_link)))
    changes += number(code), number(BELLS[0])
    if both:
        changes += number(offset), number(drift), number(code), number(BELLS[0])
    return Repair(header.slot_of(place.rank), revision, place.age, quiet, former, tuple(changes))


def _piece(reader: Reader, text: Record) -> Piece:
    offset = reader.uniform(256) if reader.uniform(2) else 0
    size, ends = reader.uniform(256), reader.uniform(2) > 0
    if not size or offset + size > MAX_TEXT:
        raise DataError("a piece is empty, or ends beyond its text")
    second = 0
    if ends and text is Record.SITE:
        second = reader.uniform(168) * 3600 + reader.uniform(3600)
    data = bytearray()
    for _ in range(size):
        data.append(reader.symbol(tables.byte_table(data)))
    return Piece(text, offset, bytes(data), ends, second)


def _updates(reader: Reader, header: Header, fresh: set[int]) -> Updates:
    symbol, number = reader.symbol, reader.number
    first_rank = reader.uniform(header.slots) if symbol(tables.RARE) else 0
    clock = number(WIDE)
    clocks = clock, number(WIDE) if reader.uniform(2) else clock
    if max(map(abs, clocks)) > MAX_CLOCK:
        raise DataError("a clock is out of bounds")
    fresh_ranks = set(map(header.slot_of, fresh))
    first_level, second_level = START_LEVELS[header.span]
    first_lift, second_lift = LIFTS[header.span]
    slots: list[Update] = []
    state = BOTH
    for rank in range(first_rank, header.slots):
        state = symbol(tables.STATE[state])
        if state == END:
            break
        revision = first = second = 0
        if state > WAITING:
            revision = symbol(tables.LATER_REVISION) + 1
        both = state in (BOTH, REVISED_BOTH)
        if state in (EMPTY, WAITING):
            pass
        elif rank in fresh_ranks:
            first = number(BELLS[0])
            second = number(BELLS[0]) if both else 0
        else:
            first = number(BELLS[first_level >> 3])
            first_level = next_level(first_level, reader.size_class, first_lift)
            if both:
                second = number(BELLS[second_level >> 3])
                second_level = next_level(second_level, reader.size_class, second_lift)
        if (abs(first) | abs(second)) > MAX_RESIDUAL:
            raise DataError("a residual is out of bounds")
        slots.append((state, revision, first, second))
    return Updates(first_rank, clocks, slots)
