"""Keeps cycle slips in sight where lock times are rounded or epochs are left out.

A receiver sees a slip when a lock indicator is lower than the last one that it got, or when both
are zero. So the rule is: what we send falls wherever the base's own indicator fell. That holds
from one sending to the next, whatever was left out between them, and from each recent sending to
each later one, since a receiver may have lost those between.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from caster import rtcm3
from caster.errors import DataError
from caster.rtcm3 import legacy, msm, numbers, signals
from caster.stream import Epoch, Message

# After a longer gap, in seconds, a receiver has given up its ambiguities anyway.
LONGEST_FADE = 30.0
_HOLD = 15.0  # s; a short fade and the default IDS interval
_NEW_ARCS = 120.0  # s; the longest IDS interval, and a lost anchor
_LOWEST_HELD = 4  # leaves the indicator room to fall again

# A message's number, and in it a satellite's id and a signal's id or band.
_Signal = tuple[int, int, int]
_LEGACY_LOCKS = ("l1_lock", "l2_lock")


@dataclass(slots=True)
class _Sending:
    lock: int  # the base's
    indicator: int  # ours
    time: float


class Lock:
    """One signal's. The base's `lock` may be in any unit that grows with the time in lock."""

    __slots__ = ("_longest", "_recent", "_slipped", "lock")

    def __init__(self) -> None:
        self.lock = 0
        self._slipped = False  # since the latest sending
        self._recent: list[_Sending] = []
        self._longest = 0  # of the recent locks

    def watch(self, lock: int) -> None:
        """At each of the base's epochs, sent or not."""
        if lock < self.lock or not lock:
            self._slipped = True
        self.lock = lock

    def send(self, indicator: int, time: float) -> int:
        """The indicator that stands for `lock`, or a lower one where that would hide a slip."""
        lock, recent = self.lock, self._recent
        if recent and (self._slipped or lock < self._longest):
            fallen_from = [each.indicator for each in recent if each.lock > lock]
            if self._slipped:
                fallen_from.append(recent[-1].indicator)
            indicator = max(0, min(indicator, min(fallen_from) - 1))
        self._slipped = False
        if recent and (last := recent[-1]).indicator == indicator and last.lock <= lock:
            last.lock, last.time = lock, time
        else:
            recent.append(_Sending(lock, indicator, time))
        if time - recent[0].time > LONGEST_FADE:
            self._recent = [each for each in recent if time - each.time <= LONGEST_FADE]
            self._longest = max(each.lock for each in self._recent)
        elif lock > self._longest:
            self._longest = lock
        return indicator


class RoundedLock(Lock):
    """For lock times in milliseconds that go out as MSM4's indicator, which only doubles.

    It also stays low for a while after a slip. A rover that has lost a satellite's anchor is blind
    until the next, and by then a short arc would have been outgrown.
    """

    __slots__ = ("_ceiling", "_held_until")

    def __init__(self) -> None:
        super().__init__()
        self._ceiling, self._held_until = 0, -math.inf

    def rounded(self, time: float) -> int:
        if self._slipped and self._recent:
            self._ceiling = max(self._recent[-1].indicator - 1, _LOWEST_HELD)
            self._held_until = time + _HOLD
        indicator = signals.lock_indicator(self.lock)
        return self.send(
            min(indicator, self._ceiling) if time < self._held_until else indicator, time
        )


class SlipKeeper:
    """Stands around anything that thins a stream. It changes nothing while nothing is left out.

    RTCM 2 needs none, as it counts the slips.
    """

    def __init__(self) -> None:
        self._locks: defaultdict[_Signal, Lock] = defaultdict(Lock)
        self._watched: dict[Message, list[tuple[Lock, int]]] = {}  # the latest epoch

    def watch(self, epoch: Epoch) -> None:
        """Every epoch, before it is known whether it goes on."""
        self._watched = {message: self._locks_in(message) for message in epoch.messages}
        for locks in self._watched.values():
            for lock, indicator in locks:
                lock.watch(indicator)

    def show(self, messages: Sequence[Message], time: float) -> list[Message]:
        """What goes on of the epoch just watched, with every slip since the last that did."""
        shown = []
        for message in messages:
            locks = self._watched.get(message) or self._locks_in(message)
            sent = [lock.send(indicator, time) for lock, indicator in locks]
            if isinstance(message, rtcm3.Frame) and sent != [given for _, given in locks]:
                message = _with_indicators(message, sent)
            shown.append(message)
        return shown

    def _locks_in(self, message: Message) -> list[tuple[Lock, int]]:
        if isinstance(message, rtcm3.Frame) and message.more is not None:
            with suppress(DataError):
                return [(self._locks[signal], given) for signal, given in _indicators(message)]
        return []


