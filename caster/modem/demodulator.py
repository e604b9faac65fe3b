"""The MPX signal to blocks."""

import numpy as np

from caster.darc.block import BIC_BITS, BLOCK_BITS, BLOCK_BYTES, Bic, join_block
from caster.darc.subcarrier import DEFAULT_RATE, SAMPLE_BYTES, check_rate
from caster.darc.sync import LOOK_BACK_BLOCKS, BlockSync, Slot
from caster.modem.baseband import Downconverter
from caster.modem.quality import QualityMeter
from caster.modem.samples import Reals, from_pcm
from caster.modem.soft import decode_body
from caster.modem.symbols import SymbolDetector

_PIECE_SECONDS = 0.25  # bounds the arrays
_FLUSH_SECONDS = 0.04  # silence that pushes the last symbol through
_KEPT_SYMBOLS = (LOOK_BACK_BLOCKS + 3) * BLOCK_BITS
_UNREADABLE = bytes(BLOCK_BYTES)


def _damaged_bics() -> dict[int, int]:
    """Each BIC by what up to two wrong symbols make of it."""
    errors = [0] + [0b11 << shift >> 1 & (1 << BIC_BITS) - 1 for shift in range(BIC_BITS + 1)]
    return {bic ^ one ^ other: bic for bic in Bic for one in errors for other in errors}


_BICS = _damaged_bics()


class Demodulator:
    """Gives a block for every 18 ms from the first readable one on, less than 50 ms late.

    A block is repaired if it can be. If not it comes as it was heard, up to 0.2 s late, so that
    a `Receiver` sees the loss and can use the vertical code.
    """

    def __init__(self, rate: int = DEFAULT_RATE) -> None:
        check_rate(rate)
        self.good_blocks = 0
        self.bad_blocks = 0
        self.bad_run = 0  # how many of the latest blocks were unreadable
        self._rate = rate
        self._restart()

    def _restart(self) -> None:
        self._baseband = Downconverter(self._rate)
        self._detector = SymbolDetector(self._baseband.rate, self._baseband.carrier_hz)
        self._sync = BlockSync(self._rescue)
        self._meter = QualityMeter()
        self._odd_byte = b""
        self._symbols: Reals = np.zeros(1)  # bit n lies between symbols n and n + 1
        self._first_symbol = 0
        self._bits_fed = 0
        self._started = False

    @property
    def eb_n0_db(self) -> float | None:
        """Renewed four times a second. Another thread may read it."""
        return self._meter.eb_n0_db

    def feed(self, pcm: bytes) -> bytes:
        return self._blocks(self._slots(pcm))

    def flush(self) -> bytes:
        """The signal has ended or broken off. What is fed next is a new one."""
        slots = self._slots(bytes(SAMPLE_BYTES * round(_FLUSH_SECONDS * self._rate)))
        slots += self._sync.flush()
        while slots and not slots[-1].good:
            slots.pop()
        blocks = self._blocks(slots)
        self._restart()
        return blocks

    def _slots(self, pcm: bytes) -> list[Slot]:
        pcm = self._odd_byte + pcm
        whole = len(pcm) - len(pcm) % SAMPLE_BYTES
        self._odd_byte = pcm[whole:]
        size = SAMPLE_BYTES * round(_PIECE_SECONDS * self._rate)
        slots = []
        for start in range(0, whole, size):
            baseband = self._baseband.feed(from_pcm(pcm[start : min(start + size, whole)]))
            if len(baseband):
                slots += self._decide(self._detector.feed(baseband))
        return slots

    def _decide(self, symbols: Reals) -> list[Slot]:
        kept = self._symbols[-_KEPT_SYMBOLS:]
        self._first_symbol += len(self._symbols) - len(kept)
        self._symbols = np.concatenate([kept, symbols])
        signs = self._symbols[self._bits_fed - self._first_symbol :] > 0
        count = (len(signs) - 1) // 8 * 8
        self._bits_fed += count
        self._meter.add(symbols)
        return self._sync.feed(np.packbits(signs[:count] == signs[1 : count + 1]).tobytes())

    def _rescue(self, position: int) -> int | None:
        start = position - self._first_symbol
        return decode_body(self._symbols[start + BIC_BITS : start + BLOCK_BITS + 1])

    def _blocks(self, slots: list[Slot]) -> bytes:
        blocks = []
        for slot in slots:
            if slot.good and slot.slipped and self._started and not self.bad_run:
                # Blocks on their borders cannot show a slip, and a message must not span one.
                blocks.append(_UNREADABLE)
                self.bad_blocks += 1
            if slot.good:
                self._started = True
                self.good_blocks += 1
                self.bad_run = 0
                blocks.append(join_block(_BICS.get(slot.bic, slot.bic), slot.body))
            elif self._started:
                self.bad_blocks += 1
                self.bad_run += 1
                blocks.append(join_block(slot.bic, slot.body))
        return b"".join(blocks)
