"""The L of LMSK: the subcarrier's level follows the stereo difference signal, which masks it."""

import numpy as np

from caster.darc.subcarrier import HIGH_LEVEL, LOW_LEVEL
from caster.modem.samples import Filter, Reals, band_pass

_QUIET, _LOUD = 0.025, 0.05  # the peaks of L−R between which the level rises
_STEREO_HZ, _AUDIO_HZ = 38_000, 15_000
_GUARD_HZ = 3_500  # between the stereo band and both the pilot and the RDS carrier
# No source gives the timing. This follows syllables, and is slow beside a bit.
_ATTACK_SECONDS, _RELEASE_SECONDS = 0.002, 0.05


class LevelSteering:
    def __init__(self, rate: int) -> None:
        self._difference = Filter(band_pass(rate, _STEREO_HZ, _AUDIO_HZ, _AUDIO_HZ + _GUARD_HZ))
        ramp = np.hanning(round(_ATTACK_SECONDS * rate))
        self._smoothing = Filter(ramp / ramp.sum())
        self._decay = 1 / (_RELEASE_SECONDS * rate)
        self._log_peak = -np.inf

    def levels(self, programme: Reals) -> Reals:
        """The level for each of these samples, of which there must be one at least."""
        magnitudes = np.abs(self._difference.apply(programme)) + 1e-9
        # In logarithms, a peak that decays is a running maximum along a slope.
        slope = self._decay * np.arange(1, len(programme) + 1)
        rising = np.maximum.accumulate(np.log(magnitudes) + slope)
        log_peaks = np.maximum(rising, self._log_peak) - slope
        self._log_peak = log_peaks[-1]
        boost = np.interp(np.exp(log_peaks), (_QUIET, _LOUD), (0, HIGH_LEVEL - LOW_LEVEL))
        return LOW_LEVEL + self._smoothing.apply(boost)