class NewArcs:
    """Shows a loss of lock on each signal's first epoch, to a receiver that had other cycles."""

    def __init__(self, time: float, *, behind_another: bool = False) -> None:
        """`behind_another` says that a 0 which comes in may itself hide a longer lock."""
        self._began, self._behind_another = time, behind_another
        # What each signal's indicator was when 0 went out in its place, until another has gone out.
        self._hidden: dict[_Signal, int] = {}

    def is_over(self, time: float) -> bool:
        return time - self._began > _NEW_ARCS

    def show(self, messages: Sequence[Message]) -> list[Message]:
        shown = list(messages)
        for at, message in enumerate(shown):
            if isinstance(message, rtcm3.Frame) and message.more is not None:
                with suppress(DataError):
                    given = _indicators(message)
                    sent = [self._indicator(signal, lock) for signal, lock in given]
                    if sent != [lock for _, lock in given]:
                        shown[at] = _with_indicators(message, sent)
        return shown

    def _indicator(self, signal: _Signal, lock: int) -> int:
        """A slip just after the first epoch could not be seen as a fall from 0, so 0 goes again."""
        new = lock < self._hidden.get(signal, math.inf)
        if lock or not (new and self._behind_another):
            self._hidden[signal] = lock if new else 0
        return 0 if new else lock


class CycleWatch:
    """Stands last before receivers whose phases may come from one decoder, and then from another.

    Each run of iar3 moves the phases by whole cycles of its own choice. Its decoder shows that, but
    only once, and it may have done so while it was not yet the one that the receivers listened to.
    """

    def __init__(self) -> None:
        self._has_given = False
        self._cycles: object = None
        self._new_arcs: NewArcs | None = None

    def show(self, messages: Sequence[Message], cycles: object, time: float) -> Sequence[Message]:
        """`cycles` stands for whoever chose the whole cycles, and is None if the base did."""
        if all(message.more is None for message in messages):
            return messages
        if self._has_given and cycles is not self._cycles:
            self._new_arcs = NewArcs(time, behind_another=cycles is None)
        elif self._new_arcs and self._new_arcs.is_over(time):
            self._new_arcs = None
        self._has_given, self._cycles = True, cycles
        if self._new_arcs is None or (shown := self._new_arcs.show(messages)) == list(messages):
            return messages
        return shown


def _indicators(frame: rtcm3.Frame) -> list[tuple[_Signal, int]]:
    number = frame.number
    if number in numbers.MSM:
        message = msm.parse(frame)
        ids, locks = message.satellite_ids, message.columns.get("lock", ())
        cells = zip(message.cells, locks, strict=False)  # MSM1 has no phase
        return [((number, ids[index], signal), lock) for (index, signal), lock in cells]
    return [
        ((number, row["satellite"], band), row[name])
        for row in legacy.parse(frame).satellites
        for band, name in enumerate(_LEGACY_LOCKS)
        if name in row
    ]


def _with_indicators(frame: rtcm3.Frame, indicators: list[int]) -> rtcm3.Frame:
    if frame.number in numbers.MSM:
        message = msm.parse(frame)
        return msm.build(replace(message, columns=message.columns | {"lock": indicators}))
    old, values = legacy.parse(frame), iter(indicators)
    rows = [row | {n: next(values) for n in _LEGACY_LOCKS if n in row} for row in old.satellites]
    return legacy.build(replace(old, satellites=rows))
