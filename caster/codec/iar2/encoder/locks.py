"""The encoder's estimate of when each of a satellite's lock indicators will count on."""

from bisect import bisect_right
from collections.abc import Sequence

from caster.codec.iar2.encoder.motion import History
from caster.codec.iar2.format.anchor import MAX_WAIT, wait_unit


class LockClock:
    """Each indicator that is seen gives a latest time at which its lock can have begun."""

    def __init__(self, bounds: Sequence[int]) -> None:
        self._bounds = bounds
        self._starts: dict[int, int] = {}
        self._seen_until = 0

    def waits(self, history: History, locks: range, lifetime_ms: int) -> list[int]:
        """For the lock quantities at these indices of the latest epoch."""
        bounds, times, epochs = self._bounds, history.times, history.epochs
        now, slots, values = times[-1], epochs[-1].slots, epochs[-1].values
        first = bisect_right(times, self._seen_until)
        last = len(bounds) - 1
        if min(values[locks.start : locks.stop], default=last) >= last:
            self._starts, self._seen_until = {}, now
            return [0] * len(locks)
        recent = [
            (time, epoch.values)
            for time, epoch in zip(times[first:], epochs[first:], strict=True)
            if epoch.slots == slots
        ]
        waits, starts = [], {}
        for at in locks:
            indicator = values[at]
            if not (unit := wait_unit(bounds, indicator)):
                waits.append(0)
                continue
            earliest, start = now - bounds[indicator + 1], now - bounds[indicator]
            if earliest < (begin := self._starts.get(slots[at], now)) < start:
                start = begin
            for time, seen in recent:
                if 0 <= (then := seen[at]) <= indicator:
                    if earliest < (begin := time - bounds[then]) < start:
                        start = begin
                    if then == indicator and unit == 1000:
                        break
            starts[slots[at]] = start
            wait = -((earliest - start) // unit)
            waits.append(wait if wait * unit < lifetime_ms and wait <= MAX_WAIT else 0)
        self._starts, self._seen_until = starts, now
        return waits
