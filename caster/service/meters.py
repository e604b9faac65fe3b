"""Recent rates for a status. The time is an argument, from a monotonic clock."""

from collections import deque

RATE_WINDOW = 10  # seconds
HISTORY_SECONDS = 300


class Meter:
    """A total, and how it grew in each of the latest `seconds`."""

    def __init__(self, now: float, seconds: int = RATE_WINDOW) -> None:
        self.total = 0
        self._origin = now
        self._second = 0
        self._counts = deque([0], maxlen=seconds + 1)

    def add(self, amount: int, now: float) -> None:
        self._advance(now)
        self._counts[-1] += amount
        self.total += amount

    def history(self, now: float) -> list[int]:
        """Whole seconds only, oldest first."""
        self._advance(now)
        return list(self._counts)[:-1]

    def rate(self, now: float) -> float:
        """The amount per second, over `RATE_WINDOW`."""
        recent = self.history(now)[-RATE_WINDOW:] or self._counts
        return sum(recent) / len(recent)

    def _advance(self, now: float) -> None:
        passed = int(now - self._origin) - self._second
        if passed > 0:
            self._counts.extend([0] * min(passed, self._counts.maxlen or 0))
            self._second += passed
