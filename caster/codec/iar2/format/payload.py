"""The payload of an iar2 packet: a fragment of records, repairs, and a chunk for each group.

A chunk has no length, and only a decoder with its anchor finds its end. So the chunks come in a
few bundles, each with a length, and a missing anchor costs no more than the rest of its bundle.
"""

from dataclasses import dataclass
from typing import NamedTuple

from caster.codec.ans import Coder, Context, Reader, Writer, choice, within
from caster.codec.settings import MAX_PACKET

# An anchor's name is the serial of its packet times this, plus its index among that one's anchors.
MAX_CHUNKS = 32
MAX_REPAIRS = 16
# A packet gives the station's clock in one of these units of ms, modulo a count of them.
TICKS = ((1000, 16), (1000, 64), (100, 256), (1, 120_000))

_MAX_BITS = 8 * MAX_PACKET
_TICK = choice(16, 100, 16)
_SELDOM = choice(300)
_MOSTLY = choice(900)
_BRIDGED = choice(100)
_COUNTS = choice(500, 90, 30)  # 3 is for more, which a number then gives
_FRAGMENT = Context("fragment", 5, signed=False)
_MORE = Context("more", 1, signed=False)
_UPDATES = Context("updates", 2, signed=False)
_BACK = Context("packets back", 2, signed=False)
_FAR_BACK = Context("packets back to a former anchor", 4, signed=False)
_INDEX = Context("index in a packet", 0, signed=False)
# The usual length in bits, and the scale of the difference from it.
_REPAIR_LENGTH, _BUNDLE_LENGTH = (180, 18), (600, 21)


@dataclass(slots=True)
class NewAnchor:
    """A chunk that has an anchor before its update."""

    former: int | None  # the name of the anchor that it replaces
    bridged: bool  # whether it is given as a difference from that


@dataclass(slots=True)
class Bundle:
    chunks: int
    value: int


class Repair(NamedTuple):
    """The XOR of the bridges to one or two anchors."""

    names: tuple[int, ...]
    value: int

    @property
    def bits(self) -> int:
        return self.value.bit_length()


class Payload(NamedTuple):
    """The bundles hold the chunks of `anchors`, and then those of `updates`."""

    fragment: bytes
    tick: int  # an index of TICKS
    clock: int  # in that unit, modulo that count
    repairs: list[Repair]
    anchors: list[NewAnchor]
    updates: list[int]  # the names of their anchors, the oldest first
    bundles: list[Bundle]


_BLANK = Payload(b"", 0, 0, [], [], [], [])
_BLANK_ANCHOR, _BLANK_BUNDLE, _BLANK_REPAIR = NewAnchor(None, False), Bundle(0, 0), Repair((0,), 0)


def head_for(clock_ms: int, ages_ms: list[int]) -> Payload:
    """An empty payload whose clock is just fine and long enough for updates of these ages."""
    tick, (unit, count) = next(
        (tick, (unit, count))
        for tick, (unit, count) in enumerate(TICKS)
        if all(age % unit == 0 and age < unit * count for age in ages_ms)
    )
    return Payload(b"", tick, clock_ms // unit % count, [], [], [], [])


def age_of(payload: Payload, anchor_time: int) -> int:
    unit, count = TICKS[payload.tick]
    return (payload.clock - anchor_time // unit) % count * unit


def write(payload: Payload, serial: int) -> bytes:
    writer = Writer()
    _code(writer, payload, serial)
    value = writer.finish(payload.bundles[-1].value if payload.bundles else 0)
    return value.to_bytes((value.bit_length() + 7) // 8)


def read(data: bytes, serial: int) -> Payload:
    reader = Reader(int.from_bytes(data))
    payload = _code(reader, _BLANK, serial)
    if payload.bundles:
        payload.bundles[-1].value = reader.state
    return payload


def _code(coder: Coder, payload: Payload, serial: int) -> Payload:
    """Writes a payload, or reads one if it is given an empty one. The last bundle is left over."""
    fragment = b""
    if coder.value(bool(payload.fragment), _SELDOM):
        size = within(coder.number(len(payload.fragment), _FRAGMENT), MAX_PACKET, "a fragment")
        fragment = coder.bits(int.from_bytes(payload.fragment), 8 * size).to_bytes(size)
    count = _code_count(coder, len(payload.repairs), MAX_REPAIRS)
    repairs = [_code_repair(coder, r, serial) for r in payload.repairs or [_BLANK_REPAIR] * count]
    anchors = []
    count = _code_count(coder, len(payload.anchors), MAX_CHUNKS)
    for given in payload.anchors or [_BLANK_ANCHOR] * count:
        former = code_former(coder, given.former, serial)
        bridged = former is not None and coder.value(given.bridged, _BRIDGED) > 0
        anchors.append(NewAnchor(former, bridged))
    count = within(coder.number(len(payload.updates), _UPDATES), MAX_CHUNKS - count, "updates")
    tick = clock = 0
    if count:
        tick = coder.value(payload.tick, _TICK)
        clock = coder.bits(payload.clock, (TICKS[tick][1] - 1).bit_length())
    names: list[int] = []
    for name in reversed(payload.updates or [0] * count):
        names.insert(0, _code_name(coder, name, names[0] // MAX_CHUNKS if names else serial, _BACK))
    bundles = _code_bundles(coder, payload.bundles, len(anchors) + count)
    return Payload(fragment, tick, clock, repairs, anchors, names, bundles)


def _code_repair(coder: Coder, repair: Repair, serial: int) -> Repair:
    names: tuple[int, ...] = (_code_name(coder, repair.names[0], serial, _BACK),)
    if coder.value(len(repair.names) > 1, _MOSTLY):
        names += (_code_name(coder, repair.names[-1], names[0] // MAX_CHUNKS, _BACK),)
    return Repair(names, _code_integer(coder, repair.value, *_REPAIR_LENGTH))


def _code_bundles(coder: Coder, bundles: list[Bundle], chunks: int) -> list[Bundle]:
    coded: list[Bundle] = []
    while chunks:
        given, size = bundles[len(coded)] if bundles else _BLANK_BUNDLE, 1
        while size < chunks and not coder.value(size == given.chunks, _SELDOM):
            size += 1
        chunks -= size
        value = _code_integer(coder, given.value, *_BUNDLE_LENGTH) if chunks else 0
        coded.append(Bundle(size, value))
    return coded


def code_former(coder: Coder, name: int | None, serial: int) -> int | None:
    if not coder.value(name is not None, _MOSTLY):
        return None
    return _code_name(coder, name or 0, serial, _FAR_BACK)


def _code_name(coder: Coder, name: int, serial: int, context: Context) -> int:
    back = coder.number(serial - name // MAX_CHUNKS, context)
    index = within(coder.number(name % MAX_CHUNKS, _INDEX), MAX_CHUNKS - 1, "an anchor's index")
    return (serial - back) * MAX_CHUNKS + index


def _code_count(coder: Coder, count: int, limit: int) -> int:
    few = coder.value(count if count < 3 else 3, _COUNTS)
    return few if few < 3 else within(3 + coder.number(count - 3, _MORE), limit, "a count")


def _code_integer(coder: Coder, value: int, usual: int, scale: int) -> int:
    """Its length in bits, then all but the top one."""
    length = usual + coder.residual(value.bit_length() - usual, scale)
    if not within(length, _MAX_BITS, "a length"):
        return 0
    top = 1 << (length - 1)
    return top | coder.bits(value - top, length - 1)
