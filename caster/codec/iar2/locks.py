"""The encoder's estimate of when each of a satellite's lock indicators will count on."""

from bisect import bisect_right
from collections.abc import Sequence
from math import ceil

from caster.codec.iar2.anchor import MAX_WAIT, wait_unit
from caster.codec.iar2.motion import History


class LockClock:
    """Each indicator that is seen gives a latest time at which its lock can have begun."""

    def __init__(self, bounds: Sequence[int]) -> None:
        self._bounds = bounds
        self._starts: dict[int, int] = {}
        self._seen_until = 0

    def waits(self, history: History, locks: range, lifetime_ms: int) -> list[int]:
        """For the lock channels at these indices of the latest epoch."""
        bounds, now = self._bounds, history.times[-1]
        shape, values = history.epochs[-1].shape, history.epochs[-1].values
        recent = range(bisect_right(history.times, self._seen_until), len(history.times))
        waits, starts = [], {}
        for at in locks:
            indicator = values[at]
            if not (unit := wait_unit(bounds, indicator)):
                waits.append(0)
                continue
            earliest = now - bounds[indicator + 1]
            candidates = [now - bounds[indicator], self._starts.get(shape[at], now)]
            for index in recent:
                then, seen = history.epochs[index].shape, history.epochs[index].values
                if then == shape and 0 <= seen[at] <= indicator:
                    candidates.append(history.times[index] - bounds[seen[at]])
                    if seen[at] == indicator and unit == 1000:
                        break
            start = starts[shape[at]] = min([begin for begin in candidates if begin > earliest])
            wait = ceil((start - earliest) / unit)
            waits.append(wait if wait * unit < lifetime_ms and wait <= MAX_WAIT else 0)
        self._starts, self._seen_until = starts, now
        return waits
