"""What the encoder learns about one satellite, and the track that it makes of that."""

from collections.abc import Sequence
from itertools import groupby
from operator import floordiv, itemgetter, ne
from typing import NamedTuple

from caster.codec.iar2.anchor import (
    COARSE_BITS,
    LEAD,
    OTHER,
    PM_PER_UM,
    Anchor,
    Layout,
    Model,
    Track,
    layout_of,
    links_within,
    motion_bits,
    scaled,
    usual_level,
)
from caster.codec.iar2.channels import PHASE, RATE, Dialect
from caster.codec.iar2.locks import LockClock
from caster.codec.iar2.motion import NO_ACCELERATION, History, Motion
from caster.codec.iar2.noise import Correlations, Spread, level_of, mean_growth, variance_of
from caster.codec.iar2.update import Measured

# A lead has slipped if it jumps by so many µm and standard deviations: when its lock time falls,
# and when the receiver admits nothing.
_SLIP = (60_000, 2), (400_000, 8)
# A fit that magnifies the noise more than this says less about the rate than the Doppler shift.
_USEFUL_GAIN = 3
_MAX_RATE = 1e12


class Clock(NamedTuple):
    """Something about the receiver's clock: for ranges in µm, and for rates in µm/s."""

    range: float = 0.0
    rate: float = 0.0


class Window(NamedTuple):
    """The residuals of one model since the last anchor, by channel and without the clock."""

    model: Model
    columns: list[Sequence[float]]
    growth: list[float]  # by role: their expected variance over that at the usual age


