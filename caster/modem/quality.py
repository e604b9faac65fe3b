"""How good the signal is, for aiming an antenna."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from caster.darc.block import BIT_RATE, BLOCK_SECONDS
from caster.darc.subcarrier import CARRIER_HZ
from caster.modem.samples import Reals

_STEP_SYMBOLS = BIT_RATE // 4
_STEPS = 4
_BEST_DB = 40


@dataclass(frozen=True, slots=True)
class SignalQuality:
    """Over the last second. The figures are None while no subcarrier stands out of the noise."""

    in_sync: bool = False
    eb_n0_db: float | None = None  # blocks get through from about 3 dB
    level_percent: float | None = None  # of full scale
    clock_ppm: float | None = None  # how much faster the transmitter's clock is than ours
    block_loss: float = 1.0  # 0 to 1


class QualityMeter:
    def __init__(self) -> None:
        self.reading = SignalQuality()
        self._blocks: deque[bool] = deque(maxlen=round(1 / BLOCK_SECONDS))
        self._steps: deque[Reals] = deque(maxlen=_STEPS)
        self._step: Reals = np.zeros(4)  # count, sums of squares and fourth powers, drift
        self._drift = 0.0

    def add(self, symbols: Reals, drift: float, good_blocks: list[bool]) -> None:
        self._blocks.extend(good_blocks)
        squares = np.square(symbols)
        self._step += (len(symbols), squares.sum(), np.square(squares).sum(), drift - self._drift)
        self._drift = drift
        if self._step[0] >= _STEP_SYMBOLS:
            self._steps.append(self._step)
            self._step = np.zeros(4)
            self.reading = self._read()

    def _read(self) -> SignalQuality:
        in_sync = bool(self._blocks) and self._blocks[-1]
        loss = self._blocks.count(False) / len(self._blocks) if self._blocks else 1.0
        count, second, fourth, drift = np.sum(self._steps, axis=0).tolist()
        # Symbols of one size and Gaussian noise differ in their fourth moments. That needs no
        # decisions, so it holds where no block gets through yet.
        signal = math.sqrt(max(0, 1.5 * (second / count) ** 2 - fourth / count / 2))
        noise = second / count - signal
        if signal <= noise:
            return SignalQuality(in_sync, block_loss=loss)
        eb_n0_db = 10 * math.log10(signal / max(2 * noise, signal / 10 ** (_BEST_DB / 10)))
        clock_ppm = 1e6 * drift * BIT_RATE / count / CARRIER_HZ
        return SignalQuality(in_sync, eb_n0_db, 100 * math.sqrt(signal), clock_ppm, loss)
