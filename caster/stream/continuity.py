"""Whether a source's observations still come from the base whose position it last gave.

A satellite's range is smooth enough to be foreseen for a minute. Another antenna shifts each range
by a different amount, whereas a receiver's clock shifts them all alike.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import takewhile
from statistics import median

from caster import rtcm2, rtcm3
from caster.errors import DataError
from caster.gnss.signals import METRES_PER_MS
from caster.gnss.system import System
from caster.gnss.time import Stamp, scale_lead_ms, wrap
from caster.rtcm2.observations import RANGE_UNIT
from caster.rtcm3 import legacy, msm, numbers
from caster.stream.epoch import Epoch, Message
from caster.stream.kinds import is_descriptor
from caster.stream.station import StationMessages, place_in

MAX_GAP = 60.0  # seconds over which ranges are foreseen
_BREAK = 5.0  # seconds of silence, in which a cable may have gone to another base
_SAMPLES = 13  # about a second apart or more
_SAMPLE_SPACING = 0.9
_MIN_SATELLITES, _ENOUGH_SATELLITES = 3, 6
_CODE_ERROR = 1.5  # m; three times what a cheap receiver's ranges scatter
# The most that a range's first, second and third derivatives reach, in metres and seconds.
_DERIVATIVES = (900.0, 0.25, 1e-4)
# While the source stays connected, a false alarm is likelier than another base.
_UNBROKEN_MARGIN = 10
# One sample, as after each step of a moving base, foresees nothing. But a range has a top speed.
_TOP_SPEED_MARGIN = 1.2
_MAX_UNSURE = 3  # epochs; the first after a break is often partial

_Clock = tuple[System, int]


class Verdict(Enum):
    SAME = auto()
    UNSURE = auto()  # this epoch tells nothing, and the next may
    OTHER = auto()  # or it cannot be known: forget the position


@dataclass
class _Sample:
    """One system's observations of one epoch."""

    stamp: Stamp
    messages: list[Message]

    @cached_property
    def ranges(self) -> dict[int, float]:
        """Metres by satellite, good modulo a light-millisecond."""
        for message in self.messages:
            with suppress(DataError):
                if ranges := _ranges_in(message):
                    return ranges
        return {}

    def seconds_after(self, other: "_Sample") -> float:
        own, its = self.stamp, other.stamp
        ms = own.ms - its.ms
        if own.system is not its.system:
            ms += scale_lead_ms(its.system) - scale_lead_ms(own.system)
        return wrap(ms, min(own.period_ms, its.period_ms)) / 1000


class Continuity:
    """One for each source."""

    def __init__(self, *, only_after_breaks: bool = False) -> None:
        """`only_after_breaks` takes an unbroken stream at its word, as a lossless codec must."""
        self._only_after_breaks = only_after_breaks
        self._time: float | None = None
        self._step = math.inf
        self._since_break: dict[int, Message] = {}  # descriptors, which some bases send only then
        self._forget()

    def _forget(self) -> None:
        self._station = StationMessages()
        self._history: dict[_Clock, deque[_Sample]] = {}
        self._opening: list[Message] = []  # by which a recording is known when it starts again
        self._broken = False
        self._mixed = False  # the ranges before the first position may be of two bases
        self._unsure: set[float] = set()

    def station_messages(self) -> list[Message]:
        """The latest of the present base, as far as they are known to be its own."""
        return self._station.latest()

    def interrupt(self) -> None:
        """The connection has ended or been silent, and another base may be behind the next."""
        self._broken = True
        self._mixed = bool(self._history) and self._station.position is None

    def judge(self, epoch: Epoch) -> Verdict:
        """Of the observations that come before any position in the epoch."""
        if epoch.has_observations and epoch.time != self._time and not self._only_after_breaks:
            step = math.inf if self._time is None else epoch.time - self._time
            if step > max(_BREAK, 3 * self._step):
                self.interrupt()
            self._time, self._step = epoch.time, step
        unplaced = list(takewhile(lambda message: not place_in(message), epoch.messages))
        samples = _samples(unplaced)
        verdict = self._judge(samples, epoch.time) if samples else Verdict.SAME
        if self._mixed and len(unplaced) < len(epoch.messages):
            verdict = Verdict.OTHER
        if verdict is Verdict.OTHER:
            self._forget()
            self._station.add(list(self._since_break.values()))
        if self._station.add(epoch.messages, epoch.time):
            self._history, self._opening = {}, []
            verdict = Verdict.OTHER if verdict is Verdict.UNSURE else verdict
        if len(unplaced) < len(epoch.messages):
            self._broken, samples = False, _samples(epoch.messages)
            verdict = Verdict.SAME if verdict is Verdict.UNSURE else verdict
        if verdict is not Verdict.UNSURE:
            self._remember(samples)
        descriptors = {m.number: m for m in epoch.messages if is_descriptor(m)}
        self._since_break = self._since_break | descriptors if self._broken else {}
        return verdict

    def _judge(self, samples: dict[_Clock, _Sample], time: float) -> Verdict:
        if self._station.position is None or (self._only_after_breaks and not self._broken):
            return Verdict.SAME
        misfit = self._typical_misfit(samples)
        if not self._broken:
            has_rates = any(len(history) > 1 for history in self._history.values())
            margin = _UNBROKEN_MARGIN if has_rates else _TOP_SPEED_MARGIN
            return Verdict.OTHER if (misfit or 0) > margin else Verdict.SAME
        replayed = any(sample.messages[0] in self._opening for sample in samples.values())
        if replayed or (misfit is not None and misfit <= 1):
            self._broken = False
            return Verdict.SAME
        self._unsure.add(time)
        waits = misfit is None and len(self._unsure) < _MAX_UNSURE
        # A lossless codec cannot leave such epochs out, so it does not wait where that is hopeless.
        if self._only_after_breaks and self._has_lapsed(samples):
            waits = False
        return Verdict.UNSURE if waits else Verdict.OTHER

    def _has_lapsed(self, samples: dict[_Clock, _Sample]) -> bool:
        """Whether the history is too far from these in time to say anything of their ranges."""
        gaps = [
            abs(new.seconds_after(history[-1]))
            for history in self._history.values()
            for new in samples.values()
        ]
        return min(gaps, default=0) > MAX_GAP

    def _typical_misfit(self, samples: dict[_Clock, _Sample]) -> float | None:
        # One sample shows only a base that is kilometres off. But a library's caller may flush
        # after every epoch, the first included.
        least = 2 if self._broken and not self._only_after_breaks else 1
        misfits: list[float] = []
        for clock, sample in samples.items():
            history = self._history.get(clock, ())
            if len(misfits) < _ENOUGH_SATELLITES and len(history) >= least:
                misfits += _misfits(history, sample)
        return median(misfits) if len(misfits) >= _MIN_SATELLITES else None

    def _remember(self, samples: dict[_Clock, _Sample]) -> None:
        if samples:
            self._unsure.clear()
            self._opening = self._opening or [sample.messages[0] for sample in samples.values()]
        for clock, sample in samples.items():
            history = self._history.setdefault(clock, deque(maxlen=_SAMPLES))
            if history and not 0 <= sample.seconds_after(history[-1]) <= MAX_GAP:
                history.clear()
            if not history or sample.seconds_after(history[-1]) >= _SAMPLE_SPACING:
                history.append(sample)


