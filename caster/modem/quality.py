"""How good the signal is, for aiming an antenna."""

import math
from collections import deque

import numpy as np

from caster.darc.block import BIT_RATE
from caster.modem.samples import Reals

_STEP_SYMBOLS = BIT_RATE // 4
_STEPS = 4
_BEST_DB = 40


class QualityMeter:
    """Eb/N0 over the last second. Blocks get through from about 3 dB."""

    def __init__(self) -> None:
        self.eb_n0_db: float | None = None  # None while no subcarrier stands out of the noise
        self._steps: deque[Reals] = deque(maxlen=_STEPS)
        self._step: Reals = np.zeros(3)  # count, sums of squares and of fourth powers

    def add(self, symbols: Reals) -> None:
        squares = np.square(symbols)
        self._step += (len(symbols), squares.sum(), np.square(squares).sum())
        if self._step[0] >= _STEP_SYMBOLS:
            self._steps.append(self._step)
            self._step = np.zeros(3)
            self.eb_n0_db = self._read()

    def _read(self) -> float | None:
        count, second, fourth = np.sum(self._steps, axis=0).tolist()
        # Symbols of one size and Gaussian noise differ in their fourth moments. That needs no
        # decisions, so it holds where no block gets through yet.
        signal = math.sqrt(max(0, 1.5 * (second / count) ** 2 - fourth / count / 2))
        noise = second / count - signal
        if signal <= noise:
            return None
        return 10 * math.log10(signal / max(2 * noise, signal / 10 ** (_BEST_DB / 10)))
