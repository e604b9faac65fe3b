"""Blocks to minimum-shift keying on 76 kHz."""

from collections.abc import Callable

import numpy as np

from caster.darc.block import BIT_RATE, Bic
from caster.darc.subcarrier import CARRIER_HZ, DEFAULT_RATE, LOW_LEVEL, SAMPLE_BYTES, check_rate
from caster.errors import UsageError
from caster.modem.samples import Filter, Reals, band_pass, from_pcm, to_pcm
from caster.modem.steering import LevelSteering

# The main lobe passes whole, and nothing is left below 60 kHz, where RDS ends.
_PASS_HZ, _STOP_HZ = 12_000, 16_000
_PIECE_BYTES = 256  # bounds the arrays
_SPARE_BITS = Bic.THREE.to_bytes(2)  # a receiver's filters need some signal after the last block


class Modulator:
    """The first bit begins at the first sample, and the output trails the input by 0.5 ms.

    `programme(size)` gives the next `size` bytes of a multiplex to add the subcarrier to, or
    fewer at its end. With a `level` of None, the programme's L−R steers the level.
    """

    def __init__(
        self,
        rate: int = DEFAULT_RATE,
        level: float | None = LOW_LEVEL,
        programme: Callable[[int], bytes] | None = None,
    ) -> None:
        check_rate(rate)
        if level is not None and not 0 < level <= 1:
            raise UsageError(f"the level is above 0 and at most 100 %, not {100 * level:g} %")
        self.clipped = 0  # samples beyond full scale
        self._rate = rate
        self._level = LevelSteering(rate) if level is None else level
        self._programme = programme
        self._filter = Filter(band_pass(rate, CARRIER_HZ, _PASS_HZ, _STOP_HZ))
        self._lead_in = self._filter.delay
        self._unmixed: Reals = np.zeros(0)  # programme that waits for the filter
        self._offset = 0  # from the next bit's start to the next sample, in 1/rate of a bit
        self._cycles = 0.0  # the phase at the next bit's start

    def feed(self, blocks: bytes) -> bytes:
        pieces = (blocks[at : at + _PIECE_BYTES] for at in range(0, len(blocks), _PIECE_BYTES))
        return b"".join(self._mix(self._shape(self._key(piece))) for piece in pieces)

    def flush(self) -> bytes:
        """The end of the signal, with 16 spare bits."""
        return self.feed(_SPARE_BITS) + self._mix(np.zeros(self._filter.delay))

    def _key(self, data: bytes) -> Reals:
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        cycles = CARRIER_HZ / BIT_RATE + (bits - 0.5) / 2
        ends = self._cycles + np.cumsum(cycles)
        span = len(bits) * self._rate
        times = np.arange(self._offset, span, BIT_RATE)
        self._offset, self._cycles = int(times[-1]) + BIT_RATE - span, ends[-1] % 1
        bit, within = np.divmod(times, self._rate)
        phases = ((ends - cycles) % 1)[bit] + cycles[bit] * within / self._rate
        return np.cos(2 * np.pi * phases, dtype=np.float32)

    def _shape(self, carrier: Reals) -> Reals:
        size = SAMPLE_BYTES * len(carrier)
        programme = from_pcm((self._programme(size) if self._programme else b"").ljust(size, b"\0"))
        self._unmixed = np.concatenate([self._unmixed, programme])
        level = self._level
        return carrier * (level.levels(programme) if isinstance(level, LevelSteering) else level)

    def _mix(self, subcarrier: Reals) -> bytes:
        signal = self._filter.apply(subcarrier)[self._lead_in :]
        self._lead_in = max(0, self._lead_in - len(subcarrier))
        signal = signal + self._unmixed[: len(signal)]
        self._unmixed = self._unmixed[len(signal) :]
        self.clipped += int(np.count_nonzero(np.abs(signal) > 1))
        return to_pcm(signal)
