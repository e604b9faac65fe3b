"""Long messages: the layer 4 header, and their way through layer 3's blocks."""

from dataclasses import dataclass

from caster.bits import BitReader, BitWriter, Layout, layout_width, unsigned
from caster.darc.block import mirror
from caster.darc.code import CRC6
from caster.errors import UsageError

LONG_MESSAGE_CHANNEL = 0xA
MAX_PAYLOAD = 255
MAX_ADDRESS = (1 << 14) - 1
FRAGMENT_BYTES = 20
COUNTER_MODULUS = 16

_HEADER_BYTES = 4
_MAX_SHORT_ADDRESS = 511
_MAX_FRAGMENTS = 14  # 13, and the block of zeros that some encoders add
_STANDS_ALONE = 0b11


def _header_layout(extended: bool) -> Layout:
    return (
        unsigned("indices", 4),  # repetition and continuity
        unsigned("first_last", 2),
        unsigned("extended", 1),
        unsigned("address", 14 if extended else 9),
        unsigned("reserved", 3 if extended else 0),
        unsigned("command", 1),
        unsigned("conditional_access", 1),
        unsigned("length", 8),
    )


_HEADER_LAYOUTS = (_header_layout(False), _header_layout(True))


@dataclass(frozen=True, slots=True)
class LongMessage:
    address: int
    data: bytes

    def __post_init__(self) -> None:
        if not 0 <= self.address <= MAX_ADDRESS:
            raise UsageError(f"a DARC address is 0 to {MAX_ADDRESS}, not {self.address}")
        if len(self.data) > MAX_PAYLOAD:
            raise UsageError(f"a long message holds {MAX_PAYLOAD} bytes, not {len(self.data)}")


def blocks_needed(payload_size: int) -> int:
    """How many blocks a long message takes with the usual header; see `fragments`."""
    return -(-(_HEADER_BYTES + payload_size) // FRAGMENT_BYTES)


def fragments(message: LongMessage) -> list[bytes]:
    """The message as the 20 data bytes of each of its blocks."""
    packed = _pack(message, extended=message.address > _MAX_SHORT_ADDRESS)
    later_blocks = range(FRAGMENT_BYTES, len(packed), FRAGMENT_BYTES)
    if any(_unpack(packed[start:], sure_of_start=False) for start in later_blocks):
        # No flag marks a first block, so after a loss this payload's tail would pass for a
        # message. The longer form of the same address moves it off the block border.
        packed = _pack(message, extended=True)
    return [packed[at : at + FRAGMENT_BYTES] for at in range(0, len(packed), FRAGMENT_BYTES)]


def _pack(message: LongMessage, *, extended: bool) -> bytes:
    layout = _HEADER_LAYOUTS[extended]
    values = {field.name: 0 for field in layout}
    values |= {"first_last": _STANDS_ALONE, "extended": int(extended)}
    values |= {"address": message.address, "length": len(message.data)}
    writer = BitWriter()
    writer.fields(layout, values)
    writer.unsigned(CRC6.of(writer.value), CRC6.width)
    packed = writer.to_bytes() + message.data
    return packed + bytes(-len(packed) % FRAGMENT_BYTES)


def _unpack(packed: bytes, *, sure_of_start: bool) -> LongMessage | None:
    """The message that these blocks hold, if it is whole, stands alone and is plain data."""
    layout = _HEADER_LAYOUTS[packed[0] >> 1 & 1]
    start = (layout_width(layout) + CRC6.width) // 8
    if not CRC6.holds(int.from_bytes(packed[:start])):
        return None
    header = BitReader(packed[:start]).fields(layout)
    if header["first_last"] != _STANDS_ALONE or header["command"] or header["conditional_access"]:
        return None
    if header["indices"] and not sure_of_start:
        return None
    end = start + header["length"]
    if not 0 <= len(packed) - end <= FRAGMENT_BYTES or any(packed[end:]):
        return None
    return LongMessage(header["address"], packed[start:end])


def block_header(counter: int, *, last: bool, real_time: bool) -> bytes:
    """The first two information bytes of a long message's block."""
    fields = LONG_MESSAGE_CHANNEL | real_time << 4 | last << 5 | counter << 6
    in_air_order = int(f"{fields:010b}"[::-1], 2)
    return mirror(CRC6.append(in_air_order).to_bytes(2))


_BLOCK_HEADERS = {
    block_header(counter, last=last, real_time=real_time): (counter, last)
    for counter in range(COUNTER_MODULUS)
    for last in (False, True)
    for real_time in (False, True)
}


class Assembler:
    """Joins the blocks of the long message channel, and drops a message that may lack one."""

    def __init__(self) -> None:
        self.dropped = 0  # runs of blocks that ended without giving a message
        self._fragments: list[bytes] = []
        self._expected: int | None = None
        self._sure_of_start = False
        self._unread = 0
        self._interleaved = False

    def skip(self) -> None:
        """A block of another channel has passed."""
        self._interleaved |= bool(self._fragments)

    def miss(self, blocks: int = 1) -> None:
        """Blocks of unknown content have passed."""
        self._unread += blocks

    def add(self, information: bytes) -> LongMessage | None:
        header = _BLOCK_HEADERS.get(information[:2])
        if header is None:
            self.miss()
            return None
        counter, last = header
        if self._follows_gap(counter) or len(self._fragments) == _MAX_FRAGMENTS:
            self._fragments.clear()
            self._sure_of_start = False
        self._expected, self._unread = (counter + 1) % COUNTER_MODULUS, 0
        self._fragments.append(information[2:])
        if not last:
            return None
        message = _unpack(b"".join(self._fragments), sure_of_start=self._sure_of_start)
        self._fragments.clear()
        self._sure_of_start = True
        self.dropped += message is None
        return message

    def _follows_gap(self, counter: int) -> bool:
        if counter != self._expected or self._unread >= COUNTER_MODULUS:
            return True
        # The counter says that the unread blocks were not ours. From a transmitter that never
        # interrupts a message, it is likelier that they are the edges of a cut in the stream.
        return self._unread > 0 and not self._interleaved
