"""How many of a base's epochs do not come. A full channel leaves no gap in the packets' numbers."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from caster.gnss.time import Stamp
from caster.stream import Message

_RECENT = 20.0  # seconds over which the loss is counted
_MEMORY = 120.0  # seconds over which the base's own interval is sought
_LEAST_GAPS = 4
_MAX_EPOCHS = 256
_GRID_MS = 10  # an unsteered clock moves the stamps by a millisecond now and then


class Cadence:
    """Each message type is followed apart, since systems may differ in rate and in time scale."""

    def __init__(self) -> None:
        self._stamps: dict[int, deque[tuple[float, Stamp]]] = {}

    def add(self, messages: Sequence[Message], now: float) -> None:
        for message in messages:
            if message.more is not None and (stamp := message.stamp):
                seen = self._stamps.setdefault(message.number, deque(maxlen=_MAX_EPOCHS))
                if not seen or (seen[-1][1].system == stamp.system and seen[-1][1] != stamp):
                    seen.append((now, stamp))
                while len(seen) > _LEAST_GAPS + 1 and now - seen[0][0] > _MEMORY:
                    seen.popleft()

    def loss(self, now: float) -> float:
        """The recent share. One outage, however long, does not count: it had its own reason."""
        live = (seen for seen in self._stamps.values() if now - seen[-1][0] < _RECENT)
        seen = max(live, key=len, default=deque())
        if len(seen) < 3:
            return 0.0
        gaps = [(new.ms - old.ms) % new.period_ms for (_, old), (_, new) in pairwise(seen)]
        count = max(_LEAST_GAPS, sum(now - at < _RECENT for at, _ in seen))
        recent = sorted(gaps[-count:])[:-1]
        interval = _interval(sorted(gaps)[: max(_LEAST_GAPS - 1, len(gaps) - 1)])
        return max(0.0, 1 - interval * len(recent) / max(1, sum(recent)))


def _interval(gaps: list[int]) -> int:
    """Gaps of 4, 5 and 6 s are those of a base that sends every second."""
    if any((gap + _GRID_MS) % 1000 > 2 * _GRID_MS for gap in gaps):
        return min(gaps)
    return 1000 * math.gcd(*(round(gap / 1000) for gap in gaps)) or max(gaps)
