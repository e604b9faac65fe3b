"""The encoder's estimate of what the receiver's clock adds to all satellites of a group."""

from collections.abc import Sequence
from math import log2, sqrt
from operator import itemgetter

from caster.codec.iar2.anchor import (
    LEAD,
    MAX_COMMON_SHIFT,
    PM_PER_UM,
    Common,
)
from caster.codec.iar2.channels import RATE
from caster.codec.iar2.motion import Motion
from caster.codec.iar2.noise import Spread, level_of, mean_growth
from caster.codec.iar2.tracker import Clock, Tracker
from caster.codec.iar2.update import Measured

# A clock that moves by so many µm more than usual has jumped.
JUMP_UM = 50_000_000
_FIRST_GUESS_UM = 50_000
_MILLIMETRE = 1000


def estimate(measured: list[Measured]) -> Clock:
    leads, rates = [], []
    for _, _, model, residuals in measured:
        if model is None:
            continue
        layout, levels = model.layout, model.track.levels
        if layout.ratios:
            size = layout.sizes[0] / PM_PER_UM
            leads.append((residuals[0] * size, size * size * (1 << 2 * levels[0])))
        if layout.rates:
            at, size = layout.rates.start, layout.sizes[-1] / PM_PER_UM
            rates.append((residuals[at] * size, size * size * (1 << 2 * levels[at])))
    return Clock(_centre(leads), _centre(rates))


def _centre(values: list[tuple[float, float]]) -> float:
    """The weighted mean of those that lie near the median. Each comes with its (8σ)²."""
    if len(values) < 2:
        return 0.0
    bound = 256 * min(values, key=itemgetter(1))[1]
    precise = sorted([value for value, limit in values if limit <= bound])
    lower, upper = precise[(len(precise) - 1) // 2], precise[len(precise) // 2]
    middle = lower if abs(lower) <= abs(upper) else upper
    total = weights = 0.0
    for value, limit in values:
        if (value - middle) * (value - middle) <= limit:
            total += value / limit
            weights += 1 / limit
    return total / weights


def in_units(clock: Clock, commons: tuple[Common, Common]) -> tuple[int, int]:
    """What is sent. Of a part that the anchor does not expect, that is only a jump."""
    return _in_unit(clock.range, commons[0]), _in_unit(clock.rate, commons[1])


def _in_unit(value: float, common: Common) -> int:
    return round(value / (1 << common.shift)) if common.level or abs(value) > JUMP_UM else 0


class ClockNoise:
    """Decides whether the clock is noisy enough to be worth sending."""

    def __init__(self) -> None:
        self._seen: list[tuple[int, Clock]] = []
        self._spreads = Spread(_FIRST_GUESS_UM**2), Spread(_FIRST_GUESS_UM**2)
        self._commons = [Common(), Common()]

    def observe(self, age_ms: int, clock: Clock) -> bool:
        """Whether the clock has jumped."""
        before = self._seen[-1][1].range if self._seen else 0.0
        self._seen.append((age_ms, clock))
        return abs(clock.range - before) > JUMP_UM + 6 * sqrt(self._spreads[0].variance)

    def learn(self, motions: Sequence[Motion]) -> None:
        """`motions` are those of the anchor that has served until now."""
        seen, self._seen = self._seen, []
        gains = [motion.gain for motion in motions if not motion.doubt]
        if seen and gains:
            growth = mean_growth([age_ms for age_ms, _ in seen])
            ranges, rates = ([clock[which] / _MILLIMETRE for _, clock in seen] for which in (0, 1))
            self._spreads[0].add(ranges, growth[LEAD] * min(gains) ** 2, _MILLIMETRE, smooth=True)
            self._spreads[1].add(rates, growth[RATE], _MILLIMETRE, smooth=True)

    def choose(
        self, steps: tuple[int, ...], trackers: Sequence[Tracker], motions: Sequence[Motion]
    ) -> tuple[tuple[Common, Common], Clock]:
        """How to send the clock, and its variance that is then left in each channel."""
        leads: list[float] = []
        rates: list[float] = []
        gains = []
        for tracker, motion in zip(trackers, motions, strict=True):
            layout, shape = tracker.layout(steps), tracker.history.epochs[-1].shape
            for at, found in ((0, leads), (layout.rates.start, rates)):
                if not motion.doubt and (layout.rates if found is rates else layout.ratios):
                    size = layout.sizes[at] / PM_PER_UM / (layout.steps[at] if layout.steps else 1)
                    found.append((tracker.variance(shape, at, layout) + 0.1) * size**2)
                    gains.append(motion.gain**2)
        unsent = Clock(self._choose(0, leads, min(gains, default=1)), self._choose(1, rates, 1))
        return (self._commons[0], self._commons[1]), unsent

    def _choose(self, which: int, variances: list[float], gain: float) -> float:
        shared, former = self._spreads[which].variance, self._commons[which]
        self._commons[which] = Common()
        if len(variances) < 2:
            return shared
        exact = log2(min(variances) * gain) / 2 + 0.5
        shift = former.shift if abs(exact - former.shift) < 1 else round(exact)
        shift = max(0, min(shift, MAX_COMMON_SHIFT))
        left = 4.0**shift / 12 / gain
        level = level_of(shared * gain / 4.0**shift, former.level)
        saved = sum(log2((variance + shared) / (variance + left)) / 2 for variance in variances)
        if not level or saved < max(1.5, level - 0.7):
            return shared
        self._commons[which] = Common(level, shift)
        return left
