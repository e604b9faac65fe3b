"""The encoder's estimate of what the receiver's clock adds to all satellites of a group."""

from bisect import bisect_left
from collections.abc import Sequence
from math import log2, sqrt
from operator import itemgetter
from typing import NamedTuple

from caster.codec.iar2.encoder.motion import Motion
from caster.codec.iar2.encoder.noise import Spread, level_of, mean_growth
from caster.codec.iar2.encoder.tracker import Clock, Tracker
from caster.codec.iar2.format.anchor import (
    LEAD,
    MAX_COMMON_SHIFT,
    PM_PER_UM,
    Common,
    Model,
)
from caster.codec.iar2.format.quantities import RATE
from caster.codec.iar2.format.update import Measured

# A clock that moves by so many µm more than usual has jumped.
JUMP_UM = 50_000_000
_FIRST_GUESS_UM = 50_000
_MILLIMETRE = 1000
_MODEL_OF = itemgetter(2)


class _Witnesses(NamedTuple):
    """The quantities that show one part of the clock, the most precise first."""

    # Each one's (8σ)² and size in µm, the index of its satellite, and its own index there.
    quantities: list[tuple[float, float, int, int]]
    precise: int  # how many of them are good enough to vote on the median

    @classmethod
    def of(cls, quantities: list[tuple[float, float, int, int]]) -> "_Witnesses":
        quantities.sort()
        return cls(
            quantities, bisect_left(quantities, (257 * quantities[0][0],)) if quantities else 0
        )

    def centre(self, measured: list[Measured]) -> float:
        """The weighted mean of those that lie near the median. It takes two or more."""
        quantities, count = self
        values = [measured[nth][3][at] * size for _, size, nth, at in quantities]
        precise = sorted(values[:count])
        middle = precise[count >> 1]
        if not count & 1 and abs(lower := precise[(count >> 1) - 1]) <= abs(middle):
            middle = lower
        total = weights = 0.0
        for value, (limit, _, _, _) in zip(values, quantities):  # noqa: B905 - a keyword is slow
            if (miss := value - middle) * miss <= limit:
                total += value / limit
                weights += 1.0 / limit
        return total / weights


class Gauge:
    """Reads the clock from a group's residuals."""

    def __init__(self) -> None:
        self._models: list[Model | None] = []
        self._leads = self._rates = _Witnesses([], 0)

    def read(self, measured: list[Measured]) -> Clock:
        if (models := [*map(_MODEL_OF, measured)]) != self._models:
            self._choose(models)
        leads, rates = self._leads, self._rates
        return Clock(
            leads.centre(measured) if len(leads.quantities) > 1 else 0.0,
            rates.centre(measured) if len(rates.quantities) > 1 else 0.0,
        )

    def _choose(self, models: list[Model | None]) -> None:
        leads, rates = [], []
        for nth, model in enumerate(models):
            if model is None:
                continue
            layout, levels = model.layout, model.track.levels
            if layout.ratios:
                size = layout.sizes[0] / PM_PER_UM
                leads.append((size * size * (1 << 2 * levels[0]), size, nth, 0))
            if layout.rates:
                at, size = layout.rates.start, layout.sizes[-1] / PM_PER_UM
                rates.append((size * size * (1 << 2 * levels[at]), size, nth, at))
        self._models, self._leads, self._rates = models, _Witnesses.of(leads), _Witnesses.of(rates)


def in_units(clock: Clock, commons: tuple[Common, Common]) -> tuple[int, int]:
    """What is sent. Of a part that the anchor does not expect, that is only a jump."""
    (ranges, range_shift), (rates, rate_shift), (moved, drift) = *commons, clock
    return (
        round(moved / (1 << range_shift)) if ranges or abs(moved) > JUMP_UM else 0,
        round(drift / (1 << rate_shift)) if rates or abs(drift) > JUMP_UM else 0,
    )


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
        beyond = abs(clock.range - before) - JUMP_UM
        return beyond > 0 and beyond > 6 * sqrt(self._spreads[0].variance)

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
        """How to send the clock, and its variance that is then left in each quantity."""
        leads: list[float] = []
        rates: list[float] = []
        gains = []
        for tracker, motion in zip(trackers, motions, strict=True):
            layout, slots = tracker.layout(steps), tracker.history.epochs[-1].slots
            for at, found in ((0, leads), (layout.rates.start, rates)):
                if not motion.doubt and (layout.rates if found is rates else layout.ratios):
                    size = layout.sizes[at] / PM_PER_UM
                    count = size / layout.steps[at] if layout.steps else size
                    found.append(tracker.variance(slots, at, layout) * size**2 + 0.1 * count**2)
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
