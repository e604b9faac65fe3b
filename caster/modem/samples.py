"""Samples as arrays, with full scale at 1, and a filter for a stream of them."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]

_FULL_SCALE = 32767
_STOPBAND_DB = 70


def from_pcm(data: bytes) -> Reals:
    return np.frombuffer(data, "<i2").astype(np.float32) / np.float32(_FULL_SCALE)


def to_pcm(samples: Reals) -> bytes:
    return np.rint(np.clip(samples, -1, 1) * _FULL_SCALE).astype("<i2").tobytes()


def band_pass(rate: int, centre: float, passes: float, stops: float) -> Reals:
    """Kaiser-window taps that are flat to `passes` Hz off the centre and shut from `stops` on."""
    half = int((_STOPBAND_DB - 8) * rate / (4.57 * 2 * np.pi * (stops - passes))) + 1
    times = np.arange(-half, half + 1) / rate
    low_pass = np.sinc((passes + stops) * times) * np.kaiser(
        len(times), 0.1102 * (_STOPBAND_DB - 8.7)
    )
    taps: Reals = 2 * low_pass / low_pass.sum() * np.cos(2 * np.pi * centre * times)
    return taps


class Filter:
    """Gives as many samples as it takes, `delay` samples late."""

    def __init__(self, taps: Reals) -> None:
        self.delay = len(taps) // 2
        self._size = 1 << (8 * len(taps)).bit_length()
        self._response = np.fft.rfft(taps, self._size)
        self._history: Reals = np.zeros(len(taps) - 1)

    def apply(self, samples: Reals) -> Reals:
        overlap, count = len(self._history), len(samples)
        hop = self._size - overlap
        padded = np.concatenate([self._history, samples, np.zeros(hop - count % hop)])
        self._history = padded[count : count + overlap]
        segments = np.lib.stride_tricks.sliding_window_view(padded, self._size)[::hop]
        return np.fft.irfft(np.fft.rfft(segments) * self._response)[:, overlap:].ravel()[:count]
