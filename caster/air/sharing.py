"""Who gets how much of a channel that is too small for everyone."""

from collections import deque
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

_WINDOW = 10.0  # s; one default IDS interval, so that anchors average out
_MAX_WINDOW = 65.0  # s; two epochs of the slowest base


class RateMeter:
    """How much arrives each second, over the last few."""

    def __init__(self) -> None:
        self._slots: deque[list[float]] = deque()  # the start of a half second, and its amount
        self._total = 0.0

    def add(self, amount: float, now: float) -> None:
        if self._slots and now - self._slots[-1][0] < 0.5:
            self._slots[-1][1] += amount
        else:
            self._slots.append([now, amount])
        self._total += amount
        self._forget(now)

    def rate(self, now: float) -> float:
        self._forget(now)
        if not self._slots:
            return 0.0
        first, last = self._slots[0][0], self._slots[-1][0]
        # Each arrival stands for the time until the next, so the newest adds one more step.
        # That is a second at least while little is known: a stream's first epochs often come close.
        step = (last - first) / max(1, len(self._slots) - 1)
        if last - first < _WINDOW / 2:
            step = max(step, 1.0)
        return self._total / max(last - first + step, now - first)

    def _forget(self, now: float) -> None:
        slots = self._slots
        while slots and now - slots[0][0] > (_WINDOW if len(slots) > 2 else _MAX_WINDOW):
            self._total -= slots.popleft()[1]


class Claim(NamedTuple):
    name: str
    priority: int
    demand: float  # units a second


def _by_priority(claims: Sequence[Claim]) -> list[Claim]:
    return sorted(claims, key=lambda claim: -claim.priority)


def ration(claims: Sequence[Claim], capacity: float) -> dict[str, float]:
    """The rates of the stations that cannot have all that they ask.

    A higher priority is served first. Within one, the small stations get what they ask and the
    others equal shares.
    """
    rations = {}
    for _, group in groupby(_by_priority(claims), key=lambda claim: claim.priority):
        equals = sorted(group, key=lambda claim: claim.demand)
        for index, claim in enumerate(equals):
            share = capacity / (len(equals) - index)
            if claim.demand > share:
                rations[claim.name] = share
            capacity -= min(claim.demand, share)
    return rations


def shed(claims: Sequence[Claim], capacity: float, already: frozenset[str]) -> frozenset[str]:
    """The stations to leave out whole. One that is `already` out needs room to spare to return."""
    out, used = set(), 0.0
    for claim in _by_priority(sorted(claims, key=lambda claim: claim.name in already)):
        room = 0.92 * capacity if claim.name in already else capacity
        if used and used + claim.demand > room:
            out.add(claim.name)
        else:
            used += claim.demand
    return frozenset(out)
