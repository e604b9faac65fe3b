"""A stream of bits in, long messages out."""

from dataclasses import dataclass

from caster.darc.block import BLOCK_SECONDS, information_of
from caster.darc.deframer import Deframer, Row
from caster.darc.frames import FrameType
from caster.darc.message import COUNTER_MODULUS, LONG_MESSAGE_CHANNEL, Assembler, LongMessage
from caster.darc.service import SERVICE_CHANNEL
from caster.darc.sync import BlockSync, Slot

_IDLE_CHANNEL = 0


@dataclass(frozen=True, slots=True)
class Received:
    address: int
    data: bytes
    time: float  # seconds of stream up to the end of its last block
    late: bool = False  # it had to wait for the vertical code


@dataclass(slots=True)
class ReceiverCounts:
    blocks: int = 0  # slots since the first good block, readable or not
    corrected: int = 0  # blocks that the row code put right
    lost: int = 0  # blocks that it could not
    repaired: int = 0  # blocks that the vertical code brought back
    slips: int = 0  # times that the block borders moved
    service: int = 0
    other: int = 0  # blocks of the short message, block message and unknown channels
    messages: int = 0
    dropped: int = 0  # messages seen to end, but incomplete or not plain data


class Receiver:
    """Finds the blocks, the frame type and the messages by itself. Bad input never raises.

    A message is delivered as soon as its last block is in. One that needs the vertical code
    follows at the end of its frame, unless a later one on its address has overtaken it. With
    `in_order`, which is for files, all messages wait for such a repair and none is left out.
    """

    def __init__(self, *, in_order: bool = False) -> None:
        self.counts = ReceiverCounts()
        self._in_order = in_order
        self._sync = BlockSync()
        self._deframer = Deframer()
        # Every block passes both: the one as it arrives, the other when it has settled.
        self._prompt, self._settled = Assembler(), Assembler()
        self._delivered: set[int] = set()  # slots that ended a message, and have not settled
        self._latest: dict[int, int] = {}  # by address, the slot that ended its latest message
        self._in_sync = False

    @property
    def frame(self) -> FrameType | None:
        """The frame type on the air, once it is known."""
        return self._deframer.frame

    @property
    def in_sync(self) -> bool:
        """Whether blocks are coming in. It takes nine unreadable ones in a row to end that."""
        return self._in_sync

    @property
    def good_blocks(self) -> int:
        return self.counts.blocks - self.counts.lost

    def feed(self, data: bytes) -> list[Received]:
        """Take any slice of the stream. Blocks may begin at any bit."""
        return [message for slot in self._sync.feed(data) for message in self._take(slot)]

    def flush(self) -> list[Received]:
        """The stream has ended or broken off. No message is joined across this call."""
        messages = [message for slot in self._sync.flush() for message in self._take(slot)]
        messages += self._settle(self._deframer.flush())
        self._in_sync = False
        return messages

    def _take(self, slot: Slot) -> list[Received]:
        row = self._deframer.add(slot)
        self._in_sync = slot.good
        self._count(row)
        messages = []
        if not self._in_order and (message := _assemble(self._prompt, row)):
            self._delivered.add(slot.index)
            messages.append(self._deliver(message, slot, late=False))
        return messages + self._settle(self._deframer.settle())

    def _settle(self, rows: list[Row]) -> list[Received]:
        messages = []
        for row in rows:
            self.counts.repaired += row.repaired
            message, index = _assemble(self._settled, row), row.slot.index
            if index in self._delivered:
                self._delivered.remove(index)
            elif message and index >= self._latest.get(message.address, 0):
                messages.append(self._deliver(message, row.slot, late=not self._in_order))
        self.counts.dropped = self._settled.dropped
        return messages

    def _deliver(self, message: LongMessage, slot: Slot, *, late: bool) -> Received:
        self._latest[message.address] = slot.index
        self.counts.messages += 1
        return Received(message.address, message.data, (slot.index + 1) * BLOCK_SECONDS, late)

    def _count(self, row: Row) -> None:
        counts, slot = self.counts, row.slot
        if not slot.good and not counts.blocks:
            return
        counts.slips += slot.slipped and counts.blocks > 0
        counts.blocks += 1
        counts.corrected += slot.corrected
        if not slot.good or row.is_parity is None:
            counts.lost += 1
        elif not row.is_parity:
            channel = _channel(information_of(slot.body))
            counts.service += channel == SERVICE_CHANNEL
            counts.other += channel not in (_IDLE_CHANNEL, SERVICE_CHANNEL, LONG_MESSAGE_CHANNEL)


def _channel(information: bytes) -> int:
    return information[0] & 0xF


def _assemble(assembler: Assembler, row: Row) -> LongMessage | None:
    if row.slot.slipped:
        assembler.miss(COUNTER_MODULUS)
    if row.is_hole:
        assembler.miss()
    elif not row.is_parity:
        information = information_of(row.slot.body)
        if _channel(information) == LONG_MESSAGE_CHANNEL:
            return assembler.add(information)
        assembler.skip()
    return None
