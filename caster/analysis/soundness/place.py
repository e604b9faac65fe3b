"""Whether the position that a base gives is possible, is the expected one, and stays."""

import math
from collections import deque

from caster import rtcm3
from caster.analysis.soundness.faults import Fault, length
from caster.gnss.geodesy import Ecef, to_geodetic
from caster.stream import Message
from caster.stream.contents import coordinates_in
from caster.stream.kinds import is_position

CHANGE_SHOWN = 600.0  # s
_HEIGHTS = -2000.0, 20_000.0  # m; a moving base may fly
_SAME = 0.005  # m
_AS_CONFIGURED = 0.1  # m
_AS_CONFIGURED_RTCM2 = 1.0  # m; it may give the antenna's phase centre
_PZ90_POSITION = 32  # RTCM 2's, in another datum
# A base that gives so many different positions within so many seconds is on the move. Going back
# and forth between two is no journey: that is two bases under one name.
_JOURNEY, _JOURNEY_SECONDS = 3, 65.0


def impossibility(message: Message) -> str | None:
    """What is wrong with the position in this message, if no antenna can stand there."""
    position = coordinates_in(message) if is_position(message) else None
    if position is None:
        return None
    if not any(position):
        return "0, 0, 0"
    height = to_geodetic(position).height
    if _HEIGHTS[0] <= height <= _HEIGHTS[1]:
        return None
    return f"one {length(abs(height))} {'above' if height > 0 else 'below'} the Earth's surface"


class PlaceCheck:
    def __init__(self, configured: Ecef | None) -> None:
        self.position = configured  # the one that receivers get
        self._configured = configured
        self._impossible: str | None = None
        self._off_config: float | None = None
        self._latest: dict[tuple[int, int] | None, Ecef] = {}
        self._left: deque[tuple[Ecef, float]] = deque(maxlen=_JOURNEY - 1)  # with when
        self._step = 0.0
        self._changed = self._travelled = -math.inf

    def note(self, message: Message, time: float) -> None:
        if not is_position(message) or (position := coordinates_in(message)) is None:
            return
        self._impossible = impossibility(message)
        if self._impossible or message.number == _PZ90_POSITION:
            return
        # RTCM 2 has two kinds of position, and a beacon may carry two stations side by side.
        kind = None if isinstance(message, rtcm3.Frame) else (message.number, message.station)
        self.position = position
        if self._configured:
            distance = math.dist(position, self._configured)
            allowed = _AS_CONFIGURED_RTCM2 if kind else _AS_CONFIGURED
            self._off_config = distance if distance > allowed else None
        before = self._latest.setdefault(kind, position)
        if (step := math.dist(position, before)) > _SAME:
            self._latest[kind] = position
            self._step, self._changed = step, time
            self._left.append((before, time))
            recent = {place for place, left in self._left if time - left <= _JOURNEY_SECONDS}
            if len({position, *recent}) >= _JOURNEY or self.moving(time):
                self._travelled = time

    def moving(self, time: float) -> bool:
        return time - self._travelled < CHANGE_SHOWN

    def faults(self, time: float) -> dict[Fault, str]:
        faults = {}
        # The configured position stands in for a base that has not surveyed itself in yet.
        if self._impossible and (self._latest or not self._configured):
            faults[Fault.IMPOSSIBLE_POSITION] = f"the base gives {self._impossible}"
        if self._off_config:
            faults[Fault.UNEXPECTED_POSITION] = f"by {length(self._off_config)}"
        if time - self._changed < CHANGE_SHOWN and not self.moving(time):
            faults[Fault.CHANGED_POSITION] = f"by {length(self._step)}"
        return faults