def _samples(messages: Sequence[Message]) -> dict[_Clock, _Sample]:
    samples: dict[_Clock, _Sample] = {}
    for message in messages:
        if message.more is not None and (stamp := message.stamp):
            clock = stamp.system, stamp.period_ms
            samples.setdefault(clock, _Sample(stamp, [])).messages.append(message)
    return samples


def _misfits(history: Sequence[_Sample], new: _Sample) -> list[float]:
    """How far each range is from where the history leads; up to 1 is as expected."""
    if not 0 <= new.seconds_after(history[-1]) <= MAX_GAP:
        return []
    known = [each for each in history if history[-1].seconds_after(each) <= MAX_GAP]
    known = [known[at] for at in sorted({0, len(known) // 2, len(known) - 1})]
    ages = [new.seconds_after(each) for each in known]
    weights = [math.prod(b / (b - a) for b in ages if b != a) for a in ages]  # Lagrange's
    ranges = new.ranges
    satellites = set(ranges).intersection(*(each.ranges for each in known))
    errors = [0.0] * len(satellites)
    for weight, each in zip(weights, known, strict=True):
        for at, satellite in enumerate(satellites):
            step = each.ranges[satellite] - ranges[satellite]
            errors[at] += weight * math.remainder(step, METRES_PER_MS)
    if len(errors) < 2:
        return []
    clock = median(errors)
    unforeseen = _DERIVATIVES[len(ages) - 1] * math.prod(ages) / math.factorial(len(ages))
    allowed = _CODE_ERROR * math.hypot(1, *weights) + unforeseen
    return [abs(error - clock) / allowed for error in errors]


def _ranges_in(message: Message) -> dict[int, float]:
    if not isinstance(message, rtcm3.Frame):
        items = rtcm2.parse(message).items
        return {i["satellite"]: RANGE_UNIT * i["pseudorange"] for i in items if "pseudorange" in i}
    if message.number in numbers.LEGACY:
        rows = legacy.parse(message).satellites
        return {row["satellite"]: legacy.CODE_UNIT * row["l1_code"] for row in rows}
    return _msm_ranges(msm.parse(message))


def _msm_ranges(message: msm.Msm) -> dict[int, float]:
    """Of each satellite's first signal with a code."""
    if "code" not in message.columns:
        return {}
    field, unit = (msm.FINE_CODE, 2**-29) if message.kind >= 6 else (msm.CODE, 2**-24)
    rough, invalid, ids = message.columns["rough_range"], msm.invalid(field), message.satellite_ids
    cells = zip(reversed(message.cells), reversed(message.columns["code"]), strict=True)
    return {
        ids[at]: (rough[at] / 1024 + code * unit) * METRES_PER_MS
        for (at, _), code in cells
        if code != invalid
    }
