"""The encoder's estimate of how a satellite's range will move. Decoders know nothing of this."""

from bisect import bisect_left
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from caster.codec.iar2.format.anchor import PM_PER_UM
from caster.codec.iar2.format.quantities import CODE, RATE, SIGNAL_BITS, Dialect, Observed

# Satellite clocks wander, so a rate is best taken over a long time. Over three times this many ms,
# a range is still a cubic to within a few millimetres.
SPACING_MS = 30_000
_CUBIC_FROM_MS = 48_000
# How far a range strays in some seconds, in µm, if its rate or its acceleration is unknown.
NO_RATE, NO_ACCELERATION = 1.5e9, 1e6


class Motion(NamedTuple):
    rate: float = 0.0  # µm/s
    acceleration: float = 0.0  # µm/s²
    doubt: float = NO_RATE  # 0 if both are known
    gain: float = 1.0  # by how much a short fit magnifies the noise
    times: tuple[int, ...] = ()  # of the points that it rests on, the latest first


class History:
    """A satellite's latest epochs. Its lead is the first quantity of the last one."""

    def __init__(self) -> None:
        self.times: list[int] = []
        self.epochs: list[Observed] = []
        self._unbroken_since = -inf
        self._slips: list[tuple[int, int, float]] = []  # time, slot and counts

    def add(self, time: int, satellite: Observed) -> None:
        if not self.times or time > self.times[-1]:
            self.times.append(time)
            self.epochs.append(satellite)

    def cut(self) -> None:
        """The lead's earlier values say nothing about its latest."""
        self._unbroken_since = self.times[-1]
        self._slips = []

    def slip(self, counts: float) -> None:
        """The lead has just jumped by this much. Two jumps in a row are a motion gone astray."""
        if self._slips and self._slips[-1][0] in self.times[-2:]:
            self.cut()
        else:
            self._slips.append((self.times[-1], self.epochs[-1].slots[0], counts))

    def trim(self) -> None:
        start = min(bisect_left(self.times, self.times[-1] - 3 * SPACING_MS), len(self.times) - 4)
        if start > 0:
            del self.times[:start], self.epochs[:start]
            self._slips = [slip for slip in self._slips if slip[0] > self.times[0]]

    def points(self) -> list[int]:
        """The indices of the epochs on which a fit would best rest, the latest first."""
        times, epochs, lead = self.times, self.epochs, self.epochs[-1].slots[0]
        now, first = times[-1], bisect_left(times, self._unbroken_since)
        while lead not in epochs[first].slots:
            first += 1
        span = min(now - times[first], 3 * SPACING_MS)
        gaps = 3 if span >= _CUBIC_FROM_MS else 2
        points = [len(times) - 1]
        for nth in range(1, gaps + 1):
            at = bisect_left(times, now - span * nth // gaps)
            while lead not in epochs[at].slots:
                at += 1
            if at != points[-1]:
                points.append(at)
        return points

    def points_at(self, times: Sequence[int]) -> list[int]:
        """Of those of the times that have the lead."""
        lead, found = self.epochs[-1].slots[0], [bisect_left(self.times, time) for time in times]
        return [
            at
            for at, time in zip(found, times, strict=True)
            if at < len(self.times) and self.times[at] == time and lead in self.epochs[at].slots
        ]

    def _values(self, points: list[int], name: int) -> list[float]:
        """One quantity's values, without its slips."""
        values: list[float] = [
            (epoch := self.epochs[at]).values[epoch.slots.index(name)] for at in points
        ]
        for then, slot, size in self._slips:
            for nth, at in enumerate(points):
                if slot == name and self.times[at] < then:
                    values[nth] += size
        return values

    def fit(self, points: list[int], size: int, horizon: float) -> Motion:
        """The parabola that best follows the lead's polynomial for the next `horizon` seconds."""
        times = tuple([self.times[at] for at in points])
        if len(points) < 2:
            return Motion(times=times)
        values, unit = self._values(points, self.epochs[-1].slots[0]), size / PM_PER_UM
        # Newton's divided differences, at points that lie a, b and c seconds back.
        a = (times[0] - times[1]) / 1000
        first = (values[0] - values[1]) * unit / a
        if len(points) == 2:
            return Motion(first, 0.0, NO_ACCELERATION, 1.0, times)
        b = (times[0] - times[2]) / 1000
        earlier = (values[1] - values[2]) * unit / (b - a)
        second = (first - earlier) / b
        if len(points) == 3:
            return Motion(first + second * a, 2 * second, 0.0, 1 + 11 * (b / 2) ** -1.5, times)
        c = (times[0] - times[3]) / 1000
        earliest = (values[2] - values[3]) * unit / (c - b)
        third = (second - (earlier - earliest) / (c - a)) / c
        # From 0 to h, t³ is nearest to 4/3 h t² - 2/5 h² t.
        rate = first + second * a + third * (a * b - 0.4 * horizon * horizon)
        return Motion(rate, 2 * (second + third * (a + b + 4 / 3 * horizon)), 0.0, 1.0, times)

    def doppler(self, dialect: Dialect, variant: int) -> float | None:
        """The latest rate that the receiver itself gave, in µm/s."""
        slots, values = self.epochs[-1].slots, self.epochs[-1].values
        at = bisect_left(slots, RATE << SIGNAL_BITS)
        if at == len(slots) or slots[at] >> SIGNAL_BITS != RATE:
            return None
        return values[at] * dialect.size(slots[at], variant) / PM_PER_UM

    def variant(self, dialect: Dialect, former: int) -> int:
        """The variant under which the lead's motion agrees best with the rate, or the code's."""
        if dialect.variants < 2:
            return former
        slots = self.epochs[-1].slots
        witness = RATE if dialect.aligned else CODE
        other = next((name for name in slots[1:] if name >> SIGNAL_BITS == witness), None)
        if other is None or slots[0] >> SIGNAL_BITS > CODE:
            return former
        points = self.points()
        ends = [points[0], points[-1]]
        if len(points) < 2 or other not in self.epochs[ends[1]].slots:
            return former
        leads, others = self._values(ends, slots[0]), self._values(ends, other)
        moved, seen = leads[0] - leads[1], others[0] - others[1]
        if witness == RATE:
            seen = sum(others) * (self.times[-1] - self.times[ends[1]]) / 2000

        def mismatch(variant: int) -> float:
            lead_size, other_size = dialect.size(slots[0], variant), dialect.size(other, variant)
            return abs(moved * lead_size - seen * other_size) / (2 if variant == former else 1)

        return min(range(dialect.variants), key=mismatch)


def fit_group(
    dialect: Dialect, members: Sequence[tuple[History, int]], horizon: float
) -> tuple[list[Motion], float]:
    """The motions of satellites with their variants, and what the clock's drift adds just now.

    Fits of different lengths read the wander of the receiver's clock differently. The satellite
    with the longest history shows by how much, so that what is left of it is common to all.
    """
    sizes, motions = [], []
    for history, variant in members:
        lead = history.epochs[-1].slots[0]
        size = dialect.size(lead, variant) if horizon and lead >> SIGNAL_BITS <= CODE else 0
        sizes.append(size)
        motions.append(history.fit(history.points(), size, horizon) if size else Motion())
    known = [at for at, motion in enumerate(motions) if not motion.doubt]
    if len({motions[at].times for at in known}) > 1:
        # A code's step is larger than a phase's, and its history counts for less.
        elder = min(known, key=lambda at: (abs(sizes[at]), motions[at].times[-1]))
        history, long = members[elder][0], motions[elder]
        for at in known:
            own = motions[at]
            if own.times != long.times and long.times[-1] <= own.times[-1]:
                short = history.fit(history.points_at(own.times), sizes[elder], horizon)
                if short.times == own.times:
                    motions[at] = own._replace(
                        rate=own.rate + long.rate - short.rate,
                        acceleration=own.acceleration + long.acceleration - short.acceleration,
                    )
    if RATE not in dialect.cell_kinds:
        return motions, 0.0
    dopplers = [history.doppler(dialect, variant) for history, variant in members]
    drifts = [seen - motions[at].rate for at in known if (seen := dopplers[at]) is not None]
    drift = sorted(drifts)[len(drifts) // 2] if len(drifts) > 1 else 0.0
    for at, doppler in enumerate(dopplers):
        # A few receivers give the Doppler shift the wrong sign. That shows only with the next
        # anchor, and costs little more than knowing no rate.
        if doppler is not None and sizes[at] and motions[at].doubt == NO_RATE:
            motions[at] = Motion(doppler - drift, doubt=NO_ACCELERATION)
    return motions, drift
