"""Finds the blocks in a stream of bits, at any offset and again after a slip."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from caster.darc.block import BIC_BITS, BLOCK_BITS, Bic, repair_body, split_block

# How many unreadable blocks are held back, to be read again if their borders prove wrong.
LOOK_BACK_BLOCKS = 8
_ANY_BIC = re.compile("(?=" + "|".join(f"{bic:0{BIC_BITS}b}" for bic in Bic) + ")")


@dataclass(slots=True)
class Slot:
    """What came in during the 18 ms of one block."""

    index: int
    bic: int  # as received
    body: int  # descrambled; repaired if `good`, else as received
    good: bool
    corrected: bool = False
    slipped: bool = False  # the borders moved just before it, so any number of blocks may be gone


class BlockSync:
    """Gives a slot for every 288 bits, readable or not, so that a slot's index tells the time.

    A body's 96 check bits say far more than a BIC. So the borders stay where they are for as long
    as bodies decode, whatever their BICs, and move only to a BIC with a good body behind it.

    `rescue` may find the body of a block that the row code cannot repair. It is told how many
    bits were fed before that block.
    """

    def __init__(self, rescue: Callable[[int], int | None] = lambda position: None) -> None:
        self._rescue = rescue
        self._bits = ""
        self._spent = 0  # bits fed before `_bits`
        self._cursor = 0  # where the next block should begin in `_bits`
        self._searched = 0  # no block begins between the last good one and here
        self._held: list[Slot] = []  # the unreadable slots just before the cursor
        self._index = 0
        self._slipped = False

    def feed(self, data: bytes) -> list[Slot]:
        if data:
            self._bits += f"{int.from_bytes(data):0{8 * len(data)}b}"
        slots = self._advance()
        spent = max(0, self._cursor - (len(self._held) + 1) * BLOCK_BITS)
        self._bits = self._bits[spent:]
        self._spent += spent
        self._cursor -= spent
        self._searched -= spent
        return slots

    def flush(self) -> list[Slot]:
        """The stream has ended. What is fed next is a new one."""
        self._search(len(self._bits) - BLOCK_BITS)
        slots = self._advance() + self._held
        self._spent += len(self._bits)
        self._bits, self._cursor, self._searched, self._held = "", 0, 0, []
        self._slipped = True
        return slots

    def _advance(self) -> list[Slot]:
        slots: list[Slot] = []
        while self._cursor + BLOCK_BITS <= len(self._bits):
            start = self._cursor
            slot = self._read(start)
            self._held.append(slot)
            self._cursor += BLOCK_BITS
            self._index += 1
            self._slipped = False
            if slot.good:
                self._searched = max(self._searched, start + 1)
                slots += self._held
                self._held.clear()
            elif not self._search(start - 1) and len(self._held) > LOOK_BACK_BLOCKS:
                slots.append(self._held.pop(0))
        return slots

    def _read(self, start: int) -> Slot:
        bic, received = split_block(int(self._bits[start : start + BLOCK_BITS], 2))
        body = repair_body(received)
        if body is None:
            body = self._rescue(self._spent + start)
        if body is None:
            return Slot(self._index, bic, received, False, slipped=self._slipped)
        return Slot(self._index, bic, body, True, body != received, self._slipped)

    def _search(self, last: int) -> bool:
        """Look for a good block that begins at `last` or before, and move the borders to it."""
        for match in _ANY_BIC.finditer(self._bits, max(0, self._searched), last + BIC_BITS):
            start = match.start()
            if (start - self._cursor) % BLOCK_BITS and self._read(start).good:
                self._move_to(start)
                return True
        self._searched = max(self._searched, last + 1)
        return False

    def _move_to(self, start: int) -> None:
        """Go back over the held slots on the nearest new borders, which keeps their count."""
        first = self._cursor - len(self._held) * BLOCK_BITS
        earliest = min(start, max(0, first - BLOCK_BITS // 2))
        self._cursor = earliest + (start - earliest) % BLOCK_BITS
        self._index -= len(self._held)
        self._held.clear()
        self._searched = start + 1
        self._slipped = True
