"""The encoder's estimate of how a satellite's range will move. Decoders know nothing of this."""

from bisect import bisect_left
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from caster.codec.iar2.anchor import PM_PER_UM
from caster.codec.iar2.channels import CODE, RATE, SIGNAL_BITS, Dialect, Observed

# Satellite clocks wander, so a rate is best taken over a long time. Over three times this many ms,
# a range is still a cubic to within a millimetre.
SPACING_MS = 20_000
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
    """A satellite's latest epochs. Its lead is the first channel of the last one."""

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
            self._slips.append((self.times[-1], self.epochs[-1].shape[0], counts))

    def trim(self) -> None:
        start = min(bisect_left(self.times, self.times[-1] - 3 * SPACING_MS), len(self.times) - 4)
        if start > 0:
            del self.times[:start], self.epochs[:start]
            self._slips = [slip for slip in self._slips if slip[0] > self.times[0]]

    def points(self) -> tuple[int, ...]:
        """The times on which a fit would best rest."""
        times, epochs, lead = self.times, self.epochs, self.epochs[-1].shape[0]
        first = min(bisect_left(times, self._unbroken_since), len(times) - 1)
        while lead not in epochs[first].shape:
            first += 1
        span = min(times[-1] - times[first], 3 * SPACING_MS)
        gaps = 3 if span >= _CUBIC_FROM_MS else 2
        points = []
        for nth in range(gaps + 1):
            at = bisect_left(times, times[-1] - span * nth // gaps)
            while lead not in epochs[at].shape:
                at += 1
            points.append(times[at])
        return tuple(dict.fromkeys(points))

    def positions(self, times: Sequence[int], name: int) -> list[tuple[int, float]]:
        """One channel's values, without its slips, at those of the times that have it."""
        found: list[tuple[int, float]] = []
        for time in times:
            at = bisect_left(self.times, time)
            if at < len(self.times) and self.times[at] == time and name in self.epochs[at].shape:
                shape, values = self.epochs[at].shape, self.epochs[at].values
                later = [size for then, slot, size in self._slips if then > time and slot == name]
                found.append((time, values[shape.index(name)] + sum(later)))
        return found

    def fit(self, times: Sequence[int], size: int, horizon: float) -> Motion:
        """The parabola that best follows the lead's polynomial for the next `horizon` seconds."""
        points = self.positions(times, self.epochs[-1].shape[0])
        if len(points) < 2:
            return Motion(times=tuple(times[:1]))
        now, latest = points[0]
        ago = [(now - time) / 1000 for time, _ in points] + [0.0]
        column = [(value - latest) * size / PM_PER_UM for _, value in points]
        newton = [0.0, 0.0, 0.0]
        for order in range(len(points) - 1):
            column = [
                (column[at] - column[at + 1]) / (ago[at + order + 1] - ago[at])
                for at in range(len(column) - 1)
            ]
            newton[order] = column[0]
        first, second, third = newton
        # From 0 to h, t³ is nearest to 4/3 h t² - 2/5 h² t.
        return Motion(
            first + second * ago[1] + third * (ago[1] * ago[2] - 0.4 * horizon**2),
            2 * (second + third * (ago[1] + ago[2] + 4 / 3 * horizon)),
            NO_ACCELERATION if len(points) == 2 else 0.0,
            1 + 11 * (ago[2] / 2) ** -1.5 if len(points) == 3 else 1.0,
            tuple(time for time, _ in points),
        )

    def doppler(self, dialect: Dialect, variant: int) -> float | None:
        """The latest rate that the receiver itself gave, in µm/s."""
        shape, values = self.epochs[-1].shape, self.epochs[-1].values
        at = bisect_left(shape, RATE << SIGNAL_BITS)
        if at == len(shape) or shape[at] >> SIGNAL_BITS != RATE:
            return None
        return values[at] * dialect.size(shape[at], variant) / PM_PER_UM

    def variant(self, dialect: Dialect, former: int) -> int:
        """The variant under which the lead's motion agrees best with the rate, or the code's."""
        shape = self.epochs[-1].shape
        witness = RATE if dialect.aligned else CODE
        other = next((name for name in shape[1:] if name >> SIGNAL_BITS == witness), None)
        if dialect.variants < 2 or other is None or shape[0] >> SIGNAL_BITS > CODE:
            return former
        times = self.points()
        leads, others = self.positions(times, shape[0]), self.positions(times, other)
        if len(leads) < 2 or len(leads) != len(others):
            return former
        moved, seen = leads[0][1] - leads[-1][1], others[0][1] - others[-1][1]
        if witness == RATE:
            seen = (others[0][1] + others[-1][1]) * (leads[0][0] - leads[-1][0]) / 2000

        def mismatch(variant: int) -> float:
            lead_size, other_size = dialect.size(shape[0], variant), dialect.size(other, variant)
            return abs(moved * lead_size - seen * other_size) / (2 if variant == former else 1)

        return min(range(dialect.variants), key=mismatch)


def fit_group(
    dialect: Dialect, members: Sequence[tuple[History, int]], horizon: float
) -> tuple[list[Motion], float]:
    """The motions of satellites with their variants, and what the clock's drift adds just now.

    Fits of different lengths read the wander of the receiver's clock differently. The satellite
    with the longest history shows by how much, so that what is left of it is common to all.
    """
    sizes = [
        dialect.size(lead, variant) if horizon and lead >> SIGNAL_BITS <= CODE else 0
        for history, variant in members
        for lead in history.epochs[-1].shape[:1]
    ]
    motions = [
        history.fit(history.points(), size, horizon) if size else Motion()
        for (history, _), size in zip(members, sizes, strict=True)
    ]
    known = [at for at, motion in enumerate(motions) if not motion.doubt]
    # A code's step is larger than a phase's, and its history counts for less.
    elder = min(known, key=lambda at: (abs(sizes[at]), motions[at].times[-1]), default=None)
    dopplers = [history.doppler(dialect, variant) for history, variant in members]
    drifts = []
    for at in known:
        own, long = motions[at], motions[elder or 0]
        if own.times != long.times:
            short = members[elder or 0][0].fit(own.times, sizes[elder or 0], horizon)
            if short.times == own.times and long.times[-1] <= own.times[-1]:
                motions[at] = own._replace(
                    rate=own.rate + long.rate - short.rate,
                    acceleration=own.acceleration + long.acceleration - short.acceleration,
                )
        if (doppler := dopplers[at]) is not None:
            drifts.append(doppler - motions[at].rate)
    drift = sorted(drifts)[len(drifts) // 2] if len(drifts) > 1 else 0.0
    for at, doppler in enumerate(dopplers):
        # Until some satellite has a motion, the sign of the Doppler shift is not known.
        if known and doppler is not None and sizes[at] and motions[at].doubt == NO_RATE:
            motions[at] = Motion(doppler - drift, doubt=NO_ACCELERATION)
    return motions, drift
