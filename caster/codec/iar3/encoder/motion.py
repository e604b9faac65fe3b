"""Kalman gains for a range with rate, acceleration and jerk. Units are steps and seconds.

The gains depend only on how long a satellite has been followed and how often, so all share them.
"""

from functools import lru_cache
from math import factorial, sqrt

_MEASUREMENT = 0.6  # variance
_PRIOR = (1e12, 1e12, 1e4, 3e-4)
# Noise densities of the four states. The first is that of a satellite's clock.
_WANDER = (2.5, 2e-3, 1e-6, 1e-9)
_SETTLED = 240.0  # s
_MAX_SAMPLES = 600

# The four gains, and the standard deviation of the innovation that they are for.
Gains = tuple[float, float, float, float, float]


class _Schedule:
    def __init__(self, step: float) -> None:
        self._move = [
            [step ** (j - i) / factorial(j - i) if j >= i else 0.0 for j in range(4)]
            for i in range(4)
        ]
        self._noise = [density * step for density in _WANDER]
        variances = (_MEASUREMENT, *_PRIOR[1:])
        self._covariance = [[variances[i] * (i == j) for j in range(4)] for i in range(4)]
        self._last = min(_MAX_SAMPLES, int(_SETTLED / step) + 4)
        self._gains: list[Gains] = []

    def after(self, samples: int) -> Gains:
        samples = min(samples, self._last)
        while len(self._gains) < samples:
            self._gains.append(self._next())
        return self._gains[samples - 1]

    def _next(self) -> Gains:
        moved = _times_transposed(self._move, _times_transposed(self._move, self._covariance))
        for i, noise in enumerate(self._noise):
            moved[i][i] += noise
        top, variance = moved[0], moved[0][0] + _MEASUREMENT
        self._covariance = [
            [moved[min(i, j)][max(i, j)] - top[i] * top[j] / variance for j in range(4)]
            for i in range(4)
        ]
        a, b, c, d = (value / variance for value in top)
        return a, b, c, d, sqrt(variance)


def _times_transposed(left: list[list[float]], right: list[list[float]]) -> list[list[float]]:
    return [[a * e + b * f + c * g + d * h for e, f, g, h in right] for a, b, c, d in left]


@lru_cache(maxsize=32)
def _schedule(step: float) -> _Schedule:
    return _Schedule(step)


@lru_cache(maxsize=1024)
def gains(step_ms: int, samples: int) -> Gains:
    """For a sample that comes `step_ms` after so many others."""
    return _schedule(float(f"{step_ms / 1000:.2g}")).after(samples)
