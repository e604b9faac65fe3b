"""What the encoder learns about one satellite, and the track that it makes of that."""

from collections.abc import Sequence
from itertools import groupby
from operator import floordiv, itemgetter, ne
from typing import NamedTuple

from caster.codec.iar2.encoder.locks import LockClock
from caster.codec.iar2.encoder.motion import NO_ACCELERATION, History, Motion
from caster.codec.iar2.encoder.noise import Correlations, Spread, level_of, mean_growth, variance_of
from caster.codec.iar2.format.anchor import (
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
from caster.codec.iar2.format.quantities import PHASE, RATE, Dialect, SlotList
from caster.codec.iar2.format.update import Measured

# A lead has slipped if it jumps by so many µm and standard deviations: when its lock time falls,
# and when the receiver admits nothing.
_LEAST_SLIP = 60_000
_SLIP = (_LEAST_SLIP, 2), (400_000, 8)
# A fit that magnifies the noise more than this says less about the rate than the Doppler shift.
_USEFUL_GAIN = 3
_MAX_RATE = 1e12


class Clock(NamedTuple):
    """Something about the receiver's clock: for ranges in µm, and for rates in µm/s."""

    range: float = 0.0
    rate: float = 0.0


class Window(NamedTuple):
    """The residuals of one model since the last anchor, by quantity and without the clock."""

    model: Model
    columns: list[Sequence[float]]
    growth: list[float]  # by role: their expected variance over that at the usual age


_Links = list[tuple[int, int, int]]


class _Plan(NamedTuple):
    """How the latest track was made. Most of it holds for the next."""

    slots: SlotList
    layout: Layout
    levels: list[int]


class Tracker:
    def __init__(self, dialect: Dialect, variant: int, peers: dict[int, float]) -> None:
        """`peers` is shared with other satellites: the latest variance of any, by slot."""
        self.history = History()
        self.variant = variant
        self.motion = Motion()  # as the anchor has it
        self._dialect = dialect
        self._peers = peers
        self._lead: int | None = None  # the anchor's, if it can be watched for slips
        self._size = 0.0  # of its lead's step, in µm
        self._samples: list[tuple[Model, int, list[int], Clock]] = []
        self._spreads: dict[int, Spread] = {}
        self._plan: _Plan | None = None
        self._learnt = False  # whether a spread has changed since the plan
        self._locks = LockClock(dialect.lock_bounds)
        self._miss = self._pace = 0.0  # the lead's latest residual in µm, and its change
        self._lock_miss = 0
        self._slipped = False
        self._restless = False  # whether an unmeasured quantity has ever had a residual
        self._young = True  # whether its motion rests on so little that it is always studied
        self._bias: float | None = None  # of the Doppler shift over the phase's rate, in steps
        self._sent_bias = 0.0

    def follow(self, model: Model) -> None:
        """Begins to watch the satellite against a new anchor."""
        self._young = bool(self.motion.doubt) or self.motion.gain > _USEFUL_GAIN
        self._lead = None
        if model.layout.ratios and not self.motion.doubt:
            self._lead, self._size = model.track.slots[0], model.layout.sizes[0] / PM_PER_UM
        self._miss = self._pace = 0.0
        self._lock_miss, self._slipped = 0, False

    def observe(self, measured: Measured, age_ms: int, clock: Clock, studying: bool) -> None:
        satellite, _, model, residuals = measured
        lost_lock = False
        if model is not None:
            if studying or self._young:
                self._samples.append((model, age_ms, residuals, clock))
            if locks := model.layout.locks:
                lock_miss = residuals[locks.start]
                lost_lock, self._lock_miss = lock_miss < self._lock_miss - 1, lock_miss
            if satellite.slots[0] == self._lead:
                miss = residuals[0] * self._size - clock.range
                jump = miss - self._miss - self._pace
                if abs(jump) < _LEAST_SLIP or not self._slips(model, jump, lost_lock):
                    self._pace += jump
                self._miss = miss
                return
        epochs = self.history.epochs
        if lost_lock or (len(epochs) > 1 and satellite.slots[0] not in epochs[-2].slots):
            self.history.cut()

    def _slips(self, model: Model, jump: float, lost_lock: bool) -> bool:
        """Whether a jump of the lead, in µm, is a slip. If so, the history is told."""
        track, layout = model.track, model.layout
        least, sigmas = _SLIP[bool(layout.locks) and not lost_lock]
        sigma = abs(layout.sizes[0]) / PM_PER_UM * 2.0 ** (track.levels[0] - 3)
        if abs(jump) <= least + sigmas * sigma:
            return False
        self.history.slip(jump * PM_PER_UM / self._dialect.size(track.slots[0], track.variant))
        self._slipped = True
        return True

    def windows(self, correlations: Correlations) -> list[Window]:
        """Takes the samples, and shows them to `correlations`."""
        windows: list[Window] = []
        if not self._samples:
            return windows
        for model, group in groupby(self._samples, itemgetter(0)):
            _, ages, rows, clocks = zip(*group, strict=True)
            layout, slots = model.layout, model.track.slots
            columns: list[Sequence[float]] = list(zip(*rows, strict=True))
            ranges, rates = zip(*clocks, strict=True)
            for at in (0, *layout.rates) if layout.ratios else layout.rates:
                unit, common = PM_PER_UM / layout.sizes[at], rates if at in layout.rates else ranges
                columns[at] = [r - c * unit for r, c in zip(columns[at], common, strict=True)]
            windows.append(Window(model, columns, mean_growth(ages)))
            if len(rows) < 3 or not correlations.wants_more():
                continue
            for kind, own in enumerate(layout.linkable):
                if len(own) > 1 and (kind != RATE or not self.motion.doubt):
                    correlations.add(slots[own.start : own.stop], columns[own.start : own.stop])
        self._samples = []
        return windows

    def learn(self, windows: list[Window], links: dict[int, tuple[int, int]]) -> None:
        """Updates each quantity's noise, as it is under these links."""
        motion = self.motion
        for model, columns, growth in windows:
            slots, layout = model.track.slots, model.layout
            if self._bias is not None and layout.rates:
                column = columns[layout.rates.start]
                seen = sum(column) / len(column) + self._sent_bias
                self._bias += min(len(column) / 30, 0.5) * (seen - self._bias)
            rest = columns.copy()
            for at, source, quarters in links_within(links, slots):
                share = quarters / 4
                rest[at] = [
                    r - share * s for r, s in zip(columns[at], columns[source], strict=True)
                ]
            # The quantities that are not measured have mostly never changed.
            self._restless = self._restless or any(map(any, columns[layout.measured :]))
            if not self._restless:
                del rest[layout.measured :]
            for at, column in enumerate(rest):
                name, role = slots[at], layout.roles[at]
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
                step = layout.steps[at] if layout.steps else 1
                if (spread := self._spreads.get(name)) is None:
                    guess = self.variance(slots, at, layout) * step * step
                    spread = self._spreads[name] = Spread(guess, role == OTHER)
                spread.add(column, expected, step, smooth=role == LEAD)
                if role != OTHER:
                    self._peers[name] = spread.variance
        self._learnt |= bool(windows)
        if windows or motion.doubt:
            self.variant = self.history.variant(self._dialect, self.variant)

    def variance(self, slots: SlotList, at: int, layout: Layout) -> float:
        """Of a quantity, in steps. A lead's is kept apart from what it is when another leads."""
        role = layout.roles[at]
        name = ~slots[at] if role == LEAD else slots[at]
        if spread := self._spreads.get(name):
            variance = spread.variance
        elif role == OTHER:
            return 0.0
        elif not (variance := self._peers.get(name, 0.0)):
            return variance_of(usual_level(layout, at, self._dialect))
        return variance / layout.steps[at] ** 2 if layout.steps else variance

    def layout(self, steps: tuple[int, ...]) -> Layout:
        return layout_of(self._dialect, self.history.epochs[-1].slots, steps, self.variant)

    def track(
        self, anchor: Anchor, motion: Motion, drift: float, unsent: Clock, lifetime_ms: int
    ) -> Track:
        """`unsent` is the variance of the clock that the commons leave in the quantities."""
        latest = self.history.epochs[-1]
        slots, values = latest.slots, latest.values
        layout = self.layout(anchor.steps)
        links = links_within(anchor.links, slots) if anchor.links else []
        self.motion = motion
        levels = self._choose_levels(slots, layout, links, unsent)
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
        return Track(latest.id, slots, self.variant, levels, rate, acceleration, offsets, waits)

    def _choose_levels(
        self, slots: SlotList, layout: Layout, links: _Links, unsent: Clock
    ) -> list[int]:
        plan, motion = self._plan, self.motion
        if plan is None:
            usual = [0] * len(slots)
        elif plan.slots == slots:
            usual = plan.levels
        else:
            former = dict(zip(plan.slots, plan.levels, strict=True))
            usual = [former.get(name, 0) for name in slots]
        levels = usual.copy()
        if self._learnt or plan is None or plan.layout is not layout:
            for at, role in enumerate(layout.roles):
                if role == OTHER and slots[at] not in self._spreads:
                    levels[at] = 0
                elif role not in (LEAD, RATE):
                    variance = self.variance(slots, at, layout)
                    levels[at] = level_of(variance, usual[at])
        # The levels of the lead and the rates depend on the motion too, which is new each time.
        unsure = min(motion.doubt, NO_ACCELERATION) ** 2  # µm² that the fit adds to the range
        if layout.ratios:
            variance = self.variance(slots, 0, layout)
            unit, gain = (layout.sizes[0] / PM_PER_UM) ** 2, motion.gain**2
            unsure += variance * unit * (gain - 1)
            variance = (variance + unsent.range / unit) * gain + motion.doubt**2 / unit
            levels[0] = level_of(variance, usual[0])
        if layout.rates:
            unlinked = {at: (1 - quarters / 4) ** 2 for at, _, quarters in links}
            added = (unsent.rate + unsure / 9) * (PM_PER_UM / layout.sizes[-1]) ** 2
            for at in layout.rates:
                variance = self.variance(slots, at, layout)
                levels[at] = level_of(variance + unlinked.get(at, 1) * added, usual[at])
        self._plan, self._learnt = _Plan(slots, layout, levels), False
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
    wanted: list[int], layout: Layout, levels: list[int], links: _Links
) -> list[int]:
    """Each quantity makes up for the rounding of those that it follows."""
    if layout.ratios and (moved := wanted[0] - _rounded(wanted[0], COARSE_BITS[levels[0]])):
        wanted[0] -= moved
        for ratio, indices in layout.followers:
            change = moved if ratio is None else scaled(moved, ratio)
            for at in indices:
                wanted[at] -= change
    offsets = [
        value + (1 << bits - 1) >> bits << bits if (bits := COARSE_BITS[level]) else value
        for value, level in zip(wanted, levels, strict=True)
    ]
    for at, source, quarters in links:
        value = wanted[at] - ((wanted[source] - offsets[source]) * quarters + 2 >> 2)
        offsets[at] = _rounded(value, COARSE_BITS[levels[at]])
    return offsets


def _rounded(value: float, bits: int) -> int:
    return round(value) + (1 << bits >> 1) >> bits << bits
