"""From the MPX signal at any rate to the subcarrier alone, at about four samples a bit.

One FFT does it all: taking the bins around 76 kHz mixes down and resamples, and weighting them
is the matched filter and keeps out stereo and RDS.
"""

import numpy as np

from caster.darc.block import BIT_RATE
from caster.darc.subcarrier import CARRIER_HZ
from caster.modem.samples import Complexes, Reals

CELL_SECONDS = 0.002
CELL_SAMPLES = 128
_SEGMENT_CELLS = 8  # of which one is overlap, and holds the filter's response
_PASS_HZ, _STOP_HZ = 11_000, 15_500


def _response(offsets: Reals) -> Reals:
    """The spectrum of MSK's pulse, half a sine over two bits, tapered off beyond its main lobe."""
    lobes = 2 * offsets / BIT_RATE
    pulse = np.sinc(lobes - 0.5) + np.sinc(lobes + 0.5)
    edge = np.clip((np.abs(offsets) - _PASS_HZ) / (_STOP_HZ - _PASS_HZ), 0, 1)
    response: Reals = pulse * np.cos(np.pi / 2 * edge) ** 2
    return response


class Downconverter:
    """Gives whole cells, scaled so that a symbol's size is the subcarrier's level."""

    def __init__(self, rate: int) -> None:
        self._cell = round(rate * CELL_SECONDS)
        self._size = _SEGMENT_CELLS * self._cell
        self.rate = rate * CELL_SAMPLES / self._cell
        # Mixing by whole cycles a cell keeps the phase from one segment to the next.
        centre = _SEGMENT_CELLS * round(CARRIER_HZ * self._cell / rate)
        self.carrier_hz = CARRIER_HZ - centre * rate / self._size  # what is left of the carrier
        count = _SEGMENT_CELLS * CELL_SAMPLES
        bins = centre + np.fft.ifftshift(np.arange(count) - count // 2)
        weights = _response(bins * rate / self._size - CARRIER_HZ) * 2 * count / self._size
        self._weights = weights.astype(np.float32)
        self._bins = np.minimum(bins, self._size // 2)  # those beyond have no weight
        self._waiting: Reals = np.zeros(self._cell, np.float32)

    def feed(self, samples: Reals) -> Complexes:
        waiting = np.concatenate([self._waiting, samples])
        hop = self._size - self._cell
        count = (len(waiting) - self._cell) // hop
        self._waiting = waiting[count * hop :]
        if not count:
            return np.zeros(0, np.complex64)
        segments = np.lib.stride_tricks.sliding_window_view(waiting, self._size)[::hop]
        baseband = np.fft.ifft(np.fft.rfft(segments)[:, self._bins] * self._weights)
        return baseband[:, CELL_SAMPLES // 2 : -CELL_SAMPLES // 2].ravel()
