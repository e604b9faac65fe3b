"""One time for the messages of an epoch, whose systems stamp them in scales of their own."""

from collections import Counter
from collections.abc import Sequence

from caster.codec.iar3.encoder.readings import SYSTEM_PLACES
from caster.codec.iar3.format.messages import LEADS_MS
from caster.codec.iar3.format.syntax import GLONASS, NO_SKEW
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS, wrap
from caster.rtcm3 import numbers
from caster.rtcm3.frame import Frame

# Some bases get BeiDou time wrong, and GLONASS time needs the leap seconds.
_DOUBT = {SYSTEM_PLACES[System.BEIDOU]: 1, GLONASS: 2}
# A system whose stamps disagree in so many epochs on end has changed for good.
_PATIENCE = 3


class Timing:
    def __init__(self) -> None:
        self.skews: dict[int, int] = {}  # s, by system
        self.changed = False  # a skew has, so that the anchors are out of date
        self._time: int | None = None
        self._misfits: Counter[int] = Counter()

    def time_of(self, frames: Sequence[Frame]) -> int:
        """In ms of GPS time, from the start of the week in which the stream began."""
        frame = min(frames, key=self._doubt)
        system = _system(frame)
        ms, period = _reading(frame, 1000 * self.skews.get(system, 0))
        if self._time is None:
            weekday = frame.payload[3] >> 5 if frame.number in numbers.MSM else 0
            self._time = (ms + weekday % 7 * DAY_MS * (period == DAY_MS)) % WEEK_MS
        else:
            self._time += wrap(ms - self._time, period)
        return self._time

    def by_system(self, frames: Sequence[Frame], time: int) -> dict[int, list[Frame]]:
        """The frames whose stamps a decoder will give back."""
        found: dict[int, list[Frame]] = {}
        misfits = set()
        for frame in frames:
            system = _system(frame)
            ms, period = _reading(frame, 0)
            skew, rest = divmod(wrap(ms - time, period), 1000)
            if rest or not -NO_SKEW <= skew < NO_SKEW:
                continue
            if self.skews.setdefault(system, skew) == skew:
                found.setdefault(system, []).append(frame)
            else:
                misfits.add(system)
        if misfits or self._misfits:
            self._misfits = Counter({system: self._misfits[system] + 1 for system in misfits})
            if max(self._misfits.values(), default=0) >= _PATIENCE:
                self.skews, self._misfits, self.changed = {}, Counter(), True
        return found

    def _doubt(self, frame: Frame) -> tuple[int, int]:
        system = _system(frame)
        return _DOUBT.get(system, 0), system


def _system(frame: Frame) -> int:
    return SYSTEM_PLACES[numbers.OBSERVATIONS[frame.number]]


def _reading(frame: Frame, skew_ms: int) -> tuple[int, int]:
    """Its stamp in GPS time, and the period in which that repeats."""
    stamp = frame.stamp
    assert stamp is not None
    return stamp.ms - LEADS_MS[_system(frame)] - skew_ms, stamp.period_ms