class Tracker:
    def __init__(self, dialect: Dialect, variant: int, peers: dict[int, float]) -> None:
        """`peers` is shared with other satellites: the latest variance of any, by `_key`."""
        self.history = History()
        self.variant = variant
        self.motion = Motion()  # as the anchor has it
        self._dialect = dialect
        self._peers = peers
        self._samples: list[tuple[Model, int, list[int], Clock]] = []
        self._spreads: dict[int, Spread] = {}
        self._levels: dict[int, int] = {}
        self._locks = LockClock(dialect.lock_bounds)
        self._misses: dict[int, tuple[float, float]] = {}  # by lead: its residual, and its change
        self._lock_miss = 0
        self._slipped = False
        self._bias: float | None = None  # of the Doppler shift over the phase's rate, in steps
        self._sent_bias = 0.0

    def observe(self, measured: Measured, age_ms: int, clock: Clock, studying: bool) -> None:
        satellite, _, model, residuals = measured
        lead = satellite.shape[0]
        lost_lock = False
        if model is not None:
            if studying or self.motion.gain > 1 or self.motion.doubt:
                self._samples.append((model, age_ms, residuals, clock))
            if locks := model.layout.locks:
                lost_lock = residuals[locks.start] < self._lock_miss - 1
                self._lock_miss = residuals[locks.start]
            if model.layout.ratios and model.track.shape[0] == lead and not self.motion.doubt:
                self._watch_lead(model, residuals[0], clock, lost_lock or not locks)
                return
        epochs = self.history.epochs
        if lost_lock or (len(epochs) > 1 and lead not in epochs[-2].shape):
            self.history.cut()

    def _watch_lead(self, model: Model, residual: int, clock: Clock, suspect: bool) -> None:
        lead, size = model.track.shape[0], model.layout.sizes[0] / PM_PER_UM
        before, pace = self._misses.get(lead, (0.0, 0.0))
        miss = residual * size - clock.range
        jump = miss - before - pace
        least, sigmas = _SLIP[not suspect]
        beyond = abs(jump) - least
        if beyond > 0 and beyond > sigmas * abs(size) * 2.0 ** (model.track.levels[0] - 3):
            self.history.slip(jump * PM_PER_UM / self._dialect.size(lead, model.track.variant))
            self._slipped = True
        else:
            pace += jump
        self._misses[lead] = miss, pace

    def windows(self, correlations: Correlations) -> list[Window]:
        """Takes the samples, and shows them to `correlations`."""
        windows = []
        for model, group in groupby(self._samples, itemgetter(0)):
            _, ages, rows, clocks = zip(*group, strict=True)
            layout, shape = model.layout, model.track.shape
            columns: list[Sequence[float]] = list(zip(*rows, strict=True))
            for at in (0, *layout.rates) if layout.ratios else layout.rates:
                unit, which = PM_PER_UM / layout.sizes[at], at in layout.rates
                columns[at] = [
                    r - c[which] * unit for r, c in zip(columns[at], clocks, strict=True)
                ]
            windows.append(Window(model, columns, mean_growth(ages)))
            for kind, own in enumerate(layout.linkable if len(rows) > 2 else ()):
                if len(own) > 1 and (kind != RATE or not self.motion.doubt):
                    correlations.add(shape[own.start : own.stop], columns[own.start : own.stop])
        self._samples = []
        return windows

    def learn(self, windows: list[Window], links: dict[int, tuple[int, int]]) -> None:
        """Updates each channel's noise, as it is under these links."""
        motion = self.motion
        for model, columns, growth in windows:
            shape, layout = model.track.shape, model.layout
            if self._bias is not None and layout.rates:
                column = columns[layout.rates.start]
                seen = sum(column) / len(column) + self._sent_bias
                self._bias += min(len(column) / 30, 0.5) * (seen - self._bias)
            rest = columns.copy()
            for at, source, quarters in links_within(links, shape):
                share = quarters / 4
                rest[at] = [
                    r - share * s for r, s in zip(columns[at], columns[source], strict=True)
                ]
            for at, (name, role, column) in enumerate(zip(shape, layout.roles, rest, strict=True)):
                expected = growth[role]
                if role == OTHER:
                    # A single change, as of a lock that was lost, is gone with the next anchor.
                    if not any(column) or sum(map(ne, column, [0, *column])) < 2:
                        if name not in self._spreads:
                            continue
                        column = [0] * len(column)
                elif role == LEAD:
                    if motion.doubt or self._slipped:
                        continue
                    name, expected = ~name, expected * motion.gain**2
                elif role == RATE and (motion.doubt or motion.gain > _USEFUL_GAIN):
                    continue
                spread = self._spreads.get(name)
                if spread is None:
                    spread = Spread(self.variance(model.track.shape, at, layout), role == OTHER)
                    self._spreads[name] = spread
                step = layout.steps[at] if layout.steps else 1
                spread.add(column, expected, step, smooth=role == LEAD)
                if role != OTHER:
                    self._peers[name] = spread.variance
        if windows or self.motion.doubt:
            self.variant = self.history.variant(self._dialect, self.variant)
        self._misses, self._lock_miss, self._slipped = {}, 0, False

    def variance(self, shape: Sequence[int], at: int, layout: Layout) -> float:
        """Of a channel, in counts. A lead's is kept apart from what it is when another leads."""
        role = layout.roles[at]
        name = ~shape[at] if role == LEAD else shape[at]
        if name in self._spreads:
            return self._spreads[name].variance
        if role == OTHER:
            return 0.0
        step = layout.steps[at] if layout.steps else 1
        return (
            self._peers.get(name) or variance_of(usual_level(layout, at, self._dialect)) * step**2
        )

    def layout(self, steps: tuple[int, ...]) -> Layout:
        return layout_of(self._dialect, self.history.epochs[-1].shape, steps, self.variant)

    def track(
        self, anchor: Anchor, motion: Motion, drift: float, unsent: Clock, lifetime_ms: int
    ) -> Track:
        """`unsent` is the variance of the clock that the anchor's commons leave in the channels."""
        latest = self.history.epochs[-1]
        shape, values = latest.shape, latest.values
        layout, links = self.layout(anchor.steps), links_within(anchor.links, shape)
        self.motion = motion
        levels = self._choose_levels(shape, layout, links, unsent)
        wanted = list(map(floordiv, values, layout.steps) if layout.steps else values)
        if layout.rates:
            self._smooth_rates(wanted, layout, levels, drift)
        offsets = _rounded_offsets(wanted, layout, levels, links)
        rate = acceleration = 0
        if layout.ratios and abs(motion.rate) + abs(motion.acceleration) < _MAX_RATE:
            bits = motion_bits(levels[0], layout.sizes[0])
            acceleration = _rounded(motion.acceleration, bits[1])
            # The rate makes up for the rounding of the acceleration, as far as it can.
            lacking = (motion.acceleration - acceleration) * lifetime_ms * 0.375 / 1000
            rate = _rounded(motion.rate + lacking, bits[0])
        waits = self._locks.waits(self.history, layout.locks, lifetime_ms)
        self.history.trim()
        return Track(latest.id, shape, self.variant, levels, rate, acceleration, offsets, waits)

    def _choose_levels(
        self, shape: Sequence[int], layout: Layout, links: list[tuple[int, int, int]], unsent: Clock
    ) -> list[int]:
        levels = []
        motion = self.motion
        unsure = min(motion.doubt, NO_ACCELERATION) ** 2  # µm² that the fit adds to the range
        unlinked = {at: (1 - quarters / 4) ** 2 for at, _, quarters in links}
        for at, (name, role) in enumerate(zip(shape, layout.roles, strict=True)):
            if role == OTHER and name not in self._spreads:
                levels.append(0)
                continue
            variance = self.variance(shape, at, layout)
            if layout.steps:
                variance /= layout.steps[at] ** 2
            if role == LEAD:
                unit = (layout.sizes[0] / PM_PER_UM) ** 2
                unsure += variance * unit * (motion.gain**2 - 1)
                variance = (
                    variance + unsent.range / unit
                ) * motion.gain**2 + motion.doubt**2 / unit
            elif role == RATE:
                added = (unsent.rate + unsure / 9) * (PM_PER_UM / layout.sizes[at]) ** 2
                variance += unlinked.get(at, 1) * added
            levels.append(level_of(variance, self._levels.get(name)))
        self._levels = dict(zip(shape, levels, strict=True))
        return levels

    def _smooth_rates(
        self, values: list[int], layout: Layout, levels: list[int], drift: float
    ) -> None:
        """A Doppler shift is far noisier than the phase's rate, so that is taken if they agree."""
        motion, size = self.motion, layout.sizes[-1] / PM_PER_UM
        rate, noise = motion.rate / size, variance_of(levels[layout.rates.start])
        for at in layout.rates:
            values[at] -= round(drift / size)
        agree = all((values[at] - rate) ** 2 < 64 * noise for at in layout.rates)
        if layout.kinds[0] != PHASE or motion.doubt or motion.gain > _USEFUL_GAIN or not agree:
            self._bias = None
            return
        self._bias = self._bias or 0.0
        self._sent_bias = self._bias if self._bias**2 > noise / 4 else 0.0
        for at in layout.rates:
            values[at] = round(rate + self._sent_bias)


def _rounded_offsets(
    wanted: list[int], layout: Layout, levels: list[int], links: list[tuple[int, int, int]]
) -> list[int]:
    """Each channel makes up for the rounding of those that it follows."""
    if layout.ratios:
        moved = wanted[0] - _rounded(wanted[0], COARSE_BITS[levels[0]])
        for at, ratio in enumerate(layout.ratios):
            wanted[at] -= scaled(moved, ratio)
    offsets = wanted.copy()
    sources = {at: (source, quarters) for at, source, quarters in links}
    for at, level in enumerate(levels):
        if at in sources:
            source, quarters = sources[at]
            offsets[at] -= (wanted[source] - offsets[source]) * quarters + 2 >> 2
        if level and (bits := COARSE_BITS[level]):
            offsets[at] = offsets[at] + (1 << bits >> 1) >> bits << bits
    return offsets


def _rounded(value: float, bits: int) -> int:
    return round(value) + (1 << bits >> 1) >> bits << bits
