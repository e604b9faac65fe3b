"""Tells which epochs loss has left too thin for a live receiver.

A receiver that gets no epoch goes on with the last one. One that gets a thin epoch drops the
satellites that it lacks, and may lose its fix or find a wrong one. So an epoch that is known to be
incomplete must be nearly as full as the fullest recent one. A whole epoch is never thin, however
few satellites the base has.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from caster.errors import DataError
from caster.gnss.system import Satellite
from caster.stream import Message
from caster.stream.contents import observed

# The share of the satellites that it takes to replace an epoch: a fresh one, and any other.
_NEARLY_ALL, _ENOUGH = 0.9, 0.75
_FRESH = 3.5  # s
# Seconds for which an epoch counts as recent: a little over the default IDS interval.
_RECENT = 12.0
_MAX_RECENT = 256  # epochs
_MAX_MARKED = 1024  # messages


class Thinness:
    """One for each station's decoder."""

    def __init__(self) -> None:
        self._marked: dict[Message, None] = {}  # the latest thin ones, oldest first
        # The latest whole epoch is counted only when one that is not has come.
        self._whole: Sequence[Message] = ()
        self._recent: deque[tuple[float, int]] = deque(maxlen=_MAX_RECENT)  # time and satellites
        self._heard = self._passed = -math.inf
        self._best: tuple[float, int] | None = None  # while tuning in

    def is_thin(self, message: Message) -> bool:
        """Whether it holds observations of a thin epoch that was judged lately."""
        return bool(self._marked) and message in self._marked

    def judge(self, messages: Sequence[Message], now: float, *, whole: bool, share: float) -> None:
        """`share` is how much could be read of an epoch that is not whole; 0 if that is unknown."""
        observations = [message for message in messages if message.more is not None]
        if not observations:
            return
        if whole:
            self._whole = observations
            self._recent.clear()
        if whole or self._suffices(_satellites(observations), share, now):
            self._passed, self._best = now, None
            for message in observations if self._marked else ():
                self._marked.pop(message, None)
        else:
            self._marked |= dict.fromkeys(observations)
            while len(self._marked) > _MAX_MARKED:
                del self._marked[next(iter(self._marked))]
        self._heard = now

    def _suffices(self, satellites: int, share: float, now: float) -> bool:
        recent = self._recent
        if self._whole:
            recent.append((self._heard, _satellites(self._whole)))
            self._whole = ()
        recent.append((now, satellites))
        while now - recent[0][0] > _RECENT:
            recent.popleft()
        if self._best or len(recent) == 1:
            # There is nothing to compare with. Wait for more anchors, as long as more are coming.
            if self._best is None or satellites > self._best[1]:
                self._best = now, satellites
            if share < _ENOUGH and now - self._best[0] <= _RECENT:
                return False
        needed = _NEARLY_ALL if now - self._passed <= _FRESH else _ENOUGH
        return satellites >= needed * max(count for _, count in recent)


def _satellites(observations: Sequence[Message]) -> int:
    found: set[Satellite] = set()
    for message in observations:
        with suppress(DataError):
            found.update(observed(message)[0])
    return len(found)
