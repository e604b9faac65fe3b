"""The IDS scheduler: says when each anchor is to be renewed."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)

# Stamps are whole milliseconds, and those of some receivers wander by one.
_SLACK = 0.005
_ROUNDING = 1e-9


class IdsScheduler(Generic[Key]):
    """Keeps every anchor younger than the interval, and spreads their renewals evenly over it.

    A key is whatever has an anchor: a satellite, or a group of them. At each epoch, ask `due`, and
    report every anchor that is sent, for whatever reason, to `renewed`.

    Turns are dealt out at the pace of one round in each interval, the oldest anchor first. So
    anchors that were sent together, as after a restart, are spread within one interval, and no
    epoch on the way gets more than its share. `stagger`, from 0 to 1, shifts the turns.
    """

    def __init__(self, interval: float, stagger: float = 0.0) -> None:
        self.interval = interval
        self.step = 1.0  # seconds from one epoch to the next, as last seen
        self._time: float | None = None
        self._renewed: dict[Key, float] = {}  # the oldest first
        self._turns: set[Key] = set()
        self._credit = stagger % 1  # turns that have accrued

    @property
    def epochs(self) -> int:
        """How many epochs an anchor serves."""
        return max(1, int((self.interval + _SLACK) / self.step))

    def due(self, keys: Iterable[Key], time: float) -> list[Key]:
        """Those of an epoch's keys that need an anchor: new ones, and those whose turn it is."""
        if self._time is not None and time > self._time + _SLACK:
            self.step = time - self._time
            self._deal(time)
        self._time = time
        return [key for key in keys if key in self._turns or self._expired(key, time)]

    def renewed(self, key: Key, time: float) -> None:
        if key in self._renewed and key not in self._turns:
            # It takes the next turn; but a burst must not put off all turns for long.
            self._credit -= self._credit >= 0
        self.forget(key)
        self._renewed[key] = time

    def forget(self, key: Key) -> None:
        """For an anchor that can no longer be used. The key is then due at once."""
        self._renewed.pop(key, None)
        self._turns.discard(key)

    def worth_renewing(self, excess: float, cost: float) -> bool:
        """Whether an early anchor of size `cost` beats updates that are each `excess` too large.

        Both shrink alike as the anchor's turn comes nearer, so its age does not matter.
        """
        return excess * self.epochs > cost

    def remaining(self, key: Key, time: float) -> int:
        """How many epochs a key's anchor may still serve, this one included."""
        return round((self._renewed[key] + self.interval - time) / self.step)

    def ages(self, time: float) -> dict[Key, float]:
        return {key: time - at for key, at in self._renewed.items()}

    def _expired(self, key: Key, time: float) -> bool:
        at = self._renewed.get(key)
        return at is None or time + self.step - at > self.interval + _SLACK

    def _deal(self, time: float) -> None:
        for key in [key for key, at in self._renewed.items() if time - at > 2 * self.interval]:
            self.forget(key)
        self._credit += len(self._renewed) / self.epochs
        turns = max(0, int(self._credit + _ROUNDING))
        self._credit -= turns
        self._turns.update([key for key in self._renewed if key not in self._turns][:turns])
