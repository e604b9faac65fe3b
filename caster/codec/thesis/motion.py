"""The recent course of each satellite's L1 phase, from which an IDS takes its differences."""

from collections import deque
from statistics import linear_regression
from typing import NamedTuple

from caster.bits import wrap_signed
from caster.codec.thesis.arithmetic import half_seconds_between
from caster.codec.thesis.epoch import PHASE_L1, Reading, TableEpoch

_FITTED_STEPS = 9  # figure 9
_LONGEST_STEP = 60  # half seconds
# Per half second, and twice what a satellite can do: beyond this the receiver's clock has jumped.
_FASTEST = 1 << 20


class _Step(NamedTuple):
    end: int  # half second within the hour
    length: int
    change: int


class Motion:
    def __init__(self) -> None:
        self._time = 0
        self._phases: dict[int, Reading] = {}
        self._steps: dict[int, deque[_Step]] = {}

    def observe(self, epoch: TableEpoch) -> None:
        now = epoch.time.half_second
        length = half_seconds_between(self._time, now)
        phases = {
            key: found[PHASE_L1] for key, found in epoch.satellites.items() if PHASE_L1 in found
        }
        tracked = phases.keys() & self._phases.keys() if 0 < length <= _LONGEST_STEP else ()
        self._steps = {key: self._steps.get(key, deque(maxlen=_FITTED_STEPS)) for key in tracked}
        for satellite, steps in self._steps.items():
            before, after = self._phases[satellite], phases[satellite]
            change = wrap_signed(after.value - before.value, 31)
            slipped = after.continuity_losses != before.continuity_losses
            if not slipped and abs(change) <= _FASTEST * length:
                steps.append(_Step(now, length, change))
        self._time, self._phases = now, phases

    def latest(self, satellite: int) -> tuple[int, int]:
        """For IR: the last change from one epoch to the next, and the change of that."""
        steps = self._steps.get(satellite)
        if not steps:
            return 0, 0
        last = steps[-1]
        if len(steps) < 2 or steps[-2].length != last.length:
            return last.change, 0
        return last.change, last.change - steps[-2].change

    def fitted(self, satellite: int) -> tuple[int, int]:
        """For AR and IAR: the same for one second, by least squares.

        A line through the speeds gives equations 36 to 39 at once, and bears gaps as well.
        """
        steps = self._steps.get(satellite)
        if not steps:
            return 0, 0
        speeds = [2 * step.change / step.length for step in steps]
        if len(steps) == 1:
            return round(speeds[0]), 0
        times = [-half_seconds_between(s.end, self._time) / 2 - s.length / 4 for s in steps]
        acceleration, speed = linear_regression(times, speeds)
        return round(speed - acceleration / 2), round(acceleration)
