"""Coherent detection: the carrier's phase and the bit clock, and from them the symbols.

MSK is a train of pulses, each a quarter turn on from the last and signed by its symbol. A bit is
1 where two successive symbols agree. Squaring takes the signs off and leaves two spectral lines,
half the bit rate above and below the carrier. The sum of their phases gives the carrier's, and
the difference the clock's. Both are averaged around each instant, with no loop, so there is no
lock to gain or lose and a steady drift causes no error.
"""

import numpy as np

from caster.darc.block import BIT_RATE
from caster.modem.baseband import CELL_SAMPLES
from caster.modem.samples import Complexes, Reals

# Longer is steadier in noise, and shorter follows a larger clock error.
LOOK_AHEAD_CELLS = 8
_WINDOW = np.hanning(2 * LOOK_AHEAD_CELLS + 3)[1:-1]


class SymbolDetector:
    def __init__(self, rate: float, carrier_hz: float) -> None:
        self._bits_per_sample = BIT_RATE / rate
        self._carrier = carrier_hz / rate
        self._lines = (2 * carrier_hz + np.array([[BIT_RATE / 2], [-BIT_RATE / 2]])) / rate
        self._mixers = _turn(-self._lines * np.arange(CELL_SAMPLES)).astype(np.complex64)
        # These begin at `_cell`, the last one whose phases are known, and the sums a half window
        # before the next. At the start they are silence.
        self._cell = -1 - LOOK_AHEAD_CELLS
        self._samples: Complexes = np.zeros(-self._cell * CELL_SAMPLES, np.complex64)
        self._sums: Complexes = np.zeros((2, 2 * LOOK_AHEAD_CELLS), complex)
        self._phases: Reals = np.zeros((2, 1))
        self._symbol = 0  # the next one's number

    def feed(self, baseband: Complexes) -> Reals:
        """Symbols with their noise, from one or more whole cells."""
        samples = np.concatenate([self._samples, baseband])
        phases = self._line_phases(baseband.reshape(-1, CELL_SAMPLES))
        centres = (np.arange(phases.shape[1]) + 0.5) * CELL_SAMPLES
        times = self._cell * CELL_SAMPLES + centres
        clock = times * self._bits_per_sample + phases[0] - phases[1]
        drift = (phases[0] + phases[1]) / 4  # cycles that the carrier has gained on our clock

        numbers = np.arange(self._symbol, clock[-1])
        instants = np.interp(numbers, clock, centres)
        carrier = np.interp(numbers, clock, times * self._carrier + drift)
        before = instants.astype(np.intp)
        values = samples[before] + (samples[before + 1] - samples[before]) * (instants - before)

        self._symbol += len(numbers)
        self._cell += len(baseband) // CELL_SAMPLES
        self._samples = samples[len(baseband) :]
        return (values * _turn(-carrier - numbers / 4)).real

    def _line_phases(self, cells: Complexes) -> Reals:
        """Both lines' phases in cycles, unwrapped, for `_cell` and as many more as are given."""
        first = self._cell + 1 + LOOK_AHEAD_CELLS
        starts = (first + np.arange(len(cells))) * CELL_SAMPLES
        squares = cells * cells
        sums = np.einsum("cs,ls->lc", squares, self._mixers) * _turn(-self._lines * starts)
        # Every cell gets the same say, or a crash of noise would drown its neighbours.
        sums = np.hstack([self._sums, sums / (np.abs(squares).sum(axis=1) + 1e-20)])
        self._sums = sums[:, len(cells) :]
        angles = np.angle([np.convolve(line, _WINDOW, "valid") for line in sums]) / (2 * np.pi)
        phases = np.hstack([self._phases, angles])
        phases[:, 1:] -= np.cumsum(np.rint(np.diff(phases)), axis=1)
        self._phases = phases[:, -1:]
        return phases


def _turn(cycles: Reals) -> Complexes:
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)
