"""The encoder's estimates of each quantity's noise, and of what quantities share."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import gcd, log2
from operator import mul

from caster.codec.iar2.format.anchor import GROWTH, MAX_LEVEL, age_class
from caster.codec.iar2.format.quantities import MEASURED, Observed, slot
from caster.codec.iar2.format.syntax import LINK_QUARTERS, MAX_STEP

# Counts of noise, as a standard deviation, at level 1.
_LEVEL_ONE = 0.25
_LEVEL_PATIENCE = 0.7  # levels
# How much of an estimate is kept at each anchor.
_MEMORY = 0.76
# An estimate that a slip has spoilt falls at once to so many times the variance that is seen.
_QUICK_FALL = 24
# A link is worth its bits if it leaves less than this share of the variance.
_LINK_LEAVES = 0.8
# After so many satellites' residuals, only one in so many is searched for links.
_LINK_EVIDENCE, _LINK_SAMPLING = 32, 6
_QUIET_VARIANCE = 0.004
# So many different values on one grid are no accident...
_GRID_EVIDENCE = 5
# ...and a value off it counts for so many anchors.
_GRID_MEMORY = 12


class Spread:
    """A running mean square, in which an outlier counts for little."""

    __slots__ = ("_sure", "_weight", "variance")

    def __init__(self, guess: float, sure: bool = False) -> None:
        self.variance = guess
        self._sure = sure
        self._weight = 1.0

    def add(self, column: Sequence[float], growth: float, step: int, *, smooth: bool) -> None:
        """`growth` is the column's expected variance over that at the usual age.

        A smooth column, as of a motion, is hardly more than one sample, so it may stray further.
        """
        scale = step * step / growth
        total = scale * sum(map(mul, column, column))
        limit = (4 if smooth else 3) ** 2 * self.variance + step * step
        if total > limit and self._sure:
            total = sum([min(scale * value * value, limit) for value in column])
        elif len(column) > 2:
            self.variance = min(self.variance, _QUICK_FALL * (total / len(column) + step * step))
        kept = self._weight * _MEMORY
        self._weight, self._sure = kept + len(column), True
        self.variance = (kept * self.variance + total) / self._weight


def mean_growth(ages_ms: Sequence[int]) -> list[float]:
    """By role, the variance to expect at these ages over that at the usual age."""
    return _mean_growth(tuple(map(age_class, ages_ms)))


@lru_cache(maxsize=128)
def _mean_growth(classes: tuple[int, ...]) -> list[float]:
    return [sum(2.0 ** shifts[age] for age in classes) / len(classes) for shifts in GROWTH]


def variance_of(level: int) -> float:
    return _LEVEL_ONE**2 * 4.0 ** (level - 1)


def level_of(variance: float, usual: int | None = None) -> int:
    """The level for a variance in steps. A change of level costs bits, so `usual` is preferred."""
    if variance < _QUIET_VARIANCE:
        return 1 if usual == 1 and variance > _QUIET_VARIANCE / 4 else 0
    exact = 1 + log2(variance / _LEVEL_ONE**2) / 2
    if usual and abs(exact - usual) < _LEVEL_PATIENCE:
        return usual
    return max(1, min(round(exact), MAX_LEVEL))


class Grid:
    """Finds the steps in which a receiver fills each kind of field."""

    def __init__(self) -> None:
        self._divisors: deque[list[int]] = deque(maxlen=_GRID_MEMORY)
        self._seen: list[set[int]] = [set() for _ in MEASURED]

    def steps(self, satellites: Iterable[Observed]) -> tuple[int, ...]:
        found: list[list[int]] = [[] for _ in MEASURED]
        for satellite in satellites:
            start = 0
            for kind, own in enumerate(found):
                end = bisect_left(satellite.slots, slot(kind + 1, 0))
                own += satellite.values[start:end]
                start = end
        self._divisors.append([gcd(*values) for values in found])
        steps = []
        for kind, seen in enumerate(self._seen):
            if len(seen) < _GRID_EVIDENCE:
                seen.update(found[kind])
            step = gcd(*(divisors[kind] for divisors in self._divisors))
            steps.append(step if len(seen) >= _GRID_EVIDENCE and 0 < step <= MAX_STEP else 1)
        return tuple(steps)


class Correlations:
    """Finds which signals' residuals move together, over all satellites of a header."""

    def __init__(self) -> None:
        self._sums: dict[tuple[int, int], tuple[float, float, float, float]] = {}
        self._links: dict[int, tuple[int, int]] = {}
        self._offered = 0

    def wants_more(self) -> bool:
        """Whether to `add` the next satellite. Links come from the receiver's design, and last."""
        self._offered += 1
        return self._offered <= _LINK_EVIDENCE or self._offered % _LINK_SAMPLING == 0

    def add(self, names: Sequence[int], columns: Sequence[Sequence[float]]) -> None:
        """One satellite's residuals of one kind."""
        squares = [sum(map(mul, column, column)) for column in columns]
        for at in range(1, len(names)):
            for source in range(at):
                # Each satellite weighs the same, so that a slip or a weak signal decides nothing.
                weight = len(columns[at]) / (squares[at] + squares[source] + 1)
                product = sum(map(mul, columns[at], columns[source]))
                own, other, both, count = self._sums.get((names[at], names[source]), (0, 0, 0, 0))
                self._sums[names[at], names[source]] = (
                    0.95 * own + weight * squares[at],
                    0.95 * other + weight * squares[source],
                    0.95 * both + weight * product,
                    0.95 * count + len(columns[at]),
                )

    def links(self, sources: dict[int, list[int]]) -> dict[int, tuple[int, int]]:
        links = {}
        for name, earlier in sources.items():
            former = self._links.pop(name, None)
            best = _LINK_LEAVES
            for source in earlier:
                own, other, both, count = self._sums.get((name, source), (0, 0, 0, 0))
                if count < 16 or not own or not other:
                    continue
                nearest = max(LINK_QUARTERS[0], min(round(4 * both / other), LINK_QUARTERS[-1]))
                for quarters in (former[1], nearest) if former else (nearest,):
                    left = 1 - (quarters * both / 2 - quarters**2 * other / 16) / own
                    left *= 0.9 if former == (source, quarters) else 1
                    if left < best:
                        best, links[name] = left, (source, quarters)
        self._links |= links
        return links
